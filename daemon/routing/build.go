package routing

import (
	"cmp"
	"slices"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Step is one hop of an explicit path: the next node, the channel, or both.
type Step struct {
	Node    channel.NodeID
	Channel channel.ShortID
}

// Build prices an explicit path, which leaves out the source and may visit a
// node or a channel twice. It ends at req.Target, unless that is zero. Among
// parallel channels it takes the cheapest that fits. Of the request's
// restrictions, the limits and the first channel apply.
func (r *Router) Build(req Request, path []Step) (*Route, error) { return r.build(&req, path, nil) }

func (r *Router) build(req *Request, path []Step, session *Session) (*Route, error) {
	if err := req.validate(); err != nil {
		return nil, err
	}
	if len(path) == 0 || len(path) > req.Zeta.MaxHops() {
		return nil, failf(BadRequest, "a route has 1 to %d hops, not %d", req.Zeta.MaxHops(), len(path))
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.graph.mu.RLock()
	defer r.graph.mu.RUnlock()
	var v view
	v.reset(r, req, session)
	choices, err := v.resolve(path)
	if err != nil {
		return nil, err
	}
	// What fits depends on the deposits, and they on the channels: choose once
	// without them, and again with them.
	draft, err := req.price(&v, v.choose(choices, make([]Hop, len(path))))
	if err != nil {
		return nil, err
	}
	edges := v.choose(choices, draft.Hops)
	route, err := v.route(edges)
	if err != nil {
		return nil, err
	}
	for i, e := range edges {
		if v.missing(e, &route.Hops[i], false) != 0 || session.excludes(e.id, strict) {
			return nil, session.exhausted("")
		}
	}
	return route, nil
}

// resolve lists the edges that each step can mean.
func (v *view) resolve(path []Step) ([][]*edge, error) {
	choices := make([][]*edge, len(path))
	at := v.source
	for i, step := range path {
		if step == (Step{}) {
			return nil, failf(BadRequest, "hop %d names neither a node nor a channel", i+1)
		}
		edges := v.out(at)
		if i == 0 {
			edges = [2][]edge{v.first}
			if len(v.req.OrOutgoing) == 0 {
				step.Channel = cmp.Or(step.Channel, v.req.Outgoing)
			}
		}
		choices[i] = v.matching(edges, step)
		if i == 0 && step.Channel == 0 {
			choices[i] = slices.DeleteFunc(choices[i], func(e *edge) bool { return !v.req.mayLeaveBy(e.id) })
		}
		if len(choices[i]) == 0 {
			return nil, v.missingStep(i, at, step)
		}
		at = choices[i][0].payee
	}
	if v.req.Target != (channel.NodeID{}) && at != v.target {
		return nil, failf(BadRequest, "the route ends at %s, not at the payee %s", v.graph.name(v.id(at)), v.graph.name(v.req.Target))
	}
	return choices, nil
}

func (v *view) matching(lists [2][]edge, step Step) (found []*edge) {
	payee := v.lookup(step.Node)
	if payee == none && step.Node != (channel.NodeID{}) {
		return nil
	}
	for _, edges := range lists {
		for i := range edges {
			e := &edges[i]
			if (payee == none || payee == e.payee) && (step.Channel == 0 || step.Channel == e.id) && (!v.own(e) || v.local(e) != nil) {
				found, payee = append(found, e), e.payee
			}
		}
	}
	return found
}

func (v *view) missingStep(i int, from int32, step Step) error {
	why := v.whyMissing(from, step)
	if why == "" && step.Node != (channel.NodeID{}) && v.lookup(step.Node) == none {
		return unknownNode(step.Node)
	}
	what := "channel"
	if step.Channel != 0 {
		what += " " + step.Channel.String()
	}
	if step.Node != (channel.NodeID{}) {
		what += " to " + v.graph.name(step.Node)
	}
	err := failf(NoPath, "hop %d: %s has no usable %s%s", i+1, v.graph.name(v.id(from)), what, why)
	err.Hop = i
	return err
}

// whyMissing speaks of a channel that fits a step but cannot be used.
func (v *view) whyMissing(from int32, step Step) string {
	for _, a := range v.arcs()[v.id(from)] {
		if a.fault != nil && (step.Node == channel.NodeID{} || step.Node == a.payee) && (step.Channel == 0 || step.Channel == a.id) {
			return ": " + a.fault().text
		}
	}
	return ""
}

// choose takes, for each hop, the edge that misses least and then charges least.
func (v *view) choose(choices [][]*edge, draft []Hop) []*edge {
	path := make([]*edge, len(choices))
	amount := v.req.Amount
	for i := len(path) - 1; i >= 0; i-- {
		hop := draft[i]
		hop.Amount = amount
		missing := func(e *edge) penalty.MSat {
			if v.req.Rent != nil && v.req.barred(v.limits(e), amount) {
				return penalty.Overflow
			}
			return v.missing(e, &hop, false).Plus(e.least.Minus(amount))
		}
		charge := func(e *edge) penalty.MSat {
			if v.req.Rent == nil {
				return e.fee(amount)
			}
			var before Hop
			if i > 0 {
				before = draft[i-1]
			}
			return e.fee(amount).Plus(v.req.Rent.Rent(v.limits(e).Weight(amount, before.Deposit, before.Lease), max(hop.Lease.Grace, penalty.LastGrace)))
		}
		path[i] = slices.MinFunc(choices[i], func(a, b *edge) int {
			return cmp.Or(cmp.Compare(missing(a), missing(b)), cmp.Compare(charge(a), charge(b)), cmp.Compare(a.delta, b.delta))
		})
		amount = amount.Plus(path[i].fee(amount))
	}
	return path
}
