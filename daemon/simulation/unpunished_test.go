package simulation

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/internal/adversary"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// These are the attacks that docs/safety.md says the penalty does not stop.

// defaultNetwork is gpnet's: four nodes in a line with the daemon's settings, and
// 10,000,000 sat on each side of each channel.
func defaultNetwork(t *testing.T) *world.World {
	const side = 10_000_000
	w, d := emptyWorld(t, shape{hosts: 4}, 1), config.Default()
	for _, h := range w.Hosts {
		c := &h.Config.Channels
		c.Limits.MaxLocks, c.Limits.MaxDust, c.MaxContribution = d.Channels.MaxLocks, d.Channels.MaxDust.MSat(), side
		c.Policy = routing.Policy{BaseFee: d.Policy.BaseFee, FeePPM: d.Policy.FeePPM, Delta: d.Policy.ExpiryDelta, MinAmount: 1}
		require.NoError(t, store.Upgrade(h.Disk))
		w.Chain.Give(h.Script, 2*side, 2*side, 2*side)
	}
	openChannels(w)
	return w
}

func payAtDefaults(sender *world.Host, b *world.Bill, psi penalty.MSat) {
	o := b.Order()
	o.Request.FinalExpiry, *o.Options.Psi = penalty.DefaultFinalExpiry, psi
	require.NoError(sender.World.T, sender.Submit(o))
}

func TestCancelEscapesThePenaltyUntilThePayersClaimConfirms(t *testing.T) {
	d := newDuel(t, gp)
	d.route(100_000, 200_000)
	d.Drain()
	expiry := d.down.Owed()[0].Expiry
	d.enemy.Greed = adversary.Greed{After: 1000, Snipe: true, Cancels: true, Spares: 150_000, Bid: adversary.Outbid}
	require.InDelta(t, 0, d.fight().Gain(), 1000)

	cancelled := d.bob.Events[slices.IndexFunc(d.bob.Events, func(e step.Event) bool { return e.Kind == step.Cancelled })]
	require.Greater(t, cancelled.Height, expiry+depth)
	require.Zero(t, d.bob.Ledger.Total(ledger.Compensation))
}

func TestDustJamCostsTheForwarderMoreThanTheAttackers(t *testing.T) {
	w := defaultNetwork(t)
	sender, forwarder, payee := w.Hosts[0], w.Hosts[2], w.Hosts[3]
	payee.Misbehave("withhold")
	for range channel.MaxLocks {
		payAtDefaults(sender, payee.Invoice(1), 0)
	}
	w.Drain()
	require.Len(t, forwarder.LinkTo(payee).Unresolved(), channel.MaxLocks)
	require.Empty(t, w.Hosts[1].Switch.Outlets().Free, "the route is blocked")

	w.Mine(int(penalty.DefaultFinalExpiry) + 2*toSelfDelay)
	// The deposits are 3.6, 5.2 and 5.6 sat. The last, and the payment beside it, go to a miner.
	require.InDelta(t, 240*(5.6-3.6), lost(sender)+lost(payee), 1)
	require.InDelta(t, 240*(5.2+1), lost(forwarder), 1)
}

// lost is in sat, before the fees of a close.
func lost(h *world.Host) float64 {
	total := h.Ledger.Total
	return (float64(total(ledger.Penalty)+total(ledger.DustLoss)) - float64(total(ledger.Compensation))) / 1000
}

func TestSenderFreezesDepositsForNothing(t *testing.T) {
	w := defaultNetwork(t)
	sender, payee := w.Hosts[0], w.Hosts[3]
	sender.Misbehave("no-pay")
	for range 2 {
		payAtDefaults(sender, payee.Invoice(40_000), 8_000_000_000)
		w.Drain()
		var frozen penalty.MSat
		for i, h := range w.Hosts[1:] {
			frozen += h.LinkTo(w.Hosts[i]).Unresolved()[0].Deposit
		}
		require.InDelta(t, 29_000_000, int64(frozen.Sat()), 100_000)
		require.Equal(t, penalty.Sat(10_000_000).MSat(), sender.Balance(), "it has locked nothing")
		w.Wait(depositTimeout + time.Second)
		w.Drain()
		require.Zero(t, payee.Switch.Attempts())
	}
	require.Zero(t, lost(sender))
}
