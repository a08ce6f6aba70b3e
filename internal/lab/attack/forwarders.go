package attack

import (
	"cmp"
	"slices"

	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/penalty"
)

// These two attacks have a node that forwards honest payments.

// addRival is the paper's attack: a forwarder beside the victim, a millisatoshi
// dearer, to which a slot jam sends the victim's traffic.
func (p *plan) addRival() {
	p.addJam()
	rival := p.addNode("rival", "")
	for _, t := range p.targets {
		t.outward.BaseFee = min(t.outward.BaseFee+1, config.MaxBaseFee)
		p.addOpenChannel(rival, t.peer, t.capacity/2, t.outward, terms(t.inward))
	}
}

func (p *plan) addOpenChannel(own, honest string, side penalty.Sat, asks routing.Policy, theirs topology.Policy) {
	p.network.Channels[p.addChannel(own, honest, side, theirs)].Policies[0] = terms(asks)
}

// sinkHubs is how many of the best-connected nodes a sink joins.
const sinkHubs = 3

// addSink is jam-ln's: a free short cut between the victim and the hubs, which
// forwards through the warm-up and then holds what it is given. Under reputation
// it holds only what is accountable, and a slot jam makes honest payments so.
func (p *plan) addSink() {
	hold := "hold"
	if p.protocol().Accountable() {
		hold += " accountable"
		p.addJam()
	}
	if p.spec.Attack.Hold != 0 {
		hold += " for=" + p.spec.Attack.Hold.String()
	}
	if p.spec.Attack.Program() != "" {
		hold = "" // the user's program decides
	}
	sink, side := p.addNode("sink", hold), p.targets[0].capacity
	for _, name := range append(p.hubs(min(sinkHubs, len(p.targets))), p.victim) {
		p.addOpenChannel(sink, name, side, routing.Policy{Delta: penalty.DefaultExpiryDelta}, terms(p.median(name)))
	}
}

// hubs names the nodes with the most channels, but for the victim and its neighbours if there are others.
func (p *plan) hubs(count int) []string {
	var names []string
	degree, near := map[string]int{}, map[string]int{}
	for _, c := range p.spec.Topology.Channels {
		for _, name := range c.Nodes {
			if degree[name]++; degree[name] == 1 && name != p.victim {
				names = append(names, name)
			}
			if slices.Contains(c.Nodes[:], p.victim) {
				near[name] = 1
			}
		}
	}
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Or(near[a]-near[b], degree[b]-degree[a]) })
	return names[:min(count, len(names))]
}
