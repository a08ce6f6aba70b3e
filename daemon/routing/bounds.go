package routing

import (
	"slices"

	"github.com/htlc-gp/gpd/penalty"
)

// bound is what any path from the source to a node takes at least. Each figure
// may come from a different path. The search is steered and pruned by them.
type bound struct {
	fee   penalty.MSat
	delta penalty.Blocks
	// hops is zero for a node that cannot be reached.
	hops   uint8
	queued bool
	// closed marks a node that may not forward.
	closed bool
}

// enterable is false if no channel of the target is large enough, which is the
// commonest failure and needs no look at the rest of the graph.
func (s *search) enterable() bool {
	least := s.firstDeposit(s.req.Amount, s.req.FinalExpiry)
	in := s.in(s.target)
	for _, edges := range [][]edge{s.first, in[0], in[1]} {
		for i := range edges {
			if e := &edges[i]; e.payee == s.target && s.mayCarry(e, least) {
				return true
			}
		}
	}
	return false
}

// measure fills in the bounds by Bellman-Ford, which needs no more rounds than
// a route has hops, and lowers all three figures in one pass.
func (s *search) measure() {
	s.bounds = slices.Grow(s.bounds[:0], s.size())[:s.size()]
	clear(s.bounds)
	s.bounds[s.source].closed, s.bounds[s.target].closed = true, true
	for _, id := range s.req.IgnoreNodes {
		if at := s.lookup(id); at != none {
			s.bounds[at].closed = true
		}
	}
	s.next = s.next[:0]
	least := s.firstDeposit(s.req.Amount, s.req.FinalExpiry)
	for i := range s.first {
		if e := &s.first[i]; s.mayStart(e) && s.mayCarry(e, least) {
			s.lower(e.payee, bound{hops: 1})
		}
	}
	for round := 1; round < penalty.MaxHops && len(s.next) > 0; round++ {
		s.round, s.next = s.next, s.round[:0]
		for _, at := range s.round {
			s.spread(at, least)
		}
	}
}

func (s *search) spread(at int32, leastDeposit penalty.MSat) {
	s.bounds[at].queued = false
	from := s.bounds[at]
	for _, edges := range s.out(at) {
		for i := range edges {
			e := &edges[i]
			to := &s.bounds[e.payee]
			b := bound{fee: from.fee.Plus(e.baseFee), delta: from.delta + e.delta, hops: from.hops + 1}
			// Most edges improve nothing even before the proportional fee.
			if to.hops != 0 && to.hops <= b.hops && to.delta <= b.delta && to.fee <= b.fee {
				continue
			}
			if !to.closed && b.hops < penalty.MaxHops && s.mayCarry(e, leastDeposit) {
				b.fee = from.fee.Plus(e.fee(s.req.Amount))
				s.lower(e.payee, b)
			}
		}
	}
}

// mayCarry is false for an edge that is too small for any route.
func (s *search) mayCarry(e *edge, leastDeposit penalty.MSat) bool {
	if s.req.tooSmall(e, s.req.Amount) {
		return false
	}
	if s.req.Rent != nil && !s.mayLease(e) {
		return false
	}
	payment, deposit := s.liquidity(e, s.req.Amount)
	return (payment >= s.req.Amount && deposit >= leastDeposit) || s.waived(e)
}

func (s *search) lower(at int32, b bound) {
	to := &s.bounds[at]
	if to.closed {
		return
	}
	if to.hops != 0 {
		if to.hops <= b.hops && to.delta <= b.delta && to.fee <= b.fee {
			return
		}
		b = bound{fee: min(b.fee, to.fee), delta: min(b.delta, to.delta), hops: min(b.hops, to.hops)}
	}
	if !to.queued {
		s.next = append(s.next, at)
	}
	b.queued = true
	*to = b
}
