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
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

func TestFault03DustStaysUnderItsCap(t *testing.T) {
	for _, closer := range []int{0, 1} {
		t.Run(identities[closer].name+"'s commitment", func(t *testing.T) {
			w, alice, bob, _ := script(t, gp)
			// Each payment is 300 sat and its deposit 54, so only two fit in 1000 sat.
			var bills []*bill
			for range 3 {
				bills = append(bills, alice.pay(bob.holdInvoice(300)))
			}
			large := alice.pay(bob.holdInvoice(2000))
			w.drain()
			require.True(t, bills[0].is(invoices.Accepted) && bills[1].is(invoices.Accepted) && large.is(invoices.Accepted))
			require.True(t, bills[2].is(invoices.Open))

			// The large payment's deposit of 360 sat keeps its output at any rate.
			const rate = 10_000
			alice.setFeeRate(rate)
			w.drain()
			w.hosts[closer].forceClose(w.hosts[1-closer])
			commitment := spenderOf(w.chain.pool, alice.linkTo(bob).Status().Outpoint)
			require.Equal(t, penalty.Sat(rate*(1124+2*172)/1000+2*354), commitment.fee)
			w.finish()
			require.Equal(t, penalty.MSat(600_000), alice.Ledger.Total(ledger.DustLoss))
			require.Equal(t, penalty.MSat(108_000), bob.Ledger.Total(ledger.DustLoss))
		})
	}
}

func TestFault03PeerCannotPushDustPastTheCap(t *testing.T) {
	w, alice, bob, _ := script(t, line(channel.HTLC))
	alice.linkTo(bob).Channel().Rules.Limits.MaxDust *= 10
	for range 4 {
		alice.pay(bob.holdInvoice(300))
	}
	w.drain()
	status := bob.linkTo(alice).Status()
	require.Contains(t, status.Reason, "dust limit")
	require.LessOrEqual(t, len(status.Locks), 3)
}

func TestFault04OutsizedFeeIsRefused(t *testing.T) {
	t.Run("at the opening", func(t *testing.T) {
		w, alice, bob, _ := script(t, gp)
		w.tamper = func(_ *pipe, m *message) bool {
			if open := m.GetOpen(); open != nil {
				open.CommitmentFeeRate = 20_000
			}
			return true
		}
		o := alice.request(link.OpenRequest{Peer: bob.id, Local: 100_000})
		w.drain()
		require.ErrorContains(t, o.err, "fee is over its share")
	})
	t.Run("in a round", func(t *testing.T) {
		w, alice, bob, _ := script(t, gp)
		alice.setFeeRate(1000)
		commit := w.runTo(alice, bob, "fee_rate").take()
		commit.GetCommit().GetUpdates()[0].Change = feeUpdate(1_000_000)
		w.inject(alice, bob, commit)
		status := bob.linkTo(alice).Status()
		require.Contains(t, status.Reason, "fee rate 1000000 sat/kw is outside")
		require.Equal(t, feeRate, status.State.FeeRate)
		w.finish()
	})
	t.Run("by our own node", func(t *testing.T) {
		w, alice, bob, _ := script(t, gp)
		alice.setFeeRate(1_000_000)
		w.drain()
		require.Equal(t, channel.MaxFeeRate, bob.linkTo(alice).Status().State.FeeRate)
		w.requireNoClose()
	})
}

func TestFault05BothSidesSpendAllAtOnce(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		w, alice, bob, _ := script(t, line(p))
		for range 3 {
			alice.pay(bob.holdInvoice(stake * 2 / 5))
			bob.pay(alice.holdInvoice(stake * 2 / 5))
		}
		alice.setFeeRate(2 * feeRate)
		w.drain()
		status := bob.linkTo(alice).Status()
		require.GreaterOrEqual(t, len(status.Locks), 2)
		require.Equal(t, 2*feeRate, status.State.FeeRate)
		const reserve = 2 * stake / 100
		require.GreaterOrEqual(t, status.State.Balances[channel.Opener], (reserve + status.Cost).MSat())
		require.GreaterOrEqual(t, status.State.Balances[channel.Acceptor], reserve.MSat())
		w.resolve()
		w.requireNoClose()
	})
}

func TestFault15SecretsStayWithTheFinalHop(t *testing.T) {
	t.Run("a forward with the hash of our own invoice", func(t *testing.T) {
		w, alice, bob, carol := script(t, gp)
		own := bob.invoice(50_000)
		r := *own.stored().Cancel
		// Carol asks Alice for a payment with Bob's H, and Bob forwards it.
		decoy := carol.issueFor(own.Hash, 50_000)
		alice.pay(decoy)
		w.drain()
		require.True(t, decoy.is(invoices.Accepted))

		alice.forceClose(bob)
		carol.misbehave("withhold")
		w.mineUntil("the payment ends", func() bool { return alice.payment(decoy).Status != payments.InFlight })
		require.Equal(t, payments.Griefed, alice.payment(decoy).Status)
		require.False(t, w.shown(own.preimage) || w.shown(r))
		require.True(t, own.is(invoices.Open))
	})
	t.Run("a wrong payment secret", func(t *testing.T) {
		forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
			w, alice, bob, _ := script(t, line(p))
			b := bob.invoice(50_000)
			f := forge(alice, b, bob)
			f.hops[0].PaymentSecret[0]++
			require.Equal(t, onion.IncorrectPaymentDetails, f.send(f.seal()))
			if !p.TwoRounds() {
				// An HTLC is locked before it is judged, so it can reach the chain.
				f.start(f.seal())
				w.runTo(bob, alice, "cancel").take()
				alice.forceClose(bob)
			}
			w.finish()
			require.False(t, w.shown(b.preimage))
			require.Zero(t, bob.saw(step.Settled))
		})
	})
}

func TestFault16InvoiceIsCheckedOnce(t *testing.T) {
	const asked penalty.MSat = 10_000_000
	cases := map[string]struct {
		amount penalty.MSat
		before func(*bill)
		want   onion.Code
	}{
		"exact":           {amount: asked},
		"double":          {amount: 2 * asked},
		"one msat short":  {amount: asked - 1, want: onion.IncorrectPaymentDetails},
		"over double":     {amount: 2*asked + 1, want: onion.IncorrectPaymentDetails},
		"cancelled":       {asked, func(b *bill) { _ = b.cancel() }, onion.InvoiceCancelled},
		"expired":         {asked, func(b *bill) { b.payee.world.wait(time.Hour + time.Second) }, onion.InvoiceCancelled},
		"paid by another": {asked, func(b *bill) { b.payee.world.persist(b.payee.world.hosts[2], b) }, onion.InvoicePaid},
	}
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		for name, c := range cases {
			t.Run(name, func(t *testing.T) {
				_, alice, bob, _ := script(t, line(p))
				b := bob.invoice(asked.Sat())
				altered := *b
				altered.Amount = c.amount
				f := forge(alice, &altered, bob)
				if c.before != nil {
					c.before(b)
				}
				require.Equal(t, c.want, f.send(f.seal()))
				if c.want == 0 {
					require.Equal(t, c.amount, b.stored().Paid)
				} else {
					require.Equal(t, stake.MSat(), alice.balance())
				}
			})
		}
	})
}

// An invoice can end between the two rounds, and the payment then reach the chain.
func TestFault16CancelledInvoiceIsNotClaimedOnChain(t *testing.T) {
	w, alice, bob, _ := script(t, gp)
	b := alice.pay(bob.invoice(50_000))
	w.runTo(alice, bob, "pay").deliver()
	require.NoError(t, b.cancel())
	w.runTo(bob, alice, "cancel").take()
	alice.forceClose(bob)
	accounts := w.finish()
	require.False(t, w.shown(b.preimage))
	require.Zero(t, accounts[alice].gain())
	require.Zero(t, accounts[bob].gain())
}
