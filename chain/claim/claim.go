// Package claim describes an output that a node wants to spend. The resolver
// makes claims and the sweeper turns them into transactions.
package claim

import (
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/penalty"
)

// Claim is one way to spend one output. It is derived afresh from stored state,
// and is never stored itself.
type Claim struct {
	Outpoint wire.OutPoint
	Output   wire.TxOut
	// Label says what is claimed, for logs.
	Label string

	Sequence uint32
	// LockTime is the least locktime of the spending transaction, and with
	// Paired set, exactly its locktime.
	LockTime uint32
	// NotBefore is the lowest tip at which a mempool takes the spend.
	NotBefore penalty.Height
	// Deadline is the height by which the spend should confirm. Zero is none.
	Deadline penalty.Height
	// AtStake is what missing the deadline could cost. It bounds the fee.
	AtStake penalty.Sat
	// Parts divides AtStake on an anchor that several contracts wait for, since a
	// small one that is due soon must not spend what a large one is worth.
	Parts []Part
	// Contested is set when the peer may spend the output too. Such a claim
	// never shares a transaction with an uncontested one.
	Contested bool

	// Paired is set for a second-stage transaction. The peer's signature
	// covers this output at the input's index, so the wallet pays the fee.
	Paired *wire.TxOut
	// Parent is set on the anchor of a commitment that has not confirmed. The
	// sweeper publishes it, and spends the anchor if ParentFee is too low.
	Parent    *wire.MsgTx
	ParentFee penalty.Sat
	// Theirs marks a Parent that is the peer's, and unsigned. The claim counts
	// only while the mempool holds it.
	Theirs bool

	// WitnessSize is an upper bound, in bytes.
	WitnessSize int64
	// Witness signs input index of tx. Any goroutine may call it.
	Witness func(tx *wire.MsgTx, index int, hashes *txscript.TxSigHashes) (wire.TxWitness, error)
}

// Part is some of a claim's stake, with a deadline of its own.
type Part struct {
	Deadline penalty.Height
	AtStake  penalty.Sat
	// Unasked is set if missing the deadline only forgoes a gain.
	Unasked bool
}

// Need is wallet money that is kept for the fee of a claim, which may not exist yet.
type Need struct {
	// For are the outputs that the claim spends, one at a time. There are none
	// while the claim is still to come.
	For []wire.OutPoint
	// Sat is never more than AtStake.
	Sat, AtStake penalty.Sat
	// Weight is what the claim would weigh now. A wallet that cannot meet all
	// needs is shared out by it.
	Weight int64
}
