package gossip

import (
	"slices"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/routing"
)

// The functions here take in what has passed every check: they change the
// network, and see that the change is stored and relayed. senders are peers
// that have it already.

func (s *Service) acceptChannel(c *channelRecord, senders []*peer) {
	t := c.Announcement.Terms
	s.network.addChannel(c)
	s.journal.note(channelSubject(t.ID))
	s.broadcast(channelSubject(t.ID), senders)
	for side, node := range t.Nodes {
		s.reviewNode(node)
		for _, p := range s.peers {
			s.adopt(p, policySubject(direction{t.ID, side}))
			s.adopt(p, nodeSubject(node))
		}
	}
	if l := s.locals[t.ID]; l != nil && l.Terms == t {
		s.publish(l)
		s.outrank(l, &c.Announcement.Policies[l.side])
	}
}

func (s *Service) dropChannel(c *channelRecord) {
	t := c.Announcement.Terms
	s.network.removeChannel(c)
	s.journal.note(channelSubject(t.ID))
	for _, node := range t.Nodes {
		s.reviewNode(node)
	}
}

// acceptUpdate takes a policy that was signed for a channel with terms t.
func (s *Service) acceptUpdate(t terms, u update, senders []*peer) {
	c := s.network.channels[u.id]
	if c == nil || c.Announcement.Terms != t || !u.policy.newer(&c.Announcement.Policies[u.side]) {
		return
	}
	s.network.setPolicy(c, u)
	s.journal.note(channelSubject(u.id))
	s.relay(policySubject(u.direction), senders)
	switch l := s.locals[u.id]; {
	case l == nil || l.Terms != t:
	case l.side == u.side:
		s.outrank(l, &u.policy)
	case u.policy.newer(&l.Policies[u.side]):
		l.Policies[u.side] = u.policy
		s.journal.note(localSubject(u.id))
	}
}

func (s *Service) acceptNode(n *signedNode, senders []*peer) {
	id := n.Node.ID
	known := s.network.nodes[id]
	switch {
	case known != nil && n.Node.Timestamp <= known.Node.Timestamp:
	case id == s.self:
		// We signed this before the store was restored or the clock set back.
		s.signSelf(known.Node, n.Node.Timestamp)
	case s.caresAbout(id):
		if s.network.setNode(*n).public {
			s.journal.note(nodeSubject(id))
			s.relay(nodeSubject(id), senders)
		}
	}
}

// caresAbout keeps out nodes that cost nothing to make.
func (s *Service) caresAbout(id channel.NodeID) bool {
	return id == s.self || s.peers[id] != nil || s.network.graph.Degree(id) > 0
}

// reviewNode follows a change in a node's channels or in its link with us.
func (s *Service) reviewNode(id channel.NodeID) {
	r := s.network.nodes[id]
	if r == nil {
		return
	}
	was := r.public
	if s.network.setNode(r.signedNode).public != was {
		s.journal.note(nodeSubject(id))
	}
	if r.public && !was {
		s.broadcast(nodeSubject(id), nil)
	}
	if !s.caresAbout(id) {
		s.network.removeNode(r)
	}
}

// describeSelf signs a new announcement unless the stored one says the same.
func (s *Service) describeSelf(node routing.Node) {
	r := s.network.nodes[s.self]
	switch {
	case r == nil:
		s.signSelf(node, 0)
	case r.Node.Alias != node.Alias || !slices.Equal(r.Node.Addresses, node.Addresses):
		s.signSelf(node, r.Node.Timestamp)
	}
}

func (s *Service) signSelf(node routing.Node, after int64) {
	n := signedNode{Node: node}
	n.Node.Timestamp = s.stamp(after)
	n.Sig = sign(s.key, n.digest())
	s.network.setNode(n)
	s.journal.before(nodeSubject(s.self), func() { s.relay(nodeSubject(s.self), nil) })
}
