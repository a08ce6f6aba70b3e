package simulation

import (
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/adversary"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// duel is a line of three whose ends are the adversary's, with Bob between them.
type duel struct {
	*world.World
	bob      *world.Host
	enemy    *adversary.Adversary
	up, down *adversary.Seat
}

func newDuel(t *testing.T, s shape) *duel {
	w := newWorld(t, s, 1)
	keepTranscript(t, w)
	alice, bob, carol := w.Hosts[0], w.Hosts[1], w.Hosts[2]
	enemy := adversary.New(w, alice, carol)
	// It shows nothing until upstream has expired, and then outbids.
	enemy.Greed = adversary.Greed{After: int(expiryDelta), Until: int(expiryDelta)}
	w.Heal()
	w.Mine(1)
	return &duel{w, bob, enemy, enemy.SeatOf(alice, bob), enemy.SeatOf(carol, bob)}
}

// route sends an attempt through Bob, and delivers nothing.
func (d *duel) route(amount, deposit penalty.Sat) {
	d.routeBill(d.bill(amount), deposit, finalExpiry)
}

func (d *duel) routeBill(b *world.Bill, deposit penalty.Sat, blocks penalty.Blocks) {
	d.up.Send(adversary.Attempt{Path: []*world.Host{d.bob, d.down.Self}, Bill: b, Deposit: deposit.MSat(), Blocks: blocks})
}

func (d *duel) bill(amount penalty.Sat) *world.Bill {
	return d.enemy.Invoice(d.down.Self, amount.MSat())
}

// ask has Bob place a deposit for an invoice of his own that is never paid.
func (d *duel) ask(amount, deposit penalty.Sat) {
	d.up.Send(adversary.Attempt{Path: []*world.Host{d.bob}, Bill: d.bob.Invoice(amount), Deposit: deposit.MSat(), Unpaid: true})
}

// halfCancel leaves the lock downstream on the peer's commitment alone.
func (d *duel) halfCancel() {
	d.down.Release(channel.UpdateCancel, d.down.Owed()...)
	d.RunTo(d.down.Self, d.bob, "cancel")
	d.down.FallSilentAfter(0)
	d.Drain()
	c := d.bob.LinkTo(d.down.Self).Channel()
	require.True(d.T, len(c.Ours().Locks) == 0 && len(c.Agreed.Locks) == 1)
}

// fight mines past every expiry, lets the market fall, and audits.
func (d *duel) fight() *world.Account {
	s := &siege{World: d.World, enemy: d.enemy, upset: true, slow: 10 * time.Minute}
	for range 4 * expiryDelta {
		s.block()
	}
	s.lift()
	return d.Accounts()[d.bob]
}

// bobsFees is what Bob's transactions have paid since a height.
func (d *duel) bobsFees(since penalty.Height) (fees penalty.Sat, vsize int64) {
	for _, b := range d.Chain.Blocks[since+1:] {
		for _, e := range b.Entries {
			if e.By == d.bob.Name {
				fees, vsize = fees+e.Fee, vsize+e.Vsize()
			}
		}
	}
	return fees, vsize
}

// consolidate spends all of a host's coins to one, beside some outputs of ballast.
func consolidate(t *testing.T, h *world.Host, ballast int, fee int64) {
	tx, prevOuts := wire.NewMsgTx(2), txscript.NewMultiPrevOutFetcher(nil)
	change := wire.NewTxOut(-int64(ballast)*int64(coins.DustLimit)-fee, h.Script)
	for coin, ok := h.Wallet.LeaseFeeCoin(0, false); ok; coin, ok = h.Wallet.LeaseFeeCoin(0, false) {
		tx.AddTxIn(&wire.TxIn{PreviousOutPoint: coin.Outpoint})
		prevOuts.AddPrevOut(coin.Outpoint, &coin.Output)
		change.Value += coin.Output.Value
	}
	tx.TxOut = append(slices.Repeat([]*wire.TxOut{wire.NewTxOut(int64(coins.DustLimit), identities[3].Script)}, ballast), change)
	for i, in := range tx.TxIn {
		var err error
		in.Witness, err = h.Wallet.SignInput(tx, i, prevOuts)
		require.NoError(t, err)
	}
	require.NoError(t, h.Wallet.Publish(t.Context(), tx))
}
