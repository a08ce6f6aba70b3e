package simulation

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// upfrontFee is 1% of a forwarder's fee.
const upfrontFee = baseFee / 100

// defended is a running network. tune changes each host's settings.
func defended(t *testing.T, s shape, tune func(*world.Host)) *world.World {
	w := newWorld(t, s, 1)
	keepTranscript(t, w)
	for _, h := range w.Hosts {
		if tune != nil {
			tune(h)
		}
	}
	w.Heal()
	return w
}

// outcome pays a bill as far as messages alone take it.
func outcome(sender *world.Host, b *world.Bill, path ...*world.Host) *payments.Payment {
	sender.Pay(b, path...)
	sender.World.Drain()
	return sender.Payment(b)
}

func balances(w *world.World) (all []penalty.MSat) {
	for _, h := range w.Hosts {
		all = append(all, h.Balance())
	}
	return all
}

func TestUpfrontFeesStayPaidWhenThePaymentFails(t *testing.T) {
	w := defended(t, shape{protocol: channel.Upfront, hosts: 4}, nil)
	alice, bob, dave := w.Hosts[0], w.Hosts[1], w.Hosts[3]
	before, bill := balances(w), dave.HoldInvoice(10_000)
	require.Equal(t, 2*upfrontFee, outcome(alice, bill).Route().AttemptFee())
	bob.Restart()
	w.Heal()
	require.NoError(t, bill.Cancel())
	w.Drain()

	p := alice.Payment(bill)
	require.Equal(t, payments.Failed, p.Status)
	require.Equal(t, 2*upfrontFee, p.AttemptFees)
	require.Equal(t, []penalty.MSat{before[0] - 2*upfrontFee, before[1] + upfrontFee, before[2] + upfrontFee, before[3]}, balances(w))
	require.Equal(t, 2*upfrontFee, bob.Ledger.Total(ledger.AttemptFeeReceived))
	require.Equal(t, upfrontFee, bob.Ledger.Total(ledger.AttemptFeePaid))

	p = outcome(alice, dave.Invoice(10_000))
	require.Equal(t, payments.Succeeded, p.Status)
	require.Equal(t, 2*baseFee, p.Fee)
	require.Equal(t, 2*upfrontFee, p.AttemptFees)
	w.Finish()
}

func TestForwarderRefusesTooSmallAnUpfrontFee(t *testing.T) {
	w := defended(t, shape{protocol: channel.Upfront, hosts: 4}, func(h *world.Host) {
		if h.Name == "alice" {
			h.Config.Upfront = penalty.DefaultUpfront / 2
		}
	})
	p := outcome(w.Hosts[0], w.Hosts[3].Invoice(10_000))
	require.Equal(t, payments.Failed, p.Status)
	require.Contains(t, p.Failure, "the upfront fee is too low")
	require.Zero(t, w.Hosts[1].Ledger.Total(ledger.AttemptFeePaid))
	w.Finish()
}

func TestRetriesStopAtTheBudgetForUpfrontFees(t *testing.T) {
	w := defended(t, line(channel.Upfront), nil)
	alice, bob, carol := w.Hosts[0], w.Hosts[1], w.Hosts[2]
	w.Disconnect(bob, carol)
	bill := carol.Invoice(10_000)
	order := bill.Order()
	order.Options.FeeLimit = new(baseFee + 3*upfrontFee)
	require.NoError(t, alice.Submit(order))
	w.Pass(payments.DefaultTimeout / 6)

	p := alice.Payment(bill)
	require.Equal(t, payments.Failed, p.Status)
	require.Len(t, p.Attempts, 3)
	require.Equal(t, 3*upfrontFee, alice.Ledger.Total(ledger.AttemptFeePaid))
	require.Contains(t, p.Failure, "would exceed the fee limit")
}

func TestUpfrontFeeOfARoundThatOnlyTheChainEndsIsBooked(t *testing.T) {
	w := defended(t, line(channel.Upfront), nil)
	alice, bob, carol := w.Hosts[0], w.Hosts[1], w.Hosts[2]
	alice.Pay(carol.Invoice(10_000))
	w.RunTo(bob, alice, "countersign")
	w.Disconnect(alice, bob)
	bob.ForceClose(alice)
	w.Mine(depth)
	w.Finish()
	require.Equal(t, upfrontFee, alice.Ledger.Total(ledger.AttemptFeePaid))
	require.Equal(t, upfrontFee, bob.Ledger.Total(ledger.AttemptFeeReceived))
}

// twoHops allows two hops, whose deposits total a fifth of the amount.
func twoHops(h *world.Host) {
	h.Config.Zeta = penalty.Zeta{Least: 100_000_000, Cap: 200_000_000}
	h.Config.Gamma, _ = h.Config.Zeta.Gamma(finalExpiry, expiryDelta)
}

func TestZetaRoutesWithinItsHopLimit(t *testing.T) {
	w := defended(t, shape{protocol: channel.HTLCGPZeta, hosts: 6}, twoHops)
	alice, carol, dave := w.Hosts[0], w.Hosts[2], w.Hosts[3]
	bill := carol.Invoice(100_000)
	order := bill.Order()
	order.Options.Psi = nil
	require.NoError(t, alice.Submit(order))
	w.Drain()
	p := alice.Payment(bill)
	require.Equal(t, payments.Succeeded, p.Status)
	require.InEpsilon(t, 20_000_000, float64(p.Route().Last().Deposit), 0.001)

	require.Contains(t, outcome(alice, dave.Invoice(100_000)).Failure, "within 2 hops")
	require.Contains(t, outcome(alice, dave.Invoice(100_000), w.Hosts[1:4]...).Failure, "a route has 1 to 2 hops, not 3")
	w.Finish()
}

func TestZetaForwarderStopsASenderThatIgnoresTheLimit(t *testing.T) {
	w := defended(t, shape{protocol: channel.HTLCGPZeta, hosts: 6}, func(h *world.Host) {
		if twoHops(h); h.Name == "alice" || h.Name == "dave" {
			h.Config.Zeta.Cap = 1_000_000_000
		}
	})
	p := outcome(w.Hosts[0], w.Hosts[3].Invoice(100_000))
	require.Equal(t, payments.Failed, p.Status)
	require.Contains(t, p.Failure, "the deposit is over its cap")
	w.Finish()
}

func TestRandomWalkUnderDefences(t *testing.T) {
	search{runs: 90, plan: func(v *verdict, seed uint64) (*world.World, func()) {
		w := planUnder(v, seed, func(w *world.World) channel.Protocol {
			return oneOf(w, channel.Upfront, channel.Reputation, channel.HTLCGPZeta)
		})
		return w.World, w.run
	}}.test(t)
}
