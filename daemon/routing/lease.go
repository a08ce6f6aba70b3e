package routing

import (
	"fmt"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// This file prices leases and holds them against a channel. search_rent.go finds
// routes by that.

func (r *Request) tariff() penalty.Tariff { return penalty.Tariff{Gamma: r.Gamma, Rho: *r.Rent} }

// With gives the hop these terms.
func (h Hop) With(t penalty.Terms) Hop {
	h.Deposit, h.Weight, h.Lease = t.Deposit, t.Weight, t.Lease
	return h
}

func (h *Hop) leased() bool { return h.Weight != 0 }

// needs are the balances that the hop takes from its payer and its payee.
func (h *Hop) needs() (payer, payee penalty.MSat) {
	return h.Amount.Plus(h.Lease.Stake).Plus(h.Lease.Fee), h.Deposit.Plus(h.Lease.Stake.Times(2))
}

// limits looks up those of an edge's channel. An edge does not hold them, since a
// larger one would slow the search of every protocol.
func (v *view) limits(e *edge) (limits penalty.Scarcity) {
	if v.own(e) {
		if c := v.local(e); c != nil {
			limits = c.Scarcity
		}
		return limits
	}
	if e.stated != nil {
		limits = *e.stated
		limits.Capacity = e.capacity
		return limits
	}
	// A hint may name a channel of the graph.
	if c, ok := v.graph.channels[e.id]; ok {
		for side, p := range c.Policies {
			if p != nil && c.Nodes[side] == v.id(e.payer) {
				limits = p.Scarcity
				limits.Capacity = e.capacity
				return limits
			}
		}
	}
	return v.hinted[heading{e.id, e.payer}]
}

// barred reports whether a channel takes no lease for amount, however empty it is.
func (r *Request) barred(limits penalty.Scarcity, amount penalty.MSat) bool {
	return r.Rent != nil && (limits.Slots == 0 || amount.Sat() < penalty.DustLimit && amount > limits.MaxDust && !r.anyMinimum)
}

// whyBarred explains barred for the channel with this name.
func whyBarred(name string, limits penalty.Scarcity) *Error {
	if limits.Slots == 0 {
		return failf(NoPath, "%s states no limits in its policy or route hint, and %s prices a lease by them", name, channel.HTLCGPRent)
	}
	err := failf(NoPath, "%s caps payments below the dust limit of %d sat at %s in all (gpd --maxdust)", name, penalty.DustLimit, sats(limits.MaxDust))
	err.least = penalty.DustLimit.MSat()
	return err
}

func (v *view) leasedLeg(e *edge, leg penalty.Leg) penalty.LeasedLeg {
	leased := penalty.LeasedLeg{Leg: leg, Scarcity: v.limits(e), FeePPM: e.feePPM}
	if v.req.anyMinimum {
		leased.MaxDust = penalty.Overflow
	}
	return leased
}

// lease gives a route its deposits and leases. Its ψ is the weight that the mask
// pretends lies behind the sender.
func (v *view) lease(route *Route, path []*edge, legs []penalty.Leg) error {
	req, leased := v.req, make([]penalty.LeasedLeg, len(path))
	for i, e := range path {
		if leased[i] = v.leasedLeg(e, legs[i]); req.barred(v.limits(e), legs[i].Amount) {
			name, _, _ := v.graph.describeHop(route, i)
			err := whyBarred(name, v.limits(e))
			err.Hop = i
			return err
		}
	}
	terms, err := req.tariff().Price(leased, req.Mask)
	if err != nil {
		return &Error{Reason: BadRequest, text: "the route's deposits and stakes would exceed 21 million bitcoin" + req.blameRent(), ofSize: true}
	}
	for i, t := range terms {
		route.Hops[i] = route.Hops[i].With(t)
	}
	route.Psi = terms[0].Total - terms[0].Weight
	return nil
}

// lastDeposit is the most that a payee is assumed to deposit on a channel with these limits.
func (r *Request) lastDeposit(limits penalty.Scarcity) penalty.MSat {
	if r.Rent == nil || r.DepositMultiple == 0 || r.anyMinimum {
		return penalty.MaxMSat
	}
	return limits.LastDeposit(r.Amount, r.DepositMultiple)
}

// blameRent names ρ if it is above the default.
func (r *Request) blameRent() string {
	if r.Rent == nil || *r.Rent <= penalty.DefaultRho {
		return ""
	}
	return fmt.Sprintf("; stakes and attempt fees grow with the rent, which is %s a minute where the default is %s (gpd --rent)", *r.Rent, penalty.DefaultRho)
}

// passage is one direction of a channel, as far as the sender knows it.
type passage struct {
	// payment and balance are what the payer and the payee can lock, and deposit
	// how much of the payee's may be a deposit.
	payment, balance, deposit penalty.MSat
	// These are zero for another node's channel.
	payer, payee channel.Funds
	multiple     uint32
	limits       penalty.Scarcity
}

func (c *LocalChannel) passage(inward bool) passage {
	if inward {
		return passage{c.Receive, c.Send, c.OwnDeposit, c.PeerFunds, c.Funds, c.DepositMultiple, c.Scarcity}
	}
	return passage{c.Send, c.Receive, c.PeerDeposit, c.Funds, c.PeerFunds, c.DepositMultiple, c.Scarcity}
}

// Holds reports whether the channel has room for a hop that we pay, or if inward,
// that we are paid over. It leaves out the cap that Hop.WithinMultiple checks.
func (c *LocalChannel) Holds(hop Hop, inward bool) bool {
	p := c.passage(inward)
	p.multiple = 0
	return p.lacks(&hop).total() == 0
}

// WithinMultiple reports whether a channel with these limits and this cap on a
// deposit takes the hop's. Zero is no cap.
func (h Hop) WithinMultiple(multiple uint32, limits penalty.Scarcity) bool {
	return h.overMultiple(multiple, limits) == 0
}

func (h *Hop) overMultiple(multiple uint32, limits penalty.Scarcity) penalty.MSat {
	if multiple == 0 {
		return 0
	}
	size := h.Amount
	if h.leased() {
		// A channel knows nothing of those before it, so it counts the least weight.
		size = limits.Weight(h.Amount, h.Deposit.Minus(h.Lease.Stake.Times(2)), penalty.Lease{})
	}
	return h.Deposit.Minus(size.Times(uint64(multiple)))
}

// shortfall is how much room a hop lacks, forward, backward and under the burn cap.
type shortfall struct{ payment, deposit, burn penalty.MSat }

func (s shortfall) total() penalty.MSat { return s.payment.Plus(s.deposit).Plus(s.burn) }

func (p *passage) lacks(hop *Hop) shortfall {
	payer, payee := hop.needs()
	s := shortfall{payment: payer.Minus(p.payment), deposit: max(hop.Deposit.Minus(p.deposit), hop.overMultiple(p.multiple, p.limits))}
	if hop.leased() {
		s.deposit = max(s.deposit, payee.Minus(p.balance))
		s.burn = max(p.payer.Staked.Plus(hop.Lease.Stake), p.payee.Staked.Plus(hop.Lease.Stake.Times(2))).Minus(p.limits.MaxBurn)
	}
	return s
}

// passage is an edge by the graph and the request alone, beside a hop's payment.
func (v *view) passage(e *edge, hop *Hop) (p passage) {
	if !v.own(e) {
		payer, _ := hop.needs()
		p = passage{payment: e.capacity, balance: e.capacity.Minus(payer), deposit: v.req.depositRoom(e.capacity, hop.Amount)}
		if hop.leased() {
			// Otherwise the cap binds only on the last hop, as depositCap.
			p.multiple, p.limits = v.req.DepositMultiple, v.limits(e)
		}
	} else if c := v.local(e); c != nil {
		p = c.passage(e.payer != v.source)
	}
	if v.req.anyMinimum {
		p.multiple = 0
	}
	return p
}

// missing is all that a hop lacks on an edge, also by what this payment has
// learned, and if asked, by what earlier ones have.
func (v *view) missing(e *edge, hop *Hop, remember bool) penalty.MSat {
	return v.lacking(e, hop, remember, true)
}

// lacking may leave out the cap on a deposit's multiple, which a heavier hop may be within.
func (v *view) lacking(e *edge, hop *Hop, remember, multiple bool) penalty.MSat {
	p := v.passage(e, hop)
	if !multiple {
		p.multiple = 0
	}
	s := p.lacks(hop)
	payment, deposit := v.learned(e, hop.Amount, penalty.Overflow, penalty.Overflow)
	if remember && !v.own(e) {
		payment, deposit = v.remembered(e, payment, deposit)
	}
	payer, payee := hop.needs()
	s.payment = max(s.payment, hop.Amount.Minus(e.most), payer.Minus(payment))
	s.deposit = max(s.deposit, payee.Minus(deposit))
	return s.total()
}
