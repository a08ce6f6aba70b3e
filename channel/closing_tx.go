package channel

import (
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/penalty"
)

// StandardCloseScript reports whether a cooperative close may pay to script:
// P2WPKH, P2WSH or P2TR, which every mempool relays.
func StandardCloseScript(script []byte) bool {
	return txscript.IsPayToWitnessPubKeyHash(script) || txscript.IsPayToWitnessScriptHash(script) ||
		txscript.IsPayToTaproot(script)
}

// ClosingWeight is the most that a cooperative close to these scripts weighs.
func ClosingWeight(scripts [2][]byte) int64 {
	const (
		frame   = 4 + 1 + 41 + 1 + 4 // version, one input, the count of outputs, locktime
		witness = 2 + 222            // marker and flag, and BOLT 3's funding witness
	)
	size := frame
	for _, script := range scripts {
		size += wire.NewTxOut(0, script).SerializeSize()
	}
	return int64(4*size + witness)
}

// Closing makes the unsigned cooperative close. balances and scripts are indexed
// by Side. The opener pays the fee, and an output below the dust limit is dropped.
func (b *Builder) Closing(balances [2]penalty.MSat, scripts [2][]byte, fee penalty.Sat) (*wire.MsgTx, error) {
	if fee < 0 {
		return nil, fmt.Errorf("%w: the closing fee is negative", ErrUnbuildable)
	}
	if err := b.checkTotal(balances[Opener].Plus(balances[Acceptor])); err != nil {
		return nil, err
	}
	values, err := chargeOpener(balances, fee)
	if err != nil {
		return nil, err
	}
	tx := wire.NewMsgTx(2)
	tx.AddTxIn(wire.NewTxIn(&b.params.Funding, nil, nil))
	for side, script := range scripts {
		if !StandardCloseScript(script) {
			return nil, fmt.Errorf("%w: a closing script is not P2WPKH, P2WSH or P2TR", ErrUnbuildable)
		}
		if values[side] >= b.params.DustLimit {
			tx.AddTxOut(wire.NewTxOut(int64(values[side]), slices.Clone(script)))
		}
	}
	if len(tx.TxOut) == 0 {
		return nil, fmt.Errorf("%w: the closing fee leaves only dust", ErrUnbuildable)
	}
	slices.SortFunc(tx.TxOut, compareTxOuts)
	return tx, nil
}

// SignClosing signs a transaction that Closing made.
func (b *Builder) SignClosing(tx *wire.MsgTx) Sig {
	return b.fundingKeys[b.local].sign(b.fundingDigest(tx))
}

// CompleteClosing checks the peer's signature on a transaction that Closing
// made, and sets its witness.
func (b *Builder) CompleteClosing(tx *wire.MsgTx, theirs Sig) error {
	if !b.spendFunding(tx, theirs) {
		return fmt.Errorf("%w on the closing transaction", ErrBadSignature)
	}
	return nil
}
