package channel

import (
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/txscript/v2"

	"github.com/htlc-gp/gpd/penalty"
)

// Violation says that a message or an update breaks the protocol.
type Violation string

func (v Violation) Error() string { return string(v) }

func violation(format string, args ...any) error { return Violation(fmt.Sprintf(format, args...)) }

// UpdateKind says what an Update does.
type UpdateKind uint8

// The numbers are stored.
const (
	UpdateDeposit UpdateKind = 1 // the payee places its deposit
	UpdatePay     UpdateKind = 2 // the payer adds its payment
	UpdateOffer   UpdateKind = 3 // the payer locks both at once, in a one-round protocol
	UpdateSettle  UpdateKind = 4 // both go to the payee
	UpdateCancel  UpdateKind = 5 // each goes back
	UpdateForfeit UpdateKind = 6 // both go to the payer
	UpdateFee     UpdateKind = 7
	UpdateLease   UpdateKind = 8  // the payer takes a slot
	UpdateReject  UpdateKind = 9  // the payee gives up a lease on which it has placed no deposit
	UpdateAccept  UpdateKind = 10 // the payer takes a bill's rent
	UpdateWaive   UpdateKind = 11 // the payer drops part of its dispute
	UpdateConcede UpdateKind = 12 // the payee pays part of a dispute
)

// Releases reports whether the update removes a lock.
func (k UpdateKind) Releases() bool {
	return k == UpdateSettle || k == UpdateCancel || k == UpdateForfeit
}

// Bills reports whether the update gives up a lease, if there is one, and so states its rent.
func (k UpdateKind) Bills() bool { return k.Releases() || k == UpdateReject }

// Update is one change to a State.
type Update struct {
	Kind UpdateKind `cbor:"1,keyasint"`
	// Lock needs only its ID unless the update adds it. Draft.Apply fills in the rest.
	Lock    Lock    `cbor:"2,keyasint,omitzero"`
	Secrets Secrets `cbor:"3,keyasint,omitzero"`
	// Blob is the onion of an offer or a lease, or the onion error of a cancel or a
	// reject. The channel only carries it.
	Blob    []byte  `cbor:"4,keyasint,omitempty"`
	FeeRate FeeRate `cbor:"5,keyasint,omitempty"`
	// Lease is needed only by the update that adds it. An offer has only its Fee, which is the upfront fee.
	Lease penalty.Lease `cbor:"6,keyasint,omitzero"`
	// Rent is what a release or a reject offers.
	Rent penalty.MSat `cbor:"7,keyasint,omitempty"`
	// Disputed is what an accept adds to a dispute, or a waiver or a concession takes out.
	Disputed penalty.MSat `cbor:"8,keyasint,omitempty"`
	// Accountable is an offer's signal that its payee's reputation is at stake. The channel only carries it.
	Accountable bool `cbor:"9,keyasint,omitempty"`
}

// Draft is the next state, with the updates that one side makes to reach it.
type Draft struct {
	rules   *Rules
	by      Side
	base    *State
	next    State
	updates []Update
}

// Draft starts the state after s, for updates made by one side.
func (r *Rules) Draft(s *State, by Side) *Draft {
	d := &Draft{rules: r, by: by, base: s, next: s.successor()}
	d.next.PeakCost = max(s.PeakCost, CommitmentCost(s.FeeRate, r.usage(s).outputs))
	return d
}

// Empty reports whether no update was applied.
func (d *Draft) Empty() bool { return len(d.updates) == 0 }

// Len counts the updates.
func (d *Draft) Len() int { return len(d.updates) }

// Apply adds an update. After an error, a *Shortfall or a Violation, the draft
// is unchanged.
func (d *Draft) Apply(u Update) (err error) {
	if !d.rules.Protocol.allows(u.Kind) {
		return violation("the update belongs to another protocol than %s", d.rules.Protocol)
	}
	switch u.Kind {
	case UpdateDeposit, UpdateOffer:
		err = d.add(&u)
	case UpdatePay:
		err = d.pay(&u)
	case UpdateSettle, UpdateCancel, UpdateForfeit:
		err = d.release(&u)
	case UpdateFee:
		err = d.setFee(u.FeeRate)
	case UpdateLease:
		err = d.lease(&u)
	case UpdateReject:
		err = d.reject(&u)
	case UpdateAccept:
		err = d.accept(&u)
	case UpdateWaive, UpdateConcede:
		err = d.giveWay(&u)
	}
	if err == nil {
		d.updates = append(d.updates, u)
	}
	return err
}

func (r *Rules) wellFormed(l Lock) error {
	h, y, s := [32]byte(l.Hashes.Payment), [32]byte(l.Hashes.Cancel), [32]byte(l.Hashes.Refund)
	switch {
	case l.ID.Payer > Acceptor:
		return violation("unknown side")
	case l.Amount == 0 || l.Amount > penalty.MaxMSat || l.Deposit > penalty.MaxMSat:
		return violation("amount %d msat or deposit %d msat is out of range", l.Amount, l.Deposit)
	case l.Expiry == 0 || l.Expiry >= txscript.LockTimeThreshold:
		return violation("expiry %d is not a height", l.Expiry)
	case l.Deposit != 0 && !r.Protocol.Deposits():
		return violation("%s has no deposits", r.Protocol)
	case r.Protocol.TwoRounds() && (h == y || h == s || y == s):
		return violation("the payment, cancellation and refund hashes must all differ")
	}
	return nil
}

func (d *Draft) add(u *Update) error {
	l := &u.Lock
	l.Paid, l.Since = u.Kind == UpdateOffer, d.next.Number
	switch {
	case l.Paid != (l.ID.Payer == d.by):
		return violation("the wrong side adds lock %d", l.ID.N)
	case d.base.Lock(l.ID) != nil || d.next.Lock(l.ID) != nil:
		return violation("lock %d exists already", l.ID.N)
	case u.Accountable && !d.rules.Protocol.Accountable():
		return violation("%s has no accountable signal", d.rules.Protocol)
	}
	if d.rules.Protocol.Leases() {
		if err := d.leased(*l); err != nil {
			return err
		}
	}
	if l.Paid {
		if err := d.rules.AdmitsOffer(&d.next, *l, u.Lease.Fee); err != nil {
			return err
		}
		d.next.Balances[l.ID.Payer] -= l.Amount + u.Lease.Fee
		d.next.Balances[l.ID.Payer.Other()] += u.Lease.Fee
	} else if err := d.rules.admits(&d.next, *l, false); err != nil {
		return err
	}
	d.next.Balances[l.ID.Payer.Other()] -= l.Deposit
	d.next.Locks = append(d.next.Locks, *l)
	return nil
}

func (d *Draft) pay(u *Update) error {
	l := d.next.Lock(u.Lock.ID)
	if l == nil || l.Paid || l.ID.Payer != d.by {
		return violation("no deposit %d awaits this side's payment", u.Lock.ID.N)
	}
	room := d.rules.spendable(&d.next, d.by, d.rules.usage(&d.next).outputs)
	if err := within(LimitPayment, l.Amount, room); err != nil {
		return err
	}
	d.next.Balances[d.by] -= l.Amount
	l.Paid = true
	u.Lock = *l
	return nil
}

// release is the only way out for a lock, and only its payee may take it. That
// is the guard against reverse griefing.
func (d *Draft) release(u *Update) error {
	i := d.next.index(u.Lock.ID)
	if i < 0 || u.Lock.ID.Payer == d.by || d.next.Locks[i].Since == d.next.Number {
		return violation("lock %d is not this side's to release", u.Lock.ID.N)
	}
	l := d.next.Locks[i]
	if err := d.rules.shows(u, l.Hashes); err != nil {
		return err
	}
	if err := d.bill(u); err != nil {
		return err
	}
	paymentTo, depositTo := l.ID.Payer, d.by
	switch u.Kind {
	case UpdateSettle:
		paymentTo = d.by
	case UpdateForfeit:
		depositTo = l.ID.Payer
	}
	if l.Paid {
		d.next.Balances[paymentTo] += l.Amount
	}
	d.next.Balances[depositTo] += l.Deposit
	d.next.Locks = slices.Delete(d.next.Locks, i, i+1)
	u.Lock = l
	return nil
}

// shows checks the secrets that a release needs, and drops any other.
func (r *Rules) shows(u *Update, h Hashes) error {
	given := u.Secrets
	u.Secrets = Secrets{}
	switch {
	case u.Kind == UpdateSettle:
		if given.Preimage == nil || given.Preimage.Hash() != h.Payment {
			return violation("a settle needs the preimage")
		}
		u.Secrets.Preimage = given.Preimage
	case u.Kind == UpdateCancel && r.Protocol.TwoRounds():
		if given.Cancel == nil || given.Cancel.Hash() != h.Cancel || given.Refund == nil || given.Refund.Hash() != h.Refund {
			return violation("a cancel needs the cancellation secret and the refund secret")
		}
		u.Secrets.Cancel, u.Secrets.Refund = given.Cancel, given.Refund
	}
	return nil
}

func (d *Draft) setFee(rate FeeRate) error {
	if d.by != Opener {
		return violation("only the opener sets the fee")
	}
	if err := d.rules.CheckFeeRate(&d.next, rate); err != nil {
		return err
	}
	d.next.FeeRate = rate
	return nil
}
