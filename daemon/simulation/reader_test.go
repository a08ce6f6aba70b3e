package simulation

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/adversary"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// routeBill is route for a given invoice and expiry.
func (d *duel) routeBill(b *world.Bill, deposit penalty.Sat, blocks penalty.Blocks) {
	d.up.Send(adversary.Attempt{Path: []*world.Host{d.bob, d.down.Self}, Bill: b, Deposit: deposit.MSat(), Blocks: blocks})
	d.Drain()
}

func (d *duel) bill(amount penalty.Sat) *world.Bill {
	return d.enemy.Invoice(d.down.Self, amount.MSat())
}

// outbid is a block before which the adversary, and not Bob, has the last word.
func (d *duel) outbid() {
	d.enemy.Prey()
	d.Wait(10 * time.Minute)
	d.React()
	d.enemy.Prey()
	d.Extend(1)
	d.React()
}

// war is fight against an adversary that answers Bob's bids, also once the market has fallen.
func (d *duel) war() {
	for range 3 * expiryDelta {
		d.outbid()
	}
	d.Chain.Floor = 0
	for range depth {
		d.outbid()
	}
	(&siege{World: d.World, enemy: d.enemy, slow: 10 * time.Minute}).lift()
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

// A small payment shares a sweep with a large one, because a large deposit waits
// for it upstream. Once that deposit is released, it is of another tier.
func TestSweepIsStillRaisedAfterItsFirstClaimLosesItsStake(t *testing.T) {
	for name, shown := range map[string]bool{"x stays hidden": false, "x is shown": true} {
		t.Run(name, func(t *testing.T) {
			d := newDuel(t, gp)
			small := d.bill(1000)
			d.routeBill(small, 0, finalExpiry)
			d.routeBill(small, 60_000, finalExpiry+3)
			d.routeBill(d.bill(1_000_000), 0, finalExpiry+3)
			require.Len(t, d.down.Owed(), 3)
			d.Mine(int(finalExpiry))
			d.Mine(1)
			d.Chain.Floor = 10
			d.Mine(2)
			if greed := d.enemy.Greed; shown {
				// It takes only the first lock, whose x is that of the second too.
				d.enemy.Greed = adversary.Greed{After: 3, Until: 3}
				d.enemy.Prey()
				d.enemy.Greed = greed
			}
			d.war()
		})
	}
}

// The wallet's one coin is the change of a payment that has not confirmed.
func TestDustDoesNotKeepAClaimFromTheWalletsChange(t *testing.T) {
	for name, dust := range map[string]int{"no dust": 0, "10 coins": 10, "100 coins": 100} {
		t.Run(name, func(t *testing.T) {
			d := newDuel(t, gp)
			d.route(1_000_000, 0)
			d.Drain()
			d.Chain.Floor = 50
			d.bob.Withdraw()
			for range dust {
				d.Chain.Give(d.bob.Script, coins.DustLimit)
			}
			d.Mine(1)
			require.Zero(t, d.bob.Links.Uncovered())
			d.war()
		})
	}
}

func TestWithdrawalThatSpendsDustLeavesTheReserve(t *testing.T) {
	d := newDuel(t, gp)
	d.Chain.Give(d.bob.Script, slices.Repeat([]penalty.Sat{coins.DustLimit}, 100)...)
	d.Mine(1)
	d.route(1_000_000, 0)
	d.Drain()
	d.Chain.Floor = 50
	d.bob.Withdraw()
	t.Logf("the wallet lacks %d sat", d.bob.Links.Uncovered())
	d.war()
}

// trifles has Bob claim small deposits that nobody asked for, and that no miner takes.
// Each expiry needs a second stage of its own, so they chain on the wallet's change.
// A large payment expires in the next block.
func (d *duel) trifles(count penalty.Blocks) {
	d.routeBill(d.bill(500_000), 0, count+8)
	d.bob.Withdraw()
	// They reach Bob only once all have expired.
	d.down.FallSilentAfter(0)
	d.down.Stuff(1, 600_000, 1000)
	for i := range count {
		d.down.Stuff(1, 600_000, i)
	}
	d.Extend(int(count))
	d.React()
	d.down.Speak(true)
	d.Drain()
	require.Len(d.T, d.down.Owed(), int(count)+2)
	d.Wait(5 * time.Second)
	d.Mine(1)
	d.Chain.Floor = 30
	d.Mine(6)
}

// Every coin of a rich wallet is the change of a trifle's sweep, and the claim takes a small one.
// Every coin of a rich wallet is the change of a trifle's sweep, and the claim takes a small one.
func TestTriflesDoNotTieUpARichWallet(t *testing.T) {
	const count = 115
	d := newDuel(t, shape{protocol: channel.HTLCGP, hosts: 3, slots: 120})
	d.routeBill(d.bill(500_000), 0, count+2)
	for i := range penalty.Blocks(count) {
		d.down.Stuff(1, 600_000, i+1)
	}
	d.Drain()
	d.Mine(2)
	d.Chain.Floor = 30
	d.Mine(count - 1)
	// The adversary leaves the trifles alone until upstream has expired.
	d.Mine(int(expiryDelta) + 1)
	d.war()
}

// This world takes the replacement that frees the coin, and btcd would not.
func TestUrgentClaimEvictsNoMoreThanBtcdAllows(t *testing.T) {
	d := newDuel(t, shape{protocol: channel.HTLCGP, hosts: 3, slots: 120})
	d.trifles(105)
	for range expiryDelta {
		d.Extend(1)
		before := slices.Clone(d.Chain.Pool)
		d.React()
		for _, e := range d.Chain.Pool {
			var evicted []*world.Entry
			for _, old := range before {
				rival := false
				for _, in := range e.Tx.TxIn {
					rival = rival || old != e && world.SpenderOf([]*world.Entry{old}, in.PreviousOutPoint) != nil
				}
				if rival || slices.ContainsFunc(evicted, old.ChildOf) {
					evicted = append(evicted, old)
				}
			}
			require.LessOrEqual(t, len(evicted), mempool.MaxReplacementEvictions)
		}
	}
}

// Miners take anything here, and the one contract of any worth is 90 blocks from its expiry.
func TestExpiredTrifleDoesNotSetTheFeeOfAClose(t *testing.T) {
	d := newDuel(t, shape{protocol: channel.HTLCGP, hosts: 3, slots: 60})
	d.routeBill(d.bill(700_000), 0, 100)
	d.down.Stuff(58, 400_000, 1000)
	d.Drain()
	d.down.FallSilentAfter(0)
	d.down.Stuff(1, 400_000, 0)
	d.Mine(10)
	since := d.Chain.Height()
	d.down.Speak(true)
	d.Drain()
	d.Wait(5 * time.Second)
	d.Mine(3)
	require.NotNil(t, d.down.Closed())
	fees, vsize := d.bobsFees(since)
	require.Less(t, fees, 10*feeRate.Fee(4*vsize), "for %d vB", vsize)
}

// A block with room to spare says nothing of what miners ask.
func TestOneDearTransactionIsNotTheMarket(t *testing.T) {
	for _, fee := range []int64{220, 11_000} {
		t.Run(fmt.Sprint(fee, " sat for 110 vB"), func(t *testing.T) {
			d := newDuel(t, shape{protocol: channel.HTLCGP, hosts: 3, slots: 60})
			consolidate(t, d.up.Self, 0, 2000)
			for range 30 {
				d.route(20_000, 0)
			}
			d.Drain()
			d.Mine(int(finalExpiry) - 1)
			since := d.Chain.Height()
			consolidate(t, d.up.Self, 0, fee)
			d.Mine(int(toSelfDelay))
			fees, vsize := d.bobsFees(since)
			t.Logf("Bob pays %d sat", fees)
			require.Less(t, fees, 10*feeRate.Fee(4*vsize), "for %d vB", vsize)
		})
	}
}

// Alice funds a channel from a large transaction that no miner takes. Bob's change is behind it.
func TestChangeOfASharedFundingIsNoReserve(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	alice.Withdraw()
	bob.Withdraw()
	w.Chain.Give(alice.Script, 3*stake)
	w.Chain.Give(bob.Script, 3*stake)
	w.Mine(1)

	consolidate(t, alice, 2000, 64_000)
	// This world's wallet funds only from confirmed coins. No node sees the block.
	w.Extend(1)
	o := alice.OpenChannel(bob)
	w.Chain.Rewind(1)
	w.Chain.Floor = 20
	w.Drain()
	require.NoError(t, o.Err)
	require.NotNil(t, world.WithID(w.Chain.Pool, o.Point.Hash))

	enemy := adversary.New(w, alice, carol)
	enemy.Greed = adversary.Greed{After: int(expiryDelta), Until: int(expiryDelta)}
	w.Heal()
	w.Mine(1)
	d := &duel{w, bob, enemy, enemy.SeatOf(alice, bob), enemy.SeatOf(carol, bob)}
	d.route(500_000, 0)
	d.Drain()
	if len(d.down.Owed()) == 0 {
		return // to refuse is right
	}
	d.Mine(int(finalExpiry + expiryDelta))
	_, open := d.Chain.Unspent(d.down.Funding())
	require.False(t, open, "upstream has expired, and the close downstream has not confirmed")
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
