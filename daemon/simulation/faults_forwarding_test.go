package simulation

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/resolve"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

// held is a world in which Carol holds a payment of Alice's, by way of Bob.
func held(t *testing.T, p channel.Protocol) (w *world, alice, bob, carol *host, b *bill) {
	w, alice, bob, carol = script(t, line(p))
	b = alice.pay(carol.holdInvoice(100_000))
	w.drain()
	require.True(t, b.is(invoices.Accepted))
	return w, alice, bob, carol, b
}

func (w *world) mineUntilEnded(sender *host, b *bill) *payments.Payment {
	w.mineUntil("the payment ends", func() bool { return sender.payment(b).Status != payments.InFlight })
	return sender.payment(b)
}

// refunded reports whether a lock has ended off chain with no payment.
func (h *host) refunded() bool { return h.saw(step.Cancelled)+h.saw(step.Forfeited) != 0 }

func expiryOn(l *link.Link) penalty.Height { return l.Channel().Agreed.Locks[0].Expiry }

func TestFault11UpstreamWaitsForDownstream(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		t.Run("a cancel that is not finished", func(t *testing.T) {
			w, alice, bob, carol, b := held(t, p)
			before := carol.backup()
			require.NoError(t, b.cancel())
			w.runTo(carol, bob, "revoke").take()
			w.drain()
			require.Len(t, alice.linkTo(bob).Channel().Newest().Locks, 1)

			// Carol's last commitment is not revoked, and x takes the payment in it.
			carol.restore(before)
			require.NoError(t, b.settle())
			carol.forceClose(bob)
			require.Equal(t, payments.Succeeded, w.mineUntilEnded(alice, b).Status)
			// Having shown s, she may even lose the race for it.
			require.GreaterOrEqual(t, w.finish()[bob].gain(), int64(baseFee))
		})
		t.Run("a cancel while both channels close", func(t *testing.T) {
			w, alice, bob, carol, b := held(t, p)
			require.NoError(t, bob.close(bob.linkTo(alice), false))
			require.NoError(t, bob.close(bob.linkTo(carol), false))
			w.drain()
			require.NoError(t, b.cancel())
			w.drain()
			require.Equal(t, payments.Failed, alice.payment(b).Status)
			require.Zero(t, w.finish()[bob].forced)
		})
		t.Run("a timeout on chain", func(t *testing.T) {
			w, alice, bob, carol, _ := held(t, p)
			carol.misbehave("withhold")
			expiry := uint32(expiryOn(bob.linkTo(carol)))
			w.mineUntil("Bob has taken his payment back", func() bool {
				return find(w.chain.confirmed(), func(e *entry) bool { return e.tx.LockTime == expiry }) != nil
			})
			w.mine(depth - 2)
			require.False(t, alice.refunded(), "a reorg could still undo the timeout")
			w.mine(1)
			require.True(t, alice.refunded())
			require.True(t, alice.linkTo(bob).Usable())
		})
	})
}

// With no payment out, r alone makes it safe to cancel upstream.
func TestFault11UnpaidCancelPassesOnAtOnce(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	alice.misbehave("no-pay")
	alice.pay(carol.invoice(100_000))
	w.drain()
	w.wait(depositTimeout + time.Second)
	w.runTo(carol, bob, "revoke").take()
	carol.crash()
	w.drain()
	require.Empty(t, bob.linkTo(alice).Channel().Newest().Locks)
	w.finish()
}

// commitments are the three that can confirm on Bob's channel with Carol. Each
// leaves Carol in charge of the timing, and Bob without her messages.
var commitments = map[string]func(w *world, bob, carol *host){
	"local": func(_ *world, bob, carol *host) { bob.forceClose(carol) },
	"remote": func(w *world, bob, carol *host) {
		w.disconnect(bob, carol)
		carol.forceClose(bob)
	},
	"pending remote": func(w *world, bob, carol *host) {
		bob.setFeeRate(2 * feeRate)
		w.runTo(carol, bob, "countersign")
		w.disconnect(bob, carol)
		carol.forceClose(bob)
	},
}

func forEachCommitment(t *testing.T, test func(t *testing.T, p channel.Protocol, publish func(w *world, payer, payee *host))) {
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		for name, publish := range commitments {
			t.Run(name, func(t *testing.T) { test(t, p, publish) })
		}
	})
}

func TestFault19PreimageOnChainSettlesUpstream(t *testing.T) {
	forEachCommitment(t, func(t *testing.T, p channel.Protocol, publish func(*world, *host, *host)) {
		w, alice, bob, carol, b := held(t, p)
		publish(w, bob, carol)
		w.drain()
		// Bob is down, so only a block can tell him x.
		bob.crash()
		require.NoError(t, b.settle())
		w.mineUntil("x is in a block", func() bool { return w.shown(b.preimage) })
		w.heal()
		require.Equal(t, payments.Succeeded, alice.payment(b).Status)
		require.True(t, alice.linkTo(bob).Usable())
		require.Equal(t, int64(baseFee), w.finish()[bob].gain())
	})
}

func TestFault19CancelOnChainRefundsUpstream(t *testing.T) {
	for name, publish := range commitments {
		t.Run(name, func(t *testing.T) {
			w, alice, bob, carol, b := held(t, channel.HTLCGP)
			expiry := expiryOn(bob.linkTo(carol))
			publish(w, bob, carol)
			w.drain()
			require.NoError(t, b.cancel())
			w.mineUntil("Alice has her refund", func() bool { return alice.saw(step.Cancelled) != 0 })
			require.Less(t, w.chain.height(), expiry, "s gives Bob his payment back before expiry")
			for _, a := range w.finish() {
				require.Zero(t, a.gain())
			}
		})
	}
}

func TestFault20SecretAfterTheCloseStillClaims(t *testing.T) {
	forEachCommitment(t, func(t *testing.T, p channel.Protocol, publish func(*world, *host, *host)) {
		w, alice, bob, _, b := held(t, p)
		publish(w, alice, bob)
		w.drain()
		w.mine(depth + 1)
		require.NotEqual(t, resolve.None, bob.linkTo(alice).Status().Close)
		require.NoError(t, b.settle())
		w.drain()
		require.Equal(t, payments.Succeeded, w.mineUntilEnded(alice, b).Status)
		require.InDelta(t, int64(baseFee), w.finish()[bob].gain(), 1000)
	})
}

func TestFault12KnownPreimageSettlesUpstream(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		// Carol's settle is cut short, so one commitment has the payment and one has not.
		for _, closer := range []int{1, 2} {
			t.Run(fmt.Sprintf("%s's commitment", identities[closer].name), func(t *testing.T) {
				w, alice, bob, carol, b := held(t, p)
				alice.crash()
				require.NoError(t, b.settle())
				w.runTo(bob, carol, "countersign")
				w.disconnect(bob, carol)
				w.hosts[closer].forceClose(w.hosts[3-closer])
				carol.crash()
				w.mine(depth + 1)

				bob.restart()
				alice.start()
				w.meet(alice, bob)
				require.False(t, w.shown(b.preimage))
				require.Equal(t, payments.Succeeded, alice.payment(b).Status)
				require.InDelta(t, int64(baseFee), w.finish()[bob].gain(), 1000)
			})
		}
	})
}

func TestFault13UpstreamEndsBeforeItsDeadline(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		w, alice, bob, carol, _ := held(t, p)
		expiry := expiryOn(alice.linkTo(bob))
		carol.misbehave("withhold")
		w.chain.censored = func(*entry) bool { return true }
		w.mineUntil("Alice has her refund", alice.refunded)
		require.Equal(t, resolve.None, bob.linkTo(carol).Status().Close)
		require.Equal(t, expiry-2, w.chain.height(), "Bob waits as long as he can")
		w.mine(3)
		require.True(t, alice.linkTo(bob).Usable())

		w.chain.censored = nil
		w.mine(2)
		w.finish()
	})
}

func TestFault18SilentPeerIsDroppedAndDeadlinesHold(t *testing.T) {
	for _, role := range []string{"payer", "payee"} {
		t.Run("the silent peer is the "+role, func(t *testing.T) {
			w, alice, bob, _ := script(t, gp)
			b := alice.pay(bob.holdInvoice(100_000))
			w.drain()
			expiry := expiryOn(alice.linkTo(bob))
			silent, other := alice, bob
			if role == "payee" {
				silent, other = bob, alice
			}
			// It takes signatures and gives none of its revocations.
			w.tamper = func(p *pipe, m *message) bool { return p.from != silent || !is(m, "revoke") && !is(m, "countersign") }
			if role == "payee" {
				alice.setFeeRate(2 * feeRate)
			} else {
				require.NoError(t, b.settle())
			}
			w.drain()
			silent.rogue = true

			other.SetTime(w.now.Add(peerTimeout))
			other.Tick()
			out, err := other.Commit()
			require.NoError(t, err)
			require.Empty(t, out.Drops)
			w.wait(peerTimeout + time.Second)
			require.Zero(t, w.pipe(alice, bob).live)
			w.requireNoClose()

			silent.crash()
			w.mineUntil("the channel closes", func() bool { return !other.linkTo(silent).OffChain() })
			require.Equal(t, map[string]penalty.Height{"payer": expiry - 10, "payee": expiry}[role], w.chain.height())
			w.mine(2)
			// The payment, or the payee's deposit for 18 blocks.
			require.Equal(t, map[string]int64{"payer": 100_000_000, "payee": 18_000_000}[role], w.finish()[other].gain())
		})
	}
}

func TestFault27AnotherCloseAfterAReorg(t *testing.T) {
	// Bob's payment to Alice is what Bob's old commitment would take back.
	begin := func(t *testing.T) (w *world, alice, bob *host, revert func()) {
		w, alice, bob, _ = script(t, gp)
		old := bob.backup()
		bob.pay(alice.invoice(500_000))
		w.drain()
		return w, alice, bob, func() { bob.restore(old) }
	}
	reorg := func(w *world, publish func()) {
		w.mine(depth - 1)
		w.chain.rewind(depth - 1)
		w.chain.evict(func(*entry) bool { return true })
		publish()
		w.extend(depth)
		w.react()
	}
	for _, force := range []bool{false, true} {
		t.Run(fmt.Sprintf("a revoked commitment replaces our close, forced %t", force), func(t *testing.T) {
			w, alice, bob, revert := begin(t)
			require.NoError(t, alice.close(alice.linkTo(bob), force))
			w.drain()
			reorg(w, func() {
				revert()
				bob.catchUp()
				bob.forceClose(alice)
			})
			require.Equal(t, resolve.Revoked, alice.linkTo(bob).Status().Close)
			require.Equal(t, msat(stake), w.finish()[alice].gain())
		})
	}
	t.Run("the peer's commitment replaces ours", func(t *testing.T) {
		w, alice, bob, _ := begin(t)
		b := bob.pay(alice.holdInvoice(100_000))
		w.drain()
		bob.crash()
		require.NoError(t, b.settle())
		alice.forceClose(bob)
		reorg(w, func() {
			bob.start()
			bob.forceClose(alice)
		})
		require.Equal(t, resolve.Remote, alice.linkTo(bob).Status().Close)
		require.Equal(t, int64(600_000_000), w.finish()[alice].gain())
	})
	t.Run("a cooperative close is sent again", func(t *testing.T) {
		w, alice, bob, _ := begin(t)
		require.NoError(t, alice.close(alice.linkTo(bob), false))
		w.drain()
		reorg(w, func() {})
		require.Zero(t, w.finish()[alice].forced)
	})
}

func TestFault28NothingActsOnAStaleHeight(t *testing.T) {
	t.Run("a node reads every block before its deadlines", func(t *testing.T) {
		w, alice, bob, carol, b := held(t, channel.HTLCGP)
		alice.crash()
		bob.crash()
		require.NoError(t, b.settle())
		w.mine(100)

		// Part way through, the payment looks expired with no x in sight.
		alice.start()
		w.wait(time.Minute)
		for alice.readBlock(); !alice.Synced(); alice.readBlock() {
			w.wait(time.Second)
			require.True(t, alice.linkTo(bob).OffChain(), "closed at height %d", alice.Height())
		}
		require.False(t, alice.linkTo(bob).OffChain())
		require.Equal(t, int64(100_000_000), w.accounts()[carol].gain())
	})
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		for behind := range 3 {
			t.Run("a payment waits for "+identities[behind].name, func(t *testing.T) {
				w, alice, _, carol := script(t, line(p))
				w.extend(100)
				for i, h := range w.hosts {
					if h.readBlock(); i != behind {
						h.catchUp()
					}
				}
				b := alice.pay(carol.invoice(10_000))
				w.drain()
				require.Equal(t, payments.InFlight, alice.payment(b).Status)
				require.Zero(t, carol.saw(step.Settled))

				w.persist(alice, b)
				require.Equal(t, payments.Succeeded, alice.payment(b).Status)
				require.Equal(t, w.chain.height(), alice.payment(b).Route().Height)
				w.requireNoClose()
			})
		}
	})
}
