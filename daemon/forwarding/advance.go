package forwarding

import (
	"fmt"

	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

// claimMargin is how many blocks before expiry a payee goes on chain if its peer
// has not taken a release. A reorg within the depth must not undo the claim.
func (s *Switch) claimMargin() penalty.Blocks { return 7 + max(s.cfg.Depth, 3) }

// holdMargin is the same for offering no more payment, and for cancelling one
// that is still held.
func (s *Switch) holdMargin() penalty.Blocks { return s.claimMargin() + 2 }

// This near to expiry a forwarder stops waiting for downstream. Upstream is about
// to close the channel and take the same by timeout, and no claim could confirm in time.
const lastCall penalty.Blocks = 2

// within reports whether the leg expires in at most margin blocks.
func (s *Switch) within(g *leg, margin penalty.Blocks) bool {
	return s.env.Synced && s.env.Height.Until(g.Lock.Expiry) <= margin
}

// advance does whatever a circuit's facts call for. It can be called at any time.
func (s *Switch) advance(c *circuit) {
	if c.done {
		return
	}
	s.noteHold(c)
	if !c.Stopped {
		if code := s.obstacle(c); code != 0 {
			s.stop(c, &onion.Failure{Code: code})
			s.noteHold(c)
		}
	}
	if c.Stopped {
		s.unwind(c)
	}
	if c.In.locked() && !c.held {
		s.decide(c)
	}
	for _, g := range c.legs() {
		if g.live() && s.due(g) != 0 {
			g.link.Wake()
		}
	}
	s.goOnChain(c)
	if c.Role == Sender {
		s.report(c)
	}
	if !c.done && !c.In.live() && !c.Out.live() {
		s.finish(c)
	}
}

// obstacle says why an attempt whose payment has not yet moved on from this
// node never will, or gives zero.
func (s *Switch) obstacle(c *circuit) onion.Code {
	// A held HTLC must not outlast its outgoing channel, which closes without waiting for it.
	if c.Offered || c.held && c.unoffered() && c.Out.link.OffChain() {
		return 0
	}
	for _, g := range c.legs() {
		switch {
		case c.Role == Payee && g.at(paid):
		case g.Stage == ended || !g.link.OffChain():
			return onion.TemporaryChannelFailure
		case s.within(g, s.holdMargin()):
			return onion.ExpiryTooSoon
		}
	}
	return s.flow.patience(c)
}

// stop ends our part in locking. f is nil when the reason comes from downstream.
func (s *Switch) stop(c *circuit, f *onion.Failure) {
	if !c.Stopped {
		c.Stopped, c.Failure = true, f
		s.save(c)
	}
}

// unwind withdraws a stopped attempt's proposals, and asks for its deposit to
// be cancelled.
func (s *Switch) unwind(c *circuit) {
	if in := c.In; in.at(proposed) {
		in.link.Reject(in.Lock.ID, c.reason(), false)
		s.withdraw(in)
	}
	if c.Out.live() {
		s.flow.abort(c.Out)
	}
	if c.Out.at(proposed) {
		s.withdraw(c.Out)
	}
}

// withdraw ends a leg on which nothing was locked.
func (s *Switch) withdraw(g *leg) {
	g.link.Emit(step.Rejected, g.Lock)
	s.move(g, ended)
	if c := g.circuit; c.Role == Payee {
		s.invoices.Abandon(g.Lock.Hashes.Payment, false)
		c.Release = Cancel
	}
}

// release is what the protocol asks us to do with the incoming lock.
func (s *Switch) release(c *circuit) Release {
	switch {
	case c.Role == Payee:
		return s.payeeRelease(c)
	case c.Known.Preimage != nil:
		return Settle
	case c.Out == nil, c.Known.Cancel != nil && !c.Offered:
		// Learning r stopped the circuit, so no payment will be offered either.
		return Cancel
	case c.Out.live() && c.Known.Cancel != nil && c.Out.link.PaymentGone(c.Out.Lock.ID):
		return Cancel
	case c.Out.live() && (!s.within(c.In, lastCall) || s.rushed(c)):
		// Until the outgoing payment is irrevocably gone, x may still take it.
		return Hold
	case c.Known.Cancel != nil:
		return Cancel
	default:
		return s.flow.unsettled(c.Out)
	}
}

// rushed reports whether blocks came too fast for downstream to have released.
func (s *Switch) rushed(c *circuit) bool {
	return c.Out.live() && c.Out.link.Rushed(c.In.Lock.Expiry, link.ReleaseGrace)
}

func (s *Switch) decide(c *circuit) {
	if c.Release == Hold || c.Role == Forwarder && c.Release != Settle {
		r := s.conduct.Release(s.situation(c.In), s.release(c))
		if r != c.Release && (c.Release == Hold || r == Settle) {
			c.Release = r
			c.In.link.Vacate(c.In.Lock.ID)
			if c.Role == Payee {
				s.closeAttempt(c)
			}
			s.stop(c, &onion.Failure{Code: onion.TemporaryChannelFailure})
			s.save(c)
			c.In.link.Reconsider()
		}
	}
	if c.Release != Hold && c.released.IsZero() && s.env.Synced {
		c.released, c.releaseHeight = s.env.Now, s.env.Height
	}
}

// claimDue reports whether a secret of ours would win on chain, and time to
// show it there is running out.
func (s *Switch) claimDue(c *circuit) bool {
	wins := c.Release == Settle || c.Release == Cancel && s.flow.cancelsOnChain()
	return wins && c.In.locked() && c.In.link.OffChain() && s.within(c.In, s.claimMargin())
}

func (s *Switch) goOnChain(c *circuit) {
	for _, g := range c.legs() {
		if !g.locked() || !g.link.OffChain() {
			continue
		}
		// The payer's own deadline is the link's business. A release that was decided
		// late gets a moment, or until the next block, to be taken off chain.
		due := g == c.In && s.claimDue(c) && !g.link.Starting() &&
			(s.env.Height > c.releaseHeight && !g.link.Rushed(g.Lock.Expiry, link.ReleaseGrace) || s.env.Now.Sub(c.released) > link.ReleaseGrace)
		if s.conduct.Close(s.situation(g), due) {
			g.link.ForceClose(fmt.Sprintf("payment %.8s must be claimed before its expiry at height %d", g.Lock.Hashes.Payment, g.Lock.Expiry))
		}
	}
}

// finish books the payment of a circuit whose legs have ended. Deposits are
// booked by their links.
func (s *Switch) finish(c *circuit) {
	s.remove(c)
	book := func(g *leg, e ledger.Entry) {
		e.Hash = g.Lock.Hashes.Payment
		s.links.Book(g.link, e)
	}
	received, sent := c.In != nil && c.In.Paid, c.Out != nil && c.Out.Paid
	switch {
	case received && sent:
		book(c.In, ledger.Entry{
			Kind: ledger.RoutingFee, Amount: c.In.Lock.Amount.Minus(c.Out.Lock.Amount),
			Forward: &ledger.Forward{In: c.In.ShortID, Out: c.Out.ShortID, Amount: c.Out.Lock.Amount},
		})
	case received:
		book(c.In, ledger.Entry{Kind: ledger.PaymentReceived, Amount: c.In.Lock.Amount})
	case sent:
		book(c.Out, ledger.Entry{Kind: ledger.PaymentSent, Amount: c.Out.Lock.Amount - c.Fee})
		book(c.Out, ledger.Entry{Kind: ledger.PaymentFee, Amount: c.Fee})
	}
	s.earn(c)
	if c.Role == Payee && c.Release == Hold {
		s.invoices.Abandon(c.In.Lock.Hashes.Payment, true)
	}
}

// earn credits each channel of a finished circuit with the fees that the node has kept.
func (s *Switch) earn(c *circuit) {
	in, out := c.In, c.Out
	if in == nil || !in.Leased || in.link == nil {
		return
	}
	kept := in.Lease.Fee
	if out != nil && out.Leased {
		kept = kept.Minus(out.Lease.Fee)
	}
	in.link.Earn(kept)
	if out != nil && out.Paid && in.Paid && out.link != nil {
		out.link.Earn(in.Lock.Amount.Minus(out.Lock.Amount))
	}
}
