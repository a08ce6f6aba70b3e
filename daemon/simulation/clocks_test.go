package simulation

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// payOnce starts a payment that is not tried again.
func payOnce(sender *world.Host, b *world.Bill) *world.Bill {
	o := b.Order()
	o.Timeout = time.Millisecond
	require.NoError(sender.World.T, sender.Submit(o))
	return b
}

// tickFor moves the clock in small steps, and delivers nothing.
func tickFor(w *world.World, d time.Duration) {
	for range d / (500 * time.Millisecond) {
		w.Wait(500 * time.Millisecond)
	}
}

func TestASenderThatNeverPaysMakesNobodyLate(t *testing.T) {
	w, alice, _, carol := tenants(t, noAllowance)
	alice.Misbehave("no-pay")
	b := alice.Pay(carol.Invoice(100_000))
	w.Pass(carolsGrace)
	require.Equal(t, payments.Failed, alice.Payment(b).Status)
	requireRent(w, 0, 0, 0)
}

func TestGraceIsHandedDown(t *testing.T) {
	for stall, want := range map[time.Duration]time.Duration{0: 15 * time.Second, 10 * time.Second: 5 * time.Second, 10500 * time.Millisecond: 0} {
		w, alice, bob, carol := tenants(t, noAllowance)
		payOnce(alice, carol.HoldInvoice(100_000))
		w.RunTo(alice, bob, "revoke")
		tickFor(w, stall)
		w.Drain()
		if leases := bob.LinkTo(carol).Channel().Agreed.Leases; want != 0 {
			require.Equal(t, want, leases[0].Terms.Grace)
		} else {
			require.Empty(t, leases)
			requireRent(w, 0, 0, 0)
		}
	}
}

func TestGraceIsCountedAtTheMomentOfSigning(t *testing.T) {
	w, alice, bob, carol := tenants(t)
	bob.Pay(carol.Invoice(1000))
	w.Pass(2 * time.Second) // Bob's accept passes the turn
	payOnce(alice, carol.HoldInvoice(100_000))
	w.RunTo(carol, bob, "turn_yield")
	tickFor(w, 3*time.Second)
	w.Drain()
	require.Equal(t, carolsGrace-3*time.Second, bob.LinkTo(carol).Channel().Agreed.Leases[0].Terms.Grace)
}

func TestAForwarderPaysForItsOwnOutage(t *testing.T) {
	w, alice, bob, carol := tenants(t, noAllowance)
	b := alice.Pay(carol.HoldInvoice(100_000))
	w.Drain()
	bob.Crash()
	require.NoError(t, b.Settle())
	w.Pass(bobsGrace + time.Hour)
	w.Heal()
	requireRent(w, 0, hourlyRent, 0)
}

func TestAPayeePaysForAnOutageThatHeldUpItsRelease(t *testing.T) {
	w, alice, bob, _ := tenants(t, noAllowance)
	b := alice.Pay(bob.HoldInvoice(100_000))
	w.Drain()
	w.Disconnect(alice, bob)
	w.Drain()
	require.NoError(t, b.Settle())
	bob.Crash()
	w.Pass(carolsGrace + time.Hour)
	w.Heal()
	require.Equal(t, payments.Succeeded, alice.Payment(b).Status)
	requireRent(w, 0, hourlyRent, 0)
}

// A payer could otherwise park leases for one attempt fee, until the payee next goes down.
func TestAPayeePaysNothingForAnOutageWhileItWaitsOnThePayer(t *testing.T) {
	for _, withheld := range []string{"revoke", "countersign"} {
		w, alice, bob, _ := tenants(t, noAllowance)
		payOnce(alice, bob.Invoice(100_000))
		w.RunTo(alice, bob, withheld)
		tickFor(w, carolsGrace+3*time.Second)
		bob.Crash()
		alice.Crash()
		w.Wait(time.Hour)
		w.Heal()
		w.Pass(2 * time.Second)
		require.Zero(t, bob.Ledger.Total(ledger.RentPaid), withheld)
	}
}

func TestAStallIsAnOutage(t *testing.T) {
	w, alice, bob, _ := tenants(t, noAllowance)
	b := alice.Pay(bob.HoldInvoice(100_000))
	w.Drain()
	require.NoError(t, b.Settle())
	w.Now = w.Now.Add(time.Hour)
	alice.Do(func() { alice.Links.Stalled(time.Hour) })
	requireRent(w, 0, 0, 0)
}

func TestAPayerLeavesOutTheBlocksThatItMissed(t *testing.T) {
	w, alice, bob, _ := tenants(t, noAllowance, rentBlocks)
	b := alice.Pay(bob.HoldInvoice(100_000))
	w.Drain()
	alice.Crash()
	require.NoError(t, b.Settle())
	w.Mine(5)
	w.Heal()
	requireRent(w, 0, 0, 0)
}

func TestBlocksEndTheGraceBeforeTheyCostRent(t *testing.T) {
	w, alice, _, carol := tenants(t, noAllowance, rentBlocks)
	alice.Misbehave("no-pay")
	payOnce(alice, carol.Invoice(100_000))
	w.Drain()
	w.Mine(4)
	requireRent(w, 0, 0, 0)
}

func TestAPartitionEndsInADisputeOnceBothAllowancesAreSpent(t *testing.T) {
	for each, want := range map[penalty.MSat]penalty.MSat{hourlyRent / 2: 0, hourlyRent/2 - 1: hourlyRent/2 + 1} {
		w, alice, bob, _ := tenants(t, func(r *link.Rent) { r.Allowance = each })
		b := alice.Pay(bob.HoldInvoice(100_000))
		w.Drain()
		w.Disconnect(alice, bob)
		require.NoError(t, b.Settle())
		w.Pass(carolsGrace + time.Second + time.Hour)
		w.Heal()
		w.Pass(2 * time.Second)
		require.Equal(t, want, claimOn(alice, bob))
		w.RequireNoClose()
	}
}

func TestAClockThatIsSetBackMovesNoRent(t *testing.T) {
	w, alice, _, carol := tenants(t, noAllowance)
	b := alice.Pay(carol.HoldInvoice(100_000))
	w.Drain()
	for _, h := range w.Hosts {
		h.Crash()
	}
	w.Now = w.Now.Add(-time.Minute)
	w.Heal()
	w.Pass(bobsGrace + time.Hour)
	require.NoError(t, b.Settle())
	requireRent(w, 0, hourlyRent, 2*hourlyRent+14)
}

// Bob's release was ready a minute before his first outage. Alice lets the lease lie.
func TestOutagesThatANodeHasForgottenCostItNothing(t *testing.T) {
	for _, restarts := range []int{31, 32} {
		w, alice, bob, _ := tenants(t)
		fee := invention{before: pretending(500_000_000), lastGrace: penalty.MinGrace}.send(bob.Invoice(1000), alice, bob)
		w.RunTo(alice, bob, "revoke")
		alice.Crash()
		w.Pass(time.Minute)
		bob.Crash()
		w.Wait(3 * time.Hour)
		bob.Start()
		for range restarts {
			w.Wait(5 * time.Second)
			bob.Restart()
		}
		w.Heal()
		w.Pass(2 * time.Second)
		require.Zero(t, bob.Ledger.Total(ledger.RentPaid), "after %d more restarts; Alice paid %d msat and has gained %d", restarts, fee, ledgerGain(alice))
	}
}

// Carol countersigns in the millisecond that HandDown cuts off: her grace is over, and Bob still waits.
func TestACountersignAtTheEndOfTheGraceBuysNoSecondGrace(t *testing.T) {
	const grace = 25 * time.Second
	for _, cut := range []time.Duration{0, 100 * time.Microsecond} {
		w, alice, bob, carol := tenants(t)
		alice.Misbehave("no-pay")
		invention{before: pretending(240_000_000), lastGrace: grace}.send(carol.Invoice(1000), alice, bob, carol)
		w.RunTo(alice, bob, "revoke")
		w.Wait(cut)
		w.RunTo(bob, carol, "commit")
		lease := bob.LinkTo(carol).Channel().Newest().Leases[0]
		w.Wait(new(bob.LinkTo(carol).Tenancy(lease.Asked.ID)).GraceLeft())
		w.Pass(2 * grace)
		w.RequireNoClose()
		require.GreaterOrEqual(t, ledgerGain(bob)+int64(claimOn(bob, carol)), int64(0), "with %s cut off, Alice and Carol have gained %d msat", cut, ledgerGain(alice)+ledgerGain(carol))
	}
}

// As TestALeaseSentToADeadNodeLeavesNoDispute, but Carol is back within a grace that Alice chose.
func TestALeaseSentToARestartingNodeLeavesNoDispute(t *testing.T) {
	w, alice, bob, carol := tenants(t)
	alice.Misbehave("no-pay")
	fee := invention{lastTotal: 555_500_000_000, lastGrace: penalty.MaxGrace - penalty.GraceStep}.send(carol.Invoice(1000), alice, bob, carol)
	w.RunTo(bob, carol, "commit")
	carol.Crash()
	w.Pass(116 * time.Second)
	w.Heal()
	w.Pass(3 * time.Minute)
	require.Zero(t, claimOn(bob, carol), "Alice paid %d msat", fee)
}
