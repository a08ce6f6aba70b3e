package devnet

import (
	"bytes"
	"crypto/sha256"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/regtest"
	"github.com/htlc-gp/gpd/penalty"
)

var (
	wallet = append([]byte{0, 20}, make([]byte, 20)...)
	script = append([]byte{0, 32}, make([]byte, 32)...)

	coinbase = &wire.MsgTx{TxOut: []*wire.TxOut{wire.NewTxOut(50_000, regtest.FaucetScript())}}
	faucet   = spend(coinbase, wire.NewTxOut(10_000, wallet), wire.NewTxOut(39_000, regtest.FaucetScript()))
	funding  = spend(faucet, wire.NewTxOut(6_000, script), wire.NewTxOut(3_700, wallet))
)

func spend(from *wire.MsgTx, outputs ...*wire.TxOut) *wire.MsgTx {
	return &wire.MsgTx{TxIn: []*wire.TxIn{{PreviousOutPoint: wire.OutPoint{Hash: from.TxHash()}}}, TxOut: outputs}
}

func audit(t *testing.T, booked map[string]penalty.MSat, txs ...*wire.MsgTx) *Audit {
	trace := newTrace()
	trace.booked = booked
	for _, tx := range txs {
		require.NoError(t, trace.add(tx, 1))
	}
	return trace.finish()
}

func TestAuditFindsEverySatoshi(t *testing.T) {
	closing := spend(funding, wire.NewTxOut(5_800, wallet))

	require.ErrorContains(t, audit(t, nil, faucet, funding).Check(), "never swept, such as "+funding.TxID()+":0 (6000 sat)")

	closed := audit(t, nil, faucet, funding, closing)
	require.EqualValues(t, 10_000, closed.Funded)
	require.EqualValues(t, 500, closed.MinerFees)
	require.Equal(t, closing.TxID(), closed.Transactions[1].TxID)
	require.EqualValues(t, 200, closed.Transactions[1].Fee)
	closed.Wallets = 9_499
	require.ErrorContains(t, closed.Check(), "the wallets hold 9499: -1")
	closed.Wallets = 9_500
	require.NoError(t, closed.Check())
}

func TestAuditTellsABurnOutputFromOneThatWasNotSwept(t *testing.T) {
	key := slices.Concat([]byte{txscript.OP_DATA_33}, bytes.Repeat([]byte{2}, 33))
	hash := sha256.Sum256(slices.Concat(key, []byte{txscript.OP_CHECKSIG}))
	commitment := spend(funding, wire.NewTxOut(5_000, script), wire.NewTxOut(800, append([]byte{0, 32}, hash[:]...)))
	sweep := func(key []byte) *wire.MsgTx {
		tx := spend(commitment, wire.NewTxOut(4_900, wallet))
		tx.TxIn[0].Witness = wire.TxWitness{nil, nil, slices.Concat([]byte{txscript.OP_IF}, key, []byte{txscript.OP_ELSE})}
		return tx
	}
	burn := Burn{Outpoint: commitment.TxID() + ":1", Value: 800, Proven: true}

	proven := audit(t, nil, faucet, funding, commitment, sweep(key))
	require.Equal(t, []Burn{burn}, proven.Burns)
	proven.Wallets = 3_700 + 4_900
	require.NoError(t, proven.Check())

	// The sweep shows another key, so only ledgers with the same sum can vouch for it.
	other := sweep(slices.Concat([]byte{txscript.OP_DATA_33}, bytes.Repeat([]byte{3}, 33)))
	point := funding.TxID() + ":0"
	for _, booked := range []penalty.MSat{0, 799_999, 801_000} {
		unswept := audit(t, map[string]penalty.MSat{point: booked}, faucet, funding, commitment, other)
		require.ErrorContains(t, unswept.Check(), "never swept, such as "+burn.Outpoint)
	}
	burn.Proven = false
	require.Equal(t, []Burn{burn}, audit(t, map[string]penalty.MSat{point: 800_999}, faucet, funding, commitment, other).Burns)
}
