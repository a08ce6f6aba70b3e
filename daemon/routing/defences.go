package routing

import "github.com/htlc-gp/gpd/penalty"

// This file has what upfront fees and htlc-gp-zeta add to a route and to its search.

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
