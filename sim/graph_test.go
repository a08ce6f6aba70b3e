package sim

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"gonum.org/v1/gonum/graph/network"
	"gonum.org/v1/gonum/graph/simple"

	"github.com/htlc-gp/gpd/internal/graphfile"
	"github.com/htlc-gp/gpd/penalty"
)

const sat penalty.MSat = 1000

// sketch builds small graphs. A node's key is its name.
type sketch struct{ graphfile.Graph }

// join adds channels such as "a-b", with balance on each side, Δ = 40 and no fees.
func (s *sketch) join(balance penalty.MSat, pairs ...string) *sketch {
	for _, pair := range pairs {
		c := graphfile.Channel{Capacity: 2 * balance.Sat(), Policies: [2]*graphfile.Policy{{Delta: 40}, {Delta: 40}}}
		for side, name := range strings.Split(pair, "-") {
			node := graphfile.Node{Key: name}
			if !slices.Contains(s.Nodes, node) {
				s.Nodes = append(s.Nodes, node)
			}
			c.Ends[side] = slices.Index(s.Nodes, node)
		}
		s.Channels = append(s.Channels, c)
	}
	return s
}

func (s *sketch) graph(t *testing.T) *Graph {
	g, err := preprocess(&s.Graph)
	require.NoError(t, err)
	return g
}

func TestPreprocessing(t *testing.T) {
	s := new(sketch).join(500*sat, "x-y", "a-b", "b-c", "c-x", "c-d").join(70*sat, "b-a")
	s.Channels[3].Policies[1].Disabled = true
	s.Channels[4].Policies[0] = nil
	g := s.graph(t)
	require.Equal(t, 2, g.Pairs())
	require.Equal(t, []Node{
		{Key: "b", Peers: 2, Capacity: 1140, Betweenness: 1}, {Key: "a", Peers: 1, Capacity: 140}, {Key: "c", Peers: 1, Capacity: 1000},
	}, g.Central(10))
}

func TestGraphWithNoUsableChannel(t *testing.T) {
	_, err := preprocess(&graphfile.Graph{})
	require.ErrorIs(t, err, ErrNoChannel)
	s := new(sketch).join(sat, "a-b")
	s.Channels[0].Policies[0].Disabled = true
	_, err = preprocess(&s.Graph)
	require.ErrorIs(t, err, ErrNoChannel)
	require.ErrorContains(t, err, "disabled")
}

func TestFind(t *testing.T) {
	s := new(sketch).join(sat, "02ab-02ac", "02ac-03ff")
	s.Nodes[0].Alias, s.Nodes[1].Alias = "Alice", "03ff"
	g := s.graph(t)
	for name, want := range map[string]nodeID{"alice": 0, "02AC": 1, "03": 2, "03ff": 2} {
		got, err := g.find(name)
		require.NoError(t, err)
		require.Equal(t, want, got, name)
	}
	for name, cause := range map[string]string{"02a": "several nodes", "bob": "no node", "": "no node"} {
		_, err := g.find(name)
		require.ErrorContains(t, err, cause)
	}
}

func TestBetweennessAgreesWithGonum(t *testing.T) {
	graphs := []*Graph{new(sketch).join(sat, "h-a", "h-b", "h-c").graph(t)}
	for seed, nodes := range []int{3, 4, 9, 30, 120} {
		g, err := Synthetic(nodes, uint64(seed))
		require.NoError(t, err)
		graphs = append(graphs, g)
	}
	for _, g := range graphs {
		plain := simple.NewUndirectedGraph()
		for a := range g.arcs {
			plain.SetEdge(simple.Edge{F: simple.Node(g.from(arcID(a))), T: simple.Node(g.arcs[a].to)})
		}
		want, n := network.Betweenness(plain), float64(g.Nodes())
		for id, got := range g.betweenness() {
			require.InDelta(t, want[int64(id)]/(n-1)/(n-2), got, 1e-12)
		}
	}
}

func TestMaxFlowAgreesWithGonum(t *testing.T) {
	random := newRandom(1)
	for range 200 {
		const nodes = 8
		net, plain := &flowNet{}, simple.NewWeightedDirectedGraph(0, 0)
		for id := range nodes {
			plain.AddNode(simple.Node(id))
		}
		var flow penalty.MSat
		// Growing a solved network must end where solving it at once does.
		for range 3 {
			for range 10 {
				from, to, capacity := random.IntN(nodes), random.IntN(nodes), random.IntN(100)
				if from != to && !plain.HasEdgeFromTo(int64(from), int64(to)) {
					net.add(allPayees+nodeID(from), allPayees+nodeID(to), penalty.MSat(capacity))
					plain.SetWeightedEdge(simple.WeightedEdge{F: simple.Node(from), T: simple.Node(to), W: float64(capacity)})
				}
			}
			flow += net.grow()
			require.Equal(t, network.MaxFlowDinic(plain, simple.Node(allPayers-allPayees), simple.Node(0), 0), float64(flow))
		}
	}
}

func TestSyntheticIsSeededAndHasHubs(t *testing.T) {
	central := func(seed uint64) []Node {
		g, err := Synthetic(300, seed)
		require.NoError(t, err)
		return g.Central(1000)
	}
	nodes := central(1)
	require.Len(t, nodes, 300)
	require.Equal(t, nodes, central(1))
	require.NotEqual(t, nodes, central(2))
	require.Greater(t, nodes[0].Peers, 30)
	require.Equal(t, 1, nodes[299].Peers)
}
