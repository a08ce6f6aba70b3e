package routing_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	height              = 1000
	roomy  penalty.Sat  = 20_000_000
	plenty penalty.MSat = 10_000_000_000
)

var (
	alice, bob, charlie, dave, erin = key(1), key(2), key(3), key(4), key(5)

	start    = time.Unix(1_800_000_000, 0)
	standard = routing.Policy{BaseFee: 1000, FeePPM: 1, Delta: 40}
)

func key(n int) channel.NodeID { return channel.NodeID{2, byte(n >> 16), byte(n >> 8), byte(n)} }

// world is a graph and a request for 100,000 sat from alice to bob.
type world struct {
	*routing.Router
	graph *routing.Graph
	req   routing.Request
}

func newWorld() *world {
	g := routing.NewGraph()
	for i, alias := range []string{"alice", "bob", "charlie", "dave", "erin"} {
		g.SetNode(routing.Node{ID: key(i + 1), Alias: alias})
	}
	return &world{routing.NewRouter(g), g, routing.Request{
		Source: alice, Target: bob, Amount: 100_000_000, Height: height, FinalExpiry: 40,
		Gamma: penalty.DefaultGamma, DepositMultiple: 250, DepositShare: 50, Now: start,
	}}
}

func (w *world) open(id channel.ShortID, a, b channel.NodeID, capacity penalty.Sat, p routing.Policy) {
	w.graph.AddChannel(routing.Channel{ID: id, Capacity: capacity, Nodes: [2]channel.NodeID{a, b}, Policies: [2]*routing.Policy{&p, &p}})
	if a == alice {
		w.req.Local = append(w.req.Local, routing.LocalChannel{ID: id, Peer: b, Send: plenty, PeerDeposit: plenty, Receive: plenty, OwnDeposit: plenty})
	}
}

// line is alice –1– dave –2– charlie –3– bob.
func line() *world {
	w := newWorld()
	w.open(1, alice, dave, roomy, standard)
	w.open(2, dave, charlie, roomy, standard)
	w.open(3, charlie, bob, roomy, standard)
	return w
}

// fork adds dave –4– erin –5– bob to the line, at a fee 5 sat higher.
func fork() *world {
	w := line()
	w.open(4, dave, erin, roomy, standard)
	w.open(5, erin, bob, roomy, routing.Policy{BaseFee: 6000, FeePPM: 1, Delta: 40})
	return w
}

type finder interface {
	Find(routing.Request) (*routing.Route, error)
}

func channelsOf(r *routing.Route) (ids []channel.ShortID) {
	for _, hop := range r.Hops {
		ids = append(ids, hop.Channel)
	}
	return ids
}

func requireRoute(t *testing.T, f finder, req routing.Request, ids ...channel.ShortID) *routing.Route {
	t.Helper()
	route, err := f.Find(req)
	require.NoError(t, err)
	require.Equal(t, ids, channelsOf(route))
	return route
}

func requireFailure(t *testing.T, f finder, req routing.Request, reason routing.Reason) routing.Error {
	t.Helper()
	_, err := f.Find(req)
	var failure *routing.Error
	require.ErrorAs(t, err, &failure)
	require.Equal(t, reason, failure.Reason, "%v", err)
	return *failure
}
