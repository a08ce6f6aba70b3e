package channel

import (
	"slices"

	"github.com/htlc-gp/gpd/penalty"
)

// Lease is one attempt's slot on one channel where rent is paid. It comes before
// the attempt's Lock and outlasts it:
//
//	payer   Lease            pays the attempt fee, and both sides stake
//	payee   Deposit          adds the Lock
//	payer   Pay
//	payee   a release        removes the Lock and states the rent; Reject, if there is none
//	payer   Accept           takes the rent, and frees the slot and the stakes
//
// No rule here reads a clock: any rent within the stake is valid.
type Lease struct {
	// Asked is the lock that the payer asks for, with no refund hash.
	Asked Lock          `cbor:"1,keyasint"`
	Terms penalty.Lease `cbor:"2,keyasint"`
	// Billed is set once the payee has given the lease up, and offered Rent.
	Billed bool         `cbor:"3,keyasint,omitempty"`
	Rent   penalty.MSat `cbor:"4,keyasint,omitempty"`
}

// Lease finds a lease, or gives nil.
func (s *State) Lease(id LockID) *Lease {
	if i := s.leaseIndex(id); i >= 0 {
		return &s.Leases[i]
	}
	return nil
}

func (s *State) leaseIndex(id LockID) int {
	for i := range s.Leases {
		if s.Leases[i].Asked.ID == id {
			return i
		}
	}
	return -1
}

// Staked is what each side has in the burn output, by Side.
func (s *State) Staked() (staked [2]penalty.MSat) {
	asPayer := s.Disputes
	for i := range s.Leases {
		asPayer[s.Leases[i].Asked.ID.Payer] += s.Leases[i].Terms.Stake
	}
	return [2]penalty.MSat{asPayer[Opener] + 2*asPayer[Acceptor], asPayer[Acceptor] + 2*asPayer[Opener]}
}

// Burn is the burn output, which a forced close destroys.
func (s *State) Burn() penalty.MSat {
	staked := s.Staked()
	return staked[Opener] + staked[Acceptor]
}

// Scarcity is the limits by which an attempt is weighed.
func (r *Rules) Scarcity() penalty.Scarcity {
	return penalty.Scarcity{Capacity: r.Params.Capacity.MSat(), Slots: r.Limits.MaxLocks, MaxDust: r.Limits.MaxDust, MaxBurn: r.Limits.MaxBurn}
}

// LeastWeight is what a lock weighs whatever channels came before.
func (r *Rules) LeastWeight(l *Lock, stake penalty.MSat) penalty.MSat {
	return r.Scarcity().Weight(l.Amount, l.Deposit.Minus(stake.Times(2)), penalty.Lease{})
}

// AdmitsLease checks that s has room for a lease, and then for its deposit and its
// payment. It counts the slots of bills as free, since they are about to be.
func (r *Rules) AdmitsLease(s *State, l Lock, terms penalty.Lease) error {
	next, open := *s, 0
	for i := range s.Leases {
		if !s.Leases[i].Billed {
			open++
		}
	}
	if open >= int(r.Limits.MaxLocks) {
		return &Shortfall{Limit: LimitLocks}
	}
	next.Leases = append(make([]Lease, 0, len(s.Leases)+1), s.Leases...)
	if err := r.grant(&next, l, terms); err != nil {
		return err
	}
	return r.admits(&next, l, true)
}

// grant adds a lease to s, which is of no use after an error.
func (r *Rules) grant(s *State, l Lock, terms penalty.Lease) error {
	if err := r.wellFormed(l); err != nil {
		return err
	}
	if max(terms.Stake, terms.Fee) > penalty.MaxMSat {
		return violation("stake %d msat or attempt fee %d msat is out of range", terms.Stake, terms.Fee)
	}
	payer, payee := l.ID.Payer, l.ID.Payer.Other()
	s.Leases = append(s.Leases, Lease{Asked: l, Terms: terms})
	outputs, staked := r.usage(s).outputs, s.Staked()
	for _, err := range []error{
		within(LimitBurn, max(staked[payer], staked[payee]), r.Limits.MaxBurn),
		within(LimitPayment, terms.Stake+terms.Fee, r.spendable(s, payer, outputs)),
		within(LimitDeposit, 2*terms.Stake, r.spendable(s, payee, outputs)),
	} {
		if err != nil {
			return err
		}
	}
	s.Balances[payer] -= terms.Stake + terms.Fee
	s.Balances[payee] = s.Balances[payee] + terms.Fee - 2*terms.Stake
	return r.affordsFee(s, s.FeeRate, outputs)
}

func (d *Draft) lease(u *Update) error {
	l := &u.Lock
	l.Paid, l.Since, l.Hashes.Refund = false, 0, RefundHash{}
	switch {
	case l.ID.Payer != d.by:
		return violation("the wrong side adds lease %d", l.ID.N)
	case d.base.Lease(l.ID) != nil || d.next.Lease(l.ID) != nil:
		return violation("lease %d exists already", l.ID.N)
	case len(d.next.Leases) >= int(d.rules.Limits.MaxLocks):
		return &Shortfall{Limit: LimitLocks}
	}
	next := d.next
	if err := d.rules.grant(&next, *l, u.Lease); err != nil {
		return err
	}
	d.next = next
	return nil
}

// leased checks that a deposit is the one that a lease asks for.
func (d *Draft) leased(l Lock) error {
	l.Since, l.Hashes.Refund = 0, RefundHash{}
	if lease := d.next.Lease(l.ID); lease == nil || lease.Billed || lease.Asked != l {
		return violation("deposit %d is not what a lease asks for", l.ID.N)
	}
	return nil
}

func (d *Draft) reject(u *Update) error {
	lease := d.next.Lease(u.Lock.ID)
	if lease == nil || lease.Billed || u.Lock.ID.Payer == d.by || d.next.Lock(u.Lock.ID) != nil {
		return violation("lease %d is not this side's to reject", u.Lock.ID.N)
	}
	if err := d.bill(u); err != nil {
		return err
	}
	u.Lock, u.Secrets = lease.Asked, Secrets{}
	return nil
}

// bill leaves a release's rent in its lease, if it has one.
func (d *Draft) bill(u *Update) error {
	var lease Lease
	at := d.next.Lease(u.Lock.ID)
	if at != nil {
		lease = *at
	}
	if u.Rent > lease.Terms.Stake {
		return violation("a rent of %d msat is over the stake of %d msat", u.Rent, lease.Terms.Stake)
	}
	if u.Lease = lease.Terms; at != nil {
		at.Billed, at.Rent = true, u.Rent
	}
	return nil
}

func (d *Draft) accept(u *Update) error {
	i := d.next.leaseIndex(u.Lock.ID)
	if i < 0 || u.Lock.ID.Payer != d.by || !d.next.Leases[i].Billed {
		return violation("no bill %d awaits this side", u.Lock.ID.N)
	}
	lease := d.next.Leases[i]
	if u.Disputed > lease.Terms.Stake-lease.Rent {
		return violation("a claim of %d msat more is over the stake of %d msat", u.Disputed, lease.Terms.Stake)
	}
	freed := lease.Terms.Stake - u.Disputed
	d.next.Balances[d.by] += freed + lease.Rent
	d.next.Balances[d.by.Other()] += 2*freed - lease.Rent
	d.next.Disputes[d.by] += u.Disputed
	d.next.Leases = slices.Delete(d.next.Leases, i, i+1)
	u.Lock, u.Lease, u.Rent = lease.Asked, lease.Terms, lease.Rent
	return nil
}

// giveWay ends part of a dispute. Either way, the side that gives way gets back
// as much as was in dispute, and the other side twice that.
func (d *Draft) giveWay(u *Update) error {
	payer := d.by
	if u.Kind == UpdateConcede {
		payer = d.by.Other()
	}
	if u.Disputed == 0 || u.Disputed > d.next.Disputes[payer] {
		return violation("%d msat is no part of a dispute over %d msat", u.Disputed, d.next.Disputes[payer])
	}
	d.next.Disputes[payer] -= u.Disputed
	d.next.Balances[d.by] += u.Disputed
	d.next.Balances[d.by.Other()] += 2 * u.Disputed
	u.Lock = Lock{ID: LockID{Payer: payer}}
	return nil
}
