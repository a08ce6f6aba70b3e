package routing

import (
	"slices"

	"github.com/htlc-gp/gpd/penalty"
)

// Under rent, a hop's weight, stake and deposit depend on every channel before
// it, which a search from the target has yet to choose. A label's cost and room
// are then only bounds, and a route is priced in full once it is complete.

// A search under rent drops the labels whose bounds are beaten once it has made
// exactLeaseLabels, and until it knows of any route, at a node that has had
// hopefulLabels. That can lose the best route, though rarely. Otherwise it would
// try every path whenever there is none. One that only explains a failure drops them all along.
const (
	exactLeaseLabels = 5_000
	hopefulLabels    = 16
)

func (s *search) exact(node int32) bool {
	switch {
	case s.rigour > strict || len(s.labels) >= exactLeaseLabels:
		return false
	case s.best != none:
		return true
	}
	had := 0
	for at := s.expanded[node]; at != none && had < hopefulLabels; at = s.labels[at].sibling {
		had++
	}
	return had < hopefulLabels
}

// weightless are limits that add nothing to a weight.
var weightless = penalty.Scarcity{Slots: 1, MaxDust: penalty.Overflow, MaxBurn: penalty.Overflow}

// leasing is the part of a search that only rent needs.
type leasing struct {
	// lenient are limits under which a lease weighs no more than on any channel
	// of ours, and floor the least terms of any first hop.
	lenient penalty.Scarcity
	floor   penalty.Terms
	// The legs being priced. edges has those of the last ones.
	legs  []penalty.LeasedLeg
	edges []*edge
	terms []penalty.Terms
	// starts has the least that the mask pretends, by the first hop's blocks.
	starts map[penalty.Blocks]penalty.Terms
}

func (s *search) prepareLeases() {
	s.lenient = penalty.Scarcity{Capacity: penalty.MaxMSat, Slots: 1, MaxDust: penalty.Overflow, MaxBurn: 1}
	for i := range s.req.Local {
		own := &s.req.Local[i].Scarcity
		s.lenient.Capacity, s.lenient.Slots, s.lenient.MaxBurn = min(s.lenient.Capacity, own.Capacity), max(s.lenient.Slots, own.Slots), max(s.lenient.MaxBurn, own.MaxBurn)
	}
	t, leg := s.req.tariff(), penalty.LeasedLeg{Leg: penalty.Leg{Amount: s.req.Amount, Blocks: s.req.FinalExpiry}, Scarcity: s.lenient}
	s.floor = t.Next(t.Start(leg, s.req.Mask), leg)
	if clear(s.starts); s.starts == nil {
		s.starts = map[penalty.Blocks]penalty.Terms{}
	}
}

// leastStart leaves out the fees, so that many labels share one.
func (s *search) leastStart(blocks penalty.Blocks) penalty.Terms {
	start, known := s.starts[blocks]
	if !known {
		start = s.req.tariff().Start(penalty.LeasedLeg{Leg: penalty.Leg{Amount: s.req.Amount, Blocks: blocks}, Scarcity: s.lenient}, s.req.Mask)
		s.starts[blocks] = start
	}
	return start
}

// firstDeposit is the deposit on a first hop with these terms, or under rent the least that it can be.
func (s *search) firstDeposit(amount penalty.MSat, t0 penalty.Blocks) penalty.MSat {
	if s.req.Rent != nil {
		return s.floor.Deposit
	}
	return s.req.firstDeposit(amount, t0)
}

// step is what the channel into a label's node adds to the deposit, at least.
func (s *search) step(l *label) penalty.MSat {
	own := s.req.Gamma.Compensation(l.amount, l.blocks)
	if s.req.Rent != nil {
		return max(own, penalty.MinDepositStep)
	}
	return own
}

// leastPrice is the least that forwarding over e adds to the attempt fee. It is
// false if e cannot come before l.
func (s *search) leastPrice(l *label, e *edge, own penalty.MSat) (penalty.MSat, bool) {
	// No bound can be relied on to beat a path with a loop.
	for on := l; on.via != nil; on = &s.labels[on.rest] {
		if on.node == e.payer {
			return 0, false
		}
	}
	if s.req.barred(s.limits(e), l.amount) {
		return 0, false
	}
	weight := s.leasedLeg(e, penalty.Leg{}).Weight(l.amount, s.floor.Deposit.Plus(own), s.floor.Lease)
	price := s.req.Rent.Rent(weight, penalty.LastGrace)
	if l.hops == 0 {
		return price.Times(2), true // the payee is paid as much
	}
	return price, true
}

// viable prices a label behind the lightest hops that could lead to it. It is
// false if even that route would not fit, or would not be the best.
func (s *search) viable(l *label) bool {
	if l.via == nil {
		return true
	}
	b := s.bounds[l.node]
	s.legs = append(s.legs[:0], penalty.LeasedLeg{Leg: penalty.Leg{Amount: l.amount.Plus(b.fee), Blocks: l.blocks + b.delta}, Scarcity: s.lenient})
	for range b.hops - 1 {
		s.legs = append(s.legs, penalty.LeasedLeg{Leg: penalty.Leg{Amount: l.amount, Blocks: l.blocks}, Scarcity: weightless})
	}
	cost, ok := s.appraise(l)
	return ok && s.promising(cost)
}

// mayLease is false for an edge that has failed, or has no room for the least lease of any
// route. Labels drop such an edge too, but only after trying every path that leads on from it.
func (s *search) mayLease(e *edge) bool {
	if s.session.excludes(e.id, s.rigour) {
		return false
	}
	least := Hop{Amount: s.req.Amount}.With(s.floor)
	return s.waived(e) || s.lacking(e, &least, s.rigour == withMemory, false) == 0
}

// mayLeave reports whether a channel of ours has the money and the burn cap for the least that a first hop can be.
func (s *search) mayLeave(least Hop) bool {
	return slices.ContainsFunc(s.req.Local, func(c LocalChannel) bool { return c.Holds(least, false) })
}

// fullCost is that of a label at the source. It is false if the route does not fit.
func (s *search) fullCost(l *label) (penalty.MSat, bool) {
	if s.legs = s.legs[:0]; s.req.barred(s.limits(l.via), l.amount) {
		return 0, false
	}
	return s.appraise(l)
}

// appraise prices a label's path behind s.legs, and holds it against the rigour.
func (s *search) appraise(l *label) (cost penalty.MSat, ok bool) {
	req, before := s.req, len(s.legs)
	for s.edges = s.edges[:0]; l.via != nil; {
		e := l.via
		l = &s.labels[l.rest]
		s.edges, s.legs = append(s.edges, e), append(s.legs, s.leasedLeg(e, penalty.Leg{Amount: l.amount, Blocks: l.blocks}))
	}
	var start penalty.Terms
	if before == 0 {
		start = req.tariff().Start(s.legs[0], req.Mask)
	} else {
		start = s.leastStart(s.legs[0].Blocks)
	}
	s.terms = slices.Grow(s.terms[:0], len(s.legs))[:len(s.legs)]
	terms, err := req.tariff().PriceFrom(start, s.legs, req.Mask, s.terms)
	if err != nil {
		return penalty.Overflow, s.rigour == waiveNetwork
	}
	fee, attemptFee := s.legs[0].Amount-req.Amount, terms[0].Fee
	deposit := terms[len(terms)-1].Deposit
	if s.rigour <= strict && (req.tooDear(fee, attemptFee) || exceeds(attemptFee, req.AttemptFeeLimit) ||
		exceeds(deposit, req.DepositLimit) || deposit > req.lastDeposit(s.legs[len(s.legs)-1].Scarcity)) {
		return 0, false
	}
	if before != 0 && s.rigour <= strict && !s.mayLeave(Hop{Amount: s.legs[0].Amount}.With(terms[0])) {
		return 0, false
	}
	fee = fee.Plus(attemptFee)
	for i, e := range s.edges {
		hop := Hop{Amount: s.legs[before+i].Amount}.With(terms[before+i])
		missing := s.missing(e, &hop, s.rigour == withMemory)
		if missing != 0 && !s.waived(e) {
			return 0, false
		}
		if known := s.memory.recall(e.id, req.Now); known != nil {
			fee = fee.Plus(known.surcharge(req.Amount, req.Now))
		}
		fee = fee.Plus(missing)
	}
	for _, t := range terms {
		cost = cost.Plus(t.Deposit)
	}
	return cost.Plus(fee.Times(feeWeight)), true
}
