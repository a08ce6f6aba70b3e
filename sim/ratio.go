package sim

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/htlc-gp/gpd/penalty"
)

// SelfPayment is a payment that an attacker sends to itself to block a path.
type SelfPayment struct {
	Hops   int
	Amount penalty.MSat
	Gamma  penalty.Gamma
	// Delta and FinalExpiry set the timelocks of Ratio.Formula.
	Delta, FinalExpiry penalty.Blocks
}

// Ratio is the attacker's budget under HTLC-GP over its budget under HTLC.
type Ratio struct {
	// Formula charges each hop for its whole locktime, as the paper's formula
	// does. It is what daemons lock, with default fees and ψ = 0.
	Formula float64
	// Authors charges each hop for its own timelock delta alone, along a walk
	// in the graph, as the authors' program does.
	Authors float64
	// AuthorsHops is the length of that walk, which may end early.
	AuthorsHops int
}

// BudgetRatio counts the capital that a self-payment needs, in both ways.
func (g *Graph) BudgetRatio(p SelfPayment) (Ratio, error) {
	if p.Hops < 1 || p.Hops > penalty.MaxHops {
		return Ratio{}, fmt.Errorf("a path takes 1 to %d hops, not %d", penalty.MaxHops, p.Hops)
	}
	if err := cmp.Or(checkAmount("amount", p.Amount), checkExpiry(p.FinalExpiry)); err != nil {
		return Ratio{}, err
	}
	formula, err := capitalRatio(p.Gamma, price(uniformPolicies(p.Hops, p.Delta), p.Amount, p.FinalExpiry))
	if err != nil {
		return Ratio{}, err
	}
	walk := g.authorsWalk(p.Hops, p.Amount)
	authors, err := capitalRatio(p.Gamma, walk)
	return Ratio{Formula: formula, Authors: authors, AuthorsHops: len(walk)}, err
}

func capitalRatio(gamma penalty.Gamma, legs []penalty.Leg) (float64, error) {
	deposits, err := gamma.Deposits(legs, 0)
	if err != nil || len(legs) == 0 {
		return 1, err
	}
	return 1 + float64(deposits[len(legs)-1])/float64(legs[0].Amount), nil
}

// authorsWalk starts at the node of highest capacity, and always steps to the
// first peer that can carry amount within the longest expiry, visited or not.
// Each leg lasts only the delta of the node that it leaves.
func (g *Graph) authorsWalk(hops int, amount penalty.MSat) []penalty.Leg {
	var legs []penalty.Leg
	var elapsed uint64
	for node := g.richest(); len(legs) < hops; {
		delta := g.nodeDelta(node)
		elapsed += uint64(delta)
		step := slices.IndexFunc(g.out[node], func(a arcID) bool {
			return g.arcs[a].balance >= amount && elapsed+uint64(g.nodeDelta(g.arcs[a].to)) <= uint64(penalty.MaxExpiry)
		})
		if step < 0 {
			break
		}
		legs = append(legs, penalty.Leg{Amount: amount, Blocks: delta})
		node = g.arcs[g.out[node][step]].to
	}
	return legs
}

// nodeDelta is the one delta that the authors give a node: that on the last of
// its channels where both ends have set one.
func (g *Graph) nodeDelta(node nodeID) penalty.Blocks {
	for _, a := range slices.Backward(g.out[node]) {
		if delta := g.arcs[a].policy.Delta; delta > 0 && g.arcs[a.reverse()].policy.Delta > 0 {
			return delta
		}
	}
	return 0
}
