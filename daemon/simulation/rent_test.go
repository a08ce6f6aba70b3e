package simulation

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// On the line a slot is a quarter of 4,000,000 sat, and outweighs any payment in
// these tests. So Bob pays rent on 1,000,000 sat and Carol on twice that, and both
// stake for Alice's 36 blocks.
const (
	hourlyRent penalty.MSat = 12_000
	lineStake               = 6 * hourlyRent
	// slotPrice is a slot's rent for the last grace.
	slotPrice = hourlyRent * 15 / 3600

	bobsGrace, carolsGrace = 17 * time.Second, 15 * time.Second
)

// tenants is a line under rent. tune changes each host's settings.
func tenants(t *testing.T, tune ...func(*link.Rent)) (w *world.World, alice, bob, carol *world.Host) {
	w = newWorld(t, line(channel.HTLCGPRent), 1)
	keepTranscript(t, w)
	for _, h := range w.Hosts {
		for _, change := range tune {
			change(&h.Config.Channels.Rent)
		}
	}
	w.Heal()
	return w, w.Hosts[0], w.Hosts[1], w.Hosts[2]
}

func noAllowance(r *link.Rent) { r.Allowance = 0 }
func rentBlocks(r *link.Rent)  { r.Blocks = true }

// claimOn is what payer claims of payee in a dispute.
func claimOn(payer, payee *world.Host) penalty.MSat {
	c := payer.LinkTo(payee).Channel()
	return c.Agreed.Disputes[c.Local]
}

// requireRent lets the bills be taken, and checks what each host has paid and that nothing is staked.
func requireRent(w *world.World, paid ...penalty.MSat) {
	w.Pass(2 * time.Second)
	for i, h := range w.Hosts {
		require.Equal(w.T, paid[i], h.Ledger.Total(ledger.RentPaid), "%s's rent", h.Name)
		for _, l := range h.Links.All() {
			require.Zero(w.T, l.Channel().Agreed.Burn(), h.Name)
			require.Empty(w.T, l.Channel().Agreed.Leases, h.Name)
		}
	}
}

func TestAPromptPaymentCostsItsAttemptFees(t *testing.T) {
	w, alice, bob, carol := tenants(t)
	b := alice.Pay(carol.Invoice(100_000))
	w.Drain()
	require.Equal(t, payments.Succeeded, alice.Payment(b).Status)
	require.Equal(t, 2*slotPrice, alice.Payment(b).AttemptFees)
	require.False(t, alice.Idle(), "a bill is waiting")
	requireRent(w, 0, 0, 0)
	require.Equal(t, stake.MSat()-100_000_000-baseFee-2*slotPrice, alice.Balance())
	require.Equal(t, 2*stake.MSat()+baseFee+slotPrice, bob.Balance())
	require.Equal(t, stake.MSat()+100_000_000+slotPrice, carol.Balance())
	w.Finish()
}

func TestABillRidesOnTheNextRound(t *testing.T) {
	w, alice, bob, _ := tenants(t)
	alice.Pay(bob.Invoice(1000))
	w.Drain()
	alice.Pay(bob.Invoice(1000))
	require.Equal(t, []string{"commit", "accept", "lease"}, world.Kinds(w.Pipe(alice, bob).Peek()))
}

func TestBillsAreTakenAtOnceWhenSlotsAreShort(t *testing.T) {
	w, alice, _, carol := tenants(t)
	var bills []*world.Bill
	for range 3 * maxLocks {
		bills = append(bills, alice.Pay(carol.Invoice(1000)))
	}
	w.Pass(900 * time.Millisecond)
	for _, b := range bills {
		require.Equal(t, payments.Succeeded, alice.Payment(b).Status)
	}
}

func TestAHoldPaysEveryChannelThatItHolds(t *testing.T) {
	w, alice, bob, carol := tenants(t, noAllowance)
	b := alice.Pay(carol.HoldInvoice(100_000))
	w.Pass(bobsGrace + time.Hour)
	due, _ := carol.Switch.Rent(b.Hash)
	require.Equal(t, 2*hourlyRent+14, due, "an hour and two seconds")
	require.NotZero(t, bob.Saw(step.RentAccruing))
	require.NoError(t, b.Settle())
	requireRent(w, 0, hourlyRent, due)
	require.Equal(t, due, b.Stored().Rent)
	w.Finish()
}

func TestAHoldInvoiceCancelsItselfAtItsLimit(t *testing.T) {
	for _, limit := range []penalty.MSat{0, 100} {
		w, alice, _, carol := tenants(t)
		b := alice.Pay(carol.LimitedHoldInvoice(100_000, limit))
		// Carol's rent is 20 msat every three seconds.
		lasts := carolsGrace + time.Duration(limit)*3*time.Second/20
		for range (lasts - time.Second) / time.Second {
			w.Pass(time.Second)
		}
		require.True(t, b.Is(invoices.Accepted))
		w.Pass(500 * time.Millisecond)
		require.True(t, b.Is(invoices.Cancelled))
		require.Contains(t, alice.Payment(b).Failure, "limit on rent")
		require.LessOrEqual(t, b.Stored().Rent, limit)
	}
}

func TestMiningCountsAsTime(t *testing.T) {
	w, alice, _, carol := tenants(t, noAllowance, rentBlocks)
	b := alice.Pay(carol.HoldInvoice(100_000))
	w.Drain()
	w.Mine(5)
	require.NoError(t, b.Cancel())
	requireRent(w, 0, hourlyRent/2, hourlyRent)
}

func TestADisputeHoldsUpACooperativeClose(t *testing.T) {
	for _, concede := range []bool{true, false} {
		w, alice, bob, carol := tenants(t, func(r *link.Rent) { r.Allowance = 4000 })
		carol.Misbehave("no-rent")
		b := alice.Pay(carol.HoldInvoice(100_000))
		w.Pass(carolsGrace + time.Second + time.Hour)
		require.NoError(t, b.Cancel())
		w.Pass(2 * time.Second)
		const claim = 2*hourlyRent - 4000
		require.Equal(t, claim, claimOn(bob, carol))

		l := bob.LinkTo(carol)
		require.NoError(t, bob.Close(l, false))
		w.Pass(time.Minute)
		require.Equal(t, "a dispute: this node claims 20 sat more rent, until it waives that or the peer concedes it", l.Status().CloseWaitsFor)
		require.Zero(t, l.Status().ClosingTxid)

		// The decision outlasts a restart with the peer away.
		giver, peer, payer, paid := bob, carol, l.Channel().Local, penalty.MSat(0)
		if concede {
			giver, peer, paid = carol, bob, claim
		}
		w.Disconnect(bob, carol)
		w.Drain()
		require.NoError(t, giver.GiveWay(giver.LinkTo(peer), payer))
		require.ErrorContains(t, giver.GiveWay(giver.LinkTo(peer), payer), "no such dispute")
		giver.Restart()
		w.Heal()
		require.NotZero(t, bob.LinkTo(carol).Status().ClosingTxid)
		require.Equal(t, paid, bob.Ledger.Total(ledger.RentReceived))
	}
}

func TestAPayeeConcedesOnlyWhatEndsADispute(t *testing.T) {
	w, alice, bob, _ := tenants(t, func(r *link.Rent) { r.Allowance = lineStake * 3 / 4 })
	alice.Misbehave("overcharge")
	const directStake = lineStake / 2
	for _, want := range []penalty.MSat{0, directStake} {
		alice.Pay(bob.Invoice(1000))
		w.Pass(2 * time.Second)
		require.Equal(t, want, claimOn(alice, bob))
		require.Equal(t, directStake, bob.Ledger.Total(ledger.RentPaid))
	}
}

func TestAForcedCloseBurnsTheStakes(t *testing.T) {
	// At this rate the burn output is above dust.
	w, alice, bob, carol := tenants(t, func(r *link.Rent) { r.Rho *= 4 })
	b := alice.Pay(carol.HoldInvoice(100_000))
	w.Drain()
	alice.ForceClose(bob)
	require.NoError(t, b.Cancel())
	w.Finish()
	require.Equal(t, 4*lineStake, alice.Ledger.Total(ledger.Burned))
	require.Equal(t, 8*lineStake, bob.Ledger.Total(ledger.Burned))
	require.Zero(t, carol.Ledger.Total(ledger.Burned))
}

func TestALeaseWithNoDepositNeverForcesAClose(t *testing.T) {
	w, alice, bob, carol := tenants(t)
	carol.Misbehave("no-answer")
	o := carol.Invoice(100_000).Order()
	o.Timeout = time.Second
	require.NoError(t, alice.Submit(o))
	w.Pass(bobsGrace)
	require.Zero(t, bob.Switch.Attempts())
	w.Mine(3 * int(expiryDelta))
	w.RequireNoClose()
	require.Len(t, bob.LinkTo(carol).Channel().Agreed.Leases, 1)
	require.Empty(t, bob.LinkTo(alice).Channel().Agreed.Leases)
	require.Zero(t, bob.Ledger.Total(ledger.RentPaid))
}
