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
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// held is a world in which Carol holds a payment of Alice's, by way of Bob.
func held(t *testing.T, p channel.Protocol) (w *world.World, alice, bob, carol *world.Host, b *world.Bill) {
	w, alice, bob, carol = script(t, line(p))
	b = alice.Pay(carol.HoldInvoice(100_000))
	w.Drain()
	require.True(t, b.Is(invoices.Accepted))
	return w, alice, bob, carol, b
}

func mineUntilEnded(w *world.World, sender *world.Host, b *world.Bill) *payments.Payment {
	w.MineUntil("the payment ends", func() bool { return sender.Payment(b).Status != payments.InFlight })
	return sender.Payment(b)
}

// refunded reports whether a lock has ended off chain with no payment.
func refunded(h *world.Host) bool { return h.Saw(step.Cancelled)+h.Saw(step.Forfeited) != 0 }

func expiryOn(l *link.Link) penalty.Height { return l.Channel().Agreed.Locks[0].Expiry }

func TestFault11UpstreamWaitsForDownstream(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		t.Run("a cancel that is not finished", func(t *testing.T) {
			w, alice, bob, carol, b := held(t, p)
			before := carol.Backup()
			require.NoError(t, b.Cancel())
			w.RunTo(carol, bob, "revoke").Take()
			w.Drain()
			require.Len(t, alice.LinkTo(bob).Channel().Newest().Locks, 1)

			// Carol's last commitment is not revoked, and x takes the payment in it.
			carol.Restore(before)
			require.NoError(t, b.Settle())
			carol.ForceClose(bob)
			require.Equal(t, payments.Succeeded, mineUntilEnded(w, alice, b).Status)
			// Having shown s, she may even lose the race for it.
			require.GreaterOrEqual(t, w.Finish()[bob].Gain(), int64(baseFee))
		})
		t.Run("a cancel while both channels close", func(t *testing.T) {
			w, alice, bob, carol, b := held(t, p)
			require.NoError(t, bob.Close(bob.LinkTo(alice), false))
			require.NoError(t, bob.Close(bob.LinkTo(carol), false))
			w.Drain()
			require.NoError(t, b.Cancel())
			w.Drain()
			require.Equal(t, payments.Failed, alice.Payment(b).Status)
			require.Zero(t, w.Finish()[bob].Forced)
		})
		t.Run("a timeout on chain", func(t *testing.T) {
			w, alice, bob, carol, _ := held(t, p)
			carol.Misbehave("withhold")
			expiry := uint32(expiryOn(bob.LinkTo(carol)))
			w.MineUntil("Bob has taken his payment back", func() bool {
				return world.Find(w.Chain.Confirmed(), func(e *world.Entry) bool { return e.Tx.LockTime == expiry }) != nil
			})
			w.Mine(depth - 2)
			require.False(t, refunded(alice), "a reorg could still undo the timeout")
			w.Mine(1)
			require.True(t, refunded(alice))
			require.True(t, alice.LinkTo(bob).Usable())
		})
	})
}

// With no payment out, r alone makes it safe to cancel upstream.
func TestFault11UnpaidCancelPassesOnAtOnce(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	alice.Misbehave("no-pay")
	alice.Pay(carol.Invoice(100_000))
	w.Drain()
	w.Wait(depositTimeout + time.Second)
	w.RunTo(carol, bob, "revoke").Take()
	carol.Crash()
	w.Drain()
	require.Empty(t, bob.LinkTo(alice).Channel().Newest().Locks)
	w.Finish()
}

// commitments are the three that can confirm on Bob's channel with Carol. Each
// leaves Carol in charge of the timing, and Bob without her messages.
var commitments = map[string]func(w *world.World, bob, carol *world.Host){
	"local": func(_ *world.World, bob, carol *world.Host) { bob.ForceClose(carol) },
	"remote": func(w *world.World, bob, carol *world.Host) {
		w.Disconnect(bob, carol)
		carol.ForceClose(bob)
	},
	"pending remote": func(w *world.World, bob, carol *world.Host) {
		bob.SetFeeRate(2 * feeRate)
		w.RunTo(carol, bob, "countersign")
		w.Disconnect(bob, carol)
		carol.ForceClose(bob)
	},
}

func forEachCommitment(t *testing.T, test func(t *testing.T, p channel.Protocol, publish func(w *world.World, payer, payee *world.Host))) {
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		for name, publish := range commitments {
			t.Run(name, func(t *testing.T) { test(t, p, publish) })
		}
	})
}

// requireRoutingFee checks that a forwarder has its fee, beside what a close burned.
// Under rent a deposit and both balances end in parts of a satoshi.
func requireRoutingFee(t *testing.T, p channel.Protocol, a *world.Account) {
	rounding := 0
	if p.Leases() {
		rounding = 3000
	}
	require.InDelta(t, int64(baseFee), a.Gain()-a.Rent(), float64(rounding))
}

func TestFault19PreimageOnChainSettlesUpstream(t *testing.T) {
	forEachCommitment(t, func(t *testing.T, p channel.Protocol, publish func(*world.World, *world.Host, *world.Host)) {
		w, alice, bob, carol, b := held(t, p)
		publish(w, bob, carol)
		w.Drain()
		// Bob is down, so only a block can tell him x.
		bob.Crash()
		require.NoError(t, b.Settle())
		w.MineUntil("x is in a block", func() bool { return w.Shown(b.Preimage) })
		w.Heal()
		require.Equal(t, payments.Succeeded, alice.Payment(b).Status)
		require.True(t, alice.LinkTo(bob).Usable())
		requireRoutingFee(t, p, w.Finish()[bob])
	})
}

func TestFault19CancelOnChainRefundsUpstream(t *testing.T) {
	for name, publish := range commitments {
		t.Run(name, func(t *testing.T) {
			w, alice, bob, carol, b := held(t, channel.HTLCGP)
			expiry := expiryOn(bob.LinkTo(carol))
			publish(w, bob, carol)
			w.Drain()
			require.NoError(t, b.Cancel())
			w.MineUntil("Alice has her refund", func() bool { return alice.Saw(step.Cancelled) != 0 })
			require.Less(t, w.Chain.Height(), expiry, "s gives Bob his payment back before expiry")
			for _, a := range w.Finish() {
				require.Zero(t, a.Gain())
			}
		})
	}
}

func TestFault20SecretAfterTheCloseStillClaims(t *testing.T) {
	forEachCommitment(t, func(t *testing.T, p channel.Protocol, publish func(*world.World, *world.Host, *world.Host)) {
		w, alice, bob, _, b := held(t, p)
		publish(w, alice, bob)
		w.Drain()
		w.Mine(depth + 1)
		require.NotEqual(t, resolve.None, bob.LinkTo(alice).Status().Close)
		require.NoError(t, b.Settle())
		w.Drain()
		require.Equal(t, payments.Succeeded, mineUntilEnded(w, alice, b).Status)
		requireRoutingFee(t, p, w.Finish()[bob])
	})
}

func TestFault12KnownPreimageSettlesUpstream(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		// Carol's settle is cut short, so one commitment has the payment and one has not.
		for _, closer := range []int{1, 2} {
			t.Run(fmt.Sprintf("%s's commitment", identities[closer].Name), func(t *testing.T) {
				w, alice, bob, carol, b := held(t, p)
				alice.Crash()
				require.NoError(t, b.Settle())
				w.RunTo(bob, carol, "countersign")
				w.Disconnect(bob, carol)
				w.Hosts[closer].ForceClose(w.Hosts[3-closer])
				carol.Crash()
				w.Mine(depth + 1)

				bob.Restart()
				alice.Start()
				meet(w, alice, bob)
				require.False(t, w.Shown(b.Preimage))
				require.Equal(t, payments.Succeeded, alice.Payment(b).Status)
				requireRoutingFee(t, p, w.Finish()[bob])
			})
		}
	})
}

func TestFault13UpstreamEndsBeforeItsDeadline(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		w, alice, bob, carol, _ := held(t, p)
		expiry := expiryOn(alice.LinkTo(bob))
		carol.Misbehave("withhold")
		w.Chain.Censored = func(*world.Entry) bool { return true }
		w.MineUntil("Alice has her refund", func() bool { return refunded(alice) })
		require.Equal(t, resolve.None, bob.LinkTo(carol).Status().Close)
		require.Equal(t, expiry-2, w.Chain.Height(), "Bob waits as long as he can")
		w.Mine(3)
		require.True(t, alice.LinkTo(bob).Usable())

		w.Chain.Censored = nil
		w.Mine(2)
		w.Finish()
	})
}

func TestFault18SilentPeerIsDroppedAndDeadlinesHold(t *testing.T) {
	for _, role := range []string{"payer", "payee"} {
		t.Run("the silent peer is the "+role, func(t *testing.T) {
			w, alice, bob, _ := script(t, gp)
			b := alice.Pay(bob.HoldInvoice(100_000))
			w.Drain()
			expiry := expiryOn(alice.LinkTo(bob))
			silent, other := alice, bob
			if role == "payee" {
				silent, other = bob, alice
			}
			// It takes signatures and gives none of its revocations.
			w.Tamper = func(p *world.Pipe, m *world.Message) bool {
				return p.From != silent || !world.Is(m, "revoke") && !world.Is(m, "countersign")
			}
			if role == "payee" {
				alice.SetFeeRate(2 * feeRate)
			} else {
				require.NoError(t, b.Settle())
			}
			w.Drain()
			silent.Rogue = true

			other.SetTime(w.Now.Add(peerTimeout))
			other.Tick()
			out, err := other.Commit()
			require.NoError(t, err)
			require.Empty(t, out.Drops)
			w.Wait(peerTimeout + time.Second)
			require.Zero(t, w.Pipe(alice, bob).Live)
			w.RequireNoClose()

			silent.Crash()
			w.MineUntil("the channel closes", func() bool { return !other.LinkTo(silent).OffChain() })
			require.Equal(t, map[string]penalty.Height{"payer": expiry - 10, "payee": expiry}[role], w.Chain.Height())
			w.Mine(2)
			// The payment, or the payee's deposit for 18 blocks.
			require.Equal(t, map[string]int64{"payer": 100_000_000, "payee": 18_000_000}[role], w.Finish()[other].Gain())
		})
	}
}

func TestFault27AnotherCloseAfterAReorg(t *testing.T) {
	// Bob's payment to Alice is what Bob's old commitment would take back.
	begin := func(t *testing.T) (w *world.World, alice, bob *world.Host, revert func()) {
		w, alice, bob, _ = script(t, gp)
		old := bob.Backup()
		bob.Pay(alice.Invoice(500_000))
		w.Drain()
		return w, alice, bob, func() { bob.Restore(old) }
	}
	reorg := func(w *world.World, publish func()) {
		w.Mine(depth - 1)
		w.Chain.Rewind(depth - 1)
		w.Chain.Evict(func(*world.Entry) bool { return true })
		publish()
		w.Extend(depth)
		w.React()
	}
	for _, force := range []bool{false, true} {
		t.Run(fmt.Sprintf("a revoked commitment replaces our close, forced %t", force), func(t *testing.T) {
			w, alice, bob, revert := begin(t)
			require.NoError(t, alice.Close(alice.LinkTo(bob), force))
			w.Drain()
			reorg(w, func() {
				revert()
				bob.CatchUp()
				bob.ForceClose(alice)
			})
			require.Equal(t, resolve.Revoked, alice.LinkTo(bob).Status().Close)
			require.Equal(t, world.Msat(stake), w.Finish()[alice].Gain())
		})
	}
	t.Run("the peer's commitment replaces ours", func(t *testing.T) {
		w, alice, bob, _ := begin(t)
		b := bob.Pay(alice.HoldInvoice(100_000))
		w.Drain()
		bob.Crash()
		require.NoError(t, b.Settle())
		alice.ForceClose(bob)
		reorg(w, func() {
			bob.Start()
			bob.ForceClose(alice)
		})
		require.Equal(t, resolve.Remote, alice.LinkTo(bob).Status().Close)
		require.Equal(t, int64(600_000_000), w.Finish()[alice].Gain())
	})
	t.Run("a cooperative close is sent again", func(t *testing.T) {
		w, alice, bob, _ := begin(t)
		require.NoError(t, alice.Close(alice.LinkTo(bob), false))
		w.Drain()
		reorg(w, func() {})
		require.Zero(t, w.Finish()[alice].Forced)
	})
}

func TestFault28NothingActsOnAStaleHeight(t *testing.T) {
	t.Run("a node reads every block before its deadlines", func(t *testing.T) {
		w, alice, bob, carol, b := held(t, channel.HTLCGP)
		alice.Crash()
		bob.Crash()
		require.NoError(t, b.Settle())
		w.Mine(100)

		// Part way through, the payment looks expired with no x in sight.
		alice.Start()
		w.Wait(time.Minute)
		for alice.ReadBlock(); !alice.Synced(); alice.ReadBlock() {
			w.Wait(time.Second)
			require.True(t, alice.LinkTo(bob).OffChain(), "closed at height %d", alice.Height())
		}
		require.False(t, alice.LinkTo(bob).OffChain())
		require.Equal(t, int64(100_000_000), w.Accounts()[carol].Gain())
	})
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		for behind := range 3 {
			t.Run("a payment waits for "+identities[behind].Name, func(t *testing.T) {
				w, alice, _, carol := script(t, line(p))
				w.Extend(100)
				for i, h := range w.Hosts {
					if h.ReadBlock(); i != behind {
						h.CatchUp()
					}
				}
				b := alice.Pay(carol.Invoice(10_000))
				w.Drain()
				require.Equal(t, payments.InFlight, alice.Payment(b).Status)
				require.Zero(t, carol.Saw(step.Settled))

				persist(w, alice, b)
				require.Equal(t, payments.Succeeded, alice.Payment(b).Status)
				require.Equal(t, w.Chain.Height(), alice.Payment(b).Route().Height)
				w.RequireNoClose()
			})
		}
	})
}
