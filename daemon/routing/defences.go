package routing

import (
	"slices"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// This file has what upfront fees, reputation and htlc-gp-zeta add to a route and to its search.

func (r *Request) maxHops() uint8 { return uint8(r.Zeta.MaxHops()) }

// zetaCap is waived with the other rules that fees make a small amount break.
func (r *Request) zetaCap() penalty.MSat {
	if r.anyMinimum {
		return penalty.Overflow
	}
	return r.Zeta.MaxDeposit(r.Amount)
}

// addUpfrontFees has each hop carry the fees of the forwarders from there on.
func (r *Request) addUpfrontFees(route *Route) {
	for i := len(route.Hops) - 2; i >= 0; i-- {
		hop, next := &route.Hops[i], &route.Hops[i+1]
		hop.Lease.Fee = next.Lease.Fee.Plus(r.Upfront.Of(hop.Amount - next.Amount))
	}
}

// upfrontFee is the one on the channel into a label's node.
func (s *search) upfrontFee(l *label) (fee penalty.MSat) {
	for l.via != nil {
		next := &s.labels[l.rest]
		fee, l = fee.Plus(s.req.Upfront.Of(l.amount-next.amount)), next
	}
	return fee
}

// bearsUpfront holds the upfront fee on e against what is known exactly: the
// payment's limits, our own balance, and one that has failed this payment.
func (s *search) bearsUpfront(l *label, e *edge) bool {
	req := s.req
	if req.Upfront == 0 || !s.own(e) && !s.session.spent() {
		return true
	}
	fee := s.upfrontFee(l)
	if s.rigour <= strict && (req.tooDear(l.amount-req.Amount, fee) || exceeds(fee, req.AttemptFeeLimit)) {
		return false
	}
	return s.waived(e) || s.missing(e, &Hop{Amount: l.amount, Lease: penalty.Lease{Fee: fee}}, false) == 0
}

func (s *Session) bar(in, out channel.ShortID) {
	if s.turns == nil {
		s.turns = map[channel.ShortID][]channel.ShortID{}
	}
	s.turns[out], s.excluded = append(s.turns[out], in), true
}

func (s *Session) barsTurns() bool { return s != nil && s.turns != nil }

// narrowed reports whether some channel cannot come before a label, which then beats no other.
func (s *search) narrowed(l *label) bool {
	return s.session.barsTurns() && l.via != nil && s.session.turns[l.via.id] != nil
}

// mayTurn is false if e cannot come before l: a node has refused that, or it would
// close a loop, which only serves to come back to that node by another way.
func (s *search) mayTurn(l *label, e *edge) bool {
	if !s.session.barsTurns() || l.via == nil {
		return true
	}
	for on := l; on.via != nil; on = &s.labels[on.rest] {
		if on.node == e.payer {
			return false
		}
	}
	return !slices.Contains(s.session.turns[l.via.id], e.id)
}
