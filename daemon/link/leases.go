package link

import (
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/internal/rent"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

// Rent is what a node asks of channels on which rent is paid.
type Rent struct {
	Rho penalty.Rho
	// Blocks counts mining as time.
	Blocks bool
	// Allowance is what the node lets go of on a channel to spare it a dispute,
	// beside 1% of the fees that the channel earns.
	Allowance penalty.MSat
	// BurnShare is the burn cap in parts per million of the capacity. It holds if
	// Limits names no cap, and is penalty.DefaultBurnShare if zero.
	BurnShare uint32
}

// Tenant is a Traffic that takes leases.
type Tenant interface {
	// Leased says that the peer's lease is irrevocable. Occupy or Reject must follow.
	Leased(l *Link, u *channel.Update)
	// Haggler is nil in an honest node.
	Haggler() Haggler
}

// Haggler is the seam for misbehaviour over rent. Each method is given what an
// honest node would do, and returns what this one does.
type Haggler interface {
	// Answer reports whether to deposit for a lease, or to reject it.
	Answer() bool
	Bill(due penalty.MSat) penalty.MSat
	Claim(due, stake penalty.MSat) penalty.MSat
	// Allow is given what is left of the allowance.
	Allow(left penalty.MSat) penalty.MSat
}

// tenancies is the part of a channel's record that the peer does not share.
type tenancies struct {
	// Meters has one for each lease of any unrevoked commitment.
	Meters    meters         `cbor:"1,keyasint,omitzero"`
	Allowance rent.Allowance `cbor:"2,keyasint,omitzero"`
	// Giving is what the node has given up of the dispute of each Side as payer, until it is signed.
	Giving [2]penalty.MSat `cbor:"3,keyasint,omitzero"`
}

// meters is indexed by a lease's payer, and then by its number.
type meters [2]map[uint64]*rent.Meter

// of gives nil if there is no such lease.
func (m *meters) of(id channel.LockID) *rent.Meter { return m[id.Payer][id.N] }
func (m *meters) drop(id channel.LockID)           { delete(m[id.Payer], id.N) }
func (m *meters) empty() bool                      { return len(m[0])+len(m[1]) == 0 }

func (m *meters) put(id channel.LockID, meter *rent.Meter) {
	if m[id.Payer] == nil {
		m[id.Payer] = map[uint64]*rent.Meter{}
	}
	m[id.Payer][id.N] = meter
}

// Tenancy is where a lease stands by this node's clock.
type Tenancy struct {
	channel.Lease
	// Outgoing is set if this node is the payer.
	Outgoing bool
	// Age is the time since the lease was signed, or arrived.
	Age time.Duration
	// Due is the rent so far. NextDue is a payee's after another second or block.
	Due, NextDue penalty.MSat
	// Outmined says that blocks have used up the grace.
	Outmined bool
	// Refused says that this node, the payee, refuses the terms.
	Refused bool
	// Anew says that the payee countersigned late, and that Age counts from then.
	Anew bool
}

// GraceLeft is negative once the grace is over.
func (t *Tenancy) GraceLeft() time.Duration { return t.Terms.Grace - t.Age }

// Tenancy is zero if the channel has no such lease.
func (l *Link) Tenancy(id channel.LockID) Tenancy {
	if lease := l.rec.Channel.Newest().Lease(id); lease != nil {
		return l.tenancy(lease)
	}
	return Tenancy{}
}

func (l *Link) tenancy(lease *channel.Lease) Tenancy {
	r, m := l.set.landlord, l.meter(lease)
	t := Tenancy{Lease: *lease, Outgoing: l.pays(lease), Outmined: r.Outmined(m), Refused: m.Refused, Anew: m.Anew}
	switch t.Age, _ = r.Age(m); {
	case t.Outgoing:
		t.Due = r.Claim(m, lease.Terms)
	case lease.Billed:
		t.Due = lease.Rent
	default:
		t.Due, t.NextDue = r.Bill(m, lease.Terms), r.NextBill(m, lease.Terms)
	}
	return t
}

func (l *Link) pays(lease *channel.Lease) bool         { return lease.Asked.ID.Payer == l.local() }
func (l *Link) meter(lease *channel.Lease) *rent.Meter { return l.rec.Rent.Meters.of(lease.Asked.ID) }

// Occupy takes the peer's lease on. Rent runs from its arrival until Vacate or Reject.
func (l *Link) Occupy(id channel.LockID) {
	if m := l.rec.Rent.Meters.of(id); m != nil {
		l.set.landlord.Resume(m)
		l.save()
	}
}

// Vacate says that the release of the peer's lock is ready. It does nothing without a lease.
func (l *Link) Vacate(id channel.LockID) {
	if m := l.rec.Rent.Meters.of(id); m != nil && l.set.landlord.Stop(m) {
		l.save()
	}
}

// decline has the next round reject a lease.
func (l *Link) decline(id channel.LockID, reason []byte) {
	if m := l.rec.Rent.Meters.of(id); m != nil {
		m.Reason = reason
		l.Vacate(id)
		l.save()
		l.Wake()
	}
}

// Bill is the rent that the release of the peer's lock must state now.
func (l *Link) Bill(id channel.LockID) penalty.MSat { return l.haggled(l.Tenancy(id).Due) }

func (l *Link) haggled(due penalty.MSat) penalty.MSat {
	if h := l.set.haggler(); h != nil {
		return h.Bill(due)
	}
	return due
}

// Earn adds a fee that the node has kept to the channel's allowance. That is not
// worth a write of its own: a crash before the next only makes the node stricter.
func (l *Link) Earn(fee penalty.MSat) {
	a := &l.rec.Rent.Allowance
	a.Earned = a.Earned.Plus(fee)
}

func (s *Set) haggler() Haggler {
	if tenant, ok := s.traffic.(Tenant); ok {
		return tenant.Haggler()
	}
	return nil
}

// startMeters times the leases of a round that has just begun.
func (l *Link) startMeters() {
	r := l.set.landlord
	for i := range l.rec.Channel.Round.Updates {
		u := &l.rec.Channel.Round.Updates[i]
		if u.Kind != channel.UpdateLease {
			continue
		}
		m := r.Start()
		if l.rec.Rent.Meters.put(u.Lock.ID, m); u.Lock.ID.Payer != l.local() {
			m.Refused = !rent.Acceptable(r.Rho, &channel.Lease{Asked: u.Lock, Terms: u.Lease}, l.env.Height)
			r.Stop(m)
			l.Emit(step.Proposed, u.Lock)
		}
	}
}

// leased acts on a lease that has become irrevocable.
func (l *Link) leased(u *channel.Update) {
	l.emit(step.Event{Kind: step.Leased, Lock: u.Lock, Lease: u.Lease})
	if u.Lock.ID.Payer == l.local() {
		l.set.landlord.Countersigned(l.rec.Rent.Meters.of(u.Lock.ID))
	} else if tenant, ok := l.set.traffic.(Tenant); ok {
		tenant.Leased(l, u)
	}
}

// Stalled says that the node did not run for the last d.
func (s *Set) Stalled(d time.Duration) { s.landlord.Stalled(d) }

// NoteTip gives the height of btcd's chain, which the node may not have reached.
func (s *Set) NoteTip(height penalty.Height) { s.landlord.Tip(height) }

// Leased reports whether a lease is on some channel that can still settle its rent.
func (s *Set) Leased() bool {
	for _, l := range s.links {
		if !l.rec.Rent.Meters.empty() && l.OffChain() {
			return true
		}
	}
	return false
}

// Beat stores the heartbeat, from which a restart tells how long the node was down.
func (s *Set) Beat() { s.landlord.Flush(s.Leased()) }
