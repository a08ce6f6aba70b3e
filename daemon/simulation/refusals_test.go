package simulation

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/routing"
)

// whyUnpaid lets a payment use up its retries, and gives its reason.
func (h *host) whyUnpaid(b *bill) string {
	w := h.world
	h.pay(b)
	for range 2 * payments.DefaultTimeout / time.Second {
		if w.drain(); h.payment(b).Status != payments.InFlight {
			break
		}
		w.wait(time.Second)
	}
	require.Equal(w.t, payments.Failed, h.payment(b).Status)
	return h.payment(b).Failure
}

func (h *host) whyNoRoute(b *bill) error {
	return h.command(func() error {
		_, err := h.Payments.Route(b.order())
		return err
	})
}

func TestRefusalSaysWhoHasLostBtcd(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	b := carol.invoice(50_000)
	bob.loseChain()
	require.Contains(t, alice.whyUnpaid(b), w.graph.Name(bob.id)+" cannot reach its btcd")
	alice.loseChain()
	require.ErrorContains(t, alice.whyNoRoute(b), "this node cannot reach its btcd")
	require.Contains(t, alice.whyUnpaid(b), "timed out: this node cannot reach its btcd")
}

func TestRefusalNamesFullSlots(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	for range maxLocks {
		bob.pay(carol.holdInvoice(10_000))
	}
	w.drain()
	const want = "all its slots hold payments in flight"
	b := carol.invoice(10_000)
	require.ErrorContains(t, bob.whyNoRoute(b), want)
	require.Contains(t, bob.whyUnpaid(b), want)
	require.Regexp(t, "hop 2 .*"+want, alice.whyUnpaid(b))
}

func TestRefusalNamesTheDustCap(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	// Each payment is 300 sat and its deposit 54, so a third is 62 sat over the cap.
	for range 2 {
		bob.pay(carol.holdInvoice(300))
	}
	w.drain()
	const want = "may total 1000 sat there (gpd --maxdust), and this would pass that by "
	b := carol.invoice(300)
	require.ErrorContains(t, bob.whyNoRoute(b), want+"62 sat")
	require.Contains(t, bob.whyUnpaid(b), want+"62 sat")
	require.Contains(t, alice.whyUnpaid(b), want)
}

func TestRefusalNamesTheStateOfOurChannel(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	b := bob.invoice(10_000)
	w.disconnect(alice, bob)
	w.drain()
	require.ErrorContains(t, alice.whyNoRoute(b), "is offline")
	require.Contains(t, alice.Payments.Unreceivable(1000, finalExpiry), "is offline")
	alice.forceClose(bob)
	require.ErrorContains(t, alice.whyNoRoute(b), "it is closing")

	w.meet(alice, carol)
	alice.openChannel(carol)
	w.drain()
	require.Contains(t, alice.whyUnpaid(carol.invoice(10_000)), "it is still pending")
}

func TestRefusalNamesWhatTheInvoiceAsks(t *testing.T) {
	_, alice, bob, _ := script(t, gp)
	plain, tagged := bob.invoice(10_000), bob.invoice(10_000)
	plain.Cancel, tagged.HasMetadata = channel.CancelHash{}, true
	require.ErrorContains(t, alice.submit(plain.order()), "the payee runs plain HTLCs")
	require.ErrorContains(t, alice.submit(tagged.order()), "payment metadata")

	_, alice, bob, _ = script(t, line(channel.HTLC))
	penal := bob.invoice(10_000)
	penal.Cancel[0] = 1
	require.ErrorContains(t, alice.submit(penal.order()), "the payee runs htlc-gp")
}

func TestGriefIsRememberedAcrossRestarts(t *testing.T) {
	for name, end := range map[string]func(alice, carol *host){
		"until it is reset":        func(alice, _ *host) { alice.do(alice.Payments.Forget) },
		"until a payment succeeds": func(alice, carol *host) { alice.pay(carol.invoice(10_000)) },
		"for a day":                func(alice, _ *host) { alice.world.wait(24 * time.Hour) },
	} {
		t.Run(name, func(t *testing.T) {
			w, alice, _, carol := script(t, gp)
			carol.misbehave("forfeit")
			alice.pay(carol.invoice(10_000))
			w.drain()
			carol.misbehave("off")
			alice.restart()
			w.heal()
			lessons := alice.Payments.Lessons()
			require.Len(t, lessons, 2)
			require.Equal(t, routing.LessonGriefed, lessons[1].Kind)
			require.Equal(t, carol.id, lessons[1].To)

			end(alice, carol)
			w.drain()
			alice.restart()
			require.Empty(t, alice.Payments.Lessons())
		})
	}
}

func TestABurstOfFailuresIsNotAllDiagnosed(t *testing.T) {
	_, alice, _, carol := script(t, gp)
	bills := make([]*bill, 20)
	for i := range bills {
		bills[i] = carol.invoice(stake + stake/2)
	}
	alice.do(func() {
		for _, b := range bills {
			require.NoError(t, alice.Payments.Pay(b.order(), nil))
		}
	})
	advised := 0
	for _, b := range bills {
		reason := alice.payment(b).Failure
		require.Contains(t, reason, "this node is missing")
		advised += strings.Count(reason, "what would fit")
	}
	require.Equal(t, 8, advised)
	require.Contains(t, alice.whyUnpaid(carol.invoice(stake+stake/2)), "what would fit")
}
