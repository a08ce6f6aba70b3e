package routing

import (
	"sync"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Router finds routes in a graph and learns from how they fare. It is safe for
// concurrent use. Its errors are all of type *Error.
type Router struct {
	graph *Graph

	mu     sync.Mutex
	memory memory
	search search
}

// NewRouter returns a router that has learned nothing yet.
func NewRouter(g *Graph) *Router { return &Router{graph: g} }

// Find returns the cheapest route that can carry the amount forward and every
// deposit backward. A payment that will retry uses a Session instead.
func (r *Router) Find(req Request) (*Route, error) { return r.find(&req, nil) }

func (r *Router) find(req *Request, session *Session) (*Route, error) {
	if err := req.validate(); err != nil {
		return nil, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.graph.mu.RLock()
	defer r.graph.mu.RUnlock()

	s := &r.search
	s.reset(r, req, session)
	if err := s.checkEnds(); err != nil {
		return nil, err
	}
	// Balances change, so what was learned only ever changes the order in
	// which routes are tried.
	from, to := strict, waiveNetwork
	if req.outlook != 0 {
		to = strict
	} else if s.memory.limitsBalances(req.Now) || session.failed() {
		from = withMemory
	}
	if req.Unexplained {
		to = strict
	}
	for rigour := from; rigour <= to; rigour++ {
		if rigour > strict && session.spent() {
			return nil, session.exhausted("; no other route is left")
		}
		if path := s.run(rigour); path != nil {
			return s.route(path)
		}
	}
	return nil, failf(NoPath, "no path of usable channels leads to %s within %d hops and %d blocks",
		r.graph.name(req.Target), req.maxHops(), penalty.MaxExpiry)
}

// checkEnds catches what would make a search pointless.
func (v *view) checkEnds() error {
	req := v.req
	switch {
	case v.target == none:
		return unknownNode(req.Target)
	case req.LastHop != (channel.NodeID{}) && v.lookup(req.LastHop) == none:
		return unknownNode(req.LastHop)
	case len(req.Local) == 0:
		return failf(NoPath, "this node has no active channel")
	}
	for _, c := range req.Local {
		if req.mayLeaveBy(c.ID) {
			return nil
		}
	}
	return failf(NoPath, "channel %s is not an active channel of this node", req.Outgoing)
}

func unknownNode(id channel.NodeID) error {
	return failf(UnknownNode, "unknown node %s: it is not in the graph, and no route hint leads to it", id)
}

// route prices a path and holds it against the whole request.
func (v *view) route(path []*edge) (*Route, error) {
	route, err := v.req.price(v, path)
	if err != nil {
		return nil, err
	}
	if err := v.check(path, route); err != nil {
		return nil, err
	}
	return route, nil
}
