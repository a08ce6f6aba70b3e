package rent

import (
	"time"

	"github.com/htlc-gp/gpd/penalty"
)

// Landlord works out rent for a node, as payer and as payee.
type Landlord struct {
	*Clock
	Rho penalty.Rho
	// Blocks counts mining as time.
	Blocks bool
}

func (r *Landlord) due(held span, l penalty.Lease) penalty.MSat {
	overdue := held.Time - l.Grace
	if r.Blocks {
		overdue = max(overdue, held.minus(span{Blocks: penalty.Tolerance}).Blocks.Duration())
	}
	return min(l.Stake, r.Rho.Rent(l.Total, overdue))
}

// Claim is the rent that a payer holds due.
func (r *Landlord) Claim(m *Meter, l penalty.Lease) penalty.MSat { return r.due(r.payerHeld(m), l) }

// Bill is the rent that a payee offers.
func (r *Landlord) Bill(m *Meter, l penalty.Lease) penalty.MSat {
	if m.Refused {
		return 0
	}
	return r.due(r.payeeHeld(m), l)
}

// NextBill is what Bill would be after another second, or another block.
func (r *Landlord) NextBill(m *Meter, l penalty.Lease) penalty.MSat {
	return r.due(r.payeeHeld(m).plus(span{time.Second, 1}), l)
}

// Outmined reports whether the next block would cost rent.
func (r *Landlord) Outmined(m *Meter) bool {
	_, blocks := r.Age(m)
	return r.Blocks && blocks >= penalty.Tolerance
}

// Countersigned notes that the payee has a lease. If that took longer than the step
// by which grace is handed down, the payee may only just have got it. So the count
// begins anew, or a sender could aim a dispute at a node that is down. A forwarder
// must then reject upstream, where the count goes on.
func (r *Landlord) Countersigned(m *Meter) {
	if age, _ := r.Age(m); age > penalty.GraceStep || r.Outmined(m) {
		*m = *r.Start()
		m.Anew = true
	}
}

// Allowance is what a node lets go of on one channel, in all its life, since
// crashes and reconnects leave honest nodes slightly apart.
type Allowance struct {
	// Earned is net of what was passed on, or a peer could raise it for nothing.
	Earned penalty.MSat `cbor:"1,keyasint,omitempty"`
	Given  penalty.MSat `cbor:"2,keyasint,omitempty"`
}

// Left is base and 1% of the fees earned, less what was given.
func (a Allowance) Left(base penalty.MSat) penalty.MSat {
	return base.Plus(a.Earned / 100).Minus(a.Given)
}
