package devnet

import (
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/regtest"
)

func TestAuditFindsEverySatoshi(t *testing.T) {
	wallet := append([]byte{0, 20}, make([]byte, 20)...)
	script := append([]byte{0, 32}, make([]byte, 32)...)
	spend := func(from *wire.MsgTx, outputs ...*wire.TxOut) *wire.MsgTx {
		return &wire.MsgTx{TxIn: []*wire.TxIn{{PreviousOutPoint: wire.OutPoint{Hash: from.TxHash()}}}, TxOut: outputs}
	}
	coinbase := &wire.MsgTx{TxOut: []*wire.TxOut{wire.NewTxOut(50_000, regtest.FaucetScript())}}
	faucet := spend(coinbase, wire.NewTxOut(10_000, wallet), wire.NewTxOut(39_000, regtest.FaucetScript()))
	funding := spend(faucet, wire.NewTxOut(6_000, script), wire.NewTxOut(3_700, wallet))
	closing := spend(funding, wire.NewTxOut(5_800, wallet))
	audit := func(txs ...*wire.MsgTx) *Audit {
		trace := newTrace()
		for _, tx := range txs {
			require.NoError(t, trace.add(tx, 1))
		}
		return trace.finish()
	}

	require.ErrorContains(t, audit(faucet, funding).Check(), "never swept, such as "+funding.TxID()+":0 (6000 sat)")

	closed := audit(faucet, funding, closing)
	require.EqualValues(t, 10_000, closed.Funded)
	require.EqualValues(t, 500, closed.MinerFees)
	require.Equal(t, closing.TxID(), closed.Transactions[1].TxID)
	require.EqualValues(t, 200, closed.Transactions[1].Fee)
	closed.Wallets = 9_499
	require.ErrorContains(t, closed.Check(), "the wallets hold 9499: -1")
	closed.Wallets = 9_500
	require.NoError(t, closed.Check())
}
