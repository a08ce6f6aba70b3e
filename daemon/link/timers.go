package link

import (
	"fmt"
	"time"

	"github.com/htlc-gp/gpd/daemon/step"
)

const (
	// After a start, a channel gives its peer this long to connect before a
	// deadline takes it on chain. The peer may have a release ready, or proof
	// that our database is old.
	startGrace = 3 * time.Second

	// A peer that has owed us a message for this long counts as silent, and
	// the node as idle.
	patience = time.Second
)

// Tick acts on the passing of time and of blocks.
func (s *Set) Tick() {
	s.dropOpenings("the peer did not answer in time", func(o *opening) bool {
		return s.env.Now.Sub(o.started) > s.cfg.PeerTimeout
	})
	for _, l := range s.links {
		if l.machine.Waiting() && s.env.Now.Sub(l.conn.since) > s.cfg.PeerTimeout {
			l.conn.since = s.env.Now
			s.drop(l.rec.Peer, fmt.Sprintf("no answer on channel %s for %s", l.outpoint(), s.cfg.PeerTimeout))
		}
		if reason := l.expired(); reason != "" && !l.Starting() {
			l.ForceClose(reason)
		}
	}
}

// Starting reports whether the node has just started and not yet heard from the peer.
func (l *Link) Starting() bool {
	return l.conn.peerResume == nil && l.env.Now.Sub(l.set.started) < startGrace
}

// expired names a lock that we pay and that some unrevoked commitment holds at
// its expiry. A payer goes on chain then.
func (l *Link) expired() string {
	if !l.env.Synced || !l.OffChain() {
		return ""
	}
	for _, state := range l.rec.Channel.Live() {
		for i := range state.Locks {
			if lock := &state.Locks[i]; lock.ID.Payer == l.local() && lock.Expiry <= l.env.Height {
				return fmt.Sprintf("the peer held payment %.8s past its expiry at height %d", lock.Hashes.Payment, lock.Expiry)
			}
		}
	}
	return ""
}

// Idle reports whether no channel expects anything to happen before the next block.
func (s *Set) Idle() bool {
	for _, l := range s.links {
		owed := l.machine.Waiting() || l.OffChain() && l.conn.resumeSent && !l.Active() && !l.conn.failed
		if owed && s.env.Now.Sub(l.conn.since) < patience || l.expired() != "" {
			return false
		}
	}
	return len(s.openings) == 0
}

func (s *Set) requireSynced() error {
	if !s.env.Synced {
		return step.Refuse(step.Unavailable, "the node is still catching up with the chain")
	}
	return nil
}
