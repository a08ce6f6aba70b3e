package simulation

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/adversary"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// Each test here is a way to bid too little, or too much.

// Together the three transactions cost more than half of the payment.
func TestClaimPaysForTheWithdrawalThatLeftItsCoin(t *testing.T) {
	d := newDuel(t, line(channel.HTLC))
	d.route(155_000, 0)
	d.Drain()
	d.Chain.Floor = highestMarket
	d.bob.Withdraw()
	require.Zero(t, d.fight().Gain())
}

func TestClaimBidsWhatRecentBlocksPaid(t *testing.T) {
	d := newDuel(t, gp)
	d.route(500_000, 0)
	d.Drain()
	d.Chain.Floor, d.Chain.Crowded = 40, true
	d.MineUntil("Bob closes", func() bool { return d.down.Closed() != nil })
	d.bob.Restart()
	d.Chain.Evict(func(*world.Entry) bool { return true })
	d.bob.Restart()

	mined := d.Chain.Mine()
	require.Len(t, mined, 2, "the first offer confirms, also after a restart")
	rate := float64(mined[0].Fee+mined[1].Fee) / float64(mined[0].Vsize()+mined[1].Vsize())
	require.InDelta(t, 40, rate, 1)
}

// A small payment shares a sweep with a large one, because a large deposit waits
// for it upstream. Once that deposit is released, it is of another tier.
func TestSweepIsStillRaisedAfterItsFirstClaimLosesItsStake(t *testing.T) {
	for name, shown := range map[string]bool{"x stays hidden": false, "x is shown": true} {
		t.Run(name, func(t *testing.T) {
			d := newDuel(t, gp)
			small := d.bill(1000)
			d.routeBill(small, 0, finalExpiry)
			d.Drain()
			d.routeBill(small, 60_000, finalExpiry+3)
			d.Drain()
			d.routeBill(d.bill(1_000_000), 0, finalExpiry+3)
			d.Drain()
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
			d.fight()
		})
	}
}

// Miners take anything here, and the one contract of any worth is 90 blocks from its expiry.
func TestExpiredTrifleDoesNotSetTheFeeOfAClose(t *testing.T) {
	d := newDuel(t, shape{protocol: channel.HTLCGP, hosts: 3, slots: 60})
	d.routeBill(d.bill(700_000), 0, 100)
	d.Drain()
	d.down.Stuff(58, 400_000, 1000, 0)
	d.Drain()
	d.down.FallSilentAfter(0)
	d.down.Stuff(1, 400_000, 0, 0)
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
			require.Less(t, fees, 10*feeRate.Fee(4*vsize), "for %d vB", vsize)
		})
	}
}

// Recent blocks paid a hair less than the market now asks, and the wallet has just its reserve.
func TestBidIsNotStrandedJustBelowTheReservesRate(t *testing.T) {
	d := newDuel(t, gp)
	d.route(400_000, 0)
	d.Drain()
	d.Chain.Floor, d.Chain.Crowded = highestMarket, true
	d.bob.Withdraw()
	d.Chain.Give(d.up.Self.Script, slices.Repeat([]penalty.Sat{1000}, 20)...)
	d.Mine(1)
	d.bob.ForceClose(d.down.Self)
	d.fight()
}

// Bob has paid downstream for all, and his wallet is rich. One payment expires long before the others.
func TestClaimIsNotHeldBackByLaterOnesInItsBatch(t *testing.T) {
	for _, p := range safeProtocols {
		for _, later := range []int{3, 30} {
			t.Run(fmt.Sprint(p, " with ", later), func(t *testing.T) {
				d := newDuel(t, shape{protocol: p, hosts: 3, slots: 40})
				d.route(300_000, 0)
				for range later {
					d.routeBill(d.bill(40_000), 0, finalExpiry+40)
				}
				d.Drain()
				require.Len(t, d.down.Owed(), later+1)
				d.up.FallSilentAfter(0)
				d.down.Release(channel.UpdateSettle, d.down.Owed()...)
				d.Drain()
				d.enemy.Greed = adversary.Greed{}
				d.Chain.Floor = highestMarket
				require.GreaterOrEqual(t, d.fight().Gain(), int64(0))
			})
		}
	}
}
