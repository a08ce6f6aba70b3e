package sim

import (
	"cmp"
	"fmt"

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
}

// Routable is the share of payments that have a route, each on its own.
type Routable struct {
	// Unmasked has ψ = 0, and Masked a ψ from the middle of a daemon's range.
	Unmasked, Masked float64
}

// middleMask is the median of penalty.DrawMask.
var middleMask = penalty.Mask{Hops: (penalty.MinMaskHops + penalty.MaxMaskHops) / 2, Slack: 1 << 31}

// Routable searches for routes on which every payer can fund the payment and
// every payee its deposit, within a daemon's default limits.
func (g *Graph) Routable(demands []Demand, progress Progress) ([]Routable, error) {
	for _, d := range demands {
		if err := cmp.Or(checkAmount("amount", d.Amount), checkExpiry(d.FinalExpiry)); err != nil {
			return nil, err
		}
		if d.Receivers < 1 {
			return nil, fmt.Errorf("the sample takes at least 1 receiver, not %d", d.Receivers)
		}
	}
	return inParallel(len(demands), progress, func(i int) Routable {
		search := g.newSearch(demands[i])
		receivers := g.sampleReceivers(demands[i].Receivers, demands[i].Seed)
		var unmasked, masked int
		for _, receiver := range receivers {
			search.run(receiver)
			unmasked += search.unmasked
			masked += search.masked
		}
		payments := float64(len(receivers) * (len(g.nodes) - 1))
		return Routable{Unmasked: float64(unmasked) / payments, Masked: float64(masked) / payments}
	}), nil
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
}

// search grows tails backward from a receiver in order of expiry. A later tail
// from one node is worth having only if it has more room, so one run finds
// every node that can pay. Fees do not rank tails, so it may miss a route where
// they decide; every route that it counts is valid.
type search struct {
	Demand
	g        *Graph
	byExpiry [penalty.MaxExpiry + 1][]tail
	nodes    []searchNode

	unmasked, masked int // senders found
}

type searchNode struct {
	// settled and queued are room plus one, so that zero means none.
	settled, queued  penalty.MSat
	queuedExpiry     penalty.Blocks
	unmasked, masked bool
}

func (g *Graph) newSearch(d Demand) *search {
	return &search{Demand: d, g: g, nodes: make([]searchNode, len(g.nodes))}
}

func (s *search) run(receiver nodeID) {
	clear(s.nodes)
	s.unmasked, s.masked = 0, 0
	s.nodes[receiver].unmasked, s.nodes[receiver].masked = true, true
	first := tail{node: receiver, amount: s.Amount}
	if s.Gamma > 0 {
		first.room = min(s.Amount.Times(uint64(penalty.DefaultDepositMultiple)), penalty.MaxMSat)
	}
	s.queue(first, s.FinalExpiry)
	for expiry := range s.byExpiry {
		// A delta of zero adds to the bucket in hand.
		for i := 0; i < len(s.byExpiry[expiry]); i++ {
			t := s.byExpiry[expiry][i]
			if node := &s.nodes[t.node]; t.room >= node.settled {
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
	for _, a := range s.g.out[t.node] {
		back, forth := &s.g.arcs[a], &s.g.arcs[a.reverse()]
		room, policy := min(t.room, back.balance), &forth.policy
		if own > room || leg.Amount > forth.balance || leg.Amount < policy.Min || (policy.Max > 0 && leg.Amount > policy.Max) {
			continue
		}
		payer := &s.nodes[back.to]
		if !payer.unmasked {
			payer.unmasked = true
			s.unmasked++
		}
		if !payer.masked && ownMasked <= room {
			payer.masked = true
			s.masked++
		}
		if room-own >= payer.settled && t.hops+1 < penalty.MaxHops && !s.g.pendant(back.to) {
			next := upstream(leg, policy)
			s.queue(tail{node: back.to, hops: t.hops + 1, amount: next.Amount, room: room - own}, next.Blocks)
		}
	}
}

// Honest senders pay at most 5% in fees, or 50 sat on small amounts.
const (
	feeLimitDivisor              = 20
	leastFeeLimit   penalty.MSat = 50_000
)

func (s *search) queue(t tail, expiry penalty.Blocks) {
	node := &s.nodes[t.node]
	if expiry > penalty.MaxExpiry || t.amount-s.Amount > max(s.Amount/feeLimitDivisor, leastFeeLimit) ||
		(t.room < node.queued && expiry >= node.queuedExpiry) {
		return
	}
	node.queued, node.queuedExpiry = t.room+1, expiry
	s.byExpiry[expiry] = append(s.byExpiry[expiry], t)
}
