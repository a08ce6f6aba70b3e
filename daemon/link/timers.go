package link

import (
	"fmt"
	"time"

	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// After a start, a channel gives its peer this long to connect before a
	// deadline takes it on chain. The peer may have a release ready, or proof
	// that our database is old.
	startGrace = 3 * time.Second

	// A peer that has owed us a message for this long counts as silent, and
	// the node as idle.
	patience = time.Second

	// expirySlack allows for reorgs, and for blocks that we have not seen.
	expirySlack penalty.Blocks = 144
)

// Tick acts on the passing of time and of blocks.
func (s *Set) Tick() {
	s.dropOpenings("the peer did not answer in time", func(o *opening) bool {
		return s.env.Now.Sub(o.started) > s.cfg.PeerTimeout
	})
	for _, l := range s.links {
		if l.waiting() && s.env.Now.Sub(l.conn.since) > s.cfg.PeerTimeout {
			l.conn.since = s.env.Now
			s.drop(l.rec.Peer, fmt.Sprintf("no answer on channel %s for %s", l.outpoint(), s.cfg.PeerTimeout))
		}
		if reason, expiry := l.expired(); reason != "" && !l.Starting() && !l.Rushed(expiry, closeGrace) {
			l.ForceClose(reason)
		}
		l.tickRent()
	}
}

// waiting reports whether the peer owes us a message. An opener that has signed
// the close keeps the turn, even if we asked for it.
func (l *Link) waiting() bool { return l.machine.Waiting() && l.rec.Closing.Tx == nil }

// Starting reports whether the node has just started and not yet heard from the peer.
func (l *Link) Starting() bool {
	return l.conn.peerResume == nil && l.env.Now.Sub(l.set.started) < startGrace
}

// expired names a lock that we pay and that some unrevoked commitment holds at
// its expiry. A payer goes on chain then, and at once for a deposit that nobody
// asked for and that would hold its slot for good.
func (l *Link) expired() (reason string, expiry penalty.Height) {
	if !l.env.Synced || !l.OffChain() {
		return "", 0
	}
	for _, state := range l.rec.Channel.Live() {
		for i := range state.Locks {
			switch lock := &state.Locks[i]; {
			case lock.ID.Payer != l.local():
			case lock.Expiry <= l.env.Height:
				return fmt.Sprintf("the peer held payment %.8s past its expiry at height %d", lock.Hashes.Payment, lock.Expiry), lock.Expiry
			case l.env.Height.Until(lock.Expiry) > penalty.MaxExpiry+expirySlack:
				return fmt.Sprintf("the peer placed a deposit that expires only at height %d", lock.Expiry), 0
			}
		}
	}
	return "", 0
}

// Idle reports whether no channel expects anything to happen before the next block.
func (s *Set) Idle() bool {
	for _, l := range s.links {
		owed := l.waiting() || l.OffChain() && l.conn.resumeSent && !l.Active() && l.conn.failed == ""
		if expired, _ := l.expired(); expired != "" || l.billsWait() || owed && s.env.Now.Sub(l.conn.since) < patience {
			return false
		}
	}
	return len(s.openings) == 0 && s.nextTurn.IsZero()
}

func (s *Set) requireSynced() error {
	if !s.env.Synced {
		return step.Refuse(step.Unavailable, "the node has lost btcd, or is still catching up with the chain")
	}
	return nil
}
