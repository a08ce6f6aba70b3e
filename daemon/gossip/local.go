package gossip

import (
	"slices"

	"github.com/btcsuite/btcd/btcec/v2"
	"google.golang.org/protobuf/proto"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/routing"
)

// LocalChannel is a confirmed channel of this node. Its outpoint and capacity
// are read from the chain, as for any other.
type LocalChannel struct {
	ID             channel.ShortID
	Peer           channel.NodeID
	FundingKey     *btcec.PrivateKey
	PeerFundingKey channel.PubKey
	Private        bool
	// Policy is ours. Its Timestamp is ignored, and so is the capacity among its limits.
	Policy routing.Policy
}

// local is as much of an own channel's announcement as has been signed.
type local struct {
	announcement
	side int
	// stored is our latest policy that is safe to show: after a crash, the
	// next one will still get a later timestamp.
	stored signedPolicy
}

func (l *local) peer() channel.NodeID { return l.Terms.Nodes[1-l.side] }

func (l *local) complete() bool { return !slices.Contains(l.FundingSigs[:], channel.Sig{}) }

func (l *local) endorsement() endorsement {
	return endorsement{id: l.Terms.ID, policy: l.stored, fundingSig: l.FundingSigs[l.side]}
}

// SetLocal adds one of our channels or changes its policy. A call that changes
// nothing costs no signature and no message.
func (s *Service) SetLocal(c LocalChannel) {
	t := terms{c.ID, [2]channel.NodeID{s.self, c.Peer}, [2]channel.PubKey{publicKey(c.FundingKey), c.PeerFundingKey}}
	if !t.ordered() {
		slices.Reverse(t.Nodes[:])
		slices.Reverse(t.FundingKeys[:])
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.locals[c.ID]
	fresh := l == nil || l.Terms != t
	if fresh {
		l = &local{announcement: announcement{Terms: t}, side: t.side(s.self)}
		if !c.Private {
			l.FundingSigs[l.side] = sign(c.FundingKey, t.digest())
		}
		if known := s.network.channels[c.ID]; known != nil && known.Announcement.Terms == t {
			l.announcement = known.Announcement
		}
		s.locals[c.ID] = l
		if p := s.peers[c.Peer]; p != nil {
			s.adopt(p, localSubject(c.ID))
		}
	}
	current := l.Policies[l.side].Policy
	c.Policy.Timestamp, c.Policy.Scarcity.Capacity = current.Timestamp, 0
	if c.Policy != current || fresh {
		s.signPolicy(l, c.Policy)
	} else if s.network.channels[c.ID] == nil {
		// A reorganisation may have taken it out of the graph and put it back in the chain.
		s.publish(l)
	}
}

// RemoveLocal forgets one of our channels. The network keeps a public one until
// its funding output is spent, so it is told that our side is disabled.
func (s *Service) RemoveLocal(id channel.ShortID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.locals[id]
	if l == nil {
		return
	}
	if policy := l.Policies[l.side].Policy; l.complete() && !policy.Disabled {
		policy.Disabled = true
		s.signPolicy(l, policy)
	}
	delete(s.locals, id)
	s.journal.note(localSubject(id))
}

// PeerPolicy gives the peer's policy for one of our channels, as a route hint needs it.
func (s *Service) PeerPolicy(id channel.ShortID) (routing.Policy, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.locals[id]
	if l == nil {
		return routing.Policy{}, false
	}
	policy := l.Policies[1-l.side].Policy
	return policy, policy.Timestamp != 0
}

// SignedPolicy gives our policy for an onion error, or nil for an unknown channel.
func (s *Service) SignedPolicy(id channel.ShortID) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	l := s.locals[id]
	if l == nil {
		return nil
	}
	// This is the policy in force, even if it is a moment from being stored.
	// The message has no string that could make encoding fail.
	data, _ := proto.Marshal(l.update(l.side).message())
	return data
}

// ApplyPolicy takes the policy from an onion error. When it returns nil the
// graph has that policy or a later one.
func (s *Service) ApplyPolicy(data []byte) error {
	u, err := decodeUpdate(data)
	if err != nil {
		return err
	}
	defer s.flush()
	return s.applyUpdate(u, &job{})
}

// signPolicy gives policy a later timestamp than it has, and publishes it once stored.
func (s *Service) signPolicy(l *local, policy routing.Policy) {
	policy.Timestamp = s.stamp(policy.Timestamp)
	signed := signedPolicy{policy, sign(s.key, l.Terms.policyDigest(l.side, policy))}
	l.Policies[l.side] = signed
	s.journal.before(localSubject(l.Terms.ID), func() {
		l.stored = signed
		if p := s.peers[l.peer()]; p != nil {
			p.outbox.add(localSubject(l.Terms.ID))
		}
		s.publish(l)
	})
}

// outrank answers a policy that we signed before the store was restored or the
// clock set back, and that would otherwise hide the current one.
func (s *Service) outrank(l *local, old *signedPolicy) {
	if current := l.Policies[l.side]; old.newer(&current) {
		current.Policy.Timestamp = old.Policy.Timestamp
		s.signPolicy(l, current.Policy)
	}
}

// publish brings what both ends have signed into the graph.
func (s *Service) publish(l *local) {
	if !l.complete() || l.stored.Policy.Timestamp == 0 {
		return
	}
	a := l.announcement
	a.Policies[l.side] = l.stored
	if c := s.network.channels[a.Terms.ID]; c == nil || c.Announcement.Terms != a.Terms {
		s.nominate(a, nil)
		return
	}
	for side := range 2 {
		s.acceptUpdate(a.Terms, a.update(side), nil)
	}
}

// endorsed takes the peer's verified part of an announcement.
func (s *Service) endorsed(l *local, e endorsement) {
	theirs := 1 - l.side
	if e.policy.newer(&l.Policies[theirs]) {
		l.Policies[theirs] = e.policy
	}
	if e.fundingSig != (channel.Sig{}) {
		l.FundingSigs[theirs] = e.fundingSig
	}
	s.journal.note(localSubject(e.id))
	s.publish(l)
}
