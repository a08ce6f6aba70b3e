package sim

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/htlc-gp/gpd/internal/graphfile"
	"github.com/htlc-gp/gpd/penalty"
)

// Probe is an experiment in which forwarders guess how far they are from the
// sender. They learn from Routes payments, and are scored on as many again.
type Probe struct {
	// MaxHops chooses lines of 2 to MaxHops daemons' channels with default
	// settings. Zero chooses the graph's shortest routes, on their own terms.
	MaxHops int
	Routes  int
	Amount  penalty.MSat
	Gamma   penalty.Gamma
	Seed    uint64
}

// Guesses is how often forwarders were right, by what they were shown.
type Guesses struct {
	// Forwarders is the number of guesses behind each score.
	Forwarders int
	// Blind sees the expiry alone, as under HTLC. Unmasked also sees the
	// deposit with ψ = 0, and Masked the deposit with ψ as a daemon draws it.
	Blind, Unmasked, Masked Score
}

// Score holds shares of right guesses.
type Score struct {
	// Position is over all forwarders.
	Position float64
	// First is over first forwarders alone, for which a right guess names the
	// sender.
	First float64
}

// ErrNoForwarder reports a graph in which no shortest route has a forwarder.
var ErrNoForwarder = errors.New("no shortest route in the graph has a forwarder")

const maxProbeRoutes = 500_000

// Privacy measures the paper's claim that a deposit does not give a
// forwarder's position away.
func (g *Graph) Privacy(p Probe) (Guesses, error) {
	if err := p.check(); err != nil {
		return Guesses{}, err
	}
	random := newRandom(p.Seed)
	route := func() []graphfile.Policy {
		return uniformPolicies(2+random.IntN(p.MaxHops-1), penalty.DefaultExpiryDelta)
	}
	if p.MaxHops == 0 {
		route = g.shortestRoutes(random)
	}
	training, test := p.observe(route, random), p.observe(route, random)
	if len(test) == 0 {
		return Guesses{}, ErrNoForwarder
	}
	return Guesses{
		Forwarders: len(test),
		Blind:      score(training, test, func(sighting) float64 { return 1 }),
		Unmasked:   score(training, test, func(s sighting) float64 { return s.unmasked }),
		Masked:     score(training, test, func(s sighting) float64 { return s.masked }),
	}, nil
}

func (p Probe) check() error {
	switch {
	case p.MaxHops != 0 && (p.MaxHops < 2 || p.MaxHops > penalty.MaxHops):
		return fmt.Errorf("the longest route takes 2 to %d hops, not %d", penalty.MaxHops, p.MaxHops)
	case p.Routes < 1 || p.Routes > maxProbeRoutes:
		return fmt.Errorf("the sample takes 1 to %d routes, not %d", maxProbeRoutes, p.Routes)
	case p.Gamma == 0:
		return errors.New("with gamma 0 there is no deposit to guess from")
	}
	if err := checkAmount("amount", p.Amount); err != nil {
		return err
	}
	longest := price(uniformPolicies(cmp.Or(p.MaxHops, penalty.MaxHops), penalty.DefaultExpiryDelta), p.Amount, penalty.DefaultFinalExpiry)
	_, err := p.Gamma.Deposits(longest, 0)
	return err
}

// sighting is what one forwarder sees on its incoming channel. Deposits are
// multiples of that channel's own compensation.
type sighting struct {
	position         int
	expiry           penalty.Blocks
	unmasked, masked float64
}

func (p Probe) observe(route func() []graphfile.Policy, random *rand.Rand) []sighting {
	var sightings []sighting
	for range p.Routes {
		legs := price(route(), p.Amount, penalty.DefaultFinalExpiry)
		if legs[0].Blocks > penalty.MaxExpiry {
			continue
		}
		psi := penalty.DrawMask(random).Psi(p.Amount, legs[0].Blocks, penalty.DefaultExpiryDelta)
		unmasked, errUnmasked := p.Gamma.Deposits(legs, 0)
		masked, errMasked := p.Gamma.Deposits(legs, psi)
		if errUnmasked != nil || errMasked != nil {
			continue // nobody could place them
		}
		for i, leg := range legs[:len(legs)-1] {
			own := float64(p.Gamma.Compensation(leg.Amount, leg.Blocks))
			sightings = append(sightings, sighting{i + 1, leg.Blocks, float64(unmasked[i]) / own, float64(masked[i]) / own})
		}
	}
	return sightings
}

// shortestRoutes gives a source of routes between random pairs of nodes. One
// search serves a batch of senders.
func (g *Graph) shortestRoutes(random *rand.Rand) func() []graphfile.Policy {
	const batch = 50
	var (
		drawn    int
		receiver nodeID
		toward   []arcID
	)
	return func() []graphfile.Policy {
		if drawn%batch == 0 {
			receiver = nodeID(random.IntN(len(g.nodes)))
			toward = g.stepsToward(receiver)
		}
		drawn++
		var path []arcID
		sender := nodeID((int(receiver) + 1 + random.IntN(len(g.nodes)-1)) % len(g.nodes))
		for node := sender; node != receiver && len(path) <= penalty.MaxHops; node = g.arcs[toward[node]].to {
			path = append(path, toward[node])
		}
		if len(path) > penalty.MaxHops {
			path = path[:1] // no onion fits it, so no forwarder sees it
		}
		return g.policies(path)
	}
}

// stepsToward gives each node's first arc on a shortest path to receiver.
func (g *Graph) stepsToward(receiver nodeID) []arcID {
	steps, seen := make([]arcID, len(g.nodes)), make([]bool, len(g.nodes))
	seen[receiver] = true
	queue := append(make([]nodeID, 0, len(g.nodes)), receiver)
	for i := 0; i < len(queue); i++ {
		for _, a := range g.out[queue[i]] {
			if peer := g.arcs[a].to; !seen[peer] {
				seen[peer], steps[peer] = true, a.reverse()
				queue = append(queue, peer)
			}
		}
	}
	return steps
}

// cell groups sightings that look alike. A field is zero where it is ignored.
type cell struct {
	expiry  penalty.Blocks
	deposit int
}

// cells lists the groups of a sighting, from the finest to the one of all.
func cells(expiry penalty.Blocks, deposit float64) [3]cell {
	const step = 0.02 // deposits within 2% look alike
	bin := 1 + int(math.Round(math.Log(deposit)/step))
	return [3]cell{{expiry, bin}, {0, bin}, {}}
}

// score lets each forwarder in test name the position that was most common in
// training, in the finest of its cells that holds enough sightings.
func score(training, test []sighting, deposit func(sighting) float64) Score {
	const enough = 3
	type tally struct {
		total      int
		byPosition [penalty.MaxHops]int
	}
	tallies := map[cell]*tally{}
	for _, s := range training {
		for _, c := range cells(s.expiry, deposit(s)) {
			if tallies[c] == nil {
				tallies[c] = &tally{}
			}
			tallies[c].total++
			tallies[c].byPosition[s.position]++
		}
	}
	var right, firsts, rightFirsts float64
	for _, s := range test {
		guess := 1
		for _, c := range cells(s.expiry, deposit(s)) {
			if t := tallies[c]; t != nil && t.total >= enough {
				guess = slices.Index(t.byPosition[:], slices.Max(t.byPosition[:]))
				break
			}
		}
		hit := 0.0
		if guess == s.position {
			hit = 1
		}
		right += hit
		if s.position == 1 {
			firsts++
			rightFirsts += hit
		}
	}
	return Score{Position: right / float64(len(test)), First: rightFirsts / firsts}
}
