package config

import (
	"github.com/spf13/pflag"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
)

// Bounds on settings that the control API can also change.
const (
	// MinExpiry is the least Δ and final expiry. It leaves time to confirm a
	// commitment and then a claim before the next deadline.
	MinExpiry penalty.Blocks = 18
	// MaxSatPerVByte is the highest fee rate.
	MaxSatPerVByte = 10_000
	// MaxFeePPM is a forwarding fee as large as the payment.
	MaxFeePPM = 1_000_000
	// MaxBaseFee is the most that a route hint can state.
	MaxBaseFee penalty.MSat = 1<<32 - 1
)

// define makes a flag for each setting. The environment and the file set values
// through these flags too, so all three accept the same.
func (c *Config) define(f *pflag.FlagSet) {
	f.StringVar(&c.DataDir, "datadir", c.DataDir, "`directory` for the seed, wallet, channels and credentials")
	boolean(f, &c.Restored, "restored", "the data directory comes from a backup: give up its channels, and ask their peers to close them")
	f.Var(value(&c.Alias, "name", parseAlias), "alias", "name announced to the network, up to 32 bytes")
	f.Var(value(&c.Chain.Network, "name", parseNetwork), "network", "bitcoin network; only regtest is accepted")

	f.Var(value(&c.Peers.Listen, "host:port", parseAddress), "listen", "address for peers")
	f.Var(value(&c.Peers.ExternalAddr, "host:port", optional(parseAddress)), "externaladdr", "address announced to peers (default: the listen address)")
	f.Var(value(&c.Peers.Timeout, "duration", parseDuration), "peertimeout", "drop a peer that leaves a round unanswered this long")
	f.Var(value(&c.Peers.Delay, "duration", parsePeerDelay), "peerdelay", "delay each frame to a peer by this long, to imitate a slow link")
	f.Var(value(&c.RPC.Listen, "host:port", parseAddress), "rpclisten", "address of the control API")
	f.StringSliceVar(&c.RPC.ExtraDomains, "tlsextradomain", nil, "another `name` or IP address for the TLS certificate; may be repeated")
	f.Var(value(&c.Metrics.Listen, "host:port", optional(parseAddress)), "metricslisten", "address for Prometheus metrics (default: off)")
	boolean(f, &c.Metrics.Pprof, "pprof", "serve Go profiles on the metrics listener")

	f.Var(value(&c.Btcd.Host, "host:port", parseAddress), "btcd.rpchost", "address of btcd's RPC server")
	f.StringVar(&c.Btcd.User, "btcd.rpcuser", "", "btcd's RPC `user`")
	f.StringVar(&c.Btcd.Password, "btcd.rpcpass", "", "btcd's RPC `password`")
	f.StringVar(&c.Btcd.CertPath, "btcd.rpccert", c.Btcd.CertPath, "btcd's TLS certificate `file`")
	f.Var(number(&c.Chain.Confirmations, 1, 144), "confirmations", "depth at which a transaction counts as final")
	f.Var(number(&c.Chain.SatPerVByte, 1, MaxSatPerVByte), "feerate", "on-chain fee rate, in sat/vB")
	f.Var(number(&c.Chain.ReserveSatPerVByte, 0, MaxSatPerVByte), "reservefeerate", "take on only contracts that the wallet could claim at this rate, in sat/vB")

	c.definePayments(f)
	c.Rent.define(f)
	c.defineDefences(f)

	boolean(f, &c.AllowMisbehave, "allowmisbehave", "let gpcli misbehave make this node break the protocol")
	f.Var(value(&c.Log.Level, "level", parseLevel), "loglevel", "debug, info, warn or error")
	f.Var(value(&c.Log.Format, "format", oneOf("text", "json")), "logformat", "text or json")
}

func (c *Config) definePayments(f *pflag.FlagSet) {
	f.Var(value(&c.Payments.Protocol, "name", channel.ParseProtocol), "protocol", channel.ProtocolChoices()+"; the same on every node")
	f.Var(value(&c.Payments.Gamma, "rate", penalty.ParseGamma), "gamma", "penalty rate per minute; the same on every node; under htlc-gp-rent it defaults to "+penalty.DefaultRentGamma.String())
	f.Var(number(&c.Payments.FinalExpiry, MinExpiry, penalty.MaxExpiry), "finalexpiry", "locktime that invoices ask for, in blocks")
	f.Var(value(&c.Payments.DepositTimeout, "duration", parseDuration), "deposittimeout", "cancel a deposit that no payment has followed for this long; under htlc-gp-rent a lease's grace does")

	f.Var(value(&c.Policy.BaseFee, "msat", amount.ParseMSat), "basefee-msat", "fixed part of the forwarding fee")
	f.Var(number(&c.Policy.FeePPM, 0, MaxFeePPM), "feeppm", "proportional part of the forwarding fee, in parts per million")
	f.Var(number(&c.Policy.ExpiryDelta, MinExpiry, penalty.MaxExpiry), "timelockdelta", "blocks between a forward's incoming and outgoing expiry")

	f.Var(number(&c.Channels.ToSelfDelay, 2, uint16(penalty.MaxExpiry)), "toselfdelay", "blocks that a peer waits for its money after it forces a close")
	f.Var(number(&c.Channels.MaxLocks, 1, channel.MaxLocks), "maxlocks", "most payments in flight on a channel")
	f.Var(value(&c.Channels.MaxDust, "sat", amount.ParseSat), "maxdust", "most that a channel may hold in contracts too small to enforce")
	f.Var(number(&c.Channels.DepositMultiple, 1, 1_000_000), "depositmultiple", "largest deposit, as a multiple of its payment")
	f.Var(number(&c.Channels.DepositShare, 1, 100), "depositshare", "percent of a channel that one side's deposits may fill")
	f.Var(value(&c.Channels.MaxContribution, "sat", amount.ParseSat), "maxcontribution", "most that this node puts into a channel that a peer opens")
}
