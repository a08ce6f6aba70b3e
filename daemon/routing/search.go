package routing

import (
	"slices"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// A route costs its fees plus 10 ppm of all the deposits that it locks. Costs
// are counted in msat of deposit, so that they stay whole numbers.
const feeWeight = 100_000

// How many labels a search makes before it gives up exactness and expands each
// remaining node once. This bounds time and memory on any graph.
const (
	exactLabels     = 100_000
	diagnosisLabels = 5_000
)

// rigour is how much of a request a search enforces. The looser ones only
// serve to say why there is no route.
type rigour uint8

const (
	withMemory   rigour = iota // all of it, and what earlier attempts suggest
	strict                     // all of it
	waiveLimits                // not the limits on fee and deposit
	waiveLocal                 // nor the balances of our own channels
	waiveNetwork               // nor anyone's liquidity
)

// label is a path from a node to the target. Amounts and expiries add up from
// the target but deposits from the source, so a node keeps every label that no
// other beats in all respects, not just the cheapest.
type label struct {
	// amount and blocks are the terms on the channel into the node.
	amount penalty.MSat
	// room is the largest deposit on that channel that the path can carry on.
	room penalty.MSat
	cost penalty.MSat
	// via leaves the node, and leads to the label rest.
	via *edge
	// last is the final channel of a circular route, which cannot also be its first.
	last    channel.ShortID
	blocks  penalty.Blocks
	node    int32
	rest    int32
	sibling int32 // the node's previous expanded label
	hops    uint8
}

func (l *label) beats(other *label) bool {
	return l.cost <= other.cost && l.amount <= other.amount && l.blocks <= other.blocks &&
		l.hops <= other.hops && l.room >= other.room && l.last == other.last
}

// search is A* over labels, from the target back to the source. Its memory is
// reused from one request to the next.
type search struct {
	view
	leasing
	rigour rigour

	bounds      []bound
	round, next []int32

	labels   []label
	expanded []int32 // by node: its latest expanded label
	queue    queue
	lastHop  int32
	// best is the cheapest label at the source so far.
	best int32
}

// run returns the cheapest path, or nil.
func (s *search) run(r rigour) []*edge {
	if s.rigour = r; s.req.Rent != nil {
		s.prepareLeases()
	}
	if !s.enterable() {
		return nil
	}
	s.measure()
	s.start()
	budget := exactLabels
	if r >= waiveLocal || s.req.outlook != 0 {
		budget = diagnosisLabels
	}
	for len(s.queue) > 0 && s.promising(s.queue[0].estimate) {
		at := s.queue.pop()
		l := &s.labels[at]
		if s.beaten(l) || (len(s.labels) > budget && s.expanded[l.node] != none) {
			continue
		}
		if s.req.Rent != nil && !s.viable(l) {
			continue
		}
		l.sibling, s.expanded[l.node] = s.expanded[l.node], at
		s.expand(at)
	}
	if s.best == none {
		return nil
	}
	path := make([]*edge, 0, s.labels[s.best].hops)
	for l := &s.labels[s.best]; l.via != nil; l = &s.labels[l.rest] {
		path = append(path, l.via)
	}
	return path
}

func (s *search) start() {
	s.expanded = slices.Grow(s.expanded[:0], s.size())[:s.size()]
	for i := range s.expanded {
		s.expanded[i] = none
	}
	root := label{amount: s.req.Amount, blocks: s.req.FinalExpiry, room: penalty.Overflow, node: s.target}
	if s.rigour <= strict {
		root.room = s.req.depositCap()
		if s.req.DepositLimit != nil {
			root.room = min(root.room, *s.req.DepositLimit)
		}
	}
	s.labels, s.queue, s.best = append(s.labels[:0], root), append(s.queue[:0], entry{}), none
	s.lastHop = s.lookup(s.req.LastHop)
}

func (s *search) promising(estimate penalty.MSat) bool {
	return s.best == none || estimate < s.labels[s.best].cost
}

func (s *search) beaten(l *label) bool {
	if s.req.Rent != nil && s.exact(l.node) {
		return false
	}
	for at := s.expanded[l.node]; at != none; at = s.labels[at].sibling {
		if s.labels[at].beats(l) && !s.narrowed(&s.labels[at]) {
			return true
		}
	}
	return false
}

// expand tries every channel into a label's node.
func (s *search) expand(at int32) {
	l := s.labels[at]
	first := s.firstDeposit(l.amount, l.blocks)
	for i := range s.first {
		if e := &s.first[i]; e.payee == l.node && e.id != l.last && s.mayStart(e) {
			s.finish(&l, at, e, first)
		}
	}
	own := s.step(&l)
	for _, edges := range s.in(l.node) {
		for i := range edges {
			if e := &edges[i]; s.bounds[e.payer].hops != 0 {
				s.extend(&l, at, e, own, first)
			}
		}
	}
}

func (s *search) mayStart(e *edge) bool { return s.req.mayLeaveBy(e.id) }

func (s *search) waived(e *edge) bool {
	return s.rigour == waiveNetwork || (s.rigour == waiveLocal && s.own(e))
}

// allowed applies the request's and the session's exclusions. A minimum is held
// against the payee's amount: if fees could help to reach it, a dearer label
// might succeed where a cheaper one fails, and no label could be dropped.
func (s *search) allowed(l *label, e *edge) bool {
	if l.hops == 0 && s.req.LastHop != (channel.NodeID{}) && e.payer != s.lastHop {
		return false
	}
	if s.req.tooSmall(e, s.req.Amount) || (e.payee == s.source && s.local(e) == nil) {
		return false
	}
	if len(s.req.IgnorePairs) != 0 && s.req.ignores(s.id(e.payer), s.id(e.payee)) {
		return false
	}
	return !slices.Contains(s.req.IgnoreChannels, e.id) && !s.session.excludes(e.id, s.rigour)
}

// cross takes a label back over an edge, whose leg adds own to the deposit.
// The deposit on the edge will be no less than least.
func (s *search) cross(l *label, at int32, e *edge, own, least penalty.MSat) (label, bool) {
	if !s.allowed(l, e) || !s.bearsUpfront(l, e) || !s.mayTurn(l, e) {
		return label{}, false
	}
	next := *l
	next.via, next.rest, next.node, next.hops = e, at, e.payer, l.hops+1
	// This leg's compensation is part of its own deposit and of every later one.
	next.cost = l.cost.Plus(own.Times(uint64(next.hops)))
	payment, deposit := s.liquidity(e, l.amount)
	if known := s.memory.recall(e.id, s.req.Now); known != nil {
		next.cost = next.cost.Plus(known.surcharge(s.req.Amount, s.req.Now).Times(feeWeight))
		if s.rigour == withMemory && !s.own(e) {
			payment, deposit = s.remembered(e, payment, deposit)
		}
	}
	if s.waived(e) {
		// Prefer the route that comes closest.
		missing := l.amount.Minus(payment).Plus(least.Minus(deposit))
		next.cost = next.cost.Plus(missing.Times(feeWeight))
		return next, true
	}
	room := min(l.room, deposit)
	next.room = room.Minus(own)
	return next, l.amount <= payment && least <= room
}

// finish completes a route over one of our own channels.
func (s *search) finish(l *label, at int32, e *edge, deposit penalty.MSat) {
	if s.rigour <= strict && s.req.tooLong(l.blocks) {
		return
	}
	next, ok := s.cross(l, at, e, deposit, deposit)
	if ok && s.req.Rent != nil && s.promising(next.cost) {
		next.cost, ok = s.fullCost(&next)
	}
	if ok && s.promising(next.cost) {
		s.best, s.labels = int32(len(s.labels)), append(s.labels, next)
	}
}

// extend makes the payer of e a forwarder.
func (s *search) extend(l *label, at int32, e *edge, own, first penalty.MSat) {
	next, ok := s.cross(l, at, e, own, first.Plus(own))
	if !ok {
		return
	}
	fee := e.fee(l.amount)
	next.amount, next.blocks = l.amount.Plus(fee), l.blocks+e.delta
	if s.req.Rent != nil {
		price, ok := s.leastPrice(l, e, own)
		if !ok {
			return
		}
		fee = fee.Plus(price)
	}
	next.cost = next.cost.Plus(fee.Times(feeWeight))
	if e.payee == s.source {
		next.last = e.id
	}
	if estimate, ok := s.estimate(&next); ok && s.promising(estimate) && !s.beaten(&next) {
		s.queue.push(entry{estimate, int32(len(s.labels))})
		s.labels = append(s.labels, next)
	}
}

// estimate gives a cost that no route ending in l can undercut, or false if
// there can be no such route.
func (s *search) estimate(l *label) (penalty.MSat, bool) {
	b := s.bounds[l.node]
	amount, t0 := l.amount.Plus(b.fee), l.blocks+b.delta
	if l.hops+b.hops > s.req.maxHops() || t0 > penalty.MaxExpiry || amount > penalty.MaxMSat {
		return 0, false
	}
	if limit := s.req.FeeLimit; s.rigour <= strict && (limit != nil && amount-s.req.Amount > *limit || s.req.tooLong(t0)) {
		return 0, false
	}
	// Between the first leg and l lie at least n more, none cheaper than each.
	hops, n := uint64(l.hops), uint64(b.hops-1)
	first, each := s.firstDeposit(amount, t0), s.step(l)
	locked := first.Times(hops + n + 1).Plus(each.Times(n*hops + n*(n+1)/2))
	return l.cost.Plus(b.fee.Times(feeWeight)).Plus(locked), first.Plus(each.Times(n)) <= l.room
}
