package routing_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/penalty"
)

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

// randomWorld has figures close enough to each other that every limit binds often.
func randomWorld(r *rand.Rand) *world {
	w, nodes := newWorld(), 3+r.IntN(5)
	funds := func() penalty.MSat { return penalty.MSat(50+r.IntN(pick(r, 500, 5000, 50_000))) * 1_000_000 }
	for id := range channel.ShortID(nodes + r.IntN(2*nodes)) {
		ends := r.Perm(nodes)
		c := routing.Channel{ID: id + 1, Capacity: 2 * funds().Sat(), Nodes: [2]channel.NodeID{key(ends[0] + 1), key(ends[1] + 1)}}
		for side := range 2 {
			c.Policies[side] = &routing.Policy{
				BaseFee: penalty.MSat(r.IntN(pick(r, 1, 5000, 100_000))), FeePPM: pick[uint32](r, 0, 1, 100, 20_000),
				Delta: pick[penalty.Blocks](r, 0, 10, 40, 40, 144, 900), Disabled: r.IntN(12) == 0,
				MinAmount: pick[penalty.MSat](r, 0, 0, 0, 0, 0, 1000, w.req.Amount, 2*w.req.Amount), MaxAmount: pick(r, 0, 0, 0, funds(), w.req.Amount+3000),
			}
		}
		w.graph.AddChannel(c)
		if side := slices.Index(c.Nodes[:], alice); side >= 0 && r.IntN(10) != 0 {
			w.req.Local = append(w.req.Local, routing.LocalChannel{
				ID: c.ID, Peer: c.Nodes[1-side], Send: funds(), PeerDeposit: funds(), Receive: funds(), OwnDeposit: funds(),
			})
		}
	}
	w.req.Target = key(1 + r.IntN(nodes))
	w.req.Gamma = pick(r, 0, penalty.DefaultGamma/10, penalty.DefaultGamma, penalty.DefaultGamma)
	w.req.Mask = pick(r, penalty.Mask{}, penalty.FixedMask(funds()/10), penalty.DrawMask(r))
	w.req.DepositMultiple, w.req.DepositShare = pick[uint32](r, 10, 250), pick[uint32](r, 50, 100)
	w.req.FeeLimit = pick(r, nil, nil, new(penalty.MSat(r.IntN(50_000))))
	w.req.DepositLimit = pick(r, nil, nil, new(funds()))
	return w
}

// ladderWorld is a line of parallel channels that trade fee against Δ and size,
// so that the cheapest way on from a node is often not part of the best route.
func ladderWorld(r *rand.Rand) *world {
	w := newWorld()
	w.open(1, alice, key(10), roomy, standard)
	for i := range 12 {
		rung := i / 3
		w.open(channel.ShortID(2+i), key(10+rung), key(11+rung), penalty.Sat(700_000+r.IntN(900_000)), routing.Policy{
			BaseFee: penalty.MSat(r.IntN(4000)), Delta: pick[penalty.Blocks](r, 10, 10, 40, 80),
			MaxAmount: pick(r, 0, w.req.Amount+penalty.MSat(r.IntN(6000))),
		})
	}
	w.req.Target = key(14)
	return w
}

// crossing is a channel and the side that pays over it.
type crossing struct {
	routing.Channel
	side int
}

// judge prices a path from the protocol's formulas, and is false if it breaks a rule.
func judge(req routing.Request, path []crossing) (cost penalty.MSat, hops []routing.Hop, ok bool) {
	legs := make([]penalty.Leg, len(path))
	legs[len(path)-1] = penalty.Leg{Amount: req.Amount, Blocks: req.FinalExpiry}
	for i := len(path) - 1; i > 0; i-- {
		p := path[i].Policies[path[i].side]
		if p.Disabled || req.Amount < p.MinAmount || (p.MaxAmount != 0 && legs[i].Amount > p.MaxAmount) {
			return 0, nil, false
		}
		legs[i-1] = penalty.Leg{Amount: legs[i].Amount + p.BaseFee + legs[i].Amount*penalty.MSat(p.FeePPM)/1e6, Blocks: legs[i].Blocks + p.Delta}
	}
	if req.Rent != nil {
		return judgeLeases(req, path, legs)
	}
	deposits, err := req.Gamma.Deposits(legs, req.Mask.Psi(req.Amount, legs[0].Blocks, 40))
	fee := legs[0].Amount - req.Amount
	ok = err == nil && legs[0].Blocks <= 2016 && (req.FeeLimit == nil || fee <= *req.FeeLimit) &&
		(req.DepositLimit == nil || deposits[len(path)-1] <= *req.DepositLimit)
	cost = fee * 100_000
	for i, c := range path {
		cost += deposits[i]
		hops = append(hops, routing.Hop{Node: c.Nodes[1-c.side], Channel: c.ID, Amount: legs[i].Amount, Deposit: deposits[i], Expiry: req.Height.Plus(legs[i].Blocks)})
		ok = ok && fits(req, c, legs[i].Amount, deposits[i])
	}
	return cost, hops, ok
}

func fits(req routing.Request, c crossing, amount, deposit penalty.MSat) bool {
	capacity := c.Capacity.MSat()
	i := slices.IndexFunc(req.Local, func(l routing.LocalChannel) bool { return l.ID == c.ID })
	switch {
	case deposit > amount*penalty.MSat(req.DepositMultiple):
		return false
	case c.Nodes[c.side] == req.Source:
		return i >= 0 && amount <= req.Local[i].Send && deposit <= req.Local[i].PeerDeposit
	case c.Nodes[1-c.side] == req.Source:
		return i >= 0 && amount <= min(req.Local[i].Receive, capacity) && deposit <= req.Local[i].OwnDeposit
	}
	return amount+deposit <= capacity && deposit*100 <= capacity*penalty.MSat(req.DepositShare)
}

// walk visits every path to the target that repeats no node and no channel.
func walk(channels []routing.Channel, at, target channel.NodeID, path []crossing, visit func([]crossing)) {
	for _, c := range channels {
		side := slices.Index(c.Nodes[:], at)
		if side < 0 || slices.ContainsFunc(path, func(used crossing) bool { return used.ID == c.ID }) {
			continue
		}
		next, longer := c.Nodes[1-side], append(slices.Clip(path), crossing{c, side})
		if next == target {
			visit(longer)
		} else if !slices.ContainsFunc(path, func(used crossing) bool { return used.Nodes[used.side] == next }) {
			walk(channels, next, target, longer, visit)
		}
	}
}

func TestFindMatchesExhaustiveSearch(t *testing.T) {
	compareWithExhaustiveSearch(t, 5000, func(r *rand.Rand) *world { return pick(r, randomWorld, randomWorld, ladderWorld)(r) })
}

func compareWithExhaustiveSearch(t *testing.T, worlds int, draw func(*rand.Rand) *world) {
	var found, long int
	for seed := range uint64(worlds) {
		w := draw(rand.New(rand.NewPCG(seed, 0)))
		least, cheapest := penalty.Overflow, [][]routing.Hop(nil)
		walk(w.graph.Channels(), alice, w.req.Target, nil, func(path []crossing) {
			if cost, hops, ok := judge(w.req, path); ok && cost < least {
				least, cheapest = cost, [][]routing.Hop{hops}
			} else if ok && cost == least {
				cheapest = append(cheapest, hops)
			}
		})
		route, err := w.Find(w.req)
		if cheapest == nil {
			require.Error(t, err, "seed %d", seed)
			continue
		}
		require.NoError(t, err, "seed %d", seed)
		require.Contains(t, cheapest, route.Hops, "seed %d", seed)
		if found++; len(route.Hops) > 2 {
			long++
		}
	}
	// The worlds must exercise both outcomes, and more than neighbours.
	require.InDelta(t, worlds/2, found, float64(worlds)/4)
	require.Greater(t, long, worlds/50)
}
