package invoices

import (
	"crypto/subtle"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

// State is where an invoice stands.
type State uint8

// The numbers are stored.
const (
	Open      State = 0
	Accepted  State = 1 // a payment is locked and not yet released
	Settled   State = 2
	Cancelled State = 3
)

// Invoice is the payee's record of a Request.
type Invoice struct {
	Index         uint64              `cbor:"1,keyasint"`
	Text          string              `cbor:"2,keyasint"`
	Memo          string              `cbor:"3,keyasint,omitempty"`
	Hash          channel.PaymentHash `cbor:"4,keyasint"`
	PaymentSecret [32]byte            `cbor:"5,keyasint"`
	Amount        penalty.MSat        `cbor:"6,keyasint,omitempty"`
	FinalExpiry   penalty.Blocks      `cbor:"7,keyasint"`
	// Created, Expires and SettledAt are Unix seconds.
	Created   int64 `cbor:"8,keyasint"`
	Expires   int64 `cbor:"9,keyasint"`
	SettledAt int64 `cbor:"10,keyasint,omitempty"`

	// Preimage is nil in a hold invoice until it is settled.
	Preimage *channel.Preimage `cbor:"11,keyasint,omitempty"`
	Hold     bool              `cbor:"12,keyasint,omitempty"`
	// Cancel is r for the live attempt or the next, and nil in the one-round protocols.
	Cancel *channel.CancelSecret `cbor:"13,keyasint,omitempty"`

	State State        `cbor:"14,keyasint,omitempty"`
	Paid  penalty.MSat `cbor:"15,keyasint,omitempty"`
	// Attempt is the one live attempt.
	Attempt *Attempt `cbor:"16,keyasint,omitempty"`

	// MaxRent is the owner's limit on what holding a payment may cost, or nil for the default.
	MaxRent *penalty.MSat `cbor:"17,keyasint,omitempty"`
	// Rent is what the attempts that have ended cost.
	Rent penalty.MSat `cbor:"18,keyasint,omitempty"`
	// Accountable is as in the Request.
	Accountable bool `cbor:"19,keyasint,omitempty"`
}

// leastRentLimit lets a hold of the smallest amounts last.
const leastRentLimit penalty.MSat = 100_000

// RentLimit is the most rent that the invoice pays to hold amount. A sender sets
// the rate within bounds, so there is always a limit: 1%, or 100 sat if that is more.
func (inv *Invoice) RentLimit(amount penalty.MSat) penalty.MSat {
	if inv.MaxRent != nil {
		return *inv.MaxRent
	}
	return max(leastRentLimit, amount/100)
}

// Attempt is a payment on its way to an invoice.
type Attempt struct {
	Deposit penalty.MSat `cbor:"1,keyasint,omitempty"`
	// Deadline is the height at which the node cancels, to keep its deposit.
	Deadline penalty.Height `cbor:"2,keyasint"`
}

// CancelHash is the Y that an attempt must carry.
func (inv *Invoice) CancelHash() (y channel.CancelHash) {
	if inv.Cancel != nil {
		y = inv.Cancel.Hash()
	}
	return y
}

// Registry keeps a node's invoices. It is part of the core, and shares its
// goroutine and its writes.
type Registry struct {
	env  *step.Env
	last uint64
}

// OpenRegistry finds the stored invoices.
func OpenRegistry(env *step.Env) *Registry {
	return &Registry{env: env, last: step.InvoiceIndex.Last(env.Store)}
}

// Add stores a new invoice and gives it an index.
func (r *Registry) Add(inv *Invoice) error {
	if r.env.Store.Has(step.Invoices.Key(inv.Hash[:]...)) {
		return step.Refuse(step.Exists, "an invoice with payment hash %s exists already", inv.Hash)
	}
	r.last++
	inv.Index = r.last
	r.env.Store.Put(step.InvoiceIndex.At(inv.Index), inv.Hash)
	r.put(inv)
	return nil
}

func (r *Registry) put(inv *Invoice) { r.env.Store.Put(step.Invoices.Key(inv.Hash[:]...), inv) }

// Get finds an invoice. An open one that has expired reads as cancelled.
func (r *Registry) Get(hash channel.PaymentHash) (*Invoice, error) {
	inv := new(Invoice)
	if !r.env.Store.Get(step.Invoices.Key(hash[:]...), inv) {
		return nil, step.Refuse(step.NotFound, "no invoice has payment hash %s", hash)
	}
	if inv.State == Open && r.env.Now.After(time.Unix(inv.Expires, 0)) {
		inv.State = Cancelled
	}
	return inv, nil
}

// List gives a page of invoices, or only of those that can still be paid.
func (r *Registry) List(page step.Page, pendingOnly bool) []*Invoice {
	return step.List(r.env.Store, step.InvoiceIndex, page, func(_ uint64, hash channel.PaymentHash) (*Invoice, bool) {
		inv, err := r.Get(hash)
		return inv, err == nil && (!pendingOnly || inv.State <= Accepted)
	})
}

// Match is the one check of an incoming lock against an invoice, in every
// protocol. Only a sender that shows the payment secret learns more than that
// the details are wrong.
func (r *Registry) Match(l *channel.Lock, paymentSecret [32]byte) (*Invoice, *onion.Failure) {
	inv, err := r.Get(l.Hashes.Payment)
	switch {
	case err != nil, subtle.ConstantTimeCompare(inv.PaymentSecret[:], paymentSecret[:]) != 1,
		inv.Amount != 0 && (l.Amount < inv.Amount || l.Amount > inv.Amount.Times(2)):
		return nil, &onion.Failure{Code: onion.IncorrectPaymentDetails}
	case inv.State == Settled:
		return nil, &onion.Failure{Code: onion.InvoicePaid}
	case inv.State == Cancelled:
		return nil, &onion.Failure{Code: onion.InvoiceCancelled}
	case inv.Attempt != nil:
		return nil, &onion.Failure{Code: onion.AttemptInProgress}
	case l.Hashes.Cancel != inv.CancelHash():
		return nil, &onion.Failure{Code: onion.CancelHashSpent, FreshCancel: inv.CancelHash()}
	case l.Expiry.Plus(penalty.Tolerance) < r.env.Height.Plus(inv.FinalExpiry):
		return nil, &onion.Failure{Code: onion.ExpiryTooSoon, Height: r.env.Height}
	}
	return inv, nil
}

// Begin makes a matched attempt the invoice's live one.
func (r *Registry) Begin(inv *Invoice, a Attempt) {
	inv.Attempt = &a
	r.put(inv)
}

// Accept notes that the live attempt's payment is locked. It gives nil if the
// invoice was cancelled or has expired since the attempt began.
func (r *Registry) Accept(hash channel.PaymentHash) *Invoice {
	inv, err := r.Get(hash)
	if err != nil || inv.State != Open {
		return nil
	}
	inv.State = Accepted
	r.put(inv)
	return inv
}

// Settle ends the live attempt, and the invoice, with the release of x.
func (r *Registry) Settle(x channel.Preimage, paid penalty.MSat) {
	if inv, err := r.Get(x.Hash()); err == nil {
		inv.State, inv.Preimage, inv.Paid, inv.SettledAt, inv.Attempt = Settled, &x, paid, r.env.Now.Unix(), nil
		r.put(inv)
	}
}

// Charge adds the rent of an attempt that has ended.
func (r *Registry) Charge(hash channel.PaymentHash, rent penalty.MSat) {
	if rent == 0 {
		return
	}
	if inv, err := r.Get(hash); err == nil {
		inv.Rent = inv.Rent.Plus(rent)
		r.put(inv)
	}
}

// Abandon ends the live attempt unpaid. If it placed a deposit, r is spent and
// the next attempt needs a fresh one. An invoice that was accepted is cancelled.
func (r *Registry) Abandon(hash channel.PaymentHash, spent bool) {
	inv, err := r.Get(hash)
	if err != nil {
		return
	}
	if inv.Attempt = nil; inv.State == Accepted {
		inv.State = Cancelled
	}
	if spent && inv.Cancel != nil {
		*inv.Cancel = r.env.Secret()
	}
	r.put(inv)
}

// Cancel withdraws an invoice. The caller releases its live attempt.
func (r *Registry) Cancel(hash channel.PaymentHash) error {
	inv, err := r.Get(hash)
	if err != nil {
		return err
	}
	if inv.State == Settled {
		return step.Refuse(step.Conflict, "the invoice is already settled")
	}
	inv.State = Cancelled
	r.put(inv)
	return nil
}
