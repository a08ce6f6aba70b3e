package gossip

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/penalty"
)

type kind byte

// The letters are stored, as part of keys.
const (
	kindChannel kind = 'c'
	kindPolicy  kind = 'p'
	kindNode    kind = 'n'
	kindLocal   kind = 'l'
)

// subject names something that has a latest version. Queues hold subjects, not
// messages, so they stay bounded and always send or store the latest.
type subject struct {
	kind kind
	side uint8
	node channel.NodeID
	id   channel.ShortID
}

func channelSubject(id channel.ShortID) subject { return subject{kind: kindChannel, id: id} }
func localSubject(id channel.ShortID) subject   { return subject{kind: kindLocal, id: id} }
func nodeSubject(id channel.NodeID) subject     { return subject{kind: kindNode, node: id} }
func policySubject(d direction) subject {
	return subject{kind: kindPolicy, id: d.id, side: uint8(d.side)}
}

type channelRecord struct {
	Announcement announcement  `cbor:"1,keyasint"`
	Outpoint     wire.OutPoint `cbor:"2,keyasint"`
	Capacity     penalty.Sat   `cbor:"3,keyasint"`
	relays       [2]allowance
}

type nodeRecord struct {
	signedNode
	// public is set while the node has a public channel. Until then the record
	// is only for its own peers, and it is neither stored nor relayed.
	public bool
	relays allowance
}

// summary has a checksum for each bucket of subjects. Two nodes compare theirs
// to find what differs without listing what they have.
type summary [256]uint64

func (k subject) bucket() uint8 {
	if k.kind == kindNode {
		return k.node[1]
	}
	// Ids that are close together spread over all buckets.
	return uint8(uint64(k.id) * 0x9e3779b97f4a7c15 >> 56)
}

// toggle adds a version of a subject, or takes it out again.
func (s *summary) toggle(k subject, timestamp int64) {
	data := append(make([]byte, 0, 64), byte(k.kind), k.side)
	data = binary.BigEndian.AppendUint64(data, uint64(k.id))
	data = binary.BigEndian.AppendUint64(data, uint64(timestamp))
	sum := sha256.Sum256(append(data, k.node[:]...))
	s[k.bucket()] ^= binary.BigEndian.Uint64(sum[:])
}

// network is all that has been accepted, with its signatures. It keeps the
// graph and the summary in step.
type network struct {
	graph    *routing.Graph
	channels map[channel.ShortID]*channelRecord
	funding  map[wire.OutPoint]channel.ShortID
	nodes    map[channel.NodeID]*nodeRecord
	summary  summary
}

func newNetwork(g *routing.Graph) network {
	return network{
		graph: g, channels: map[channel.ShortID]*channelRecord{},
		funding: map[wire.OutPoint]channel.ShortID{}, nodes: map[channel.NodeID]*nodeRecord{},
	}
}

func (n *network) addChannel(c *channelRecord) {
	a := c.Announcement
	n.channels[a.Terms.ID], n.funding[c.Outpoint] = c, a.Terms.ID
	n.toggleChannel(c)
	first, second := a.Policies[0].Policy, a.Policies[1].Policy
	n.graph.AddChannel(routing.Channel{
		ID: a.Terms.ID, Outpoint: c.Outpoint, Capacity: c.Capacity, Nodes: a.Terms.Nodes,
		Policies: [2]*routing.Policy{&first, &second},
	})
}

func (n *network) removeChannel(c *channelRecord) {
	id := c.Announcement.Terms.ID
	delete(n.channels, id)
	delete(n.funding, c.Outpoint)
	n.toggleChannel(c)
	n.graph.RemoveChannel(id)
}

func (n *network) setPolicy(c *channelRecord, u update) {
	n.toggleChannel(c)
	c.Announcement.Policies[u.side] = u.policy
	n.toggleChannel(c)
	n.graph.SetPolicy(routing.Update{Channel: u.id, From: c.Announcement.Terms.Nodes[u.side], Policy: u.policy.Policy})
}

func (n *network) toggleChannel(c *channelRecord) {
	for side := range 2 {
		u := c.Announcement.update(side)
		n.summary.toggle(policySubject(u.direction), u.policy.Policy.Timestamp)
	}
}

// setNode adds or replaces a node's record, and works out whether it is public.
func (n *network) setNode(node signedNode) *nodeRecord {
	r := n.nodes[node.Node.ID]
	if r == nil {
		r = new(nodeRecord)
		n.nodes[node.Node.ID] = r
	}
	n.toggleNode(r)
	r.signedNode, r.public = node, n.graph.Degree(node.Node.ID) > 0
	n.toggleNode(r)
	n.graph.SetNode(node.Node)
	return r
}

func (n *network) removeNode(r *nodeRecord) {
	n.toggleNode(r)
	delete(n.nodes, r.Node.ID)
	n.graph.RemoveNode(r.Node.ID)
}

func (n *network) toggleNode(r *nodeRecord) {
	if r.public {
		n.summary.toggle(nodeSubject(r.Node.ID), r.Node.Timestamp)
	}
}

// differing calls f for what lies in buckets where theirs differs. Channels come
// first, since a node is accepted only once it has one.
func (n *network) differing(theirs *summary, f func(subject)) {
	if *theirs == n.summary {
		return
	}
	visit := func(k subject) {
		if b := k.bucket(); theirs[b] != n.summary[b] {
			f(k)
		}
	}
	for id := range n.channels {
		visit(channelSubject(id))
	}
	for id, r := range n.nodes {
		if r.public {
			visit(nodeSubject(id))
		}
	}
}
