package link

import (
	"fmt"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
)

func (l *Link) allowanceLeft() penalty.MSat {
	left := l.rec.Rent.Allowance.Left(l.set.cfg.Rent.Allowance)
	if h := l.set.haggler(); h != nil {
		return h.Allow(left)
	}
	return left
}

// givesUp is the part of a payer's dispute that this node ends now, and what that
// takes of its allowance. It spends none on a dispute that would stay open anyway.
func (l *Link) givesUp(payer channel.Side, allowance penalty.MSat) (part, allowed penalty.MSat) {
	dispute := l.rec.Channel.Agreed.Disputes[payer]
	part = min(l.rec.Rent.Giving[payer], dispute)
	if dispute-part <= allowance {
		return dispute, dispute - part
	}
	return part, 0
}

// Disputed is what is left of a payer's dispute once this node has given up what it was told to.
func (l *Link) Disputed(payer channel.Side) penalty.MSat {
	c := &l.rec.Channel
	return min(c.Agreed.Disputes[payer], c.Newest().Disputes[payer]).Minus(l.rec.Rent.Giving[payer])
}

// GiveWay ends part of a dispute at the user's wish, or all of it if part is zero.
// The node waives it if it is the payer, and otherwise concedes and pays it. That
// is signed as soon as the peer answers.
func (l *Link) GiveWay(payer channel.Side, part penalty.MSat) (given penalty.MSat, err error) {
	switch open := l.Disputed(payer); {
	case !l.OffChain():
		return 0, step.Refuse(step.Conflict, "the channel is not open: a forced close burns what was in dispute")
	case open == 0:
		return 0, step.Refuse(step.NotFound, "the channel has no such dispute")
	case part > open:
		return 0, step.Refuse(step.Invalid, "only %s sat is in dispute, not %s sat", amount.Sats(open), amount.Sats(part))
	case part == 0:
		part = open
	}
	l.rec.Rent.Giving[payer] += part
	l.save()
	l.Wake()
	return part, nil
}

// gaveWay acts on a waiver or a concession that has become irrevocable.
func (l *Link) gaveWay(u *channel.Update) {
	payer, detail := u.Lock.ID.Payer, "waived"
	if u.Kind == channel.UpdateConcede {
		detail = "conceded"
	}
	// What the user gave up was part of this dispute, and not of a later one.
	giving := &l.rec.Rent.Giving[payer]
	*giving = min(*giving, l.rec.Channel.Agreed.Disputes[payer])
	l.emit(step.Event{Kind: step.DisputeEased, Outgoing: payer == l.local(), Rent: u.Disputed, Detail: detail})
}

// CloseWaitsFor says what holds up a cooperative close for more than a moment. It
// is empty if nothing does.
func (l *Link) CloseWaitsFor() string {
	s, open, stale := l.rec.Channel.Newest(), false, false
	for i := range s.Leases {
		lease := &s.Leases[i]
		open = open || !lease.Billed
		stale = stale || !l.pays(lease) && l.set.landlord.Idle(l.meter(lease)) > 3*billPatience
	}
	switch ours, theirs := s.Disputes[l.local()], s.Disputes[l.local().Other()]; {
	case theirs != 0:
		return fmt.Sprintf("a dispute: the peer claims %s sat more rent, until it waives that or this node concedes it", amount.Sats(theirs))
	case ours != 0:
		return fmt.Sprintf("a dispute: this node claims %s sat more rent, until it waives that or the peer concedes it", amount.Sats(ours))
	case len(s.Locks) != 0:
		return "its contracts to end"
	case open:
		return "its leases to end"
	case stale:
		return "the peer to accept a bill"
	}
	return ""
}
