package simulation

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/internal/world"
)

// square has two routes from Alice to Carol, and a host whose wallet is down to its reserve.
func square(t *testing.T, thin int) (w *world.World, alice, bob, carol, dave *world.Host) {
	w, alice, bob, carol = script(t, shape{protocol: channel.HTLCGP, hosts: 4, ring: true})
	w.Hosts[thin].Withdraw()
	w.Mine(1)
	return w, alice, bob, carol, w.Hosts[3]
}

// payAtOnce gives a payment that has ended within a tick for each of its sender's channels.
func payAtOnce(t *testing.T, sender *world.Host, b *world.Bill) *payments.Payment {
	sender.Pay(b)
	for range sender.Links.All() {
		sender.World.Drain()
		sender.World.Wait(25 * time.Millisecond)
	}
	require.NotEqual(t, payments.InFlight, sender.Payment(b).Status)
	return sender.Payment(b)
}

func TestSenderGivesUpOnAThinPayee(t *testing.T) {
	_, alice, _, carol, _ := square(t, 2)
	p := payAtOnce(t, alice, carol.Invoice(100_000))
	require.Equal(t, payments.Failed, p.Status)
	require.Len(t, p.Attempts, 1)
	require.Contains(t, p.Attempts[0].Failure, "its on-chain wallet could not pay")
	require.NotContains(t, p.Attempts[0].Failure, " sat")
	require.Equal(t, payments.Succeeded, payAtOnce(t, alice, carol.Invoice(3000)).Status, "it has enough for what is at stake in a small one")
}

func TestSenderGoesAroundAThinForwarder(t *testing.T) {
	refused := 0
	for _, thin := range []int{1, 3} {
		w, alice, _, carol, _ := square(t, thin)
		p := payAtOnce(t, alice, carol.Invoice(100_000))
		require.Equal(t, payments.Succeeded, p.Status)
		require.NotEqual(t, w.Hosts[thin].ID, p.Route().Hops[0].Node)
		for _, a := range p.Attempts[:len(p.Attempts)-1] {
			refused++
			require.Contains(t, a.Failure, "its on-chain wallet could not pay")
			require.NotContains(t, a.Failure, " sat")
		}
		require.Len(t, payAtOnce(t, alice, carol.Invoice(100_000)).Attempts, 1)
	}
	require.Equal(t, 1, refused, "one of the two is the first choice")
}

func TestThinSenderBlamesNoChannel(t *testing.T) {
	w, alice, bob, carol, _ := square(t, 0)
	held := bob.Pay(alice.HoldInvoice(3000))
	w.Drain()
	p := payAtOnce(t, alice, carol.Invoice(100_000))
	require.Equal(t, payments.Failed, p.Status)
	require.Regexp(t, `^this node refused the attempt, since its on-chain wallet .* needs \d+ sat more.*no other route is left$`, p.Failure)
	require.Empty(t, alice.Payments.Lessons())

	require.NoError(t, held.Settle())
	w.Drain()
	require.Equal(t, payments.Succeeded, payAtOnce(t, alice, carol.Invoice(100_000)).Status)
}
