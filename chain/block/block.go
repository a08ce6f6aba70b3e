// Package block holds what a follower of the chain is told. It does no I/O.
package block

import (
	"errors"
	"math"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/fees"
	"github.com/htlc-gp/gpd/penalty"
)

// ID names a block and its place in the chain.
type ID struct {
	Height penalty.Height `cbor:"1,keyasint"`
	Hash   chainhash.Hash `cbor:"2,keyasint"`
}

// Block is the next block of the chain or, with a nil Msg, a reorg: every block
// above Height is undone. Either way Height and Hash are the follower's new tip.
type Block struct {
	Height penalty.Height
	Hash   chainhash.Hash
	Msg    *wire.MsgBlock
	// Tip is the height of btcd's chain. More blocks follow while Height is lower.
	Tip penalty.Height
}

// ID is the follower's tip after b.
func (b Block) ID() ID { return ID{Height: b.Height, Hash: b.Hash} }

// Why a short channel id names no funding output.
var (
	ErrNotMined = errors.New("the block is not mined yet")
	ErrNoOutput = errors.New("the block has no such output")
	ErrSpent    = errors.New("the output is spent")
)

// Traffic is what some transactions paid on average, and how much they weighed.
type Traffic struct {
	Rate   channel.FeeRate `cbor:"1,keyasint,omitempty"`
	Weight int64           `cbor:"2,keyasint,omitempty"`
}

// Traffic describes the block's transactions. Its coinbase gives their fees,
// which spares looking up their inputs.
func (b Block) Traffic() (t Traffic) {
	if b.Msg == nil || len(b.Msg.Transactions) < 2 {
		return t
	}
	paid := -blockchain.CalcBlockSubsidy(int32(b.Height), &chaincfg.RegressionNetParams)
	for _, out := range b.Msg.Transactions[0].TxOut {
		paid += out.Value
	}
	for _, tx := range b.Msg.Transactions[1:] {
		t.Weight += fees.Weight(tx)
	}
	t.Rate = channel.FeeRate(min(max(paid, 0)*1000/t.Weight, math.MaxUint32))
	return t
}
