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
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

var gp = line(channel.HTLCGP)

// meet connects two hosts that have no channel.
func (w *world) meet(a, b *host) {
	w.connect(a, b)
	w.drain()
}

// spendAs publishes a transaction whose inputs are all the host's.
func (h *host) spendAs(tx *wire.MsgTx) {
	prevOuts := txscript.NewMultiPrevOutFetcher(nil)
	for _, in := range tx.TxIn {
		out, _ := h.wallet.Output(in.PreviousOutPoint)
		prevOuts.AddPrevOut(in.PreviousOutPoint, &out)
	}
	for i, in := range tx.TxIn {
		var err error
		in.Witness, err = h.wallet.SignInput(tx, i, prevOuts)
		require.NoError(h.world.t, err)
	}
	_, err := h.world.chain.publish(tx, h.name)
	require.NoError(h.world.t, err)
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
			w.meet(alice, carol)
			o := alice.request(link.OpenRequest{Peer: carol.id, Local: stake, Push: stake / 2})
			w.drain()
			require.NoError(t, o.err)

			tx := withID(w.chain.pool, o.point.Hash).tx.Copy()
			w.chain.evict(func(*entry) bool { return true })
			forge(tx, o.point.Index)
			alice.spendAs(tx)
			w.mine(depth + 2)

			if name == "none" {
				require.True(t, carol.linkTo(alice).Usable())
				return
			}
			require.Nil(t, carol.linkTo(alice))
			require.Zero(t, carol.saw(step.ChannelOpened))
		})
	}
}

func TestFault26OpeningKeepsTheReserve(t *testing.T) {
	w, alice, _, carol := script(t, gp)
	w.meet(alice, carol)
	balance, _ := alice.wallet.Balance()
	require.Equal(t, penalty.Sat(10_000), alice.Links.Reserve())

	// A second channel makes the reserve 20,000 sat.
	require.ErrorContains(t, alice.request(link.OpenRequest{Peer: carol.id, Local: balance.Confirmed - 20_000}).err, "must keep 20000 sat")
	o := alice.request(link.OpenRequest{Peer: carol.id, Local: balance.Confirmed - 22_000, Push: stake})
	w.drain()
	w.mine(depth)
	require.NoError(t, o.err)
	left, _ := alice.wallet.Balance()
	require.InDelta(t, 21_000, int64(left.Confirmed), 1000)

	// It holds for an acceptor too, even one that puts nothing in.
	o = carol.request(link.OpenRequest{Peer: alice.id, Local: stake})
	w.drain()
	require.ErrorContains(t, o.err, "must keep 30000 sat")

	// What is left pays for the anchor and the second stage of a real dispute.
	carol.misbehave("withhold")
	b := alice.pay(carol.invoice(50_000), carol)
	w.drain()
	w.mineUntil("the payment ends", func() bool { return alice.payment(b).Status != payments.InFlight })
	require.Equal(t, penalty.MSat(9_000_000), alice.payment(b).Compensation)
}

func TestFault30UnfundedChannelsAreCapped(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	w.chain.give(alice.script, slices.Repeat([]penalty.Sat{50_000}, 9)...)
	w.mine(1)
	w.chain.censored = func(*entry) bool { return true }
	open := func(h *host) error {
		o := h.request(link.OpenRequest{Peer: bob.id, Local: 30_000})
		w.drain()
		return o.err
	}
	for range 8 {
		require.NoError(t, open(alice))
	}
	require.ErrorContains(t, open(alice), "at most 8 from one peer")
	bob.restart()
	w.heal()
	require.ErrorContains(t, open(alice), "at most 8 from one peer")

	// Node keys are free, so there is a cap on all peers together.
	require.NoError(t, carol.request(link.OpenRequest{Peer: bob.id, Local: 30_000}).err)
	request, accepted := w.runTo(carol, bob, "open").take(), 0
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
	w.transcript = nil
	bob.restart()
	w.heal()
	// Carol never answers, so every proposal that Bob takes stays open.
	busy, packets := 0, forge(alice, carol.invoice(10_000), bob, carol)
	flood := func(from, to int, onionFor func() *message) {
		for n := from; n < to; n++ {
			m := onionFor()
			m.GetPropose().Terms.Id = uint64(n)
			w.inject(alice, bob, m)
			for back := w.pipe(bob, alice); len(back.queue) != 0; {
				if back.take().GetReject().GetBusy() {
					busy++
				}
			}
			for on := w.pipe(bob, carol); len(on.queue) != 0; {
				if m := on.take(); m.GetPropose() == nil {
					w.inject(bob, carol, m)
				}
			}
			bob.events = nil
		}
	}
	flood(0, perPeer, packets.proposal)
	require.Equal(t, perPeer, bob.Switch.Attempts())
	require.Zero(t, busy)

	more, writes, heap := packets.proposal(), bob.disk.writes, liveHeap()
	flood(perPeer, perPeer+20_000, func() *message { return proto.CloneOf(more) })
	require.Equal(t, 20_000, busy)
	require.Equal(t, perPeer, bob.Switch.Attempts())
	require.Equal(t, writes, bob.disk.writes)
	require.Less(t, liveHeap()-heap, int64(256<<10), "the flood carried 30 MB")

	// Nothing was locked, others still get through, and proposals expire.
	b := carol.pay(bob.invoice(10_000))
	w.drain()
	require.Equal(t, payments.Succeeded, carol.payment(b).Status)
	w.wait(depositTimeout + 1e9)
	require.Zero(t, bob.Switch.Attempts())
}

func TestOpeningSurvivesEveryCrash(t *testing.T) {
	eachCrash(t, gp, []int{0, 1}, func(w *world) {
		alice, bob := w.hosts[0], w.hosts[1]
		alice.openChannel(bob)
		w.heal()
		for range depth {
			w.mine(1)
			w.heal()
		}
		open := func(h *host) (n int) {
			for _, l := range h.Links.All() {
				if l.Usable() && l.Peer() != w.hosts[2].id {
					n++
				}
			}
			return n
		}
		require.Equal(w.t, open(alice), open(bob))
		for _, h := range w.hosts {
			balance, _ := h.wallet.Balance()
			require.Zero(w.t, balance.Locked, "%s's coins stay leased", h.name)
		}
	})
}

func TestOpeningRefusesCoinsThatAreNotSegwit(t *testing.T) {
	w, alice, bob, _ := script(t, gp)
	o := alice.openChannel(bob)
	w.tamper = func(_ *pipe, m *message) bool {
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
	w.drain()
	require.ErrorContains(t, o.err, "not segwit")
}
