// Package routing holds the channel graph and finds routes that can carry a
// payment forward and its deposits backward. It is deterministic: time is an
// input, and it starts no goroutine.
package routing

import (
	"bytes"
	"cmp"
	"slices"
	"strings"
	"sync"
	"unicode"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Policy is what a node demands for forwarding over one of its channels.
type Policy struct {
	BaseFee   penalty.MSat   `cbor:"1,keyasint,omitempty"`
	FeePPM    uint32         `cbor:"2,keyasint,omitempty"`
	Delta     penalty.Blocks `cbor:"3,keyasint,omitempty"`
	MinAmount penalty.MSat   `cbor:"4,keyasint,omitempty"`
	// MaxAmount is zero when only the capacity limits a payment.
	MaxAmount penalty.MSat `cbor:"5,keyasint,omitempty"`
	Disabled  bool         `cbor:"6,keyasint,omitempty"`
	// Timestamp orders one node's policies for a channel, in Unix milliseconds.
	Timestamp int64 `cbor:"7,keyasint,omitempty"`
	// Scarcity is the channel's limits, by which a lease is weighed. It is zero where no rent is paid.
	// Gossip leaves out its Capacity, and the graph takes the channel's.
	Scarcity penalty.Scarcity `cbor:"8,keyasint,omitzero"`
}

// Fee is the charge for sending amount on.
func (p Policy) Fee(amount penalty.MSat) penalty.MSat {
	return penalty.Fee(amount, p.BaseFee, p.FeePPM)
}

// Update is the policy of one direction of a channel.
type Update struct {
	Channel channel.ShortID
	From    channel.NodeID
	Policy  Policy
}

// Node is a node of the graph. One that has not announced itself has only an ID.
type Node struct {
	ID        channel.NodeID `cbor:"1,keyasint"`
	Alias     string         `cbor:"2,keyasint,omitempty"`
	Addresses []string       `cbor:"3,keyasint,omitempty"`
	// Timestamp is in Unix milliseconds.
	Timestamp int64 `cbor:"4,keyasint,omitempty"`
}

// Channel is a public channel.
type Channel struct {
	ID       channel.ShortID   `cbor:"1,keyasint"`
	Outpoint wire.OutPoint     `cbor:"2,keyasint"`
	Capacity penalty.Sat       `cbor:"3,keyasint"`
	Nodes    [2]channel.NodeID `cbor:"4,keyasint"`
	// Policies[i] is that of Nodes[i], or nil if unknown. The graph shares
	// them with its callers, so they must not be changed.
	Policies [2]*Policy `cbor:"5,keyasint"`
}

// edge is a usable direction of a channel. Each end keeps a copy, so that a
// search reads memory in order.
type edge struct {
	id           channel.ShortID
	capacity     penalty.MSat
	least, most  penalty.MSat
	baseFee      penalty.MSat
	feePPM       uint32
	delta        penalty.Blocks
	payer, payee int32
	// stated are the limits in the payer's policy, if the edge is the graph's.
	stated *penalty.Scarcity
}

func newEdge(id channel.ShortID, capacity penalty.MSat, p Policy, payer, payee int32) edge {
	most := capacity
	if p.MaxAmount != 0 {
		most = min(most, p.MaxAmount)
	}
	// Clamping Δ keeps sums from wrapping, and such an edge stays unusable.
	delta := min(p.Delta, penalty.MaxExpiry+1)
	return edge{id, capacity, p.MinAmount, most, p.BaseFee, p.FeePPM, delta, payer, payee, nil}
}

func (e *edge) fee(amount penalty.MSat) penalty.MSat {
	return penalty.Fee(amount, e.baseFee, e.feePPM)
}

type vertex struct {
	// Both are sorted by channel, so that a search does not depend on the
	// order in which the graph was learned.
	in, out   []edge
	channels  int
	announced bool
	node      Node
}

// Graph is the public network. It is safe for concurrent use.
type Graph struct {
	mu       sync.RWMutex
	index    map[channel.NodeID]int32
	vertices []vertex
	free     []int32
	channels map[channel.ShortID]*Channel
}

// NewGraph returns an empty graph.
func NewGraph() *Graph {
	return &Graph{index: map[channel.NodeID]int32{}, channels: map[channel.ShortID]*Channel{}}
}

// SetNode adds or replaces what a node announced about itself.
func (g *Graph) SetNode(n Node) {
	g.mu.Lock()
	defer g.mu.Unlock()
	at := g.intern(n.ID)
	g.vertices[at].node, g.vertices[at].announced = n, true
}

// RemoveNode forgets what SetNode said. The node stays while it has channels.
func (g *Graph) RemoveNode(id channel.NodeID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if at, ok := g.index[id]; ok {
		g.vertices[at].node, g.vertices[at].announced = Node{ID: id}, false
		g.release(at)
	}
}

// AddChannel adds a channel between two different nodes, or replaces the one
// with its ID.
func (g *Graph) AddChannel(c Channel) {
	if c.Nodes[0] == c.Nodes[1] {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.remove(c.ID)
	g.channels[c.ID] = &c
	for _, id := range c.Nodes {
		at := g.intern(id)
		g.vertices[at].channels++
	}
	for side, p := range c.Policies {
		g.link(&c, side, p)
	}
}

// SetPolicy replaces a policy. It reports whether the node has such a channel.
func (g *Graph) SetPolicy(u Update) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	c, ok := g.channels[u.Channel]
	if !ok {
		return false
	}
	side := slices.Index(c.Nodes[:], u.From)
	if side < 0 {
		return false
	}
	c.Policies[side] = &u.Policy
	g.link(c, side, &u.Policy)
	return true
}

// RemoveChannel drops a channel, if the graph has it.
func (g *Graph) RemoveChannel(id channel.ShortID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.remove(id)
}

// Node looks up a node.
func (g *Graph) Node(id channel.NodeID) (Node, bool) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	at, ok := g.index[id]
	if !ok {
		return Node{}, false
	}
	return g.vertices[at].node, true
}

// Degree counts a node's channels.
func (g *Graph) Degree(id channel.NodeID) int {
	g.mu.RLock()
	defer g.mu.RUnlock()
	if at, ok := g.index[id]; ok {
		return g.vertices[at].channels
	}
	return 0
}

// Channel looks up a channel.
func (g *Graph) Channel(id channel.ShortID) (Channel, bool) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	c, ok := g.channels[id]
	if !ok {
		return Channel{}, false
	}
	return *c, true
}

// Size counts nodes and channels.
func (g *Graph) Size() (nodes, channels int) {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return len(g.index), len(g.channels)
}

// Nodes lists the nodes in the order of their keys.
func (g *Graph) Nodes() []Node {
	g.mu.RLock()
	defer g.mu.RUnlock()
	nodes := make([]Node, 0, len(g.index))
	for _, at := range g.index {
		nodes = append(nodes, g.vertices[at].node)
	}
	slices.SortFunc(nodes, func(a, b Node) int { return bytes.Compare(a.ID[:], b.ID[:]) })
	return nodes
}

// Channels lists the channels in the order of their IDs.
func (g *Graph) Channels() []Channel {
	g.mu.RLock()
	defer g.mu.RUnlock()
	channels := make([]Channel, 0, len(g.channels))
	for _, c := range g.channels {
		channels = append(channels, *c)
	}
	slices.SortFunc(channels, func(a, b Channel) int { return cmp.Compare(a.ID, b.ID) })
	return channels
}

// Name is a node's alias, or else the start of its key.
func (g *Graph) Name(id channel.NodeID) string {
	g.mu.RLock()
	defer g.mu.RUnlock()
	return g.name(id)
}

func (g *Graph) name(id channel.NodeID) string {
	if at, ok := g.index[id]; ok && g.vertices[at].node.Alias != "" {
		return strings.Map(printable, g.vertices[at].node.Alias)
	}
	return id.String()[:10]
}

// printable keeps an alias from breaking a line or steering a terminal.
func printable(r rune) rune {
	if unicode.IsPrint(r) {
		return r
	}
	return unicode.ReplacementChar
}

func (g *Graph) intern(id channel.NodeID) int32 {
	at, ok := g.index[id]
	if ok {
		return at
	}
	if last := len(g.free) - 1; last >= 0 {
		at, g.free = g.free[last], g.free[:last]
	} else {
		at, g.vertices = int32(len(g.vertices)), append(g.vertices, vertex{})
	}
	g.index[id], g.vertices[at].node.ID = at, id
	return at
}

// release frees a vertex that nothing refers to any more.
func (g *Graph) release(at int32) {
	if v := &g.vertices[at]; v.channels == 0 && !v.announced {
		delete(g.index, v.node.ID)
		*v, g.free = vertex{}, append(g.free, at)
	}
}

func (g *Graph) remove(id channel.ShortID) {
	c, ok := g.channels[id]
	if !ok {
		return
	}
	delete(g.channels, id)
	g.link(c, 0, nil)
	g.link(c, 1, nil)
	for _, node := range c.Nodes {
		at := g.index[node]
		g.vertices[at].channels--
		g.release(at)
	}
}

// link makes one direction's edges match its policy.
func (g *Graph) link(c *Channel, side int, p *Policy) {
	payer, payee := g.index[c.Nodes[side]], g.index[c.Nodes[1-side]]
	for _, edges := range []*[]edge{&g.vertices[payer].out, &g.vertices[payee].in} {
		at, found := findEdge(*edges, c.ID)
		if found {
			*edges = slices.Delete(*edges, at, at+1)
		}
		if p != nil && !p.Disabled {
			e := newEdge(c.ID, c.Capacity.MSat(), *p, payer, payee)
			e.stated = &p.Scarcity
			*edges = slices.Insert(*edges, at, e)
		}
	}
}

func findEdge(edges []edge, id channel.ShortID) (int, bool) {
	return slices.BinarySearchFunc(edges, id, func(e edge, id channel.ShortID) int { return cmp.Compare(e.id, id) })
}
