package simulation

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/internal/adversary"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// Each test here is a way to lose for want of wallet coins.

// smallClaimsFirst has 36 small payments expire before a large one. Only they may be given up.
func smallClaimsFirst(t *testing.T) *duel {
	d := newDuel(t, shape{protocol: channel.HTLCGP, hosts: 3, slots: 40})
	for range 36 {
		d.route(2000, 400)
	}
	d.Drain()
	d.Mine(3)
	d.route(1_000_000, 0)
	d.Drain()
	require.Len(t, d.down.Owed(), 37)
	d.bob.Excused = 36 * 2400 * 1000
	return d
}

func TestSmallClaimsLeaveALargeOneItsCoins(t *testing.T) {
	for _, market := range []int64{0, 10, highestMarket} {
		t.Run(fmt.Sprint(market, " sat/vB"), func(t *testing.T) {
			d := smallClaimsFirst(t)
			d.bob.Withdraw()
			d.Chain.Floor = market
			d.fight()
		})
	}
}

func TestThinWalletTakesOnOnlyWhatItCanClaim(t *testing.T) {
	d := newDuel(t, shape{protocol: channel.HTLCGP, hosts: 3, slots: 40})
	d.bob.Withdraw()
	d.Chain.Give(d.bob.Script, 250_000)
	d.Mine(1)
	// All are admitted together, so the wallet must be asked again for each deposit.
	for range 30 {
		d.ask(1000, 48_000)
	}
	d.Drain()
	placed := len(d.bob.LinkTo(d.up.Self).Unresolved())
	// A commitment of 40 outputs and its child weigh 2,200 vB, and a second stage 300.
	require.InDelta(t, 2, placed, 1)
	require.LessOrEqual(t, d.bob.Links.Reserve(), penalty.Sat(270_000+highestMarket*200))

	d.up.FallSilentAfter(0)
	d.Chain.Floor = 20
	require.Zero(t, d.fight().Gain())
}

func TestThinWalletSaysWhyItRefuses(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		w, alice, bob, carol := script(t, line(p))
		bob.Withdraw()
		w.Mine(1)
		for _, payee := range []*world.Host{bob, carol} {
			require.Contains(t, whyUnpaid(alice, payee.Invoice(100_000)), "on-chain wallet could not pay to claim")
		}
		small, own := alice.Pay(carol.Invoice(900)), carol.Invoice(100_000)
		w.Drain()
		bob.Pay(own)
		w.Drain()
		require.True(t, small.Is(invoices.Settled), "a claim never costs more than its contract holds")
		require.True(t, own.Is(invoices.Settled), "a sender cannot be robbed for want of coins")

		w.Chain.Give(bob.Script, 500_000)
		w.Mine(1)
		again := alice.Pay(carol.Invoice(100_000))
		w.Drain()
		require.True(t, again.Is(invoices.Settled))
	})
}

func TestUnaskedContractsDoNotPriceAClaimOut(t *testing.T) {
	d := newDuel(t, shape{protocol: channel.HTLCGP, hosts: 3, slots: 60})
	d.route(1_000_000, 0)
	d.Drain()
	d.bob.Withdraw()
	reserve := d.bob.Links.Reserve()
	d.down.Stuff(59, 25_000_000, 5, 0)
	d.Drain()
	require.Len(t, d.down.Owed(), 60)
	require.Equal(t, reserve, d.bob.Links.Reserve())
	d.Chain.Floor = highestMarket
	d.fight()
}

// Bob's one coin first goes to a close that is not worth the market's rate.
func TestUrgentClaimTakesItsCoinBackFromOneThatCannotPay(t *testing.T) {
	d := newDuel(t, shape{protocol: channel.HTLCGP, hosts: 3, slots: 60})
	d.down.Send(adversary.Attempt{Path: []*world.Host{d.bob}, Bill: d.bob.HoldInvoice(200_000), Blocks: 40})
	d.ask(100, 5000)
	d.Drain()
	d.up.Stuff(59, 400_000, 100, 0)
	d.Drain()
	d.up.FallSilentAfter(0)
	d.down.FallSilentAfter(0)
	require.NoError(t, d.Bills[0].Settle())
	d.bob.Withdraw()
	d.Mine(1)
	d.Chain.Floor, d.bob.Excused = highestMarket, 5000*1000
	require.GreaterOrEqual(t, d.fight().Gain(), world.Msat(penalty.Sat(195_000)))
}

// The reserve counts on paying for the withdrawal, and an unasked deposit is claimed first.
func TestWindfallDoesNotSpendWhatTheWithdrawalWillCost(t *testing.T) {
	d := newDuel(t, gp)
	d.Chain.Give(d.bob.Script, slices.Repeat([]penalty.Sat{stake}, 6)...)
	d.Mine(1)
	d.down.Send(adversary.Attempt{Path: []*world.Host{d.bob}, Bill: d.bob.HoldInvoice(500_000), Deposit: stake.MSat() / 2, Blocks: 25})
	d.up.Stuff(2, 250_000_000, 10, 0)
	d.Drain()
	d.down.FallSilentAfter(0)
	require.NoError(t, d.Bills[0].Settle())
	d.Chain.Floor, d.Chain.Crowded = highestMarket, true
	d.bob.Withdraw()
	d.fight()
}

// The small deposit's claim is made first, at a rate that it cannot keep up for long.
func TestStrongClaimGoesAheadOfAWeakOneAtOnce(t *testing.T) {
	d := newDuel(t, gp)
	d.ask(1000, 20_000)
	d.down.Send(adversary.Attempt{Path: []*world.Host{d.bob}, Bill: d.bob.HoldInvoice(500_000), Blocks: 40})
	d.Drain()
	d.up.FallSilentAfter(0)
	d.down.FallSilentAfter(0)
	require.NoError(t, d.Bills[1].Settle())
	d.bob.Withdraw()
	d.Mine(1)
	d.Chain.Floor = highestMarket
	d.bob.ForceClose(d.up.Self)
	d.Mine(1)
	d.bob.ForceClose(d.down.Self)
	d.Mine(1)

	childOf := func(seat *adversary.Seat) *world.Entry {
		return world.Find(d.Chain.Pool, func(e *world.Entry) bool { return e.ChildOf(seat.Closed()) })
	}
	require.True(t, childOf(d.up).ChildOf(childOf(d.down)))
}

func TestPeersFundingCannotFreezeTheReserve(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	bob.Withdraw()
	w.Chain.Give(bob.Script, 3*stake)
	w.Mine(1)
	held := alice.Pay(carol.HoldInvoice(500_000))
	w.Drain()
	o := alice.OpenChannel(bob)
	w.Drain()
	require.ErrorContains(t, o.Err, "coins that a shared funding does not touch")

	require.NoError(t, held.Settle())
	w.Drain()
	o = alice.OpenChannel(bob)
	w.Drain()
	require.NoError(t, o.Err)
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
			d.fight()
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
	require.Zero(t, d.bob.Links.Uncovered())
	d.fight()
}

// trifles has Bob claim small deposits that nobody asked for, and that no miner takes.
// Each expiry needs a second stage of its own, so they chain on the wallet's change.
// A large payment expires in the next block.
func (d *duel) trifles(count penalty.Blocks) {
	d.routeBill(d.bill(500_000), 0, count+8)
	d.Drain()
	d.bob.Withdraw()
	// They reach Bob only once all have expired.
	d.down.FallSilentAfter(0)
	d.down.Stuff(1, 600_000, 1000, 0)
	for i := range count {
		d.down.Stuff(1, 600_000, int(i), 0)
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
func TestTriflesDoNotTieUpARichWallet(t *testing.T) {
	const count = 115
	d := newDuel(t, shape{protocol: channel.HTLCGP, hosts: 3, slots: 120})
	d.routeBill(d.bill(500_000), 0, count+2)
	d.Drain()
	for i := range penalty.Blocks(count) {
		d.down.Stuff(1, 600_000, int(i+1), 0)
	}
	d.Drain()
	d.Mine(2)
	d.Chain.Floor = 30
	d.Mine(count - 1)
	// The adversary leaves the trifles alone until upstream has expired.
	d.Mine(int(expiryDelta) + 1)
	d.fight()
}

// btcd lets a replacement evict only so many, and so does this world.
func TestUrgentClaimGetsPastManyTrifles(t *testing.T) {
	d := newDuel(t, shape{protocol: channel.HTLCGP, hosts: 3, slots: 120})
	d.enemy.Greed.Spares = 1000
	d.trifles(105)
	d.fight()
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

	require.Contains(t, whyUnpaid(alice, carol.Invoice(500_000)), "on-chain wallet could not pay to claim")

	w.Chain.Floor = 0
	w.Mine(1)
	b := alice.Pay(carol.Invoice(500_000))
	w.Drain()
	require.True(t, b.Is(invoices.Settled), "confirmed change counts")
}

// The peer's commitment has one confirmation when Bob withdraws, and a reorg then undoes it.
func TestReserveOutlastsAReorgOfTheClose(t *testing.T) {
	for name, early := range map[string]bool{"withdrawn before the close": true, "withdrawn after it": false} {
		t.Run(name, func(t *testing.T) {
			d := newDuel(t, gp)
			d.route(500_000, 0)
			d.Drain()
			if early {
				d.bob.Withdraw()
			}
			d.down.Publish(0, adversary.Idle)
			d.Mine(1)
			if !early {
				d.bob.Withdraw()
			}
			d.Chain.Rewind(1)
			d.Chain.Floor = highestMarket
			d.Extend(2)
			require.GreaterOrEqual(t, d.fight().Gain(), int64(0))
		})
	}
}

// A cancel's second stage is the largest claim. With 25 sat less kept for it, it
// waited behind a trifle's anchor, and its deposit was lost.
func TestTheReservePaysForEveryVbyteOfAClaim(t *testing.T) {
	w, alice, bob, _ := script(t, gp)
	alice.Pay(bob.HoldInvoice(1_000_000))
	w.Drain()
	bob.Do(func() {
		bob.LinkTo(alice).ForceClose("to price its claims")
		bob.Links.Flush()
		claims, _ := bob.Links.Claims()
		i := slices.IndexFunc(claims, func(c link.Claims) bool { return len(c.Needs) != 0 })
		require.EqualValues(t, 304*highestMarket, claims[i].Needs[0].Sat)
	})
}

// The anchor of a channel that holds only unasked deposits comes behind a deposit's
// claim, on the wallet's one coin. It cannot pay for both, and must not make the claim
// too dear to replace. A change to the adversary calls for another seed that does this.
func TestASweepThatCannotPayDoesNotPinTheClaimBeforeIt(t *testing.T) {
	if *rentFlag {
		t.Skip("the seed is one of htlc-gp")
	}
	var transcript bytes.Buffer
	_, failure := sieges.runSeed(200374, &transcript)
	require.Empty(t, failure)
	require.Regexp(t, `(?s)withdraws all.*stuffs the channel.*deposit by cancellation.*published a sweep[^\n]*anchor.*raised the fee[^\n]*deposit by cancellation`, transcript.String())
}
