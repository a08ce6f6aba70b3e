package gossip

import (
	"time"
)

const (
	// One policy, one node's announcement or one peer's summary is served at
	// once for a burst, and then once a second.
	paceBurst    = 10
	paceInterval = time.Second
	// resyncDelay lets a backlog clear before what was dropped is asked for again.
	resyncDelay = 10 * time.Second
)

// allowance is a token bucket in eight bytes, since every policy has one: the
// time at which it will be full again, in Unix nanoseconds.
type allowance int64

func (a *allowance) take(now time.Time) bool {
	full := max(int64(*a), now.UnixNano()) + int64(paceInterval)
	if full-now.UnixNano() > int64(paceBurst*paceInterval) {
		return false
	}
	*a = allowance(full)
	return true
}

// pacing is the work that is put off.
type pacing struct {
	// deferred subjects changed too often. They are in the graph already, and
	// their latest version is relayed when its turn comes.
	deferred map[subject]struct{}
	resyncAt time.Time
	bell     bell
}

func newPacing() pacing { return pacing{deferred: map[subject]struct{}{}, bell: newBell()} }

// resync notes that something was dropped for lack of room or time.
func (p *pacing) resync() {
	if p.resyncAt.IsZero() {
		p.resyncAt = time.Now().Add(resyncDelay)
		p.bell.ring()
	}
}

// relay broadcasts a policy or a node announcement, now or when its rate allows.
func (s *Service) relay(k subject, senders []*peer) {
	if !s.tryRelay(k, senders) {
		if len(s.pacing.deferred) == 0 {
			s.pacing.bell.ring()
		}
		s.pacing.deferred[k] = struct{}{}
	}
}

func (s *Service) tryRelay(k subject, senders []*peer) bool {
	var relays *allowance
	if c := s.network.channels[k.id]; k.kind == kindPolicy && c != nil {
		relays = &c.relays[k.side]
	} else if n := s.network.nodes[k.node]; k.kind == kindNode && n != nil {
		relays = &n.relays
	}
	if relays != nil {
		if !relays.take(time.Now()) {
			return false
		}
		s.broadcast(k, senders)
	}
	delete(s.pacing.deferred, k)
	return true
}

func (s *Service) receiveSummary(p *peer, buckets []uint64) {
	theirs := new(summary)
	if len(buckets) != 0 && len(buckets) != len(theirs) {
		return
	}
	copy(theirs[:], buckets)
	s.mu.Lock()
	defer s.mu.Unlock()
	p.asked = theirs
	if s.answer(p) {
		p.outbox.bell.ring()
	} else {
		s.pacing.bell.ring()
	}
}

// answer is false if the peer's summary has to wait.
func (s *Service) answer(p *peer) bool {
	if p.asked != nil && p.answers.take(time.Now()) {
		s.network.differing(p.asked, p.outbox.add)
		p.asked = nil
	}
	return p.asked == nil
}

func (s *Service) paceLoop() {
	var alarm <-chan time.Time
	for s.pacing.bell.wait(s.ctx, alarm) {
		alarm = nil
		if !s.pace() {
			alarm = time.After(paceInterval)
		}
		s.flush()
	}
}

// pace does what is due, and reports whether that was all.
func (s *Service) pace() (done bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for k := range s.pacing.deferred {
		s.tryRelay(k, nil)
	}
	resync := !s.pacing.resyncAt.IsZero() && !time.Now().Before(s.pacing.resyncAt)
	if resync {
		s.pacing.resyncAt = time.Time{}
	}
	done = len(s.pacing.deferred) == 0 && s.pacing.resyncAt.IsZero()
	for _, p := range s.peers {
		p.outbox.summary = p.outbox.summary || resync
		done = s.answer(p) && done
	}
	return done
}
