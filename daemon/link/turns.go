package link

import (
	"time"

	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// A round signs every lock of the channel again. So while locks are about to
// need an update from us, we keep the turn for a few times what signing them
// costs. Their updates end the wait, and a lone payment never meets it.
const (
	lingerPerLock = 2 * time.Millisecond
	maxLinger     = 200 * time.Millisecond
)

// takeTurn leads a round if there is something to say, or else passes the turn
// to a peer that asked for it. Whatever has gathered since the last round goes
// in one, so batches follow the load.
func (l *Link) takeTurn() {
	if !l.Active() {
		return
	}
	due := l.awake || l.feeDue() || l.closeDue()
	if !l.machine.HasTurn() {
		if due && l.machine.AskTurn() {
			l.conn.since = l.env.Now
			l.send(&message{Body: &peerv1.ChannelMessage_TurnRequest{}})
		}
		return
	}
	if !due && !l.machine.TurnWanted() || l.linger() {
		return
	}
	if err := l.lead(); err != nil {
		l.ForceClose(err.Error())
	} else if l.machine.TurnWanted() {
		l.yield()
	}
}

func (l *Link) yield() {
	if l.rec.Closing.Fee == 0 && l.machine.Yield() {
		l.send(&message{Body: &peerv1.ChannelMessage_TurnYield{}})
	}
}

// yieldIfEmpty saves the payee of an empty channel from asking for the turn to
// place its deposit.
func (l *Link) yieldIfEmpty() {
	if !l.awake && len(l.rec.Channel.Agreed.Locks) == 0 {
		l.yield()
	}
}

func (l *Link) linger() bool {
	c, now := &l.conn, l.env.Now
	if c.lingerFrom.IsZero() {
		c.lingerFrom = now
	}
	until := c.lingerFrom.Add(min(time.Duration(l.set.traffic.Expected(l))*lingerPerLock, maxLinger))
	if !now.Before(until) || now.Before(c.lingerFrom) {
		c.lingerFrom = time.Time{}
		return false
	}
	if s := l.set; s.nextTurn.IsZero() || until.Before(s.nextTurn) {
		s.nextTurn = until
	}
	return true
}

// NextTurn is when Flush must be called at the latest, or zero if no link waits
// with its turn.
func (s *Set) NextTurn() time.Time { return s.nextTurn }
