package simulation

import (
	"slices"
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

// holdMargin is how many blocks before expiry a hold ends.
const holdMargin penalty.Blocks = 12

func underEveryProtocol(t *testing.T, test func(*testing.T, channel.Protocol)) {
	for _, p := range slices.Concat(protocols, []channel.Protocol{channel.Upfront, channel.HTLCGPZeta, channel.Reputation}) {
		t.Run(p.String(), func(t *testing.T) { test(t, p) })
	}
}

// roomy is a line on which even a bucket has slots for a few payments.
func roomy(p channel.Protocol) shape {
	if p == channel.Reputation {
		return reputedLine
	}
	return line(p)
}

func twoRounds(p channel.Protocol) bool { return p.Deposits() && p != channel.HTLC1 }

// requireUnharmed ends a run in which nobody may have lost a channel or a deposit.
func requireUnharmed(w *world.World) {
	w.Resolve()
	w.RequireNoClose()
	for _, h := range w.Hosts {
		require.Zero(w.T, h.Ledger.Total(ledger.Penalty), h.Name)
	}
	w.Finish()
}

// requireHeldToTheMargin mines until the one lock between two hosts must go.
func requireHeldToTheMargin(w *world.World, payer, holder *world.Host) {
	in := holder.LinkTo(payer)
	require.Len(w.T, in.Unresolved(), 1)
	lock := in.Unresolved()[0]
	w.Mine(int(w.Chain.Height().Until(lock.Expiry) - holdMargin - 1))
	require.Equal(w.T, []channel.Lock{lock}, in.Unresolved())
	w.Mine(1)
	require.NotContains(w.T, in.Unresolved(), lock)
}

func TestHoldTakesAnAmountAndATime(t *testing.T) {
	underEveryProtocol(t, func(t *testing.T, p channel.Protocol) {
		for _, place := range []int{1, 2} {
			w, alice, _, carol := script(t, roomy(p))
			holder := w.Hosts[place]
			holder.Misbehave("hold over=5000 for=10s")
			small, large := alice.Pay(carol.Invoice(5000)), alice.Pay(carol.Invoice(5001))
			w.Pass(5 * time.Second)
			require.Equal(t, payments.Succeeded, alice.Payment(small).Status)
			holder.Restart()
			w.Heal()
			w.Pass(4 * time.Second)
			require.Equal(t, payments.InFlight, alice.Payment(large).Status)
			require.Equal(t, holder == carol, large.Is(invoices.Accepted), "a forwarder passes nothing on")
			w.Pass(1500 * time.Millisecond)
			require.Equal(t, payments.Succeeded, alice.Payment(large).Status)
			requireUnharmed(w)
		}
	})
}

func TestAHoldCountsFromTheProposal(t *testing.T) {
	w, alice, bob, carol := script(t, line(channel.HTLCGP))
	bob.Misbehave("hold for=10s")
	b := alice.Pay(carol.Invoice(5000))
	w.RunTo(bob, carol, "propose")
	w.Wait(6 * time.Second)
	w.Pass(3 * time.Second)
	require.Equal(t, payments.InFlight, alice.Payment(b).Status)
	w.Pass(1500 * time.Millisecond)
	require.Equal(t, payments.Succeeded, alice.Payment(b).Status)
}

func TestAnHTLCIsPassedOnAfterAHoldLongerThanDelta(t *testing.T) {
	w, alice, bob, carol := script(t, line(channel.HTLC))
	bob.Misbehave("hold for=90s")
	b := alice.Pay(carol.Invoice(5000))
	w.Pass(89 * time.Second)
	require.Equal(t, payments.InFlight, alice.Payment(b).Status)
	w.Pass(2 * time.Second)
	require.Equal(t, payments.Succeeded, alice.Payment(b).Status)
	require.Len(t, alice.Payment(b).Attempts, 1)
}

func TestHoldLetsGoInTime(t *testing.T) {
	underEveryProtocol(t, func(t *testing.T, p channel.Protocol) {
		for _, place := range []int{1, 2} {
			w, alice, bob, carol := script(t, roomy(p))
			w.Hosts[place].Misbehave("hold")
			b := alice.Pay(carol.Invoice(50_000), bob, carol)
			w.Pass(depositTimeout + 2*time.Second)
			if place == 1 {
				require.Empty(t, carol.LinkTo(bob).Unresolved(), "Carol has called it off, or never heard of it")
			}
			requireHeldToTheMargin(w, w.Hosts[place-1], w.Hosts[place])
			require.Equal(t, place == 2, b.Is(invoices.Settled))
			requireUnharmed(w)
		}
	})
}

func TestHoldKeepsADepositThatIsNeverPaid(t *testing.T) {
	underEveryProtocol(t, func(t *testing.T, p channel.Protocol) {
		if !twoRounds(p) {
			return
		}
		w, alice, bob, carol := script(t, roomy(p))
		alice.Misbehave("no-pay")
		carol.Misbehave("hold")
		alice.Pay(carol.Invoice(50_000), bob, carol)
		w.Pass(depositTimeout + 2*time.Second)
		requireHeldToTheMargin(w, bob, carol)
		requireUnharmed(w)
	})
}

func TestHoldKeepsAnHTLCThatItWouldRefuse(t *testing.T) {
	w, alice, bob, carol := script(t, line(channel.HTLC))
	carol.Misbehave("hold")
	b := carol.Invoice(50_000)
	require.NoError(t, b.Cancel())
	alice.Pay(b)
	w.Drain()
	requireHeldToTheMargin(w, bob, carol)
	require.Equal(t, payments.Failed, alice.Payment(b).Status)
	requireUnharmed(w)
}

func TestHoldTakesOnlyWhatIsAccountable(t *testing.T) {
	w := defended(t, reputedLine, nil)
	alice, carol := w.Hosts[0], w.Hosts[2]
	carol.Misbehave("hold accountable for=1m")
	require.Equal(t, payments.Succeeded, outcome(alice, carol.Invoice(1000)).Status)
	fillGeneral(alice, carol)
	b, arrived := hold(alice, carol, true)
	require.True(t, arrived)
	require.NoError(t, b.Settle())
	w.Pass(59 * time.Second)
	require.Equal(t, payments.InFlight, alice.Payment(b).Status)
	w.Pass(time.Second)
	require.Equal(t, payments.Succeeded, alice.Payment(b).Status)
}
