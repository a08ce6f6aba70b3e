package sim

import (
	"cmp"
	"fmt"

	"github.com/htlc-gp/gpd/internal/graphfile"
	"github.com/htlc-gp/gpd/penalty"
)

// Demand is honest traffic: payments of one amount between all pairs of nodes.
type Demand struct {
	Amount penalty.MSat
	// Gamma of zero is plain HTLC.
	Gamma       penalty.Gamma
	FinalExpiry penalty.Blocks
	// Receivers is how many nodes are sampled as payees. Every other node tries
	// to pay each of them.
	Receivers int
	Seed      uint64
	// Rent is nil where none is paid.
	Rent *Rent
}

// Routable is the share of payments that have a route, each on its own.
type Routable struct {
	// Unmasked has ψ = 0, and Masked a ψ from the middle of a daemon's range.
	Unmasked, Masked float64
}

// middleMask is the median of penalty.DrawMask.
var middleMask = penalty.Mask{Hops: (penalty.MinMaskHops + penalty.MaxMaskHops) / 2, Slack: 1 << 31, Pad: 1<<31 | 1<<15}

// Routable searches for routes on which every payer can fund the payment and
// every payee its deposit, within a daemon's default limits.
func (g *Graph) Routable(demands []Demand, progress Progress) ([]Routable, error) {
	if err := checkDemands(demands); err != nil {
		return nil, err
	}
	return inParallel(len(demands), progress, func(i int) Routable { return g.newSearch(demands[i]).routable() }), nil
}

func checkDemands(demands []Demand) error {
	for _, d := range demands {
		if err := cmp.Or(checkAmount("amount", d.Amount), checkExpiry(d.FinalExpiry)); err != nil {
			return err
		}
		if d.Receivers < 1 {
			return fmt.Errorf("the sample takes at least 1 receiver, not %d", d.Receivers)
		}
	}
	return nil
}

func (s *search) routable() Routable {
	receivers := s.g.sampleReceivers(s.Receivers, s.Seed)
	for _, receiver := range receivers {
		s.run(receiver)
	}
	payments := float64(len(receivers) * (len(s.g.nodes) - 1))
	return Routable{Unmasked: float64(s.unmasked) / payments, Masked: float64(s.masked) / payments}
}

// sampleReceivers takes nodes at even steps through the order of their largest
// channel. That channel mostly decides whether a node can be paid, so a small
// sample is enough.
func (g *Graph) sampleReceivers(n int, seed uint64) []nodeID {
	ranked := rank(len(g.nodes), func(id nodeID) (largest penalty.MSat) {
		for _, a := range g.out[id] {
			largest = max(largest, g.arcs[a].balance)
		}
		return largest
	})
	sample := make([]nodeID, min(n, len(ranked)))
	offset := newRandom(seed).IntN(len(ranked))
	for i := range sample {
		sample[i] = ranked[(i*len(ranked)+offset)/len(sample)]
	}
	return sample
}

// tail is the end of a route, from node to the receiver.
type tail struct {
	node nodeID
	hops int32
	// amount must arrive at node.
	amount penalty.MSat
	// room is the largest deposit that node may place upstream. Deposits only
	// grow along a route, so every balance further on bounds it.
	room penalty.MSat
	// first is the tail's first channel, and rest the tail after it, in search.trail.
	first arcID
	rest  int32
}

// search grows tails backward from a receiver in order of expiry. A later tail
// from one node is worth having only if it has more room, so one run finds
// every node that can pay. Fees do not rank tails, so it may miss a route where
// they decide; every route that it counts is valid. Stakes depend on a route's
// start, so under rent room is only a bound, and each whole route is priced.
type search struct {
	Demand
	g        *Graph
	byExpiry [penalty.MaxExpiry + 1][]tail
	nodes    []searchNode
	trail    []tail // those that were extended
	// found hears of each route that a masked sender finds.
	found func(last tail, first arcID)

	unmasked, masked int // senders found
}

type searchNode struct {
	// settled and queued are room plus one, so that zero means none.
	settled, queued  penalty.MSat
	queuedExpiry     penalty.Blocks
	unmasked, masked bool
}

func (g *Graph) newSearch(d Demand) *search {
	return &search{Demand: d, g: g, nodes: make([]searchNode, len(g.nodes)), found: func(tail, arcID) {}}
}

func (s *search) run(receiver nodeID) {
	clear(s.nodes)
	s.trail = s.trail[:0]
	s.nodes[receiver].unmasked, s.nodes[receiver].masked = true, true
	first := tail{node: receiver, amount: s.Amount}
	if s.Rent != nil {
		first.room = penalty.MaxMSat // the cap is a multiple of the weight
	} else if s.Gamma > 0 {
		first.room = min(s.Amount.Times(uint64(penalty.DefaultDepositMultiple)), penalty.MaxMSat)
	}
	s.queue(first, s.FinalExpiry)
	for expiry := range s.byExpiry {
		// A delta of zero adds to the bucket in hand.
		for i := 0; i < len(s.byExpiry[expiry]); i++ {
			t := s.byExpiry[expiry][i]
			if node := &s.nodes[t.node]; t.room >= node.settled && s.leases(t, newChannel, penalty.Mask{}) {
				node.settled = t.room + 1
				s.extend(t, penalty.Leg{Amount: t.amount, Blocks: penalty.Blocks(expiry)})
			}
		}
		s.byExpiry[expiry] = s.byExpiry[expiry][:0]
	}
}

// extend tries each peer as the payer of leg, which leads into t.
func (s *search) extend(t tail, leg penalty.Leg) {
	own := s.Gamma.Compensation(leg.Amount, leg.Blocks)
	psi := middleMask.Psi(s.Amount, leg.Blocks, penalty.DefaultExpiryDelta)
	ownMasked := s.Gamma.Compensation(leg.Amount.Plus(psi), leg.Blocks)
	if s.Rent != nil {
		own = max(own, penalty.MinDepositStep)
		ownMasked = own
	}
	s.trail = append(s.trail, t)
	for _, a := range s.g.out[t.node] {
		back, forth := &s.g.arcs[a], &s.g.arcs[a.reverse()]
		room, policy := min(t.room, back.balance), &forth.policy
		if own > room || leg.Amount > forth.balance || leg.Amount < policy.Min || (policy.Max > 0 && leg.Amount > policy.Max) {
			continue
		}
		payer := &s.nodes[back.to]
		if !payer.masked && ownMasked <= room {
			if payer.masked = s.leases(t, a.reverse(), middleMask); payer.masked {
				s.masked++
				s.found(t, a.reverse())
			} else if !s.leases(t, newChannel, middleMask) {
				ownMasked = penalty.Overflow
			}
		}
		if !payer.unmasked && (payer.masked || s.leases(t, a.reverse(), penalty.Mask{})) {
			payer.unmasked = true
			s.unmasked++
		}
		if room-own >= payer.settled && t.hops+1 < penalty.MaxHops && !s.g.pendant(back.to) {
			next := upstream(leg, policy)
			s.queue(tail{node: back.to, hops: t.hops + 1, amount: next.Amount, room: room - own, first: a.reverse(), rest: int32(len(s.trail) - 1)}, next.Blocks)
		}
	}
}

// route gives the channels of a route that starts with first, and goes on with t.
func (s *search) route(t tail, first arcID) []arcID {
	arcs := append(make([]arcID, 0, t.hops+1), first)
	for ; t.hops > 0; t = s.trail[t.rest] {
		arcs = append(arcs, t.first)
	}
	return arcs
}

func (s *search) quote(arcs []arcID, mask penalty.Mask) (quote, error) {
	policies := append(make([]graphfile.Policy, 1, len(arcs)), s.g.policies(arcs[1:])...) // the sender's does not count
	return s.g.quote(arcs, policies, price(policies, s.Amount, s.FinalExpiry), s.Gamma, s.Rent, mask)
}

// leases reports whether every channel of a route grants its lease. That is so if
// there is no rent. No first channel is lighter than newChannel, so a tail that
// fails after that one is of no use to any sender.
func (s *search) leases(t tail, first arcID, mask penalty.Mask) bool {
	if s.Rent == nil {
		return true
	}
	arcs := s.route(t, first)
	q, err := s.quote(arcs, mask)
	if err != nil || (t.amount-s.Amount).Plus(q.terms[0].Fee) > s.feeLimit() {
		return false
	}
	for i, a := range arcs {
		if a == newChannel {
			continue
		}
		limits, terms := s.Rent.scarcity(s.g, a), q.terms[i]
		weight := limits.Weight(q.legs[i].Amount, terms.Deposit-2*terms.Stake, penalty.Lease{})
		if first != newChannel && s.g.arcs[a].to == s.g.from(first) ||
			q.payer(i) > s.g.arcs[a].balance || q.payee(i) > s.g.arcs[a.reverse()].balance ||
			terms.Stake.Times(2) > limits.MaxBurn || terms.Deposit > weight.Times(uint64(penalty.DefaultDepositMultiple)) {
			return false
		}
	}
	return true
}

// Honest senders pay at most 5% in fees, or 50 sat on small amounts.
const (
	feeLimitDivisor              = 20
	leastFeeLimit   penalty.MSat = 50_000
)

func (s *search) feeLimit() penalty.MSat { return max(s.Amount/feeLimitDivisor, leastFeeLimit) }

func (s *search) queue(t tail, expiry penalty.Blocks) {
	node := &s.nodes[t.node]
	if expiry > penalty.MaxExpiry || t.amount-s.Amount > s.feeLimit() ||
		(t.room < node.queued && expiry >= node.queuedExpiry) {
		return
	}
	node.queued, node.queuedExpiry = t.room+1, expiry
	s.byExpiry[expiry] = append(s.byExpiry[expiry], t)
}
