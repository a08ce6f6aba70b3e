package simulation

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// These play what docs/rent.md says that rent does not promise.

// Bob pays Alice for a partition at the rate that she invented, and Carol does not repay it.
func TestAPartitionPaysUpstreamSixteenTimesWhatAHoldEarns(t *testing.T) {
	w, alice, bob, carol := tenants(t)
	invention{before: pretending(240_000_000)}.send(carol.Invoice(1000), alice, bob, carol)
	w.RunTo(bob, carol, "pay")
	w.Disconnect(bob, carol)
	w.Pass(10 * time.Minute)
	w.Heal()
	w.Pass(2 * time.Second)
	// Bob's outgoing lease weighs a sixteenth of a total of 255,000,000 sat.
	const tenMinutes = 255 * hourlyRent / 6
	require.InDelta(t, uint64(tenMinutes), uint64(bob.Ledger.Total(ledger.RentPaid)), float64(tenMinutes/20))
	require.NotZero(t, claimOn(bob, carol))
}

// The deposit insures the stake downstream and the rent upstream, but not the two stakes upstream.
func TestATimeoutCostsAForwarderAStakeIfUpstreamClosesToo(t *testing.T) {
	w, alice, bob, carol := tenants(t)
	carol.Misbehave("withhold")
	invention{before: penalty.Terms{Lease: penalty.Lease{Stake: 19_000_000}}}.send(carol.Invoice(100_000), alice, bob, carol)
	w.Drain()
	alice.ForceClose(bob)
	w.Mine(int(finalExpiry+expiryDelta) + 4*depth)
	require.NotZero(t, bob.Ledger.Total(ledger.Compensation))
	require.NotZero(t, bob.Ledger.Total(ledger.Penalty))
	require.InDelta(t, -19_000_000+1_000_000, ledgerGain(bob), 2000)
}

// The wallet's reserve is a limit of every channel of a node, and no weight counts it.
func TestAHoldThatFillsAWalletStopsChannelsThatItDoesNotPayFor(t *testing.T) {
	w := newWorld(t, shape{protocol: channel.HTLCGPRent, hosts: 4, star: true, slots: channel.MaxLocks}, 1)
	w.Heal()
	alice, bob, carol, dave := w.Hosts[0], w.Hosts[1], w.Hosts[2], w.Hosts[3]
	bob.Withdraw()
	w.Chain.Give(bob.Script, 500_000)
	w.Mine(depth)
	honestPayment := func() *payments.Payment {
		b := payOnce(dave, bob.Invoice(20_000))
		w.Pass(2 * time.Second)
		return dave.Payment(b)
	}
	first := honestPayment()
	require.Equal(t, payments.Succeeded, first.Status, first.Failure)
	held := payOnce(alice, carol.HoldInvoice(215_000))
	w.Pass(time.Minute)
	require.True(t, held.Is(invoices.Accepted))
	p := honestPayment()
	require.Equal(t, payments.Failed, p.Status)
	require.Contains(t, p.Attempts[0].Failure, "wallet")
}

// The payer counts two round trips or three that the payee does not, and leaves out one second.
func TestASlowLinkNeedsALittleOfTheAllowance(t *testing.T) {
	const oneWay = 300 * time.Millisecond
	w, alice, bob, _ := tenants(t, noAllowance)
	slowly := func() {
		for busy := w.BusyPipes(); len(busy) != 0; busy = w.BusyPipes() {
			underWay := map[*world.Pipe]int{}
			for _, p := range busy {
				underWay[p] = len(p.Queue)
			}
			w.Wait(oneWay)
			for _, p := range busy {
				for range underWay[p] {
					p.Deliver()
				}
			}
		}
	}
	b := alice.Pay(bob.HoldInvoice(100_000))
	slowly()
	w.Pass(time.Minute)
	require.NoError(t, b.Settle())
	slowly()
	w.Pass(2 * time.Second)
	require.Equal(t, payments.Succeeded, alice.Payment(b).Status)
	require.InDelta(t, 2, uint64(claimOn(alice, bob)), 1, "the rent of half a second")
}

// Alice restarts in ten seconds. Bob goes down meanwhile, and never counts that.
func TestOutagesThatOverlapLookLikeAPartition(t *testing.T) {
	w, alice, bob, _ := tenants(t, noAllowance)
	b := alice.Pay(bob.HoldInvoice(100_000))
	w.Drain()
	alice.Crash()
	require.NoError(t, b.Settle())
	w.Pass(5 * time.Second)
	bob.Crash()
	w.Pass(5 * time.Second)
	alice.Start()
	alice.CatchUp()
	w.Pass(time.Hour)
	w.Heal()
	w.Pass(2 * time.Second)
	require.InDelta(t, uint64(hourlyRent), uint64(claimOn(alice, bob)), 60)
}

func TestRentStopsAtTheStake(t *testing.T) {
	w, alice, _, carol := tenants(t, noAllowance)
	b := alice.Pay(carol.HoldInvoice(100_000))
	w.Pass(24 * time.Hour) // and no block comes
	require.NoError(t, b.Cancel())
	requireRent(w, 0, lineStake, lineStake)
}
