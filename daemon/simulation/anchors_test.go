package simulation

import (
	"crypto/sha256"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// anchor is BOLT 3's.
const anchor penalty.MSat = 330_000

func entriesOf(h *world.Host, kind ledger.Kind) (amounts []penalty.MSat) {
	for _, e := range h.Ledger.List(step.Page{Limit: 1000}, func(e *ledger.Entry) bool { return e.Kind == kind }) {
		amounts = append(amounts, e.Amount)
	}
	return amounts
}

func TestAnchorsAreBookedOnce(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	bob.ForceClose(alice)
	w.MineUntil("the channel is finished", func() bool {
		alice.Restart()
		bob.Restart()
		w.Heal()
		return len(alice.Links.All()) == 0 && len(bob.Links.All()) == 1
	})
	w.Finish()

	require.Equal(t, []penalty.MSat{2 * anchor}, entriesOf(alice, ledger.AnchorPaid))
	require.Empty(t, entriesOf(bob, ledger.AnchorPaid), "he opened only the channel that closed by agreement")
	require.Equal(t, []penalty.MSat{anchor}, entriesOf(alice, ledger.AnchorSwept))
	require.Equal(t, []penalty.MSat{anchor}, entriesOf(bob, ledger.AnchorSwept))
	require.Empty(t, entriesOf(carol, ledger.AnchorSwept))
}

// After 16 blocks anyone may take an anchor, here as a gift to the miner.
func TestAnchorsThatAStrangerTakesAreNotBooked(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	params := alice.LinkTo(bob).Channel().Rules.Params
	bob.ForceClose(alice)
	w.Mine(1)
	late := func(e *world.Entry) bool { return e.By != carol.Name }
	w.Chain.Censored = late
	w.Mine(16)
	w.Chain.Evict(late)

	gift := wire.NewMsgTx(2)
	commitment := w.Chain.Spender(params.Funding)
	for i, out := range commitment.Tx.TxOut {
		for _, party := range params.Parties {
			// <key> CHECKSIG IFDUP NOTIF 16 CHECKSEQUENCEVERIFY ENDIF
			script := append(append([]byte{33}, party.Basepoints.Funding[:]...), 0xac, 0x73, 0x64, 0x60, 0xb2, 0x68)
			if [32]byte(out.PkScript[2:]) == sha256.Sum256(script) {
				gift.AddTxIn(&wire.TxIn{PreviousOutPoint: commitment.Point(i), Sequence: 16, Witness: wire.TxWitness{nil, script}})
			}
		}
	}
	require.Len(t, gift.TxIn, 2)
	gift.AddTxOut(wire.NewTxOut(int64(coins.DustLimit), carol.Script))
	_, err := w.Chain.Publish(gift, carol.Name)
	require.NoError(t, err)
	w.Mine(1)
	require.Equal(t, gift.TxHash(), w.Chain.Spender(gift.TxIn[0].PreviousOutPoint).Txid)
	w.Chain.Censored = nil
	w.MineUntil("the channel is closed", func() bool { return len(alice.Links.Closed())+len(bob.Links.Closed()) == 2 })

	for _, h := range []*world.Host{alice, bob} {
		require.Empty(t, h.Ledger.List(step.Page{Limit: 10}, func(e *ledger.Entry) bool { return e.Txid == gift.TxHash() }), h.Name)
	}
}

// The store is Alice's, from code that booked no anchors. Bob has forced a close,
// and her sweep of her balance and her anchor is final and its fee booked.
func TestAnchorsOfACloseThatAnOlderReleaseBegan(t *testing.T) {
	w := emptyWorld(t, gp, 2)
	alice := w.Hosts[0]
	alice.Disk.Memory = load(t, "testdata/closing.hex")
	require.NoError(t, store.Upgrade(alice.Disk))
	before, err := alice.Open()
	require.NoError(t, err)
	require.Zero(t, before.Ledger.Total(ledger.AnchorPaid))
	fees := before.Ledger.Total(ledger.ChainFee)

	adopt(w, before.Blocks())
	w.MineUntil("the channel is finished", func() bool {
		alice.Restart()
		return len(alice.Links.All()) == 0
	})
	require.Equal(t, fees, alice.Ledger.Total(ledger.ChainFee))
	require.Len(t, entriesOf(alice, ledger.ChainFee), 3, "the funding, the commitment and the sweep")
	require.Equal(t, []penalty.MSat{2 * anchor}, entriesOf(alice, ledger.AnchorPaid))
	require.Equal(t, []penalty.MSat{anchor}, entriesOf(alice, ledger.AnchorSwept))
}
