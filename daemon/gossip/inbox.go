package gossip

import (
	"time"

	"github.com/htlc-gp/gpd/channel"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

const (
	// inboxSize bounds the messages that wait to be verified.
	inboxSize = 2048
	// A goroutine with a backlog still flushes this often.
	flushEvery = 100 * time.Millisecond
)

// message is an announcement, update, endorsement or nodeMessage that is yet to be verified.
type message interface {
	// identity is equal for two messages only if they are the same in every byte.
	identity() any
	// news gives what in it is worth verifying now: itself, parts of it or
	// nothing. What comes too early is held. The lock is held.
	news(s *Service, from *peer) []message
	// process verifies it and takes it in, and is false for a forgery. The lock is not held.
	process(s *Service, j *job) bool
}

type job struct {
	message message
	// senders[0] brought it, and the others sent the same.
	senders []*peer
	// paid is set if it holds one of the inbox's slots.
	paid bool
}

// inbox queues messages for the verifier, each once however many peers send it.
type inbox struct {
	jobs   []*job
	queued map[any]*job
	slots  chan struct{}
	bell   bell
}

func newInbox() inbox {
	return inbox{queued: map[any]*job{}, slots: make(chan struct{}, inboxSize), bell: newBell()}
}

// Receive takes a frame from a peer. It blocks while that peer is over its rate
// or the inbox is full, so nothing is lost. What we have already is free.
func (s *Service) Receive(id channel.NodeID, frame *peerv1.Gossip) {
	s.mu.Lock()
	p := s.peers[id]
	s.mu.Unlock()
	if p == nil {
		return
	}
	for _, m := range frame.GetEndorsements() {
		if e, ok := parseEndorsement(id, m); ok {
			s.offer(p, e)
		}
	}
	for _, m := range frame.GetChannels() {
		if a, ok := parseAnnouncement(m); ok {
			s.offer(p, a)
		}
	}
	for _, m := range frame.GetPolicies() {
		if u, ok := parseUpdate(m); ok {
			s.offer(p, u)
		}
	}
	for _, m := range frame.GetNodes() {
		if n, ok := parseNode(m); ok {
			s.offer(p, nodeMessage{n})
		}
	}
	if m := frame.GetSummary(); m != nil {
		s.receiveSummary(p, m.GetBuckets())
	}
}

// offer queues what is new in a message.
func (s *Service) offer(p *peer, m message) {
	s.mu.Lock()
	var news []message
	if !s.inbox.join(p, m) {
		news = m.news(s, p)
	}
	s.mu.Unlock()
	for _, m := range news {
		if p.limiter.Wait(p.ctx) != nil {
			return
		}
		select {
		case s.inbox.slots <- struct{}{}:
		case <-p.ctx.Done():
			return
		}
		s.mu.Lock()
		if s.inbox.join(p, m) {
			<-s.inbox.slots
		} else {
			s.inbox.push(&job{message: m, senders: []*peer{p}, paid: true})
		}
		s.mu.Unlock()
	}
}

func (in *inbox) join(p *peer, m message) bool {
	if len(in.queued) == 0 {
		return false
	}
	j := in.queued[m.identity()]
	if j != nil {
		j.senders = withPeer(j.senders, p)
	}
	return j != nil
}

func (in *inbox) push(j *job) {
	in.jobs, in.queued[j.message.identity()] = append(in.jobs, j), j
	in.bell.ring()
}

// hold keeps a message that came before its channel.
func (s *Service) hold(p *peer, k subject, m message) {
	if _, ok := p.early[k]; !ok && (p.early == nil || len(p.early) >= maxEarly) {
		s.pacing.resync()
		return
	}
	p.early[k] = m
}

// adopt queues a message that was held for a subject that is now known.
func (s *Service) adopt(p *peer, k subject) {
	if m, ok := p.early[k]; ok {
		delete(p.early, k)
		if !s.inbox.join(p, m) {
			s.inbox.push(&job{message: m, senders: []*peer{p}})
		}
	}
}

func (s *Service) verifyLoop() {
	for s.inbox.bell.wait(s.ctx, nil) {
		for flushed := time.Now(); s.ctx.Err() == nil && s.verifyNext(); {
			if time.Since(flushed) > flushEvery {
				s.flush()
				flushed = time.Now()
			}
		}
		s.flush()
	}
}

func (s *Service) verifyNext() bool {
	s.mu.Lock()
	if len(s.inbox.jobs) == 0 {
		// Let go of what a flood made them grow to.
		s.inbox.jobs, s.inbox.queued = nil, map[any]*job{}
		s.mu.Unlock()
		return false
	}
	j := s.inbox.jobs[0]
	s.inbox.jobs = s.inbox.jobs[1:]
	from := j.senders[0]
	// Another message may have brought the same news while this one waited.
	news := j.message.news(s, from)
	s.mu.Unlock()

	for _, m := range news {
		if !m.process(s, j) {
			s.log.Debug("gossip with a wrong signature", "peer", from.id)
		}
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.inbox.queued, j.message.identity())
	if j.paid {
		<-s.inbox.slots
	}
	return true
}
