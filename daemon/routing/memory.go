package routing

import (
	"bytes"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	balanceLife = 5 * time.Minute
	faultLife   = 10 * time.Minute

	// A channel's surcharge is this much fee for each minute of distrust left,
	// counting at least one minute and at most faultLife.
	surchargeBase penalty.MSat = 10_000
	surchargePPM  uint32       = 100

	// generationSize bounds memory: two generations of channels are kept.
	generationSize = 4096
)

// lives is how long each kind of distrust lasts.
var lives = [...]time.Duration{LessonBusy: 10 * time.Second, LessonUnanswered: time.Minute, LessonFault: faultLife, LessonGriefed: 24 * time.Hour}

// lesson is what payments have shown about one channel.
type lesson struct {
	// balances[0] is that of the node with the lesser key. A payment draws on
	// the payer's and a deposit on the payee's.
	balances [2]struct {
		owner, peer channel.NodeID
		most        penalty.MSat
		until       time.Time
	}
	// The gravest failure that lasts, and its direction. The payer is zero if
	// it is this node.
	cause           LessonKind
	payer, payee    channel.NodeID
	distrustedUntil time.Time
}

func sideOf(owner, peer channel.NodeID) int { return max(bytes.Compare(owner[:], peer[:]), 0) }

// balance is the most that owner is believed to have.
func (l *lesson) balance(owner, peer channel.NodeID, now time.Time) penalty.MSat {
	if b := l.balances[sideOf(owner, peer)]; now.Before(b.until) {
		return b.most
	}
	return penalty.Overflow
}

// surcharge is the fee that it is worth paying to avoid the channel.
func (l *lesson) surcharge(amount penalty.MSat, now time.Time) penalty.MSat {
	if !now.Before(l.distrustedUntil) {
		return 0
	}
	minutes := uint64(min(l.distrustedUntil.Sub(now), faultLife)/time.Minute) + 1
	return penalty.Fee(amount, surchargeBase, surchargePPM).Times(minutes)
}

// memory holds lessons. When the young generation is full the old one goes,
// which needs no walk over a map and so no order.
type memory struct {
	young, old map[channel.ShortID]*lesson
	// When the last balance, and the last lesson of any kind, runs out.
	balancesUntil, until time.Time
}

func (m *memory) limitsBalances(now time.Time) bool { return m != nil && now.Before(m.balancesUntil) }

func (m *memory) recall(id channel.ShortID, now time.Time) *lesson {
	if m == nil || !now.Before(m.until) {
		return nil
	}
	if l, ok := m.young[id]; ok {
		return l
	}
	return m.old[id]
}

// open gives a channel's lesson to write on, and keeps it for life.
func (m *memory) open(id channel.ShortID, now time.Time, life time.Duration) *lesson {
	l := m.recall(id, now)
	if l == nil {
		l = new(lesson)
	}
	if m.young == nil || (len(m.young) >= generationSize && m.young[id] == nil) {
		m.old, m.young = m.young, map[channel.ShortID]*lesson{}
	}
	m.young[id], m.until = l, later(m.until, now.Add(life))
	return l
}

// limit notes that owner has no more than most.
func (m *memory) limit(id channel.ShortID, owner, peer channel.NodeID, most penalty.MSat, now time.Time) {
	b := &m.open(id, now, balanceLife).balances[sideOf(owner, peer)]
	b.owner, b.peer, b.most, b.until = owner, peer, most, now.Add(balanceLife)
	m.balancesUntil = later(m.balancesUntil, b.until)
}

// distrust makes hop i's channel dearer for a while. Repeated short failures add up,
// to at most faultLife, so that retries take turns among busy routes.
func (m *memory) distrust(route *Route, i int, now time.Time, kind LessonKind) {
	life := lives[kind]
	longest := max(life, faultLife)
	l := m.open(route.Hops[i].Channel, now, longest)
	left := later(l.distrustedUntil, now).Sub(now)
	if left == 0 || kind >= l.cause {
		l.cause, l.payer, l.payee = kind, channel.NodeID{}, route.Hops[i].Node
		if i > 0 {
			l.payer = route.Hops[i-1].Node
		}
	}
	l.distrustedUntil = now.Add(max(left, min(left+life, longest)))
}

// carried drops the beliefs that hop i's passing has proved wrong.
func (m *memory) carried(route *Route, i int, now time.Time) {
	hop, payer := route.Hops[i], route.Hops[i-1].Node
	l := m.recall(hop.Channel, now)
	if l == nil {
		return
	}
	if l.balance(payer, hop.Node, now) < hop.Amount {
		l.balances[sideOf(payer, hop.Node)].until = time.Time{}
	}
	if l.balance(hop.Node, payer, now) < hop.Deposit {
		l.balances[sideOf(hop.Node, payer)].until = time.Time{}
	}
}

// settled moves hop i's amount from payer to payee, and restores trust.
func (m *memory) settled(route *Route, i int, now time.Time) {
	hop := route.Hops[i]
	l := m.recall(hop.Channel, now)
	if l == nil {
		return
	}
	l.distrustedUntil = time.Time{}
	if i > 0 {
		m.carried(route, i, now)
		side := sideOf(route.Hops[i-1].Node, hop.Node)
		l.balances[side].most = l.balances[side].most.Minus(hop.Amount)
		l.balances[1-side].most = l.balances[1-side].most.Plus(hop.Amount)
	}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
