package channel

import (
	"slices"

	"github.com/htlc-gp/gpd/penalty"
)

// Lock is one attempt on one channel: a deposit, and then a payment.
type Lock struct {
	ID      LockID         `cbor:"1,keyasint"`
	Amount  penalty.MSat   `cbor:"2,keyasint"`
	Deposit penalty.MSat   `cbor:"3,keyasint,omitempty"`
	Expiry  penalty.Height `cbor:"4,keyasint"`
	Hashes  Hashes         `cbor:"5,keyasint"`
	// Paid is set once the payer's Amount is locked as well.
	Paid bool `cbor:"6,keyasint,omitempty"`
	// Since is the number of the first commitment that held the lock.
	Since uint64 `cbor:"7,keyasint,omitempty"`
}

// State is what both commitments with one number hold.
type State struct {
	Number uint64 `cbor:"1,keyasint"`
	// Balances is indexed by Side and leaves out what is locked or staked. The opener's
	// still has to pay the commitment's fee and anchors.
	Balances [2]penalty.MSat `cbor:"2,keyasint"`
	FeeRate  FeeRate         `cbor:"3,keyasint"`
	Locks    []Lock          `cbor:"4,keyasint,omitempty"`
	// PeakCost is the highest fee, with anchors, of any earlier commitment.
	PeakCost penalty.Sat `cbor:"5,keyasint,omitempty"`
	Leases   []Lease     `cbor:"6,keyasint,omitempty"`
	// Disputes is the rent that each Side claims as payer, beyond what it was paid.
	Disputes [2]penalty.MSat `cbor:"7,keyasint,omitzero"`
}

// Lock finds a lock, or gives nil.
func (s *State) Lock(id LockID) *Lock {
	if i := s.index(id); i >= 0 {
		return &s.Locks[i]
	}
	return nil
}

func (s *State) index(id LockID) int {
	for i := range s.Locks {
		if s.Locks[i].ID == id {
			return i
		}
	}
	return -1
}

// Contracts lists every contract, trimmed ones too.
func (s *State) Contracts(p Protocol) []Contract {
	contracts := make([]Contract, 0, 2*len(s.Locks))
	for i := range s.Locks {
		contracts = p.Contracts(contracts, &s.Locks[i])
	}
	return contracts
}

func (s *State) successor() State {
	next := *s
	next.Number++
	next.Locks, next.Leases = slices.Clone(s.Locks), slices.Clone(s.Leases)
	return next
}
