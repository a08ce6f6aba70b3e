package sweep_test

import (
	"slices"
	"testing"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// shareFunding publishes a funding to which a peer adds a coin from 86,000 vB at 1 sat/vB.
func (n *node) shareFunding(amount penalty.Sat) {
	const ballast = 2000
	parent := spendOf(90_000, n.claims(5_000_000), slices.Repeat([]*wire.TxOut{wire.NewTxOut(330, claimScript)}, ballast)...)
	require.NoError(n.t, n.client.Publish(n.t.Context(), parent))
	require.NoError(n.t, n.wallet.Sync(n.t.Context()))
	theirs, ours := claimOn(parent, ballast), must(n.wallet.Fund(amount, usualRate, 1000, 0))
	require.Len(n.t, ours.Inputs, 1)

	tx, prevOuts, in := wire.NewMsgTx(2), txscript.NewMultiPrevOutFetcher(nil), ours.Inputs[0]
	tx.TxIn = []*wire.TxIn{{PreviousOutPoint: theirs.Outpoint}, {PreviousOutPoint: in.Outpoint()}}
	tx.TxOut = []*wire.TxOut{wire.NewTxOut(theirs.Output.Value+int64(amount), claimScript), ours.Change}
	prevOuts.AddPrevOut(theirs.Outpoint, &theirs.Output)
	prevOuts.AddPrevOut(in.Outpoint(), in.Prev.TxOut[in.Index])
	tx.TxIn[0].Witness, tx.TxIn[1].Witness = must(theirs.Witness(tx, 0, hashesOf(tx))), must(n.wallet.SignInput(tx, 1, prevOuts))
	require.NoError(n.t, n.wallet.Publish(n.t.Context(), tx))
}

// The wallet has a confirmed coin that holds the reserve, and the change of a shared funding.
func TestWithdrawalLeavesAReserveThatNoPeerCanHoldUp(t *testing.T) {
	const (
		assured    channel.FeeRate = 100 * 250
		need, keep penalty.Sat     = 450_000, 500_000
	)
	for name, send := range map[string]func(n *node, to string) error{
		"everything": func(n *node, to string) error {
			_, _, err := n.wallet.SendAllFor(n.t.Context(), to, usualRate, keep, assured)
			return err
		},
		"an amount": func(n *node, to string) error {
			_, _, err := n.wallet.SendFor(n.t.Context(), to, 990_000, usualRate, keep, assured)
			require.ErrorAs(n.t, err, new(*coins.InsufficientError))
			return nil
		},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNode(t, 1_000_000, 5_000_000)
			n.shareFunding(2_000_000)
			standby := func() penalty.Sat { return coins.Standby(must(n.wallet.Candidates()), assured, false) }
			require.GreaterOrEqual(t, standby(), need)
			require.NoError(t, send(n, "bcrt1qw508d6qejxtdg4y5r3zarvary0c5xw7kygt080"))
			require.GreaterOrEqual(t, standby(), need)
		})
	}
}
