package simulation

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

// An upfront fee is final at once. With no bound it would be a payment that pays no
// routing fee, takes no bucket, and empties the forwarder's channel.
func TestUpfrontFeeIsNoFreePayment(t *testing.T) {
	const share penalty.MSat = 100_000 // 1% of 10,000 sat
	for _, p := range []channel.Protocol{channel.Upfront, channel.Reputation} {
		for passed, moved := range map[penalty.MSat]penalty.MSat{share: share, share + 1: 0, stake.MSat() / 2: 0} {
			w, alice, bob, carol := script(t, line(p))
			bill, before := carol.Invoice(10_000), carol.Balance()
			require.NoError(t, bill.Cancel())
			f := forge(alice, bill)
			f.first.Lease.Fee, f.hops[0].Lease.Fee = passed+upfrontFee, passed
			code := f.send(f.seal())
			require.Equal(t, before+moved, carol.Balance(), "%s passes on %d msat", p, passed)
			require.Equal(t, moved, bob.Ledger.Total(ledger.AttemptFeePaid))
			require.Equal(t, moved == 0, code == onion.UpfrontFeeExcessive, code)
			w.RequireNoClose()
		}
	}
}

func TestUpfrontFeesFarAboveTheAmountAreStillPassedOn(t *testing.T) {
	w := defended(t, shape{protocol: channel.Upfront, hosts: 6}, func(h *world.Host) { h.Config.Upfront = 1_000_000 })
	p := outcome(w.Hosts[0], w.Hosts[5].Issue(1, false))
	require.Equal(t, payments.Succeeded, p.Status)
	require.Equal(t, 4*baseFee, p.AttemptFees)
}

func TestForwarderPassesOnNoUpfrontFeeThatOverflows(t *testing.T) {
	w, alice, bob, carol := script(t, line(channel.Upfront))
	f := forge(alice, carol.Invoice(10_000))
	f.hops[0].Lease.Fee = math.MaxUint64 - upfrontFee + 1
	require.Equal(t, onion.UpfrontFeeInsufficient, f.send(f.seal()))
	require.Zero(t, bob.Ledger.Total(ledger.AttemptFeePaid))
	w.RequireNoClose()
}

func TestOlderProtocolsRefuseAnOnionWithAnUpfrontFee(t *testing.T) {
	for _, p := range []channel.Protocol{channel.HTLCGP, channel.HTLC, channel.HTLC1} {
		for hop := range 2 {
			_, alice, _, carol := script(t, line(p))
			f := forge(alice, carol.Invoice(10_000))
			f.hops[hop].Lease.Fee = 1
			require.Equal(t, onion.InvalidPayload, f.send(f.seal()), "%s, hop %d", p, hop)
		}
	}
}

func TestOfferThatTheChainDropsCostsNoUpfrontFee(t *testing.T) {
	w, alice, bob, carol := script(t, line(channel.Upfront))
	bill := alice.Pay(carol.Invoice(10_000))
	w.RunTo(alice, bob, "commit")
	w.Disconnect(alice, bob)
	alice.ForceClose(bob)
	w.Finish()
	require.Zero(t, alice.Ledger.Total(ledger.AttemptFeePaid))
	p := alice.Payment(bill)
	require.Len(t, p.Attempts, 1)
	require.Zero(t, p.AttemptFees)
}

func TestPaymentWaitsForASlotOfItsDirection(t *testing.T) {
	w, alice, bob, _ := script(t, reputedLine)
	var last *world.Bill
	for range 10 {
		last, _ = hold(alice, bob, false)
	}
	bill := alice.Pay(bob.Invoice(1000))
	w.Pass(time.Second)
	require.Empty(t, alice.Payment(bill).Attempts, "each costs a search, an onion and a write")
	require.NoError(t, last.Cancel())
	w.Pass(time.Second)
	require.True(t, bill.Is(invoices.Settled))
}

// PR 1280 and jam-ln open the congestion bucket only once the general one is saturated.
func TestCongestionBucketIsShutWhileTheGeneralOneHasRoom(t *testing.T) {
	// A direction has 8 general slots, and Carol's channel 5 of them.
	_, alice, bob, carol := script(t, shape{protocol: channel.Reputation, hosts: 3, slots: 40})
	for i := range 6 {
		_, held := hold(alice, carol, true)
		require.Equal(t, i < 5, held, i)
	}
	require.Zero(t, standingOf(bob, alice).Congestion.SlotsUsed)
}

func TestForcedClosesFreeBucketsAndRisk(t *testing.T) {
	for _, closesIncoming := range []bool{false, true} {
		w, alice, bob, carol := script(t, reputedLine)
		fillGeneral(alice, carol)
		_, held := hold(alice, carol, true)
		require.True(t, held)
		closed, open := carol, alice
		if closesIncoming {
			closed, open = alice, carol
		}
		bob.ForceClose(closed)
		w.Mine(1)
		bob.Restart()
		w.Heal()
		w.MineUntil("the forwards end", func() bool { return bob.Switch.Attempts() == 0 })
		for range 2 {
			s := standingOf(bob, open)
			require.Zero(t, s.Risk)
			require.Zero(t, s.General.SlotsUsed+s.Congestion.SlotsUsed)
			require.Zero(t, s.General.LiquidityUsed+s.Congestion.LiquidityUsed)
			bob.Restart()
			w.Heal()
		}
	}
}
