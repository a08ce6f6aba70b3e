package gossip

import (
	"errors"
	"slices"

	"github.com/htlc-gp/gpd/channel"
)

func withPeer(peers []*peer, p *peer) []*peer {
	if slices.Contains(peers, p) {
		return peers
	}
	return append(peers, p)
}

func only[M message](m M, isNews bool) []message {
	if !isNews {
		return nil
	}
	return []message{m}
}

func (a announcement) identity() any { return a }

func (a announcement) news(s *Service, from *peer) (later []message) {
	var known *announcement
	if c := s.network.channels[a.Terms.ID]; c != nil && c.Announcement.Terms == a.Terms {
		if known = &c.Announcement; a.covers(known) {
			from.outbox.skip(channelSubject(a.Terms.ID))
		}
	} else if c := s.checks.candidates[a.Terms]; c != nil {
		if known = &c.announcement; a.covers(known) {
			c.senders = withPeer(c.senders, from)
		}
	} else {
		return []message{a}
	}
	for side := range 2 {
		if a.Policies[side].newer(&known.Policies[side]) {
			later = append(later, a.update(side).news(s, from)...)
		}
	}
	return later
}

func (a announcement) process(s *Service, j *job) bool {
	if !a.signed() {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.nominate(a, slices.Clone(j.senders))
	return true
}

func (u update) identity() any { return u }

func (u update) news(s *Service, from *peer) []message {
	k := policySubject(u.direction)
	c := s.network.channels[u.id]
	if c == nil {
		if held, ok := from.early[k].(update); !ok || u.policy.newer(&held.policy) {
			s.hold(from, k, u)
		}
		return nil
	}
	known := &c.Announcement.Policies[u.side]
	if u.policy == *known {
		from.outbox.skip(k)
	}
	return only(u, u.policy.newer(known))
}

func (u update) process(s *Service, j *job) bool {
	return !errors.Is(s.applyUpdate(u, j), ErrBadSignature)
}

func (s *Service) applyUpdate(u update, j *job) error {
	s.mu.Lock()
	c := s.network.channels[u.id]
	if c == nil {
		s.mu.Unlock()
		return ErrUnknownChannel
	}
	t, stale := c.Announcement.Terms, !u.policy.newer(&c.Announcement.Policies[u.side])
	s.mu.Unlock()
	if stale {
		return nil
	}
	if !t.signedPolicy(u.side, &u.policy) {
		return ErrBadSignature
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.acceptUpdate(t, u, j.senders)
	return nil
}

func (e endorsement) identity() any { return e }

func (e endorsement) news(s *Service, from *peer) []message {
	l := s.locals[e.id]
	if l == nil || l.peer() != e.node {
		// The peer may have seen the confirming block first.
		s.hold(from, localSubject(e.id), e)
		return nil
	}
	theirs := 1 - l.side
	firstSig := l.FundingSigs[theirs] == channel.Sig{} && e.fundingSig != channel.Sig{}
	return only(e, firstSig || e.policy.newer(&l.Policies[theirs]))
}

func (e endorsement) process(s *Service, _ *job) bool {
	s.mu.Lock()
	l := s.locals[e.id]
	if l == nil || l.peer() != e.node {
		s.mu.Unlock()
		return true
	}
	t, theirs := l.Terms, 1-l.side
	knownSig := e.fundingSig == channel.Sig{} || e.fundingSig == l.FundingSigs[theirs]
	s.mu.Unlock()
	if !t.signedPolicy(theirs, &e.policy) || (!knownSig && !t.signedFunding(theirs, e.fundingSig)) {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.locals[e.id] == l {
		s.endorsed(l, e)
	}
	return true
}

type nodeMessage struct{ *signedNode }

func (n nodeMessage) identity() any {
	return struct {
		digest
		channel.Sig
	}{n.digest(), n.Sig}
}

func (n nodeMessage) news(s *Service, from *peer) []message {
	k := nodeSubject(n.Node.ID)
	if !s.caresAbout(n.Node.ID) {
		if held, ok := from.early[k].(nodeMessage); !ok || n.Node.Timestamp > held.Node.Timestamp {
			s.hold(from, k, n)
		}
		return nil
	}
	known := s.network.nodes[n.Node.ID]
	if known != nil && n.Sig == known.Sig {
		from.outbox.skip(k)
	}
	return only(n, known == nil || n.Node.Timestamp > known.Node.Timestamp)
}

func (n nodeMessage) process(s *Service, j *job) bool {
	if !n.signed() {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.acceptNode(n.signedNode, j.senders)
	return true
}
