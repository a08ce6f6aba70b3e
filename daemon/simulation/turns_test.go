package simulation

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/internal/world"
)

// twoHeld is a world in which Carol holds two payments that Bob forwarded.
func twoHeld(t *testing.T) (w *world.World, alice, bob *world.Host, first, second *world.Bill) {
	w, alice, bob, carol := script(t, gp)
	first, second = alice.Pay(carol.HoldInvoice(10_000)), alice.Pay(carol.HoldInvoice(10_000))
	w.Drain()
	return w, alice, bob, first, second
}

// talk delivers all that is under way while the clock stands still.
func talk(w *world.World) {
	for busy := w.BusyPipes(); len(busy) != 0; busy = w.BusyPipes() {
		busy[0].Deliver()
	}
}

func TestReleasesThatComeCloseTogetherShareARound(t *testing.T) {
	w, alice, bob, first, second := twoHeld(t)
	rounds := alice.LinkTo(bob).Channel().Agreed.Number
	require.NoError(t, first.Settle())
	talk(w)
	require.False(t, bob.Idle(), "gpnet mine must wait for the turn")
	require.NoError(t, second.Settle())
	talk(w)
	require.Equal(t, payments.Succeeded, alice.Payment(first).Status)
	require.Equal(t, payments.Succeeded, alice.Payment(second).Status)
	require.Equal(t, rounds+1, alice.LinkTo(bob).Channel().Agreed.Number)
}

func TestAHeldPaymentDelaysAnotherOnlyBriefly(t *testing.T) {
	for name, c := range map[string]struct {
		heldFor, delay time.Duration
		blocks         int
	}{
		"just locked":     {delay: 4 * time.Millisecond},
		"stalled":         {heldFor: 11 * time.Second},
		"near a deadline": {blocks: int(finalExpiry + expiryDelta - 12)},
	} {
		t.Run(name, func(t *testing.T) {
			w, alice, _, first, _ := twoHeld(t)
			w.Wait(c.heldFor)
			began := w.Now
			require.NoError(t, first.Settle())
			talk(w)
			w.Extend(c.blocks)
			w.Hosts[1].CatchUp()
			w.Drain()
			require.Equal(t, payments.Succeeded, alice.Payment(first).Status)
			require.Equal(t, c.delay, w.Now.Sub(began))
		})
	}
}

func TestAHeldPaymentIsWaitedForOnce(t *testing.T) {
	w, alice, _, carol := script(t, gp)
	alice.Pay(carol.HoldInvoice(10_000))
	w.Drain()
	for _, delay := range []time.Duration{4 * time.Millisecond, 0} {
		began, b := w.Now, alice.Pay(carol.Invoice(10_000))
		w.Drain()
		require.Equal(t, payments.Succeeded, alice.Payment(b).Status)
		require.Equal(t, delay, w.Now.Sub(began))
	}
}

func TestALonePaymentNeitherWaitsNorAsksForATurn(t *testing.T) {
	w, alice, _, carol := script(t, gp)
	began := w.Now
	w.Tamper = func(_ *world.Pipe, m *world.Message) bool {
		require.Nil(t, m.GetTurnRequest())
		return true
	}
	for range 2 {
		b := alice.Pay(carol.Invoice(10_000))
		w.Drain()
		require.Equal(t, payments.Succeeded, alice.Payment(b).Status)
	}
	require.Equal(t, began, w.Now)
}

// Each deposit needs the turn that Bob keeps for the other, so neither ends his wait.
func TestCrossingPaymentsDoNotWaitForStalledOnes(t *testing.T) {
	w, alice, bob, carol := script(t, shape{protocol: gp.protocol, hosts: 3, slots: 30})
	for range 20 {
		alice.Pay(carol.HoldInvoice(10_000))
		w.Drain()
	}
	carol.Pay(bob.HoldInvoice(10_000)) // leaves Bob with both turns
	w.Drain()
	w.Wait(11 * time.Second)
	began, there, back := w.Now, alice.Pay(carol.Invoice(10_000)), carol.Pay(alice.Invoice(10_000))
	w.Pipe(alice, bob).Deliver()
	w.Pipe(carol, bob).Deliver()
	w.Drain()
	require.Equal(t, payments.Succeeded, alice.Payment(there).Status)
	require.Equal(t, payments.Succeeded, carol.Payment(back).Status)
	require.LessOrEqual(t, w.Now.Sub(began), 4*time.Millisecond)
}
