package link

import (
	"fmt"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// A bill waits this long for a round to ride on.
	billPatience = time.Second
	// Rent that is accruing is reported this often, and at each block.
	accrualInterval = 5 * time.Second
)

// accrual is the last report of the rent that is running up on one direction of a channel.
type accrual struct {
	rent   penalty.MSat
	at     time.Time
	height penalty.Height
}

// awaitsAccept reports whether a lease of the agreed state is a bill for us to take.
func (l *Link) awaitsAccept(lease *channel.Lease) bool { return lease.Billed && l.pays(lease) }

// declined reports whether the node has turned a lease of s down, and not yet said so.
func (l *Link) declined(s *channel.State, lease *channel.Lease) bool {
	return !lease.Billed && !l.pays(lease) && l.meter(lease).Stopped() && s.Lock(lease.Asked.ID) == nil && l.Answers()
}

// Answers reports whether the node answers leases, as an honest one does.
func (l *Link) Answers() bool {
	h := l.set.haggler()
	return h == nil || h.Answer()
}

// billsDue reports whether the bills are worth a round of their own.
func (l *Link) billsDue() bool {
	c := &l.rec.Channel
	s, limits := &c.Agreed, &c.Rules.Limits
	staked := s.Staked()
	short := 4*len(s.Leases) >= 3*int(limits.MaxLocks) || 2*max(staked[0], staked[1]) >= limits.MaxBurn || l.shuttingDown()
	for i := range s.Leases {
		if lease := &s.Leases[i]; l.awaitsAccept(lease) && (short || l.set.landlord.Idle(l.meter(lease)) >= billPatience) {
			return true
		}
	}
	return false
}

// rentDue reports whether leases, bills or disputes call for a round. The end of
// one that is under way asks again.
func (l *Link) rentDue() bool {
	s := &l.rec.Channel.Agreed
	if len(s.Leases) == 0 && s.Burn() == 0 || !l.Active() || l.rec.Channel.Round != nil {
		return false
	}
	for i := range s.Leases {
		if l.declined(s, &s.Leases[i]) {
			return true
		}
	}
	for payer := range s.Disputes {
		if part, _ := l.givesUp(channel.Side(payer), l.allowanceLeft()); part != 0 {
			return true
		}
	}
	return l.billsDue()
}

// draftBills takes every bill, and gives way where it should. It comes first in a
// round, since it frees slots and stakes. allowed is what it takes of the allowance.
func (l *Link) draftBills(d *channel.Draft) (allowed penalty.MSat, err error) {
	s, left := &l.rec.Channel.Agreed, l.allowanceLeft()
	for payer := range s.Disputes {
		part, cost := l.givesUp(channel.Side(payer), left-allowed)
		if part == 0 {
			continue
		}
		u := channel.Update{Kind: channel.UpdateConcede, Disputed: part}
		if channel.Side(payer) == l.local() {
			u.Kind = channel.UpdateWaive
		}
		if allowed += cost; err == nil {
			err = d.Apply(u)
		}
	}
	for i := range s.Leases {
		lease := &s.Leases[i]
		if !l.awaitsAccept(lease) || err != nil {
			continue
		}
		claim := l.tenancy(lease).Due
		if h := l.set.haggler(); h != nil {
			claim = min(h.Claim(claim, lease.Terms.Stake), lease.Terms.Stake)
		}
		// The payer gives way first, as far as it can.
		gap := claim.Minus(lease.Rent)
		waived := min(gap, left-allowed)
		allowed += waived
		err = d.Apply(channel.Update{Kind: channel.UpdateAccept, Lock: lease.Asked, Disputed: gap - waived})
	}
	return allowed, err
}

// draftRejects comes last in a round, since filling it may turn more leases down.
func (l *Link) draftRejects(d *channel.Draft) error {
	s := &l.rec.Channel.Agreed
	for i := range s.Leases {
		if lease := &s.Leases[i]; l.declined(s, lease) {
			u := channel.Update{Kind: channel.UpdateReject, Lock: lease.Asked, Rent: l.Bill(lease.Asked.ID), Blob: l.meter(lease).Reason}
			if err := d.Apply(u); err != nil {
				return err
			}
		}
	}
	return nil
}

// billed acts on a release or a reject that has become irrevocable.
func (l *Link) billed(u *channel.Update) {
	if m := l.rec.Rent.Meters.of(u.Lock.ID); m != nil {
		l.set.landlord.Stop(m)
		m.Reason = nil
	}
}

// accepted acts on an accept that has become irrevocable.
func (l *Link) accepted(u *channel.Update) {
	if payer, m := u.Lock.ID.Payer, l.rec.Rent.Meters.of(u.Lock.ID); payer != l.local() && u.Disputed != 0 {
		// An outage may have held up the bill after it was signed. We owe that too.
		l.rec.Rent.Giving[payer] += min(u.Disputed, l.haggled(l.set.landlord.Bill(m, u.Lease)).Minus(u.Rent))
	}
	l.rec.Rent.Meters.drop(u.Lock.ID)
	if u.Rent != 0 {
		l.emit(step.Event{Kind: step.RentPaid, Lock: u.Lock, Lease: u.Lease, Rent: u.Rent})
	}
	if u.Disputed != 0 {
		l.log.Warn("rent is in dispute", "billed_msat", u.Rent, "more_claimed_msat", u.Disputed, "we_claim", u.Lock.ID.Payer == l.local())
		l.emit(step.Event{Kind: step.Disputed, Lock: u.Lock, Lease: u.Lease, Rent: u.Disputed})
	}
}

// billsWait reports whether a bill will be taken within a moment.
func (l *Link) billsWait() bool {
	return l.Active() && !l.waiting() && slices.ContainsFunc(l.rec.Channel.Agreed.Leases, func(lease channel.Lease) bool { return l.awaitsAccept(&lease) })
}

// tickRent wakes the link for what has come due, and reports rent as it runs up.
func (l *Link) tickRent() {
	if l.rentDue() {
		l.Wake()
	}
	for payer := range l.accruals {
		last := &l.accruals[payer]
		if l.OffChain() && (l.env.Now.Sub(last.at) >= accrualInterval || l.env.Height != last.height) {
			l.reportAccrual(channel.Side(payer), last)
		}
	}
}

// reportAccrual sums a direction's leases in one event, which names the dearest.
func (l *Link) reportAccrual(payer channel.Side, last *accrual) {
	e, most, overdue := step.Event{Kind: step.RentAccruing}, penalty.MSat(0), 0
	s := l.rec.Channel.Newest()
	for i := range s.Leases {
		if lease := &s.Leases[i]; lease.Asked.ID.Payer == payer && !lease.Billed {
			if due := l.tenancy(lease).Due; due != 0 {
				if e.Rent, overdue = e.Rent+due, overdue+1; due > most {
					most, e.Lock, e.Lease = due, lease.Asked, lease.Terms
				}
			}
		}
	}
	if overdue > 1 {
		e.Detail = fmt.Sprintf("on %d leases", overdue)
	}
	if e.Rent != 0 && e.Rent != last.rent {
		l.emit(e)
	}
	*last = accrual{e.Rent, l.env.Now, l.env.Height}
}
