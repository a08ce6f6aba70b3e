package channel

import (
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/penalty"
)

// FeeRate is in satoshis per 1000 weight units.
type FeeRate uint32

// Fee is the fee for a weight, rounded down as in BOLT 3.
func (r FeeRate) Fee(weight int64) penalty.Sat { return penalty.Sat(int64(r) * weight / 1000) }

// Basepoints are the public keys from which one side's per-commitment keys derive.
type Basepoints struct {
	Funding    PubKey `cbor:"1,keyasint"`
	Revocation PubKey `cbor:"2,keyasint"`
	Payment    PubKey `cbor:"3,keyasint"`
	Delayed    PubKey `cbor:"4,keyasint"`
	Contract   PubKey `cbor:"5,keyasint"` // BOLT 3's htlc_basepoint
	Refund     PubKey `cbor:"6,keyasint"`
}

// Party is what one side fixed at the opening.
type Party struct {
	Basepoints Basepoints `cbor:"1,keyasint"`
	// Delay is how long this side waits for its own outputs (to_self_delay).
	Delay uint16 `cbor:"2,keyasint"`
}

// Params is all that a channel's transactions depend on and that never changes.
type Params struct {
	Funding  wire.OutPoint `cbor:"1,keyasint"`
	Capacity penalty.Sat   `cbor:"2,keyasint"`
	// DustLimit holds for both commitments, so both trim the same contracts.
	DustLimit penalty.Sat `cbor:"3,keyasint"`
	// Parties is indexed by Side.
	Parties [2]Party `cbor:"4,keyasint"`
}

// Kind selects a contract's script. In every kind a timeout pays the payer.
type Kind uint8

// The numbers are stored.
const (
	KindCancellation Kind = 1 // HTLC-GP's deposit
	KindPayment      Kind = 2 // HTLC-GP's payment
	KindHTLC         Kind = 3 // BOLT 3's offered or received HTLC
)

// Contract is one output of a commitment, or would be if it were above dust.
type Contract struct {
	Kind   Kind
	Lock   LockID
	Amount penalty.MSat
	Expiry penalty.Height
	Hashes Hashes
}

// Spec says what one commitment transaction holds.
type Spec struct {
	Holder Side
	Number uint64
	// Point is the holder's per-commitment point.
	Point PubKey
	// Balances is indexed by Side. It leaves out the contracts, and the fee
	// and the anchors are still to be taken from the opener's.
	Balances  [2]penalty.MSat
	FeeRate   FeeRate
	Contracts []Contract
	// Burn is the stakes and disputes of both sides.
	Burn penalty.MSat
}

// Sig is an ECDSA signature as r‖s.
type Sig [64]byte

// Signatures are what a peer gives the holder of a commitment.
type Signatures struct {
	Commitment Sig `cbor:"1,keyasint"`
	// SecondStage follows the order of the contract outputs. An output with
	// two transactions signed beforehand has timeout first, then refund.
	SecondStage []Sig `cbor:"2,keyasint,omitempty"`
}

// ForEach calls f(0) … f(n-1) and returns when all are done. A caller passes
// one that uses every core, which keeps goroutines out of this package. Nil
// runs them in order.
type ForEach func(n int, f func(i int))
