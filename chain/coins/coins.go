// Package coins holds what the wallet hands out, and the ways in which spending
// fails. It does no I/O.
package coins

import (
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/penalty"
)

// The wallet's coins are all P2WPKH.
const (
	// InputWeight is an upper bound for spending a coin, witness included.
	InputWeight = 4*41 + 109
	// OutputWeight is the weight of an output that pays the wallet.
	OutputWeight = 4 * 31
	// OverheadWeight covers version, locktime, segwit marker and the counts of
	// up to 252 inputs and outputs.
	OverheadWeight = 4*10 + 2
	// DustLimit is the least that an output to the wallet may hold.
	DustLimit penalty.Sat = 294
	// Sequence lets a transaction be replaced, and sets no relative lock.
	Sequence = wire.MaxTxInSequenceNum - 2
)

// Coin is an output that pays the wallet.
type Coin struct {
	Outpoint wire.OutPoint
	Output   wire.TxOut
}

// Input is a coin together with the transaction that made it, from which a peer
// can check its value and script.
type Input struct {
	Prev  *wire.MsgTx
	Index uint32
}

// Outpoint names the coin.
func (in Input) Outpoint() wire.OutPoint {
	return wire.OutPoint{Hash: in.Prev.TxHash(), Index: in.Index}
}

// Funding is the wallet's part of a transaction. The inputs add up to the amount
// asked for, the change and the fee.
type Funding struct {
	Inputs []Input
	// Change is nil when it would be dust.
	Change *wire.TxOut
	Fee    penalty.Sat
}

// Outpoints names the inputs.
func (f *Funding) Outpoints() []wire.OutPoint {
	outpoints := make([]wire.OutPoint, len(f.Inputs))
	for i, in := range f.Inputs {
		outpoints[i] = in.Outpoint()
	}
	return outpoints
}

// Balance divides the wallet's unspent coins into three parts that do not overlap.
type Balance struct {
	Confirmed   penalty.Sat
	Unconfirmed penalty.Sat
	// Locked is leased to a transaction that is not published yet.
	Locked penalty.Sat
}

// Pooled is a transaction in the mempool.
type Pooled struct {
	Fee   penalty.Sat
	VSize int64
	// Parents are those that are in the mempool too.
	Parents []chainhash.Hash
}

// InsufficientError says that the wallet cannot pay, or not without touching its
// reserve.
type InsufficientError struct {
	// Needed is the amount and its fee.
	Needed    penalty.Sat
	Reserve   penalty.Sat
	Available penalty.Sat
}

// Missing is how much more the wallet would have to hold.
func (e *InsufficientError) Missing() penalty.Sat { return e.Needed + e.Reserve - e.Available }

func (e *InsufficientError) Error() string {
	reserve := ""
	if e.Reserve > 0 {
		reserve = fmt.Sprintf(", and must keep %d sat to close channels", e.Reserve)
	}
	return fmt.Sprintf("the wallet is %d sat short: it can spend %d sat, needs %d sat with the fee%s",
		e.Missing(), e.Available, e.Needed, reserve)
}

// ErrRefused means that btcd judged a transaction and did not take it. Any other
// error from publishing leaves open whether it arrived.
var ErrRefused = errors.New("btcd refused the transaction")

// The reasons that callers tell apart. Each is also an ErrRefused.
var (
	ErrMissingInputs = fmt.Errorf("%w: an input is unknown or spent", ErrRefused)
	ErrConflict      = fmt.Errorf("%w: it conflicts with one in the mempool", ErrRefused)
	ErrFeeTooLow     = fmt.Errorf("%w: its fee is too low", ErrRefused)
	ErrNotFinal      = fmt.Errorf("%w: a timelock has not passed", ErrRefused)
)
