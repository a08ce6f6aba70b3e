package simulation

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

func TestFault03DustStaysUnderItsCap(t *testing.T) {
	for _, closer := range []int{0, 1} {
		t.Run(identities[closer].Name+"'s commitment", func(t *testing.T) {
			w, alice, bob, _ := script(t, gp)
			// Each payment is 300 sat and its deposit 54, so only two fit in 1000 sat.
			var bills []*world.Bill
			for range 3 {
				bills = append(bills, alice.Pay(bob.HoldInvoice(300)))
			}
			large := alice.Pay(bob.HoldInvoice(2000))
			w.Drain()
			require.True(t, bills[0].Is(invoices.Accepted) && bills[1].Is(invoices.Accepted) && large.Is(invoices.Accepted))
			require.True(t, bills[2].Is(invoices.Open))

			// The large payment's deposit of 360 sat keeps its output at any rate.
			const rate = 10_000
			alice.SetFeeRate(rate)
			w.Drain()
			w.Hosts[closer].ForceClose(w.Hosts[1-closer])
			commitment := world.SpenderOf(w.Chain.Pool, alice.LinkTo(bob).Status().Outpoint)
			require.Equal(t, penalty.Sat(rate*(1124+2*172)/1000+2*354), commitment.Fee)
			w.Finish()
			require.Equal(t, penalty.MSat(600_000), alice.Ledger.Total(ledger.DustLoss))
			require.Equal(t, penalty.MSat(108_000), bob.Ledger.Total(ledger.DustLoss))
		})
	}
}

func TestFault03PeerCannotPushDustPastTheCap(t *testing.T) {
	w, alice, bob, _ := script(t, line(channel.HTLC))
	alice.LinkTo(bob).Channel().Rules.Limits.MaxDust *= 10
	for range 4 {
		alice.Pay(bob.HoldInvoice(300))
	}
	w.Drain()
	status := bob.LinkTo(alice).Status()
	require.Contains(t, status.Reason, "dust limit")
	require.LessOrEqual(t, len(status.Locks), 3)
}

func TestFault04OutsizedFeeIsRefused(t *testing.T) {
	t.Run("at the opening", func(t *testing.T) {
		w, alice, bob, _ := script(t, gp)
		w.Tamper = func(_ *world.Pipe, m *world.Message) bool {
			if open := m.GetOpen(); open != nil {
				open.CommitmentFeeRate = 20_000
			}
			return true
		}
		o := alice.Request(link.OpenRequest{Peer: bob.ID, Local: 100_000})
		w.Drain()
		require.ErrorContains(t, o.Err, "fee is over its share")
	})
	t.Run("in a round", func(t *testing.T) {
		w, alice, bob, _ := script(t, gp)
		alice.SetFeeRate(1000)
		commit := w.RunTo(alice, bob, "fee_rate").Take()
		commit.GetCommit().GetUpdates()[0].Change = feeUpdate(1_000_000)
		w.Inject(alice, bob, commit)
		status := bob.LinkTo(alice).Status()
		require.Contains(t, status.Stopped, "fee rate 1000000 sat/kw is outside")
		require.Equal(t, feeRate, status.State.FeeRate)
		w.Finish()
	})
	t.Run("by our own node", func(t *testing.T) {
		w, alice, bob, _ := script(t, gp)
		alice.SetFeeRate(1_000_000)
		w.Drain()
		require.Equal(t, channel.MaxFeeRate, bob.LinkTo(alice).Status().State.FeeRate)
		w.RequireNoClose()
	})
}

func TestFault05BothSidesSpendAllAtOnce(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		w, alice, bob, _ := script(t, line(p))
		for range 3 {
			alice.Pay(bob.HoldInvoice(stake * 2 / 5))
			bob.Pay(alice.HoldInvoice(stake * 2 / 5))
		}
		alice.SetFeeRate(2 * feeRate)
		w.Drain()
		status := bob.LinkTo(alice).Status()
		require.GreaterOrEqual(t, len(status.Locks), 2)
		require.Equal(t, 2*feeRate, status.State.FeeRate)
		const reserve = 2 * stake / 100
		require.GreaterOrEqual(t, status.State.Balances[channel.Opener], (reserve + status.Cost).MSat())
		require.GreaterOrEqual(t, status.State.Balances[channel.Acceptor], reserve.MSat())
		w.Resolve()
		w.RequireNoClose()
	})
}

func TestFault15SecretsStayWithTheFinalHop(t *testing.T) {
	t.Run("a forward with the hash of our own invoice", func(t *testing.T) {
		w, alice, bob, carol := script(t, gp)
		own := bob.Invoice(50_000)
		r := *own.Stored().Cancel
		// Carol asks Alice for a payment with Bob's H, and Bob forwards it.
		decoy := carol.IssueFor(own.Hash, 50_000)
		alice.Pay(decoy)
		w.Drain()
		require.True(t, decoy.Is(invoices.Accepted))

		alice.ForceClose(bob)
		carol.Misbehave("withhold")
		w.MineUntil("the payment ends", func() bool { return alice.Payment(decoy).Status != payments.InFlight })
		require.Equal(t, payments.Griefed, alice.Payment(decoy).Status)
		require.False(t, w.Shown(own.Preimage) || w.Shown(r))
		require.True(t, own.Is(invoices.Open))
	})
	t.Run("a wrong payment secret", func(t *testing.T) {
		forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
			w, alice, bob, _ := script(t, line(p))
			b := bob.Invoice(50_000)
			f := forge(alice, b, bob)
			f.hops[0].PaymentSecret[0]++
			require.Equal(t, onion.IncorrectPaymentDetails, f.send(f.seal()))
			if !p.TwoRounds() {
				// An HTLC is locked before it is judged, so it can reach the chain.
				f.start(f.seal())
				w.RunTo(bob, alice, "cancel").Take()
				alice.ForceClose(bob)
			}
			w.Finish()
			require.False(t, w.Shown(b.Preimage))
			require.Zero(t, bob.Saw(step.Settled))
		})
	})
}

func TestFault16InvoiceIsCheckedOnce(t *testing.T) {
	const asked penalty.MSat = 10_000_000
	cases := map[string]struct {
		amount penalty.MSat
		before func(*world.Bill)
		want   onion.Code
	}{
		"exact":           {amount: asked},
		"double":          {amount: 2 * asked},
		"one msat short":  {amount: asked - 1, want: onion.IncorrectPaymentDetails},
		"over double":     {amount: 2*asked + 1, want: onion.IncorrectPaymentDetails},
		"cancelled":       {asked, func(b *world.Bill) { _ = b.Cancel() }, onion.InvoiceCancelled},
		"expired":         {asked, func(b *world.Bill) { b.Payee.World.Wait(time.Hour + time.Second) }, onion.InvoiceCancelled},
		"paid by another": {asked, func(b *world.Bill) { persist(b.Payee.World, b.Payee.World.Hosts[2], b) }, onion.InvoicePaid},
	}
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		for name, c := range cases {
			t.Run(name, func(t *testing.T) {
				w, alice, bob, _ := script(t, line(p))
				b := bob.Invoice(asked.Sat())
				altered := *b
				altered.Amount = c.amount
				f := forge(alice, &altered, bob)
				if c.before != nil {
					c.before(b)
				}
				require.Equal(t, c.want, f.send(f.seal()))
				if c.want == 0 {
					require.Equal(t, c.amount, b.Stored().Paid)
				} else {
					w.Pass(2 * time.Second) // for a bill to be taken
					require.Equal(t, stake.MSat()-f.first.Lease.Fee, alice.Balance())
				}
			})
		}
	})
}

// An invoice can end between the two rounds, and the payment then reach the chain.
func TestFault16CancelledInvoiceIsNotClaimedOnChain(t *testing.T) {
	w, alice, bob, _ := script(t, gp)
	b := alice.Pay(bob.Invoice(50_000))
	w.RunTo(alice, bob, "pay").Deliver()
	require.NoError(t, b.Cancel())
	w.RunTo(bob, alice, "cancel").Take()
	alice.ForceClose(bob)
	accounts := w.Finish()
	require.False(t, w.Shown(b.Preimage))
	require.Zero(t, accounts[alice].Gain())
	require.Zero(t, accounts[bob].Gain())
}
