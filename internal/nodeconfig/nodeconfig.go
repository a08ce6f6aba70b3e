// Package nodeconfig turns a daemon's settings into its core's, so that a
// simulated node runs by the very flags of a real one.
package nodeconfig

import (
	"github.com/btcsuite/btcd/btcec/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/routing"
)

// Of gives the core's settings. seed gives every channel's keys.
func Of(cfg *config.Config, key *btcec.PrivateKey, seed [32]byte) node.Config {
	terms := cfg.Channels
	return node.Config{
		Key: key, Gamma: cfg.Payments.Gamma, DepositTimeout: cfg.Payments.DepositTimeout, AllowMisbehave: cfg.AllowMisbehave,
		Upfront: cfg.Payments.Upfront, Zeta: cfg.Payments.Zeta, Reputation: forwarding.ReputationRules(cfg.Reputation),
		Channels: link.Config{
			Seed: seed, Protocol: cfg.Payments.Protocol,
			Limits: channel.Limits{
				MaxLocks: terms.MaxLocks, MaxDust: terms.MaxDust.MSat(),
				DepositMultiple: terms.DepositMultiple, DepositShare: terms.DepositShare, MaxBurn: cfg.Rent.MaxBurn.Sat.MSat(),
			},
			Rent:      link.Rent{Rho: cfg.Rent.Rate, Blocks: cfg.Rent.Blocks, Allowance: cfg.Rent.Allowance.MSat(), BurnShare: cfg.Rent.MaxBurn.PPM},
			Policy:    routing.Policy{BaseFee: cfg.Policy.BaseFee, FeePPM: cfg.Policy.FeePPM, Delta: cfg.Policy.ExpiryDelta, MinAmount: 1},
			PeerDelay: terms.ToSelfDelay, MaxContribution: terms.MaxContribution,
			Depth: cfg.Chain.Confirmations, FeeRate: cfg.Chain.FeeRate(), PeerTimeout: cfg.Peers.Timeout,
			ReserveFeeRate: cfg.Chain.ReserveFeeRate(), Restored: cfg.Restored,
		},
	}
}
