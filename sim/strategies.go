package sim

import (
	"cmp"
	"slices"

	"github.com/htlc-gp/gpd/internal/graphfile"
	"github.com/htlc-gp/gpd/penalty"
)

// leastPayers is how many pendant peers make a node a hub.
const leastPayers = 2

// spokes splits a hub's channels into those that bring traffic in, from pendant
// nodes, and those that take it out. Payers hold at most half of the hub's
// capacity, so that the rest can absorb what they send.
func (c *campaign) spokes(hub nodeID) (in, out []arcID) {
	room := c.g.balance(hub) / 2
	for _, a := range c.g.out[hub] {
		switch arc := &c.g.arcs[a]; {
		case arc.to == c.attacker:
		case c.g.pendant(arc.to) && arc.balance <= room:
			room -= arc.balance
			in = append(in, a.reverse())
		default:
			out = append(out, a)
		}
	}
	return in, out
}

// star is the flow problem of traffic that enters hub by the arcs in.
func (c *campaign) star(hub nodeID, in []arcID) *flowNet {
	net := &flowNet{}
	for _, a := range in {
		net.add(allPayers, c.g.from(a), c.g.arcs[a].balance)
		net.add(c.g.from(a), hub, c.balances[a])
	}
	return net
}

// width is the lesser of a channel's two balances.
func (c *campaign) width(a arcID) penalty.MSat { return min(c.balances[a], c.balances[a.reverse()]) }

// throughNewChannels blocks attacker → payer → victim → payee → attacker for one
// payer after another, from the smallest up. The new channels then carry what
// the victim cannot.
func (c *campaign) throughNewChannels(victim nodeID) {
	in, out := c.spokes(victim)
	if len(in) < leastPayers || len(out) == 0 {
		return
	}
	traffic := func() *flowNet {
		net := c.star(victim, in)
		for _, a := range out {
			net.add(victim, allPayees, c.balances[a])
		}
		return net
	}
	before := traffic().grow()
	slices.SortStableFunc(in, func(a, b arcID) int { return cmp.Compare(c.balances[a], c.balances[b]) })
	var blocked []arcID
	for _, entry := range in {
		exit := slices.MaxFunc(out, func(a, b arcID) int { return cmp.Compare(c.width(a), c.width(b)) })
		// The payee forwards to the attacker on the terms that it gives the victim.
		policies := append([]graphfile.Policy{{}}, c.g.policies([]arcID{entry, exit, exit.reverse()})...)
		if c.hold(loop{arcs: []arcID{newChannel, entry, exit, newChannel}, policies: policies}) {
			blocked = append(blocked, entry)
		}
	}
	if len(blocked) == 0 {
		return
	}
	after := traffic()
	c.divert(before, after, func() {
		for _, a := range blocked {
			after.add(c.g.from(a), c.attacker, c.g.arcs[a].balance)
			after.add(c.attacker, allPayees, c.g.arcs[a].balance)
		}
	})
}

// throughExistingChannels blocks attacker → hub → victim → … → attacker, where
// the victim is the peer to which the hub sends its payers' traffic. The hub
// then falls back on its channel to the attacker.
func (c *campaign) throughExistingChannels(hub nodeID) {
	toAttacker, ok := c.g.arcBetween(hub, c.attacker)
	if !ok {
		return
	}
	in, out := c.spokes(hub)
	if len(in) < leastPayers {
		return
	}
	for _, toVictim := range c.competitors(in, out) {
		back := c.wayBack(toVictim)
		if back == nil {
			continue
		}
		traffic := func() *flowNet {
			net := c.star(hub, in)
			c.addRelay(net, toVictim)
			return net
		}
		before := traffic().grow()
		arcs := append([]arcID{toAttacker.reverse(), toVictim}, back...)
		if c.hold(loop{arcs: arcs, policies: c.g.policies(arcs)}) {
			after := traffic()
			c.divert(before, after, func() { c.addRelay(after, toAttacker) })
		}
		return
	}
}

// competitors gives the arcs that the hub's traffic would fill, to the most
// central peer first. Blocking a channel with room to spare diverts nothing.
func (c *campaign) competitors(in, out []arcID) []arcID {
	var supply penalty.MSat
	for _, a := range in {
		supply = supply.Plus(c.balances[a])
	}
	full := slices.DeleteFunc(slices.Clone(out), func(a arcID) bool {
		return c.balances[a] > supply || c.g.pendant(c.g.arcs[a].to)
	})
	scores := c.g.betweenness()
	slices.SortStableFunc(full, func(a, b arcID) int { return cmp.Compare(scores[c.g.arcs[b].to], scores[c.g.arcs[a].to]) })
	return full
}

// addRelay lets traffic leave the hub by entry, and go on to any other peer of
// the node there, bar the attacker.
func (c *campaign) addRelay(net *flowNet, entry arcID) {
	hub, relay := c.g.from(entry), c.g.arcs[entry].to
	net.add(hub, relay, c.balances[entry])
	for _, a := range c.g.out[relay] {
		if to := c.g.arcs[a].to; to != hub && to != c.attacker {
			net.add(relay, allPayees, c.balances[a])
		}
	}
}

// wayBack finds the widest of the shortest paths from the victim to the
// attacker. As in the paper, it starts at another of the victim's peers.
func (c *campaign) wayBack(toVictim arcID) []arcID {
	type visit struct {
		depth int
		via   arcID
		width penalty.MSat
	}
	victim := c.g.arcs[toVictim].to
	visits := make([]visit, len(c.g.nodes))
	visits[c.g.from(toVictim)].depth = -1
	visits[victim] = visit{depth: 1, width: penalty.Overflow}
	queue := []nodeID{victim}
	for ; len(queue) > 0 && queue[0] != c.attacker; queue = queue[1:] {
		here := visits[queue[0]]
		for _, a := range c.g.out[queue[0]] {
			to, width := c.g.arcs[a].to, min(here.width, c.width(a))
			if width < leastSelfPayment || (queue[0] == victim && to == c.attacker) {
				continue
			}
			there := &visits[to]
			if there.depth == 0 {
				there.depth = here.depth + 1
				queue = append(queue, to)
			}
			if there.depth == here.depth+1 && width > there.width {
				there.via, there.width = a, width
			}
		}
	}
	if len(queue) == 0 || visits[c.attacker].depth+1 > penalty.MaxHops {
		return nil
	}
	var path []arcID
	for node := c.attacker; node != victim; node = c.g.from(visits[node].via) {
		path = append(path, visits[node].via)
	}
	slices.Reverse(path)
	return path
}
