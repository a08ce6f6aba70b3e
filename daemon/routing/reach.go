package routing

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// This file says why no path exists at any price. It walks the channels that a
// search never sees, so it runs only once a payment has failed.

// arc is one direction of any channel that the sender knows of.
type arc struct {
	id           channel.ShortID
	payer, payee channel.NodeID
	delta        penalty.Blocks
	// fault is nil if the arc is usable.
	fault func() *Error
}

// arcs lists them by payer.
func (v *view) arcs() map[channel.NodeID][]arc {
	req, arcs := v.req, map[channel.NodeID][]arc{}
	add := func(a arc) { arcs[a.payer] = append(arcs[a.payer], a) }
	own := map[channel.ShortID]func() *Error{}
	for _, c := range req.Local {
		own[c.ID] = nil
		a := arc{id: c.ID, payer: req.Source, payee: c.Peer}
		a.fault = v.policyFault(a, &Policy{Scarcity: c.Scarcity})
		add(a)
	}
	for _, c := range req.Unusable {
		own[c.ID] = func() *Error { return failf(NoPath, "%s", v.graph.describeUnusable(&c)) }
		add(arc{id: c.ID, payer: req.Source, payee: c.Peer, fault: own[c.ID]})
	}
	addRemote := func(id channel.ShortID, payer, payee channel.NodeID, p *Policy) {
		a := arc{id: id, payer: payer, payee: payee}
		fault, listed := own[id]
		if payer == req.Source || payee == req.Source && !listed {
			return
		}
		if a.fault = fault; fault == nil {
			a.fault = v.policyFault(a, p)
		}
		if p != nil {
			a.delta = min(p.Delta, 1<<16)
		}
		add(a)
	}
	for _, id := range slices.Sorted(maps.Keys(v.graph.channels)) {
		c := v.graph.channels[id]
		for side, p := range c.Policies {
			addRemote(id, c.Nodes[side], c.Nodes[1-side], p)
		}
	}
	for _, e := range v.hintsOut {
		addRemote(e.id, v.id(e.payer), v.id(e.payee), &Policy{MinAmount: e.least, Delta: e.delta, Scarcity: v.limits(&e)})
	}
	return arcs
}

func (v *view) policyFault(a arc, p *Policy) func() *Error {
	if p != nil && !p.Disabled && p.MinAmount <= v.req.Amount && !v.req.barred(p.Scarcity, v.req.Amount) {
		return nil
	}
	return func() *Error {
		payer := v.graph.name(a.payer)
		name := fmt.Sprintf("channel %s (%s → %s)", a.id, payer, v.graph.name(a.payee))
		switch {
		case p == nil:
			return failf(NoPath, "%s has no policy yet: %s's announcement is still to come", name, payer)
		case p.Disabled:
			return failf(NoPath, "%s is disabled, as a channel is once %s begins to close it", name, payer)
		case p.MinAmount <= v.req.Amount:
			return whyBarred(name, p.Scarcity)
		}
		err := failf(NoPath, "%s carries no payment below %s: %s", name, sats(p.MinAmount), underMinimum(payer, p.MinAmount))
		err.least = p.MinAmount
		return err
	}
}

// permits applies the request's restrictions.
func (r *Request) permits(a *arc) bool {
	switch {
	case a.payer == r.Source && !r.mayLeaveBy(a.id),
		a.payee == r.Target && r.LastHop != (channel.NodeID{}) && a.payer != r.LastHop,
		a.payee != r.Target && (a.payee == r.Source || slices.Contains(r.IgnoreNodes, a.payee)):
		return false
	}
	return !slices.Contains(r.IgnoreChannels, a.id) && !r.ignores(a.payer, a.payee)
}

// lightest gives the permitted path of least weight, or nil.
func (r *Request) lightest(arcs map[channel.NodeID][]arc, weight func(*arc) penalty.MSat) []*arc {
	type trail struct {
		via, first *arc
		before     int32
	}
	trails, q, seen := []trail{{before: none}}, queue{{}}, map[channel.NodeID]bool{}
	weights := []penalty.MSat{0}
	for len(q) > 0 {
		at := q.pop()
		t, node := trails[at], r.Source
		if t.via != nil {
			if node = t.via.payee; seen[node] {
				continue
			}
			seen[node] = true
		}
		if t.via != nil && node == r.Target {
			var path []*arc
			for ; t.via != nil; t = trails[t.before] {
				path = append(path, t.via)
			}
			slices.Reverse(path)
			return path
		}
		for i := range arcs[node] {
			// A circle cannot come back by the channel that it left by.
			if a := &arcs[node][i]; r.permits(a) && !seen[a.payee] && (t.first == nil || t.first.id != a.id) {
				total := weights[at] + weight(a)
				q.push(entry{total, int32(len(trails))})
				trails, weights = append(trails, trail{a, cmp.Or(t.first, a), at}), append(weights, total)
			}
		}
	}
	return nil
}

// faultWeight makes any usable path lighter than one with a fault.
func faultWeight(a *arc) penalty.MSat {
	if a.fault != nil {
		return 1 << 40
	}
	return 0
}

// whyUnreachable improves on a search's NoPath or UnknownNode.
func (v *view) whyUnreachable(cause *Error) *Error {
	req, arcs := v.req, v.arcs()
	lead := "no path leads to " + v.graph.name(req.Target)
	path := req.lightest(arcs, func(a *arc) penalty.MSat { return faultWeight(a) + 1 })
	if path == nil {
		return v.whyCutOff(cause, lead, arcs)
	}
	if i := slices.IndexFunc(path, func(a *arc) bool { return a.fault != nil }); i >= 0 {
		err := path[i].fault()
		err.text = lead + ": " + err.text
		return err
	}
	if len(path) > req.Zeta.MaxHops() {
		return failf(NoPath, "%s within %d hops, which is the limit: the shortest has %d, so it takes a channel that cuts it short", lead, req.Zeta.MaxHops(), len(path))
	}
	t0 := req.FinalExpiry
	for _, a := range req.lightest(arcs, func(a *arc) penalty.MSat { return faultWeight(a) + penalty.MSat(a.delta) }) {
		t0 += a.delta
	}
	if t0 > penalty.MaxExpiry {
		return failf(NoPath, "%s in time: the quickest %s", lead, overlong(t0, req.FinalExpiry))
	}
	return cause
}

// whyCutOff is for a payee that not even unusable channels lead to.
func (v *view) whyCutOff(cause *Error, lead string, arcs map[channel.NodeID][]arc) *Error {
	req, own := v.req, arcs[v.req.Source]
	free := Request{Source: req.Source, Target: req.Target}
	switch {
	case len(own) == 0:
		return failf(NoPath, "%s: this node has no channel; open one with openchannel", lead)
	case !slices.ContainsFunc(own, func(a arc) bool { return req.mayLeaveBy(a.id) }):
		return failf(NoPath, "channel %s is not an active channel of this node: listchannels shows those that --outgoing_chan_id takes", req.Outgoing)
	case len(req.Local) == 0:
		// Without a peer the graph may be incomplete, so it proves nothing.
		return failf(NoPath, "%s: this node has no active channel: %s", lead, own[0].fault().text)
	case cause.Reason == UnknownNode && v.target == none:
		return failf(UnknownNode, "%s. If its channels are private, pay an invoice made with --private. "+
			"Otherwise it has no confirmed channel, or is on another network, as a node with another γ or protocol is", cause.text)
	case cause.Reason == UnknownNode:
		return cause
	case req.Source == req.Target && len(own) == 1:
		return failf(NoPath, "%s: a payment to this node itself needs one channel to leave by and another to come back by", lead)
	case free.lightest(arcs, faultWeight) != nil:
		return failf(NoPath, "%s%s", lead, v.restrictions())
	case req.Source == req.Target:
		return failf(NoPath, "%s: no other channels join two of this node's into a circle", lead)
	}
	return failf(NoPath, "%s: no chain of known channels joins it to this node. If it has private channels, pay an invoice made with --private; otherwise open a channel", lead)
}

func (v *view) restrictions() (text string) {
	if v.req.Outgoing != 0 {
		text += " from channel " + v.req.Outgoing.String()
	}
	for _, id := range v.req.OrOutgoing {
		text += " or " + id.String()
	}
	if v.req.LastHop != (channel.NodeID{}) {
		text += " with " + v.graph.name(v.req.LastHop) + " as the last hop"
	}
	if len(v.req.IgnorePairs)+len(v.req.IgnoreNodes)+len(v.req.IgnoreChannels) != 0 {
		text += " without the channels that are ignored"
	}
	return text
}
