package forwarding

import (
	"errors"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

// stalledAfter is the age at which an attempt is no longer worth waiting for.
const stalledAfter = 10 * time.Second

// maxLeasesPerRound keeps the largest round, with its onions, well within a
// peer's frame. One that did not fit would be stored, and could never be sent.
const maxLeasesPerRound = 64

// due is the update that a live leg needs from us, or zero.
func (s *Switch) due(g *leg) channel.UpdateKind {
	c := g.circuit
	if c.held {
		return 0
	}
	if g == c.Out {
		return s.flow.next(g)
	}
	switch {
	case g.Stage == proposed && !c.Stopped && (c.Role == Payee || c.Out.at(deposited)) && g.link.Answers():
		return channel.UpdateDeposit
	case g.Stage < deposited || g.told:
		return 0
	}
	return [...]channel.UpdateKind{Settle: channel.UpdateSettle, Cancel: channel.UpdateCancel, Forfeit: channel.UpdateForfeit}[c.Release]
}

// mayPay holds once the node has been paid what it is to pass on.
func (s *Switch) mayPay(out *leg) bool {
	c := out.circuit
	return !c.Stopped && (c.Role == Sender || c.In.at(paid)) && s.env.Synced && s.conduct.Pay(s.situation(out))
}

// Fill implements link.Traffic. Releases go first, since they make room.
func (s *Switch) Fill(l *link.Link, d *channel.Draft) (backlog bool) {
	legs, leases := slices.Clone(s.legs[l.ID()]), 0
	for _, releases := range []bool{true, false} {
		for _, g := range legs {
			if !g.live() {
				continue
			}
			switch kind := s.due(g); {
			case kind == 0 || kind.Releases() != releases:
			case kind == channel.UpdateLease && leases == maxLeasesPerRound, !s.apply(d, g, kind):
				backlog = true
			case kind == channel.UpdateLease:
				leases++
			}
		}
	}
	for _, g := range legs {
		g.missed = g.missed || g.awaited()
	}
	return backlog
}

// awaited reports whether a leg's next update waits only for another channel.
func (g *leg) awaited() bool {
	switch c := g.circuit; {
	case c.Role != Forwarder || c.Stopped:
		return false
	case g == c.In:
		return g.Stage == paid || g.Stage == proposed && c.Out.at(proposed)
	default:
		return g.Stage == deposited && !c.In.at(proposed)
	}
}

// Expected implements link.Traffic. We do not wait with a payment of ours, while
// the peer may have one to settle, or near a deadline.
//
// A deposit or a release that misses a round costs another, which signs every
// lock. A payment counts only for itself: upstream may hold it back for the very
// deposits that our wait keeps out. So does a deposit while the peer has one to
// place, since two payments that cross would each wait for the other.
func (s *Switch) Expected(l *link.Link) (n int) {
	legs, young := s.legs[l.ID()], s.env.Now.Add(-stalledAfter).UnixMilli()
	crossing := slices.ContainsFunc(legs, func(g *leg) bool {
		return g == g.circuit.Out && g.Stage == proposed && g.circuit.SinceMS >= young
	})
	all := 0 // A proposal that has stalled cost its sender nothing, and will not be signed.
	for _, g := range legs {
		if g.locked() || g.circuit.SinceMS >= young {
			all++
		}
		switch c := g.circuit; {
		case g == c.Out && s.due(g) != 0, s.within(g, s.holdMargin()):
			return 0
		case c.SinceMS < young:
		case g == c.Out && g.Stage == paid:
			return 0
		case g.missed || !g.awaited():
		case g == c.In && (g.Stage == paid || !crossing):
			n += len(legs)
		default:
			n++
		}
	}
	return min(n, all)
}

// apply reports false if the update has to wait for a free slot.
func (s *Switch) apply(d *channel.Draft, g *leg, kind channel.UpdateKind) bool {
	c := g.circuit
	if f := s.lastCheck(g, kind); f != nil {
		s.stop(c, f)
		s.advance(c)
		return true
	}
	u := channel.Update{Kind: kind, Lock: g.Lock, Secrets: c.Known}
	switch kind {
	case channel.UpdateDeposit:
		refund := channel.RefundSecret(s.env.Secret())
		c.Known.Refund, u.Lock.Hashes.Refund = &refund, refund.Hash()
	case channel.UpdateOffer, channel.UpdateLease:
		u.Blob, u.Lease, u.Accountable = c.Packet, g.Lease, g.Accountable
	case channel.UpdateCancel:
		u.Blob = c.reason()
	}
	if kind.Releases() {
		u.Rent = g.link.Bill(g.Lock.ID)
	} else {
		u.Secrets = channel.Secrets{}
	}
	err := d.Apply(u)
	short, _ := errors.AsType[*channel.Shortfall](err)
	switch {
	case short != nil && short.Limit == channel.LimitLocks:
		return false
	case err != nil && kind.Releases():
		s.env.Log.Error("a release was refused by our own channel", "error", err)
		g.told = true
	case err != nil:
		s.stop(c, failure(g.link, g.Lock, err))
		s.advance(c)
	case kind.Releases():
		g.told = true
	case kind == channel.UpdateDeposit:
		g.Lock = u.Lock
		c.waitAnew(s.env.Now)
		s.move(g, depositing)
	case kind == channel.UpdateLease:
		g.Leased, c.Packet = true, nil
		s.save(c)
	default:
		if c.Offered, c.Packet = true, nil; c.Ticket != nil {
			c.Ticket.OfferedMS = s.env.Now.UnixMilli()
		}
		s.move(g, paying)
	}
	return true
}

// lastCheck comes at the moment of signing. Since the attempt was admitted, others
// may have taken the wallet's room, and time some of the grace.
func (s *Switch) lastCheck(g *leg, kind channel.UpdateKind) *onion.Failure {
	c := g.circuit
	switch {
	case kind == channel.UpdateLease && c.In != nil && !handDown(c.In, g):
		return &onion.Failure{Code: onion.GraceSpent}
	case kind.Releases() || c.committed():
		return nil
	}
	return s.enforceable(c)
}

// Locked implements link.Traffic.
func (s *Switch) Locked(l *link.Link, u *channel.Update) {
	g, ours := s.leg(l, u.Lock.ID), u.Lock.ID.Payer == l.Channel().Local
	switch {
	case u.Kind == channel.UpdateOffer && !ours:
		s.offered(l, u)
	case u.Kind == channel.UpdateDeposit && ours:
		s.depositCame(l, g, u.Lock)
	case g == nil:
		s.env.Log.Error("a lock has no circuit", "payment_hash", u.Lock.Hashes.Payment.String())
	case u.Kind == channel.UpdateDeposit:
		s.move(g, deposited)
		s.advance(g.circuit)
	default:
		if s.move(g, paid); g == g.circuit.In {
			s.ask(g.circuit, AtPayment)
		}
		s.accept(g.circuit)
		s.advance(g.circuit)
	}
}

// depositCame takes a deposit from downstream. One that matches no proposal is
// held by a circuit of its own, which only asks for it to be cancelled.
func (s *Switch) depositCame(l *link.Link, g *leg, lock channel.Lock) {
	if g != nil {
		asked := g.Lock
		asked.Hashes.Refund, asked.Since = lock.Hashes.Refund, lock.Since
		if asked == lock {
			g.Lock = lock
			s.move(g, deposited)
			s.advance(g.circuit)
			return
		}
		s.stop(g.circuit, &onion.Failure{Code: onion.TemporaryChannelFailure})
		s.advance(g.circuit)
	}
	s.add(&circuit{Out: newLeg(l, lock, deposited), Stopped: true})
}

// Rejected implements link.Traffic.
func (s *Switch) Rejected(l *link.Link, id channel.LockID, reason []byte, busy bool) {
	g := s.leg(l, id)
	if !g.at(proposed) {
		return
	}
	var own *onion.Failure
	if busy {
		own = &onion.Failure{Code: onion.ChannelBusy}
	}
	g.circuit.Reason = reason
	s.stop(g.circuit, own)
	s.withdraw(g)
	s.advance(g.circuit)
}

// Aborted implements link.Traffic.
func (s *Switch) Aborted(l *link.Link, id channel.LockID) {
	g := s.leg(l, id)
	if g == nil || g.Stage >= paid || g.circuit.Stopped {
		return
	}
	s.stop(g.circuit, &onion.Failure{Code: onion.Aborted})
	if g.Stage == proposed {
		s.flow.aborted(g)
	} else {
		l.Emit(step.Aborted, g.Lock)
	}
	s.advance(g.circuit)
}

// Learned implements link.Traffic.
func (s *Switch) Learned(l *link.Link, id channel.LockID, secrets channel.Secrets) {
	g := s.leg(l, id)
	if g == nil || g != g.circuit.Out {
		return
	}
	c, before := g.circuit, g.circuit.Known
	if x := secrets.Preimage; x != nil && before.Preimage == nil && x.Hash() == g.Lock.Hashes.Payment {
		c.Known.Preimage = x
	}
	if r := secrets.Cancel; r != nil && before.Cancel == nil && r.Hash() == g.Lock.Hashes.Cancel {
		// Upstream may be cancelled before the lock has ended here.
		c.Known.Cancel, c.Reason = r, l.CancelReason(id)
	}
	if c.Known != before {
		s.stop(c, nil)
		s.changed(c)
	}
}

// Ended implements link.Traffic.
func (s *Switch) Ended(l *link.Link, e *link.Ending) {
	g := s.leg(l, e.Lock.ID)
	if g == nil && e.Paid && e.Lock.ID.Payer != l.Channel().Local {
		// An offer that never became irrevocable has no circuit, yet another lock's x can take it.
		s.links.Book(l, ledger.Entry{Kind: ledger.PaymentReceived, Amount: e.Lock.Amount, Hash: e.Lock.Hashes.Payment, Txid: e.Txid})
	}
	if g == nil || g.Stage == proposed {
		return
	}
	c := g.circuit
	g.Paid, g.Compensation, g.Lapsed = e.Paid, e.Compensation, e.Kind == step.Forfeited || e.Kind == step.TimedOut
	if g == c.Out {
		if e.Kind == step.Rejected && g.Stage == paying && !g.Leased {
			g.Lease.Fee = 0 // the commitment that confirmed is from before the offer
		}
		c.Reason = e.Reason
		s.stop(c, nil)
		if c.Failure == nil && (e.Kind != step.Cancelled || e.OnChain()) {
			c.Failure = &onion.Failure{Code: onion.TemporaryChannelFailure}
		}
	}
	s.move(g, ended)
	s.advance(c)
}

// Changed implements link.Traffic.
func (s *Switch) Changed(l *link.Link) {
	for _, g := range slices.Clone(s.legs[l.ID()]) {
		if !l.Active() && g == g.circuit.Out {
			g.told = false // an abort is sent again on the next connection
		}
		s.advance(g.circuit)
	}
}

// Secrets implements link.Traffic. An incoming lock is claimed only with what
// its release would show.
func (s *Switch) Secrets(l *link.Link, id channel.LockID) (shown channel.Secrets) {
	g := s.leg(l, id)
	if g == nil {
		return shown
	}
	switch c := g.circuit; {
	case g == c.Out:
	case c.Release == Settle:
		shown.Preimage = c.Known.Preimage
	case c.Release == Cancel:
		shown.Cancel, shown.Refund = c.Known.Cancel, c.Known.Refund
	}
	return s.conduct.Show(s.situation(g), shown)
}

// Upstream implements link.Traffic.
func (s *Switch) Upstream(l *link.Link, id channel.LockID) penalty.MSat {
	if g := s.leg(l, id); g != nil && g == g.circuit.Out && g.circuit.In.locked() {
		return g.circuit.In.Lock.Deposit
	}
	return 0
}
