package routing

import (
	"cmp"
	"slices"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/penalty"
)

const none = -1

// view is the graph as one request sees it: with its local channels and hints.
// It is valid while the graph's read lock is held.
type view struct {
	graph          *Graph
	req            *Request
	source, target int32
	// Either may be nil.
	memory  *memory
	session *Session
	// strangers are nodes that the graph lacks. Their numbers follow its own.
	strangers []channel.NodeID
	// first[i] leaves the source over req.Local[i].
	first []edge
	// The hinted edges, sorted by payee and by payer.
	hintsIn, hintsOut []edge
	// hinted has their limits, where rent is paid.
	hinted map[heading]penalty.Scarcity
}

// heading is one direction of a channel.
type heading struct {
	id    channel.ShortID
	payer int32
}

// reset reuses the view's slices. The session's policies override those in hints.
func (v *view) reset(r *Router, req *Request, session *Session) {
	*v = view{graph: r.graph, req: req, session: session, strangers: v.strangers[:0], first: v.first[:0], hintsIn: v.hintsIn[:0], hintsOut: v.hintsOut[:0]}
	if !req.IgnoreMemory {
		v.memory = &r.memory
	}
	v.source = v.intern(req.Source)
	for _, c := range req.Local {
		v.first = append(v.first, newEdge(c.ID, penalty.MaxMSat, Policy{}, v.source, v.intern(c.Peer)))
	}
	for _, hint := range req.Hints {
		for i, hop := range hint {
			payee := req.Target
			if i+1 < len(hint) {
				payee = hint[i+1].Node
			}
			v.addHint(hop, payee, session.updates())
		}
	}
	v.hintsOut = append(v.hintsOut, v.hintsIn...)
	slices.SortStableFunc(v.hintsIn, func(a, b edge) int { return cmp.Compare(a.payee, b.payee) })
	slices.SortStableFunc(v.hintsOut, func(a, b edge) int { return cmp.Compare(a.payer, b.payer) })
	v.target = v.lookup(req.Target)
}

func (v *view) addHint(hop invoices.HintHop, payee channel.NodeID, repriced []Update) {
	// The graph's policy is signed, and may be newer than the invoice.
	if c, ok := v.graph.channels[hop.Channel]; ok {
		if side := slices.Index(c.Nodes[:], hop.Node); side < 0 || c.Policies[side] != nil {
			return
		}
	}
	limits := v.req.HintLimits[hop.Channel]
	policy := Policy{BaseFee: hop.BaseFee, FeePPM: hop.FeePPM, Delta: hop.ExpiryDelta, Scarcity: limits}
	for _, u := range repriced {
		if u.Channel == hop.Channel && u.From == hop.Node {
			policy = u.Policy
		}
	}
	e := newEdge(hop.Channel, cmp.Or(limits.Capacity, penalty.MaxMSat), policy, v.intern(hop.Node), v.intern(payee))
	if policy.Disabled || e.payer == e.payee {
		return
	}
	v.hintsIn = append(v.hintsIn, e)
	if limits.Capacity != 0 {
		if v.hinted == nil {
			v.hinted = map[heading]penalty.Scarcity{}
		}
		// A policy in an onion error has no capacity.
		policy.Scarcity.Capacity = limits.Capacity
		v.hinted[heading{e.id, e.payer}] = policy.Scarcity
	}
}

func (v *view) size() int { return len(v.graph.vertices) + len(v.strangers) }

func (v *view) lookup(id channel.NodeID) int32 {
	if at, ok := v.graph.index[id]; ok {
		return at
	}
	if i := slices.Index(v.strangers, id); i >= 0 {
		return int32(len(v.graph.vertices) + i)
	}
	return none
}

func (v *view) intern(id channel.NodeID) int32 {
	if at := v.lookup(id); at != none {
		return at
	}
	v.strangers = append(v.strangers, id)
	return int32(v.size() - 1)
}

func (v *view) id(at int32) channel.NodeID {
	if i := int(at) - len(v.graph.vertices); i >= 0 {
		return v.strangers[i]
	}
	return v.graph.vertices[at].node.ID
}

// in gives the public and the hinted edges into a node.
func (v *view) in(at int32) (edges [2][]edge) {
	if int(at) < len(v.graph.vertices) {
		edges[0] = v.graph.vertices[at].in
	}
	edges[1] = run(v.hintsIn, at, func(e edge) int32 { return e.payee })
	return edges
}

// out gives the public and the hinted edges out of a node.
func (v *view) out(at int32) (edges [2][]edge) {
	if int(at) < len(v.graph.vertices) {
		edges[0] = v.graph.vertices[at].out
	}
	edges[1] = run(v.hintsOut, at, func(e edge) int32 { return e.payer })
	return edges
}

// run gives the edges whose key is at, from a slice sorted by that key.
func run(edges []edge, at int32, key func(edge) int32) []edge {
	if len(edges) == 0 {
		return nil
	}
	start, _ := slices.BinarySearchFunc(edges, at, func(e edge, at int32) int { return cmp.Compare(key(e), at) })
	end := start
	for end < len(edges) && key(edges[end]) == at {
		end++
	}
	return edges[start:end]
}

// own reports whether an edge is on one of the source's channels.
func (v *view) own(e *edge) bool { return e.payer == v.source || e.payee == v.source }

// local finds the figures of an own edge, or nil if its channel is not usable.
func (v *view) local(e *edge) *LocalChannel {
	for i := range v.first {
		if peer := v.first[i].payee; v.first[i].id == e.id && (peer == e.payee || peer == e.payer) {
			return &v.req.Local[i]
		}
	}
	return nil
}
