package simulation

import (
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

const satPerVByte channel.FeeRate = 250

// pushedChannel is a second one from Alice to Bob, which she alone funds.
func pushedChannel(t *testing.T, capacity, push penalty.Sat) (w *world.World, alice, bob *world.Host, opener, acceptor *link.Link) {
	w, alice, bob, _ = script(t, gp)
	o := alice.Request(link.OpenRequest{Peer: bob.ID, Local: capacity, Push: push})
	w.Drain()
	w.Mine(depth)
	require.NoError(t, o.Err)
	opener, err := alice.Links.ByOutpoint(o.Point)
	require.NoError(t, err)
	return w, alice, bob, opener, bob.Links.ByID(opener.ID())
}

func TestHighFeeRateDoesNotTakeAClosingBalance(t *testing.T) {
	// A funding input and two P2WPKH outputs weigh 676.
	requireFee := func(w *world.World, l *link.Link, rate channel.FeeRate) {
		w.Drain()
		require.Equal(w.T, penalty.Sat(rate*676/1000), world.SpenderOf(w.Chain.Pool, l.Status().Outpoint).Fee)
	}
	t.Run("the opener closes", func(t *testing.T) {
		w, alice, _, l, _ := pushedChannel(t, 100_000, 50_000)
		alice.SetFeeRate(300 * satPerVByte)
		require.ErrorContains(t, alice.Close(l, false), "whole balance of 50000 sat: give --sat_per_vbyte 129 or less")
		alice.SetFeeRate(200 * satPerVByte)
		require.ErrorContains(t, alice.Close(l, false), "more than half")
		require.Equal(t, link.Open, l.Phase())
		require.NoError(t, alice.Command(func() error {
			return l.Close(link.CloseRequest{FeeRate: 129 * satPerVByte}, func(chainhash.Hash) {})
		}))
		requireFee(w, l, 129*satPerVByte)
	})
	t.Run("the peer closes", func(t *testing.T) {
		w, alice, bob, l, theirs := pushedChannel(t, 100_000, 50_000)
		alice.SetFeeRate(300 * satPerVByte)
		require.NoError(t, bob.Close(theirs, false))
		requireFee(w, l, feeRate)
	})
	t.Run("the rate rises meanwhile", func(t *testing.T) {
		w, alice, _, l, _ := pushedChannel(t, 100_000, 50_000)
		require.NoError(t, alice.Close(l, false))
		alice.SetFeeRate(300 * satPerVByte)
		requireFee(w, l, feeRate)
	})
	t.Run("the close is forced", func(t *testing.T) {
		w, alice, bob, l, theirs := pushedChannel(t, 100_000, 50_000)
		alice.SetFeeRate(10_000 * satPerVByte)
		bob.SetFeeRate(10_000 * satPerVByte)
		paid := func(h *world.Host) penalty.Sat { return h.Ledger.Total(ledger.ChainFee).Sat() }
		before := map[*world.Host]penalty.Sat{alice: paid(alice), bob: paid(bob)}
		require.NoError(t, alice.Close(l, true))
		w.MineUntil("all is swept", func() bool { return l.Phase() == link.Closed && theirs.Phase() == link.Closed })
		for h, earlier := range before {
			// A tenth for the anchor, a tenth for the sweep, and the commitment's own fee.
			require.InDelta(t, 8_000, int64(paid(h)-earlier), 3_500, h.Name)
		}
	})
}

func TestCommitmentFeeLeavesTheOpenerHalfOfItsBalance(t *testing.T) {
	w, alice, _, l, _ := pushedChannel(t, 1_000_000, 960_000)
	// At 100 sat/vB a commitment costs 28,760 of Alice's 40,000 sat, and at 50, 14,710.
	for _, c := range []struct{ set, want channel.FeeRate }{{100, 2}, {50, 50}, {1000, 50}, {3, 3}} {
		alice.SetFeeRate(c.set * satPerVByte)
		w.Drain()
		require.Equal(t, c.want*satPerVByte, l.Status().State.FeeRate)
	}
}

func TestOpeningNamesTheFeeRateInSatPerVByte(t *testing.T) {
	_, alice, bob, _ := script(t, gp)
	require.ErrorContains(t, alice.Request(link.OpenRequest{Peer: bob.ID, Local: stake, FeeRate: 401 * satPerVByte}).Err, "1 to 400 sat/vB, not 401")
	alice.SetFeeRate(300 * satPerVByte)
	// BOLT 3: a commitment weighs 1124, and has two anchors of 330 sat.
	require.ErrorContains(t, alice.Request(link.OpenRequest{Peer: bob.ID, Local: 100_000}).Err, "100 sat/vB and cost 28760 sat")
}

func TestStoredChannelsMeetOtherSettings(t *testing.T) {
	_, alice, bob, _ := script(t, gp)
	alice.Config.Channels.Depth, alice.Config.Channels.Policy.Delta = 10, 30
	alice.Restart()
	require.EqualValues(t, 30, alice.LinkTo(bob).Policy().Delta)

	alice.Crash()
	alice.Config.Channels.Seed[0]++
	_, err := alice.Open()
	require.ErrorContains(t, err, "made from another seed")
}
