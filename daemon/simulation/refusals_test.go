package simulation

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/internal/world"
)

// whyUnpaid lets a payment use up its retries, and gives its reason.
func whyUnpaid(h *world.Host, b *world.Bill) string {
	w := h.World
	h.Pay(b)
	for range 2 * payments.DefaultTimeout / time.Second {
		if w.Drain(); h.Payment(b).Status != payments.InFlight {
			break
		}
		w.Wait(time.Second)
	}
	require.Equal(w.T, payments.Failed, h.Payment(b).Status)
	return h.Payment(b).Failure
}

func whyNoRoute(h *world.Host, b *world.Bill) error {
	return h.Command(func() error {
		_, err := h.Payments.Route(b.Order())
		return err
	})
}

func TestRefusalSaysWhoHasLostBtcd(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	b := carol.Invoice(50_000)
	bob.LoseChain()
	require.Contains(t, whyUnpaid(alice, b), w.Graph.Name(bob.ID)+" cannot reach its btcd")
	alice.LoseChain()
	require.ErrorContains(t, whyNoRoute(alice, b), "this node cannot reach its btcd")
	require.Contains(t, whyUnpaid(alice, b), "timed out: this node cannot reach its btcd")
}

func TestRefusalNamesFullSlots(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	for range maxLocks {
		bob.Pay(carol.HoldInvoice(10_000))
	}
	w.Drain()
	const want = "all its slots hold payments in flight"
	b := carol.Invoice(10_000)
	require.ErrorContains(t, whyNoRoute(bob, b), want)
	require.Contains(t, whyUnpaid(bob, b), want)
	require.Regexp(t, "hop 2 .*"+want, whyUnpaid(alice, b))
}

func TestRefusalNamesTheDustCap(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	// Each payment is 300 sat and its deposit 54, so a third is 62 sat over the cap.
	for range 2 {
		bob.Pay(carol.HoldInvoice(300))
	}
	w.Drain()
	const want = "may total 1000 sat there (gpd --maxdust), and this would pass that by "
	b := carol.Invoice(300)
	require.ErrorContains(t, whyNoRoute(bob, b), want+"62 sat")
	require.Contains(t, whyUnpaid(bob, b), want+"62 sat")
	require.Contains(t, whyUnpaid(alice, b), want)
}

func TestRefusalNamesTheStateOfOurChannel(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	b := bob.Invoice(10_000)
	w.Disconnect(alice, bob)
	w.Drain()
	require.ErrorContains(t, whyNoRoute(alice, b), "is offline")
	require.Contains(t, alice.Payments.Unreceivable(1000, finalExpiry), "is offline")
	alice.ForceClose(bob)
	require.ErrorContains(t, whyNoRoute(alice, b), "it is closing")

	meet(w, alice, carol)
	alice.OpenChannel(carol)
	w.Drain()
	require.Contains(t, whyUnpaid(alice, carol.Invoice(10_000)), "it is still pending")
}

func TestRefusalNamesWhatTheInvoiceAsks(t *testing.T) {
	_, alice, bob, _ := script(t, gp)
	plain, tagged := bob.Invoice(10_000), bob.Invoice(10_000)
	plain.Request.Cancel, tagged.HasMetadata = channel.CancelHash{}, true
	require.ErrorContains(t, alice.Submit(plain.Order()), "the payee runs plain HTLCs")
	require.ErrorContains(t, alice.Submit(tagged.Order()), "payment metadata")

	_, alice, bob, _ = script(t, line(channel.HTLC))
	penal := bob.Invoice(10_000)
	penal.Request.Cancel[0] = 1
	require.ErrorContains(t, alice.Submit(penal.Order()), "the payee runs htlc-gp")
}

func TestGriefIsRememberedAcrossRestarts(t *testing.T) {
	for name, end := range map[string]func(alice, carol *world.Host){
		"until it is reset":        func(alice, _ *world.Host) { alice.Do(alice.Payments.Forget) },
		"until a payment succeeds": func(alice, carol *world.Host) { alice.Pay(carol.Invoice(10_000)) },
		"for a day":                func(alice, _ *world.Host) { alice.World.Wait(24 * time.Hour) },
	} {
		t.Run(name, func(t *testing.T) {
			w, alice, _, carol := script(t, gp)
			carol.Misbehave("forfeit")
			alice.Pay(carol.Invoice(10_000))
			w.Drain()
			carol.Misbehave("off")
			alice.Restart()
			w.Heal()
			lessons := alice.Payments.Lessons()
			require.Len(t, lessons, 2)
			require.Equal(t, routing.LessonGriefed, lessons[1].Kind)
			require.Equal(t, carol.ID, lessons[1].To)

			end(alice, carol)
			w.Drain()
			alice.Restart()
			require.Empty(t, alice.Payments.Lessons())
		})
	}
}

func TestABurstOfFailuresIsNotAllDiagnosed(t *testing.T) {
	_, alice, _, carol := script(t, gp)
	bills := make([]*world.Bill, 20)
	for i := range bills {
		bills[i] = carol.Invoice(stake + stake/2)
	}
	alice.Do(func() {
		for _, b := range bills {
			require.NoError(t, alice.Payments.Pay(b.Order(), nil))
		}
	})
	advised := 0
	for _, b := range bills {
		reason := alice.Payment(b).Failure
		require.Contains(t, reason, "this node is missing")
		advised += strings.Count(reason, "what would fit")
	}
	require.Equal(t, 8, advised)
	require.Contains(t, whyUnpaid(alice, carol.Invoice(stake+stake/2)), "what would fit")
}

// A forwarder that has offered no payment cancels upstream as soon as it sees r.
func TestAnEarlyCancelKeepsItsReason(t *testing.T) {
	for _, p := range []channel.Protocol{channel.HTLCGP, channel.HTLCGPRent} {
		w, alice, bob, carol := script(t, line(p))
		b := payOnce(alice, carol.Invoice(10_000))
		w.RunTo(alice, bob, "pay")
		held := w.Pipe(alice, bob).Take()
		require.NoError(t, b.Cancel())
		w.RunTo(carol, bob, "cancel").Deliver()
		w.Inject(alice, bob, held)
		deliverBetween(w, alice, bob)
		w.Drain()
		require.Contains(t, alice.Payment(b).Attempts[0].Failure, "cancelled", p)
	}
}
