package rpc

import (
	"math"

	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/penalty"
)

const typicalHops = 3

// room is what one direction of a channel can still lock.
type room struct {
	payment, deposit penalty.MSat
	multiple         uint32
	// local and inward say whether a lease's stakes fit too.
	local  routing.LocalChannel
	inward bool
	// walletLacks is nil where the wallet sets no limit.
	walletLacks func(routing.Hop) penalty.Sat
}

func outward(c routing.LocalChannel) room {
	return room{payment: c.Send, deposit: c.PeerDeposit, multiple: c.DepositMultiple, local: c}
}

func inward(c routing.LocalChannel) room {
	return room{payment: c.Receive, deposit: c.OwnDeposit, multiple: c.DepositMultiple, local: c, inward: true}
}

// takes leaves out the wallet, and the cap on a deposit as a multiple.
func (r room) takes(hop routing.Hop) bool {
	return hop.Amount <= r.payment && hop.Deposit <= r.deposit && (hop.Weight == 0 || r.local.Holds(hop, r.inward))
}

// holds leaves the wallet out.
func (r room) holds(hop routing.Hop) bool {
	return r.takes(hop) && hop.WithinMultiple(r.multiple, r.local.Scarcity)
}

// sampleRoute is a route on which every node has this node's settings.
type sampleRoute struct {
	hops  int
	gamma penalty.Gamma
	// rent is nil in a protocol without leases.
	rent   *penalty.Rho
	mask   penalty.Mask
	policy config.Policy
	final  penalty.Blocks
}

// sampleRoute has one hop and no mask.
func (s *service) sampleRoute(n *node.Node, final penalty.Blocks) sampleRoute {
	return sampleRoute{hops: 1, gamma: n.Gamma(), rent: n.Rent(), policy: s.deps.Config.Policy, final: final}
}

func (r sampleRoute) typical() sampleRoute {
	r.hops, r.mask = typicalHops, payments.LightestMask()
	return r
}

// heaviest is the route with the heaviest mask that a sender draws, if it has one.
// A sender does not lighten its mask for a wallet that refuses.
func (r sampleRoute) heaviest() sampleRoute {
	if r.mask.Hops != 0 {
		r.mask.Hops, r.mask.Slack = penalty.MaxMaskHops, math.MaxUint32
	}
	return r
}

// terms gives what one hop locks when the payee gets amount, and every channel has these limits.
func (r sampleRoute) terms(hop int, amount penalty.MSat, limits penalty.Scarcity) routing.Hop {
	legs, leg := make([]penalty.Leg, r.hops), penalty.Leg{Amount: amount, Blocks: r.final}
	for i := r.hops - 1; i >= 0; i-- {
		legs[i] = leg
		leg.Amount = leg.Amount.Plus(penalty.Fee(leg.Amount, r.policy.BaseFee, r.policy.FeePPM))
		leg.Blocks += r.policy.ExpiryDelta
	}
	h := routing.Hop{Amount: legs[hop].Amount, Deposit: penalty.Overflow}
	if r.rent == nil {
		if deposits, err := r.gamma.Deposits(legs, r.mask.Psi(legs[0].Amount, legs[0].Blocks, r.policy.ExpiryDelta)); err == nil {
			h.Deposit = deposits[hop]
		}
		return h
	}
	leased := make([]penalty.LeasedLeg, r.hops)
	for i := range legs {
		leased[i] = penalty.LeasedLeg{Leg: legs[i], Scarcity: limits, FeePPM: r.policy.FeePPM}
	}
	terms, err := penalty.Tariff{Gamma: r.gamma, Rho: *r.rent}.Price(leased, r.mask)
	if err != nil {
		h.Weight = penalty.Overflow
		return h
	}
	return h.With(terms[hop])
}

// largest is the most, in msat of whole satoshis, that the payee can get when
// one hop has this room.
func (r sampleRoute) largest(hop int, room room) uint64 {
	// The caps that a small amount breaks come last, so that all below an amount that fits, fit too.
	loose := room.local.Scarcity
	loose.MaxDust = penalty.Overflow
	fits := largestThat(room.payment.Sat(), func(amount penalty.Sat) bool {
		return room.takes(r.terms(hop, amount.MSat(), loose)) &&
			(room.walletLacks == nil || room.walletLacks(r.heaviest().terms(hop, amount.MSat(), loose)) == 0)
	})
	if !room.holds(r.terms(hop, fits.MSat(), room.local.Scarcity)) {
		return 0
	}
	return uint64(fits.MSat())
}
