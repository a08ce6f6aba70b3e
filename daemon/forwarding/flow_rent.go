package forwarding

import (
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/internal/rent"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

// cancelMargin is how long before its grace ends a payee stops waiting for the payment.
const cancelMargin = time.Second

// rentFlow is HTLC-GP with a signed lease in place of the proposal, and the grace
// in place of δ. A leg is at proposed until its deposit, and ends as it does
// there. The link keeps the lease, and sees to its bill.
type rentFlow struct{ depositFlow }

func (g *leg) lease() *channel.Lease { return &channel.Lease{Asked: g.Lock, Terms: g.Lease} }
func (g *leg) tenancy() link.Tenancy { return g.link.Tenancy(g.Lock.ID) }

func (f rentFlow) tariff() penalty.Tariff { return penalty.Tariff{Gamma: f.cfg.Gamma, Rho: f.cfg.Rho} }

// Leased implements link.Tenant.
func (s *Switch) Leased(l *link.Link, u *channel.Update) {
	in := newLeg(l, u.Lock, proposed)
	in.Lease, in.Leased = u.Lease, true
	s.consider(in, u.Blob)
}

// Haggler implements link.Tenant.
func (s *Switch) Haggler() link.Haggler {
	h, _ := s.conduct.(link.Haggler)
	return h
}

func (f rentFlow) peel(in *channel.Lock, packet []byte) (*onion.Peeled, error) {
	return f.cfg.Peeler.PeelLease(packet, in.Hashes.Payment, in.Hashes.Cancel)
}

func (f rentFlow) checkIn(in *leg) onion.Code {
	switch t := in.tenancy(); {
	case len(f.circuits) >= maxCircuits:
		return onion.TemporaryNodeFailure
	case t.Refused:
		return onion.LeaseRefused
	case t.Outmined || t.GraceLeft() <= cancelMargin:
		return onion.GraceSpent
	}
	return 0
}

// handDown gives the outgoing leg its grace, and reports whether enough was left.
func handDown(in, out *leg) (ok bool) {
	t := in.tenancy()
	out.Lease.Grace, ok = rent.HandDown(t.GraceLeft())
	return ok
}

func (f rentFlow) checkForward(in, out *leg) onion.Code {
	if !handDown(in, out) {
		return onion.GraceSpent
	}
	forward := rent.Forward{
		In: *in.lease(), Out: *out.lease(), Height: f.env.Height,
		Scarcity: out.link.Channel().Rules.Scarcity(), FeePPM: out.link.Policy().FeePPM,
	}
	switch {
	case !forward.Insured(f.tariff()):
		return onion.DepositInsufficient
	case !forward.Priced(f.tariff()):
		return onion.LeaseUnderpriced
	}
	return 0
}

// checkFinal holds the last forwarder to the sender's terms.
func (f rentFlow) checkFinal(in *leg, hop *onion.Peeled) *onion.Failure {
	got, sent, rules := in.Lease, hop.Lease, &in.link.Channel().Rules
	if got.Total != sent.Total || got.Stake != sent.Stake || got.Fee < sent.Fee || !rent.PaysLastNode(f.cfg.Rho, in.lease(), rules) {
		return &onion.Failure{Code: onion.LeaseRefused, Height: f.env.Height}
	}
	if most := rules.Scarcity().LastDeposit(in.Lock.Amount, rules.Limits.DepositMultiple); in.Lock.Deposit > most {
		return &onion.Failure{Code: onion.IncomingDepositTooLarge, Detail: onion.DepositMultiple, Limit: most, Missing: in.Lock.Deposit - most}
	}
	return nil
}

func (rentFlow) admits(out *leg) error {
	c := out.link.Channel()
	return c.Rules.AdmitsLease(c.Newest(), withRefund(out.Lock), out.Lease)
}

func (rentFlow) taken(l *link.Link, legs []*leg) (n int) {
	for leases, i := l.Channel().Newest().Leases, 0; i < len(leases); i++ {
		if !leases[i].Billed {
			n++
		}
	}
	for _, g := range legs {
		if g.at(proposed) && !g.Leased {
			n++
		}
	}
	return n
}

func (rentFlow) open(*circuit) {}

func (f rentFlow) next(out *leg) channel.UpdateKind {
	if out.Stage == proposed && !out.Leased && !out.circuit.Stopped && f.env.Synced {
		return channel.UpdateLease
	}
	return f.depositFlow.next(out)
}

// patience ends an attempt before it can cost this node rent that nobody repays.
func (f rentFlow) patience(c *circuit) onion.Code {
	for _, g := range c.legs() {
		// A lease outlasts its connection, but not the channel's shutdown.
		if g.at(proposed) && !g.link.Usable() && (!g.Leased || g.link.Active()) {
			return onion.TemporaryChannelFailure
		}
	}
	switch {
	case c.Role == Payee:
		return f.payeePatience(c)
	case c.In.at(proposed):
		return forwarderPatience(c)
	case c.In != nil || !c.Out.at(proposed):
	case c.Out.Leased && new(c.Out.tenancy()).GraceLeft() <= 0, !c.Out.Leased && f.late(c):
		return onion.TemporaryChannelFailure
	}
	return 0
}

func (f rentFlow) payeePatience(c *circuit) onion.Code {
	switch t := c.In.tenancy(); {
	case c.In.at(paid):
		// A node that cannot see the chain does not settle, and so holds too.
		if (c.Known.Preimage == nil || !f.env.Synced) && c.MaxRent != nil && t.NextDue > *c.MaxRent && c.In.link.OffChain() {
			return onion.RentLimit
		}
	case t.GraceLeft() <= cancelMargin:
		return onion.DepositTimeout
	case t.Outmined:
		return onion.GraceSpent
	}
	return 0
}

// forwarderPatience holds while the forwarder has placed no deposit, and so can
// still reject. After that, downstream's rent covers its own.
func forwarderPatience(c *circuit) onion.Code {
	t := c.In.tenancy()
	_, enough := rent.HandDown(t.GraceLeft())
	switch over := t.GraceLeft() <= penalty.GraceStep; {
	case c.Out.tenancy().Anew, c.Out.at(proposed) && (over || !c.Out.Leased && !enough):
		return onion.TemporaryChannelFailure
	case over || t.Outmined:
		return onion.GraceSpent
	}
	return 0
}

func (f rentFlow) abort(out *leg) {
	if out.Leased || out.Stage != proposed {
		f.depositFlow.abort(out)
	}
}

// aborted leaves the leg to unwind, since a lease needs an answer.
func (rentFlow) aborted(*leg) {}

// Rent is what the payment that an invoice has accepted has run up so far, and
// the limit on that. The limit is nil if there is no such payment.
func (s *Switch) Rent(hash channel.PaymentHash) (due penalty.MSat, limit *penalty.MSat) {
	if c := s.liveAttempt(hash); c != nil {
		return c.In.tenancy().Due, c.MaxRent
	}
	return 0, nil
}
