package world

import (
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/penalty"
)

// Entry is a transaction whose scripts have passed. It never changes.
type Entry struct {
	Tx    *wire.MsgTx
	Txid  chainhash.Hash
	spent []*wire.TxOut
	Fee   penalty.Sat
	// By names the node that published it first, and is empty for the faucet.
	By string
}

// Vsize is in virtual bytes.
func (e *Entry) Vsize() int64 {
	return int64(3*e.Tx.SerializeSizeStripped()+e.Tx.SerializeSize()+3) / 4
}

// Point names an output.
func (e *Entry) Point(index int) wire.OutPoint {
	return wire.OutPoint{Hash: e.Txid, Index: uint32(index)}
}

func (e *Entry) spends(point wire.OutPoint) bool {
	return slices.ContainsFunc(e.Tx.TxIn, func(in *wire.TxIn) bool { return in.PreviousOutPoint == point })
}

// ChildOf reports whether e spends an output of parent.
func (e *Entry) ChildOf(parent *Entry) bool {
	return slices.ContainsFunc(e.Tx.TxIn, func(in *wire.TxIn) bool { return in.PreviousOutPoint.Hash == parent.Txid })
}

func (e *Entry) replaceable() bool {
	return slices.ContainsFunc(e.Tx.TxIn, func(in *wire.TxIn) bool { return in.Sequence <= coins.Sequence })
}

// Timeout reports whether e takes a contract after its expiry. A commitment's
// locktime is no height.
func (e *Entry) Timeout() bool {
	return e.Tx.LockTime != 0 && e.Tx.LockTime < txscript.LockTimeThreshold
}

// Secret reports whether e shows a preimage.
func (e *Entry) Secret() bool {
	return slices.ContainsFunc(e.Tx.TxIn, func(in *wire.TxIn) bool {
		return slices.ContainsFunc(in.Witness, func(item []byte) bool { return len(item) == 32 })
	})
}

// Find gives the first entry that matches, or nil.
func Find(entries []*Entry, match func(*Entry) bool) *Entry {
	if i := slices.IndexFunc(entries, match); i >= 0 {
		return entries[i]
	}
	return nil
}

// WithID gives the entry with a txid, or nil.
func WithID(entries []*Entry, txid chainhash.Hash) *Entry {
	return Find(entries, func(e *Entry) bool { return e.Txid == txid })
}

// SpenderOf gives the entry that spends an output, or nil.
func SpenderOf(entries []*Entry, point wire.OutPoint) *Entry {
	return Find(entries, func(e *Entry) bool { return e.spends(point) })
}
