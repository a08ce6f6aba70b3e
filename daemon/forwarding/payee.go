package forwarding

import (
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

func (s *Switch) admitFinal(c *circuit, hop *onion.Peeled) *onion.Failure {
	lock := &c.In.Lock
	switch {
	case lock.Amount < hop.Amount:
		return &onion.Failure{Code: onion.FinalIncorrectAmount}
	case lock.Expiry != hop.Expiry:
		return &onion.Failure{Code: onion.FinalIncorrectExpiry}
	case lock.Deposit != hop.Deposit:
		return &onion.Failure{Code: onion.FinalIncorrectDeposit, Height: s.env.Height}
	}
	if f := s.flow.checkFinal(c.In, hop); f != nil {
		return f
	}
	inv, f := s.invoices.Match(lock, hop.PaymentSecret)
	if f == nil {
		f = s.roomIn(c.In)
	}
	if f == nil {
		f = s.enforceable(&circuit{Role: Payee, In: c.In})
	}
	if f == nil {
		s.invoices.Begin(inv, invoices.Attempt{Deposit: lock.Deposit, Deadline: lock.Expiry - penalty.Height(s.holdMargin())})
		c.Role, c.Known.Cancel = Payee, inv.Cancel
	}
	return f
}

// accept hands a payee's irrevocable payment to its invoice.
func (s *Switch) accept(c *circuit) {
	if c.Role != Payee || c.Stopped {
		return
	}
	if c.query != nil {
		c.Unaccepted = true
		return
	}
	if inv := s.invoices.Accept(c.In.Lock.Hashes.Payment); inv != nil {
		if c.Known.Preimage = inv.Preimage; c.In.Leased {
			c.MaxRent = new(inv.RentLimit(c.In.Lock.Amount))
		}
	} else {
		s.stop(c, &onion.Failure{Code: onion.InvoiceCancelled})
	}
}

func (s *Switch) payeeRelease(c *circuit) Release {
	switch {
	case c.Stopped:
		return Cancel
	case c.Known.Preimage != nil && s.env.Synced && !s.within(c.In, 0):
		return Settle
	case s.env.Height.Until(c.In.Lock.Expiry) <= s.holdMargin() && (s.env.Synced || c.Known.Preimage == nil):
		// No block to come can make holding right again, and the payer may be at the tip already.
		return Cancel
	}
	return Hold
}

// closeAttempt tells the invoice what the payee decided.
func (s *Switch) closeAttempt(c *circuit) {
	s.invoices.Charge(c.In.Lock.Hashes.Payment, c.In.tenancy().Due)
	if c.Release == Settle {
		s.invoices.Settle(*c.Known.Preimage, c.In.Lock.Amount)
		return
	}
	s.stop(c, &onion.Failure{Code: onion.InvoiceCancelled})
	s.invoices.Abandon(c.In.Lock.Hashes.Payment, true)
}

// liveAttempt finds the circuit that an invoice is waiting on, or gives nil.
func (s *Switch) liveAttempt(hash channel.PaymentHash) *circuit {
	for _, c := range s.circuits {
		if c.Role == Payee && c.Release == Hold && c.In.Lock.Hashes.Payment == hash {
			return c
		}
	}
	return nil
}

// SettleInvoice takes the payment that a hold invoice has accepted.
func (s *Switch) SettleInvoice(x channel.Preimage) error {
	inv, err := s.invoices.Get(x.Hash())
	if err != nil {
		if _, err := s.invoices.Get(channel.PaymentHash(x)); err == nil {
			return step.Refuse(step.NotFound, "no invoice has this preimage: it is an invoice's payment hash, and settling needs the secret behind that")
		}
		return step.Refuse(step.NotFound, "no invoice has this preimage, whose payment hash is %s", x.Hash())
	}
	c := s.liveAttempt(inv.Hash)
	switch {
	case inv.State == invoices.Settled:
		return step.Refuse(step.Exists, "the invoice is already settled")
	case inv.State == invoices.Cancelled:
		return step.Refuse(step.Conflict, "the invoice is cancelled or has expired")
	case !inv.Hold:
		return step.Refuse(step.Conflict, "the invoice holds no payment: it is not a hold invoice, and settles by itself once paid")
	case inv.State != invoices.Accepted || c == nil:
		return step.Refuse(step.Conflict, "the invoice holds no payment yet")
	case c.MaxRent != nil && !s.env.Synced:
		// The settle would wait for the chain, and the limit on rent might then undo it.
		return step.Refuse(step.Unavailable, "the node has lost btcd, or is still catching up with the chain: the invoice is not settled, so try again")
	}
	c.Known.Preimage = &x
	s.changed(c)
	return nil
}

// CancelInvoice withdraws an invoice, and refunds any attempt to pay it.
func (s *Switch) CancelInvoice(hash channel.PaymentHash) error {
	if err := s.invoices.Cancel(hash); err != nil {
		return err
	}
	if c := s.liveAttempt(hash); c != nil {
		s.stop(c, &onion.Failure{Code: onion.InvoiceCancelled})
		s.advance(c)
	}
	return nil
}
