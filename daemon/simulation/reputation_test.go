package simulation

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/internal/world"
)

const week = 7 * 24 * time.Hour

// With 20 slots a direction has 10: 4 general, 2 for congestion and 4 protected.
var (
	reputedLine = shape{protocol: channel.Reputation, hosts: 3, slots: 20}
	// firstHopRisk is of an HTLC that Bob could be made to hold for 36 blocks: 240 periods of 90 s, less one.
	firstHopRisk = 239 * int64(baseFee)
)

func standingOf(h, peer *world.Host) forwarding.Standing {
	all, err := h.Switch.Standings()
	require.NoError(h.World.T, err)
	for _, s := range all {
		if s.Peer == peer.ID {
			return s
		}
	}
	require.Fail(h.World.T, "no such channel")
	return forwarding.Standing{}
}

// hold has a payee hold a payment, and reports whether it arrived.
func hold(sender, payee *world.Host, accountable bool, path ...*world.Host) (*world.Bill, bool) {
	bill := payee.HoldInvoice(1000)
	if accountable {
		bill = payee.AccountableHoldInvoice(1000)
	}
	outcome(sender, bill, path...)
	return bill, bill.Is(invoices.Accepted)
}

func fillGeneral(sender, payee *world.Host, path ...*world.Host) {
	for range 4 {
		_, held := hold(sender, payee, false, path...)
		require.True(sender.World.T, held)
	}
}

func TestJamWithoutReputationGetsTheGeneralSlotsAndOneChance(t *testing.T) {
	w := defended(t, reputedLine, nil)
	alice, bob, carol := w.Hosts[0], w.Hosts[1], w.Hosts[2]
	fillGeneral(alice, carol)
	bill, held := hold(alice, carol, false)
	require.False(t, held, "an invoice that is not accountable has only the general bucket")
	require.Contains(t, alice.Payment(bill).Failure, "no room left")
	require.Len(t, alice.Payment(bill).Attempts, 1)

	chance, held := hold(alice, carol, true)
	require.True(t, held)
	bob.Restart()
	w.Heal()
	_, held = hold(alice, carol, true)
	require.False(t, held, "one congestion slot at a time")
	from := standingOf(bob, alice)
	require.Equal(t, []uint32{4, 1, 0}, []uint32{from.General.SlotsUsed, from.Congestion.SlotsUsed, from.Protected.SlotsUsed})
	require.Equal(t, firstHopRisk, standingOf(bob, carol).Risk)

	w.Wait(270 * time.Second)
	require.NoError(t, chance.Cancel())
	w.Drain()
	bob.Restart()
	w.Heal()
	to := standingOf(bob, carol)
	require.InEpsilon(t, -2*float64(baseFee), to.Reputation, 0.01, "two periods too many")
	require.Zero(t, to.Risk)
	_, held = hold(alice, carol, true)
	require.False(t, held, "the chance is spent")
	w.Finish()
}

func TestReputationCarriesPaymentsThroughAJam(t *testing.T) {
	w := defended(t, shape{protocol: channel.Reputation, hosts: 4, star: true, slots: 20}, nil)
	alice, bob, carol, dave := w.Hosts[0], w.Hosts[1], w.Hosts[2], w.Hosts[3]
	require.Equal(t, payments.Succeeded, outcome(alice, carol.Invoice(1000)).Status)
	require.NoError(t, bob.Command(func() error { return bob.Switch.ExtendHistory(time.Hour, 24*week) }))
	bob.Restart()
	w.Heal()
	// A fee an hour, for 24 weeks that decay to 1/e, and for a window of two.
	require.InEpsilon(t, float64(baseFee)*24*168*(1-1/math.E), standingOf(bob, carol).Reputation, 0.001)
	require.InEpsilon(t, float64(baseFee)*2*168, standingOf(bob, alice).Revenue, 0.001)

	fillGeneral(alice, dave)
	for range 4 {
		_, held := hold(alice, carol, true)
		require.True(t, held)
	}
	require.EqualValues(t, 4, standingOf(bob, alice).Protected.SlotsUsed)
	require.Equal(t, 4*firstHopRisk, standingOf(bob, carol).Risk)
	w.Finish()
}

func TestAccountablePaymentStopsWhereReputationEnds(t *testing.T) {
	w := defended(t, shape{protocol: channel.Reputation, hosts: 4, slots: 20}, nil)
	alice, carol, dave := w.Hosts[0], w.Hosts[2], w.Hosts[3]
	fillGeneral(alice, carol)
	require.Contains(t, outcome(alice, dave.Invoice(1000)).Failure, "too little reputation")
	require.Equal(t, payments.Succeeded, outcome(alice, carol.Invoice(1000)).Status)

	// A sender cannot make a hold accountable against its payee's will.
	bill := carol.HoldInvoice(1000)
	bill.Accountable = true
	require.Equal(t, payments.Failed, outcome(alice, bill).Status)
	require.True(t, bill.Is(invoices.Open))
	w.Finish()
}

func TestRefusedPaymentTakesAnotherRoute(t *testing.T) {
	w := defended(t, shape{protocol: channel.Reputation, hosts: 5, ring: true, slots: 20}, nil)
	alice, bob, carol := w.Hosts[0], w.Hosts[1], w.Hosts[2]
	fillGeneral(alice, carol, bob, carol)
	bill, held := hold(alice, carol, false)
	require.True(t, held)
	p := alice.Payment(bill)
	require.Len(t, p.Attempts, 2)
	require.Len(t, p.Route().Hops, 3)
	w.Finish()
}

func TestOneDirectionLeavesTheOtherItsSlots(t *testing.T) {
	w := defended(t, reputedLine, nil)
	alice, bob, carol := w.Hosts[0], w.Hosts[1], w.Hosts[2]
	for i := range 11 {
		_, held := hold(bob, alice, false)
		require.Equal(t, i < 10, held)
	}
	require.Equal(t, payments.Succeeded, outcome(alice, carol.Invoice(1000)).Status)
	w.Finish()
}

func TestHistoryIsExtendedOnlyUnderReputation(t *testing.T) {
	_, _, bob, _ := script(t, line(channel.Upfront))
	require.ErrorContains(t, bob.Switch.ExtendHistory(time.Hour, week), "needs gpd --protocol reputation")
	_, _, bob, _ = script(t, reputedLine)
	require.ErrorContains(t, bob.Switch.ExtendHistory(week, time.Hour), "at most")
	require.ErrorContains(t, bob.Switch.ExtendHistory(0, time.Hour), "above zero")
}
