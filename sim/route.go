package sim

import (
	"cmp"
	"fmt"

	"github.com/htlc-gp/gpd/internal/graphfile"
	"github.com/htlc-gp/gpd/penalty"
)

// Payment is one payment along a chosen path.
type Payment struct {
	// Path lists the nodes from sender to receiver, each by key, by alias or
	// by the start of its key.
	Path []string
	// Amount is what the receiver gets.
	Amount      penalty.MSat
	Gamma       penalty.Gamma
	Psi         penalty.MSat
	FinalExpiry penalty.Blocks
}

// Hop is what one channel of a route locks.
type Hop struct {
	Payer, Payee Node
	penalty.Leg
	Deposit penalty.MSat
}

// Route predicts what a payment locks on each channel, with the fees and
// timelock deltas that the graph announces. It does not check balances, which a
// snapshot does not show. penalty.Outcome turns the deposits into the result of
// griefing.
func (g *Graph) Route(p Payment) ([]Hop, error) {
	if hops := len(p.Path) - 1; hops < 1 || hops > penalty.MaxHops {
		return nil, fmt.Errorf("a path takes 2 to %d nodes, not %d", penalty.MaxHops+1, len(p.Path))
	}
	if err := cmp.Or(checkAmount("amount", p.Amount), checkExpiry(p.FinalExpiry)); err != nil {
		return nil, err
	}
	path, err := g.resolve(p.Path)
	if err != nil {
		return nil, err
	}
	legs := price(g.policies(path), p.Amount, p.FinalExpiry)
	if legs[0].Blocks > penalty.MaxExpiry {
		return nil, fmt.Errorf("the route needs %d blocks, above the limit of %d", legs[0].Blocks, penalty.MaxExpiry)
	}
	deposits, err := p.Gamma.Deposits(legs, p.Psi)
	if err != nil {
		return nil, err
	}
	hops := make([]Hop, len(path))
	for i, a := range path {
		hops[i] = Hop{Payer: g.describe(g.from(a)), Payee: g.describe(g.arcs[a].to), Leg: legs[i], Deposit: deposits[i]}
	}
	return hops, nil
}

func (g *Graph) resolve(names []string) ([]arcID, error) {
	var path []arcID
	var previous nodeID
	for i, name := range names {
		node, err := g.find(name)
		if err != nil {
			return nil, err
		}
		if i > 0 {
			a, ok := g.arcBetween(previous, node)
			if !ok {
				return nil, fmt.Errorf("no enabled channel joins %q and %q", names[i-1], name)
			}
			path = append(path, a)
		}
		previous = node
	}
	return path, nil
}

func (g *Graph) policies(path []arcID) []graphfile.Policy {
	policies := make([]graphfile.Policy, len(path))
	for i, a := range path {
		policies[i] = g.arcs[a].policy
	}
	return policies
}

// price gives the legs of a route that delivers amount. policies[i] is that of
// the payer of leg i; the sender's own does not count.
func price(policies []graphfile.Policy, amount penalty.MSat, finalExpiry penalty.Blocks) []penalty.Leg {
	legs := make([]penalty.Leg, len(policies))
	leg := penalty.Leg{Amount: amount, Blocks: finalExpiry}
	for i := len(legs) - 1; i >= 0; i-- {
		legs[i] = leg
		leg = upstream(leg, &policies[i])
	}
	return legs
}

// upstream is what a forwarder with this policy must receive to send leg on.
func upstream(leg penalty.Leg, policy *graphfile.Policy) penalty.Leg {
	return penalty.Leg{
		Amount: leg.Amount.Plus(penalty.Fee(leg.Amount, policy.BaseFee, policy.FeePPM)),
		Blocks: penalty.Blocks(penalty.Height(leg.Blocks).Plus(policy.Delta)),
	}
}

// uniformPolicies is a route of daemons with default fees.
func uniformPolicies(hops int, delta penalty.Blocks) []graphfile.Policy {
	policies := make([]graphfile.Policy, hops)
	for i := range policies {
		policies[i] = graphfile.Policy{BaseFee: penalty.DefaultBaseFee, FeePPM: penalty.DefaultFeePPM, Delta: delta}
	}
	return policies
}

func checkAmount(name string, amount penalty.MSat) error {
	if amount == 0 || amount > penalty.MaxMSat {
		return fmt.Errorf("the %s must be above zero and at most 21 million bitcoin", name)
	}
	return nil
}

func checkExpiry(final penalty.Blocks) error {
	if final == 0 || final > penalty.MaxExpiry {
		return fmt.Errorf("the final expiry must be 1 to %d blocks, not %d", penalty.MaxExpiry, final)
	}
	return nil
}
