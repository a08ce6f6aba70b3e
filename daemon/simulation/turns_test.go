package simulation

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/daemon/payments"
)

// twoHeld is a world in which Carol holds two payments that Bob forwarded.
func twoHeld(t *testing.T) (w *world, alice, bob *host, first, second *bill) {
	w, alice, bob, carol := script(t, gp)
	first, second = alice.pay(carol.holdInvoice(10_000)), alice.pay(carol.holdInvoice(10_000))
	w.drain()
	return w, alice, bob, first, second
}

// talk delivers all that is under way while the clock stands still.
func (w *world) talk() {
	for busy := w.busyPipes(); len(busy) != 0; busy = w.busyPipes() {
		busy[0].deliver()
	}
}

func TestReleasesThatComeCloseTogetherShareARound(t *testing.T) {
	w, alice, bob, first, second := twoHeld(t)
	rounds := alice.linkTo(bob).Channel().Agreed.Number
	require.NoError(t, first.settle())
	w.talk()
	require.False(t, bob.Idle(), "gpnet mine must wait for the turn")
	require.NoError(t, second.settle())
	w.talk()
	require.Equal(t, payments.Succeeded, alice.payment(first).Status)
	require.Equal(t, payments.Succeeded, alice.payment(second).Status)
	require.Equal(t, rounds+1, alice.linkTo(bob).Channel().Agreed.Number)
}

func TestAHeldPaymentDelaysAnotherOnlyBriefly(t *testing.T) {
	for name, c := range map[string]struct {
		heldFor, delay time.Duration
		blocks         int
	}{
		"just locked":     {delay: 2 * time.Millisecond},
		"stalled":         {heldFor: 11 * time.Second},
		"near a deadline": {blocks: int(finalExpiry + expiryDelta - 12)},
	} {
		t.Run(name, func(t *testing.T) {
			w, alice, _, first, _ := twoHeld(t)
			w.wait(c.heldFor)
			began := w.now
			require.NoError(t, first.settle())
			w.talk()
			w.extend(c.blocks)
			w.hosts[1].catchUp()
			w.drain()
			require.Equal(t, payments.Succeeded, alice.payment(first).Status)
			require.Equal(t, c.delay, w.now.Sub(began))
		})
	}
}

func TestALonePaymentNeitherWaitsNorAsksForATurn(t *testing.T) {
	w, alice, _, carol := script(t, gp)
	began := w.now
	w.tamper = func(_ *pipe, m *message) bool {
		require.Nil(t, m.GetTurnRequest())
		return true
	}
	for range 2 {
		b := alice.pay(carol.invoice(10_000))
		w.drain()
		require.Equal(t, payments.Succeeded, alice.payment(b).Status)
	}
	require.Equal(t, began, w.now)
}
