// Package sim is the economic evaluation of HTLC-GP on snapshots of the
// Lightning Network. It prices every route with package penalty, as the daemon
// does. Results depend only on the graph, the parameters and the seed.
package sim

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/htlc-gp/gpd/internal/graphfile"
	"github.com/htlc-gp/gpd/penalty"
)

// ErrNoChannel reports a snapshot of which preprocessing leaves nothing.
var ErrNoChannel = errors.New("the graph has no usable channel")

// Graph is a network after the paper's preprocessing: the largest component of
// the enabled channels, with half of each capacity on either side. It is safe
// for concurrent use.
type Graph struct {
	nodes []graphfile.Node // in key order
	arcs  []arc
	out   [][]arcID // by node

	estimated int

	betweenness func() []float64
}

type nodeID int32

// arcID names one direction of a channel. The two directions are adjacent.
type arcID int32

func (a arcID) reverse() arcID { return a ^ 1 }

type arc struct {
	to      nodeID
	balance penalty.MSat     // of the node that the arc leaves
	policy  graphfile.Policy // likewise
}

// Node is a participant and its place in the graph.
type Node struct {
	Key string
	// Alias is untrusted text.
	Alias       string
	Peers       int
	Capacity    penalty.Sat
	Betweenness float64
}

// Load reads and preprocesses the JSON of `lncli describegraph` or of Core
// Lightning's `listchannels`, which may be gzipped or zipped.
func Load(path string) (*Graph, error) {
	file, err := graphfile.Load(path)
	if err != nil {
		return nil, err
	}
	g, err := preprocess(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return g, nil
}

func preprocess(file *graphfile.Graph) (*Graph, error) {
	channels := usablePairs(file)
	if len(channels) == 0 {
		return nil, fmt.Errorf("%w: %s", ErrNoChannel, file.WhyUnusable())
	}
	members := largestComponent(file.Nodes, channels)
	g := &Graph{out: make([][]arcID, len(members))}
	g.betweenness = sync.OnceValue(g.computeBetweenness)
	ids := make(map[int]nodeID, len(members))
	for id, index := range members {
		ids[index] = nodeID(id)
		g.nodes = append(g.nodes, file.Nodes[index])
	}
	// This gives each node its peers in the order that the authors' walk sees.
	lower := func(c graphfile.Channel) nodeID { return min(ids[c.Ends[0]], ids[c.Ends[1]]) }
	slices.SortStableFunc(channels, func(a, b graphfile.Channel) int { return cmp.Compare(lower(a), lower(b)) })
	for _, c := range channels {
		if _, kept := ids[c.Ends[0]]; !kept {
			continue
		}
		if c.Estimated {
			g.estimated++
		}
		for side, end := range c.Ends {
			g.out[ids[end]] = append(g.out[ids[end]], arcID(len(g.arcs)))
			g.arcs = append(g.arcs, arc{to: ids[c.Ends[1-side]], balance: c.Capacity.MSat() / 2, policy: *c.Policies[side]})
		}
	}
	return g, nil
}

// EstimatedCapacities counts the node pairs whose channel has no capacity in
// the file. Each takes the larger of its two maximum payments instead.
func (g *Graph) EstimatedCapacities() int { return g.estimated }

// usablePairs keeps one channel for each pair of nodes: the last in the file,
// as the authors' program does.
func usablePairs(file *graphfile.Graph) []graphfile.Channel {
	var channels []graphfile.Channel
	seen := map[[2]int]int{}
	for _, c := range file.Channels {
		if !c.Usable() {
			continue
		}
		pair := [2]int{min(c.Ends[0], c.Ends[1]), max(c.Ends[0], c.Ends[1])}
		if index, ok := seen[pair]; ok {
			channels[index] = c
			continue
		}
		seen[pair] = len(channels)
		channels = append(channels, c)
	}
	return channels
}

// largestComponent gives indexes into nodes, in key order.
func largestComponent(nodes []graphfile.Node, channels []graphfile.Channel) []int {
	peers := make([][]int, len(nodes))
	for _, c := range channels {
		a, b := c.Ends[0], c.Ends[1]
		peers[a], peers[b] = append(peers[a], b), append(peers[b], a)
	}
	var largest []int
	seen := make([]bool, len(nodes))
	for start := range nodes {
		if seen[start] {
			continue
		}
		seen[start] = true
		component := []int{start}
		for i := 0; i < len(component); i++ {
			for _, peer := range peers[component[i]] {
				if !seen[peer] {
					seen[peer] = true
					component = append(component, peer)
				}
			}
		}
		if len(component) > len(largest) {
			largest = component
		}
	}
	slices.SortFunc(largest, func(a, b int) int { return cmp.Compare(nodes[a].Key, nodes[b].Key) })
	return largest
}

// Nodes counts the nodes.
func (g *Graph) Nodes() int { return len(g.nodes) }

// Pairs counts the pairs of nodes that share a channel.
func (g *Graph) Pairs() int { return len(g.arcs) / 2 }

// Central gives up to n nodes, from the highest betweenness down.
func (g *Graph) Central(n int) []Node {
	var nodes []Node
	for _, id := range g.byBetweenness()[:min(max(n, 0), len(g.nodes))] {
		nodes = append(nodes, g.describe(id))
	}
	return nodes
}

func (g *Graph) describe(id nodeID) Node {
	return Node{
		Key: g.nodes[id].Key, Alias: g.nodes[id].Alias, Peers: len(g.out[id]),
		Capacity: g.balance(id).Times(2).Sat(), Betweenness: g.betweenness()[id],
	}
}

// find takes a key, an alias, or the start of a key.
func (g *Graph) find(name string) (nodeID, error) {
	name = strings.TrimSpace(name)
	key := strings.ToLower(name)
	for _, matches := range []func(graphfile.Node) bool{
		func(n graphfile.Node) bool { return n.Key == key },
		func(n graphfile.Node) bool { return strings.EqualFold(n.Alias, name) },
		func(n graphfile.Node) bool { return strings.HasPrefix(n.Key, key) },
	} {
		first := slices.IndexFunc(g.nodes, matches)
		if first < 0 || name == "" {
			continue
		}
		if slices.ContainsFunc(g.nodes[first+1:], matches) {
			return 0, fmt.Errorf("%q names several nodes: give the whole key", name)
		}
		return nodeID(first), nil
	}
	return 0, fmt.Errorf("no node %q in the largest component of enabled channels", name)
}

func (g *Graph) from(a arcID) nodeID { return g.arcs[a.reverse()].to }

func (g *Graph) arcBetween(from, to nodeID) (arcID, bool) {
	for _, a := range g.out[from] {
		if g.arcs[a].to == to {
			return a, true
		}
	}
	return 0, false
}

// pendant reports a node with a single peer.
func (g *Graph) pendant(id nodeID) bool { return len(g.out[id]) == 1 }

// balance is what a node holds over all its channels.
func (g *Graph) balance(id nodeID) (sum penalty.MSat) {
	for _, a := range g.out[id] {
		sum = sum.Plus(g.arcs[a].balance)
	}
	return sum
}

// richest is the node of highest capacity.
func (g *Graph) richest() nodeID { return rank(len(g.nodes), g.balance)[0] }

func (g *Graph) byBetweenness() []nodeID {
	scores := g.betweenness()
	return rank(len(g.nodes), func(id nodeID) float64 { return scores[id] })
}

// rank orders n nodes from the highest score down, and ties by key.
func rank[T cmp.Ordered](n int, score func(nodeID) T) []nodeID {
	ids, scores := make([]nodeID, n), make([]T, n)
	for i := range ids {
		ids[i], scores[i] = nodeID(i), score(nodeID(i))
	}
	slices.SortFunc(ids, func(a, b nodeID) int { return cmp.Or(cmp.Compare(scores[b], scores[a]), cmp.Compare(a, b)) })
	return ids
}
