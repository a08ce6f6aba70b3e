package simulation

import (
	"bytes"
	"runtime"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

var gp = line(channel.HTLCGP)

// meet connects two hosts that have no channel.
func meet(w *world.World, a, b *world.Host) {
	w.Connect(a, b)
	w.Drain()
}

// spendAs publishes a transaction whose inputs are all the host's.
func spendAs(h *world.Host, tx *wire.MsgTx) {
	prevOuts := txscript.NewMultiPrevOutFetcher(nil)
	for _, in := range tx.TxIn {
		out, _ := h.Wallet.Output(in.PreviousOutPoint)
		prevOuts.AddPrevOut(in.PreviousOutPoint, &out)
	}
	for i, in := range tx.TxIn {
		var err error
		in.Witness, err = h.Wallet.SignInput(tx, i, prevOuts)
		require.NoError(h.World.T, err)
	}
	_, err := h.World.Chain.Publish(tx, h.Name)
	require.NoError(h.World.T, err)
}

func TestFault01OnlyTheAgreedOutputOpensAChannel(t *testing.T) {
	forgeries := map[string]func(tx *wire.MsgTx, at uint32){
		"none":   func(*wire.MsgTx, uint32) {},
		"script": func(tx *wire.MsgTx, at uint32) { tx.TxOut[at].PkScript[5]++ },
		"amount": func(tx *wire.MsgTx, at uint32) { tx.TxOut[at].Value -= 1000 },
		"index":  func(tx *wire.MsgTx, _ uint32) { slices.Reverse(tx.TxOut) },
	}
	for name, forge := range forgeries {
		t.Run(name, func(t *testing.T) {
			w, alice, _, carol := script(t, gp)
			meet(w, alice, carol)
			o := alice.Request(link.OpenRequest{Peer: carol.ID, Local: stake, Push: stake / 2})
			w.Drain()
			require.NoError(t, o.Err)

			tx := world.WithID(w.Chain.Pool, o.Point.Hash).Tx.Copy()
			w.Chain.Evict(func(*world.Entry) bool { return true })
			forge(tx, o.Point.Index)
			spendAs(alice, tx)
			w.Mine(depth + 2)

			if name == "none" {
				require.True(t, carol.LinkTo(alice).Usable())
				return
			}
			require.Nil(t, carol.LinkTo(alice))
			require.Zero(t, carol.Saw(step.ChannelOpened))
		})
	}
}

func TestFault26OpeningKeepsTheReserve(t *testing.T) {
	w, alice, _, carol := script(t, gp)
	meet(w, alice, carol)
	balance, _ := alice.Wallet.Balance()
	require.Equal(t, penalty.Sat(10_000), alice.Links.Reserve())

	// A second channel makes the reserve 20,000 sat.
	require.ErrorContains(t, alice.Request(link.OpenRequest{Peer: carol.ID, Local: balance.Confirmed - 20_000}).Err, "must keep 20000 sat")
	o := alice.Request(link.OpenRequest{Peer: carol.ID, Local: balance.Confirmed - 22_000, Push: stake})
	w.Drain()
	w.Mine(depth)
	require.NoError(t, o.Err)
	left, _ := alice.Wallet.Balance()
	require.InDelta(t, 21_000, int64(left.Confirmed), 1000)

	// It holds for an acceptor too, even one that puts nothing in.
	o = carol.Request(link.OpenRequest{Peer: alice.ID, Local: stake})
	w.Drain()
	require.ErrorContains(t, o.Err, "must keep 30000 sat")

	// What is left pays for the anchor and the second stage of a real dispute.
	carol.Misbehave("withhold")
	b := alice.Pay(carol.Invoice(50_000), carol)
	w.Drain()
	w.MineUntil("the payment ends", func() bool { return alice.Payment(b).Status != payments.InFlight })
	require.Equal(t, penalty.MSat(9_000_000), alice.Payment(b).Compensation)
}

func TestFault30UnfundedChannelsAreCapped(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	w.Chain.Give(alice.Script, slices.Repeat([]penalty.Sat{50_000}, 9)...)
	w.Mine(1)
	w.Chain.Censored = func(*world.Entry) bool { return true }
	open := func(h *world.Host) error {
		o := h.Request(link.OpenRequest{Peer: bob.ID, Local: 30_000})
		w.Drain()
		return o.Err
	}
	for range 8 {
		require.NoError(t, open(alice))
	}
	require.ErrorContains(t, open(alice), "at most 8 from one peer")
	bob.Restart()
	w.Heal()
	require.ErrorContains(t, open(alice), "at most 8 from one peer")

	// Node keys are free, so there is a cap on all peers together.
	require.NoError(t, carol.Request(link.OpenRequest{Peer: bob.ID, Local: 30_000}).Err)
	request, accepted := w.RunTo(carol, bob, "open").Take(), 0
	for n := range 210 {
		stranger := channel.NodeID{2, byte(n)}
		bob.PeerUp(stranger)
		bob.Receive(stranger, request)
		out, err := bob.Commit()
		require.NoError(t, err)
		if answer := out.Sends[0].Message; answer.GetAccept() != nil {
			accepted++
		} else {
			require.Contains(t, answer.GetError().GetText(), "200 in all")
		}
	}
	require.Equal(t, 200-8, accepted)
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestFault30ProposalFloodIsBounded(t *testing.T) {
	const perPeer = 500
	w, alice, bob, carol := script(t, gp)
	w.Transcript = nil
	bob.Restart()
	w.Heal()
	// Carol never answers, so every proposal that Bob takes stays open.
	busy, packets := 0, forge(alice, carol.Invoice(10_000), bob, carol)
	flood := func(from, to int, onionFor func() *world.Message) {
		for n := from; n < to; n++ {
			m := onionFor()
			m.GetPropose().Terms.Id = uint64(n)
			w.Inject(alice, bob, m)
			for back := w.Pipe(bob, alice); len(back.Queue) != 0; {
				if back.Take().GetReject().GetBusy() {
					busy++
				}
			}
			for on := w.Pipe(bob, carol); len(on.Queue) != 0; {
				if m := on.Take(); m.GetPropose() == nil {
					w.Inject(bob, carol, m)
				}
			}
			bob.Events = nil
		}
	}
	flood(0, perPeer, packets.proposal)
	require.Equal(t, perPeer, bob.Switch.Attempts())
	require.Zero(t, busy)

	more, writes, heap := packets.proposal(), bob.Disk.Writes, liveHeap()
	flood(perPeer, perPeer+20_000, func() *world.Message { return proto.CloneOf(more) })
	require.Equal(t, 20_000, busy)
	require.Equal(t, perPeer, bob.Switch.Attempts())
	require.Equal(t, writes, bob.Disk.Writes)
	require.Less(t, liveHeap()-heap, int64(256<<10), "the flood carried 30 MB")

	// Nothing was locked, others still get through, and proposals expire.
	b := carol.Pay(bob.Invoice(10_000))
	w.Drain()
	require.Equal(t, payments.Succeeded, carol.Payment(b).Status)
	w.Wait(depositTimeout + 1e9)
	require.Zero(t, bob.Switch.Attempts())
}

func TestOpeningSurvivesEveryCrash(t *testing.T) {
	eachCrash(t, gp, []int{0, 1}, func(w *world.World) {
		alice, bob := w.Hosts[0], w.Hosts[1]
		alice.OpenChannel(bob)
		w.Heal()
		for range depth {
			w.Mine(1)
			w.Heal()
		}
		open := func(h *world.Host) (n int) {
			for _, l := range h.Links.All() {
				if l.Usable() && l.Peer() != w.Hosts[2].ID {
					n++
				}
			}
			return n
		}
		require.Equal(w.T, open(alice), open(bob))
		for _, h := range w.Hosts {
			balance, _ := h.Wallet.Balance()
			require.Zero(w.T, balance.Locked, "%s's coins stay leased", h.Name)
		}
	})
}

func TestOpeningRefusesCoinsThatAreNotSegwit(t *testing.T) {
	w, alice, bob, _ := script(t, gp)
	o := alice.OpenChannel(bob)
	w.Tamper = func(_ *world.Pipe, m *world.Message) bool {
		if open := m.GetOpen(); open != nil {
			prev := wire.NewMsgTx(2)
			prev.AddTxIn(&wire.TxIn{Sequence: coins.Sequence})
			prev.AddTxOut(wire.NewTxOut(int64(10*stake), []byte{txscript.OP_TRUE}))
			var raw bytes.Buffer
			require.NoError(t, prev.Serialize(&raw))
			open.Party.Inputs = []*peerv1.FundingInput{{PreviousTx: raw.Bytes()}}
		}
		return true
	}
	w.Drain()
	require.ErrorContains(t, o.Err, "not segwit")
}
