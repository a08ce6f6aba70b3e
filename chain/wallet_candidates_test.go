package chain

import (
	"slices"
	"testing"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/regtest"
	"github.com/htlc-gp/gpd/penalty"
)

// At 100 sat/vB an input costs 6,825 sat.
const dearRate channel.FeeRate = 25_000

func standby(t *testing.T, w *Wallet, rate channel.FeeRate) penalty.Sat {
	require.NoError(t, w.Sync(t.Context()))
	return coins.Standby(must(w.Candidates()), rate, false)
}

func TestStandbyCountsWhatAClaimCanRelyOn(t *testing.T) {
	b, w := funded(t, 1_000_000, 300)
	require.EqualValues(t, 1_000_000-6825, standby(t, w, dearRate), "dust adds nothing")

	pay(t, b, w, 5_000_000)
	require.EqualValues(t, 1_000_300, standby(t, w, 0), "a stranger's payment has not confirmed")

	// Our own change counts, less its 141 vB parent.
	_, fee := send(t, w, 100_000)
	require.InDelta(t, int64(900_000-fee-6825-14_100), int64(standby(t, w, dearRate)), 100)

	funding := must(w.Fund(100_000, twoSatPerVB, 0, 0))
	require.Zero(t, standby(t, w, dearRate))
	leased := slices.DeleteFunc(must(w.Candidates()), func(c coins.Candidate) bool { return !c.Leased })
	require.Equal(t, funding.Outpoints()[0], leased[0].Outpoint)
	require.True(t, w.LeaseCandidate(leased[0]), "a stalled opening cannot freeze the reserve")
	require.False(t, w.LeaseCandidate(leased[0]))
}

func TestChangeOfASharedFundingIsForeignUntilItConfirms(t *testing.T) {
	b, w := funded(t, 1_000_000)
	peer := must(OpenWallet(t.TempDir(), [32]byte{9}, w.client, testLog(t)))
	t.Cleanup(func() { peer.Close() })
	pay(t, b, peer, 1_000_000)
	b.MustMine(1)
	require.NoError(t, peer.Sync(t.Context()))

	tx, prevOuts := wire.NewMsgTx(2), txscript.NewMultiPrevOutFetcher(nil)
	tx.AddTxOut(wire.NewTxOut(600_000, regtest.FaucetScript()))
	for _, side := range []*Wallet{w, peer} {
		funding := must(side.Fund(300_000, twoSatPerVB, 200, 0))
		in := funding.Inputs[0]
		tx.AddTxIn(wire.NewTxIn(new(in.Outpoint()), nil, nil))
		tx.AddTxOut(funding.Change)
		prevOuts.AddPrevOut(in.Outpoint(), in.Prev.TxOut[in.Index])
	}
	for i, side := range []*Wallet{w, peer} {
		tx.TxIn[i].Witness = must(side.SignInput(tx, i, prevOuts))
	}
	require.NoError(t, w.Publish(t.Context(), tx))
	require.Zero(t, standby(t, w, 0))
	send(t, w, 100_000)
	require.Zero(t, standby(t, w, 0), "and so is what descends from it")

	b.MustMine(1)
	require.InDelta(t, 600_000, int64(standby(t, w, 0)), 1000)
}

func TestSendAllLeavesDustAloneWhileClaimsMayCome(t *testing.T) {
	_, w := funded(t, append(slices.Repeat([]penalty.Sat{1000}, 20), 1_000_000)...)
	_, fee, err := w.SendAllFor(t.Context(), elsewhere, twoSatPerVB, 100_000, dearRate)
	require.NoError(t, err)
	require.InDelta(t, 2*141, int64(fee), 4, "one input")
	require.Equal(t, coins.Balance{Confirmed: 20_000, Unconfirmed: 80_000}, balance(t, w))
}
