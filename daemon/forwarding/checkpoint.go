package forwarding

import (
	"time"

	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

// waitShare is the part of δ, or of the grace that is left, that a silent program
// may use up. The rest of the route needs time too.
const waitShare = 4

// query is a circuit's wait at a checkpoint.
type query struct {
	at Checkpoint
	// hold is set once the program has asked for it.
	hold bool
	// until is zero in a hold that lasts as long as is safe.
	until time.Time
}

// ask has a circuit wait at the checkpoint that it has just reached, if a program wants that.
func (s *Switch) ask(c *circuit, at Checkpoint) {
	i := s.interception
	if i == nil || c.Role < Forwarder || c.Stopped {
		return
	}
	// Only a circuit that is being admitted has no Seq.
	if w := i.program.Watch; w == WatchFirst && c.Seq != 0 || w == WatchPayment && at != AtPayment {
		return
	}
	if c.shownAs == 0 {
		i.lastID++
		c.shownAs, i.shown[i.lastID] = i.lastID, c
	}
	left := s.timeLeft(c)
	c.query = &query{at: at, until: s.env.Now.Add(min(i.program.Patience, left/waitShare))}
	n := Intercepted{
		ID: c.shownAs, At: at, In: c.In.passage(), Height: s.env.Height,
		AnswerBy: c.query.until, HoldHeight: c.In.Lock.Expiry - penalty.Height(s.holdMargin()),
	}
	if c.Out != nil {
		n.Out = new(c.Out.passage())
	}
	if at == AtProposal {
		if n.HoldUntil = s.env.Now.Add(left); c.Out != nil {
			n.HoldHeight = c.Out.Lock.Expiry - penalty.Height(s.holdMargin())
		}
	}
	i.notify(n)
}

func (g *leg) passage() Passage {
	return Passage{Channel: g.ShortID, Peer: g.link.Peer(), Lock: g.Lock, Lease: g.Lease, Accountable: g.Accountable}
}

// timeLeft is how long an attempt that has just reached a checkpoint can stay
// there, and still go on at no cost.
func (s *Switch) timeLeft(c *circuit) time.Duration {
	left := s.cfg.DepositTimeout
	switch {
	case c.In.Leased && c.Role == Payee:
		left = new(c.In.tenancy()).GraceLeft() - cancelMargin
	case c.In.Leased && c.In.at(proposed):
		left = new(c.In.tenancy()).GraceLeft() - penalty.GraceStep - penalty.MinGrace
	case c.In.Leased:
		left = new(c.Out.tenancy()).GraceLeft() - cancelMargin
	case c.Role == Forwarder && c.Out.at(deposited):
		// The payee has been counting δ since before our own deposit.
		left -= s.env.Now.Sub(time.UnixMilli(c.SinceMS))
	}
	return max(left, 0)
}

// lapse ends a circuit's wait if its time is up, or if to go on would not be safe.
func (s *Switch) lapse(c *circuit) {
	q := c.query
	over := !q.until.IsZero() && !s.env.Now.Before(q.until)
	switch {
	case q.at == AtProposal:
		// Nothing is locked, so the protocol's own patience applies, to a hold too.
		over = over || c.Stopped
	case q.hold:
		over = over || !s.holdable(c)
	default:
		over = over || !s.holdable(c) || c.Stopped || c.In.Leased && c.In.tenancy().Outmined
	}
	if over {
		s.interception.notify(Lapsed{ID: c.shownAs, At: q.at})
		s.answer(c, !q.hold && s.interception.program.RejectUnanswered && !s.mustSettle(c))
	}
}

// mustSettle reports a payee whose deposit nothing but the preimage can bring back.
func (s *Switch) mustSettle(c *circuit) bool {
	return c.Role == Payee && c.In.Lock.Deposit != 0 && !c.In.link.OffChain() && !s.flow.cancelsOnChain()
}

// answer lets a circuit leave its checkpoint.
func (s *Switch) answer(c *circuit, reject bool) {
	at := c.query.at
	c.query = nil
	switch {
	case reject:
		s.stop(c, &onion.Failure{Code: onion.Declined})
	case at == AtProposal && c.Out != nil && !c.Stopped:
		s.flow.open(c)
		s.save(c)
	}
}

// forget tells the program that a circuit which it has seen is finished.
func (s *Switch) forget(c *circuit) {
	if c.shownAs != 0 {
		delete(s.interception.shown, c.shownAs)
		s.interception.notify(Finished{ID: c.shownAs, Settled: c.In.Paid})
	}
}
