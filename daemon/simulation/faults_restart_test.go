package simulation

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/resolve"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/onion"
)

// eachCrash plays a story once for every point at which a victim can crash:
// before each write, and after it with each prefix of its messages sent.
func eachCrash(t *testing.T, s shape, victims []int, story func(*world)) {
	points := 0
	for _, victim := range victims {
		for next := (fuse{sends: beforeWrite}); ; points++ {
			f := next
			t.Run(fmt.Sprintf("%s batch %d sends %d", identities[victim].name, f.skip, f.sends), func(t *testing.T) {
				w, _, _, _ := script(t, s)
				w.hosts[victim].fuse = &f
				story(w)
			})
			if !f.blown {
				break
			}
			if next.sends++; next.sends > f.batch {
				next = fuse{skip: next.skip + 1, sends: beforeWrite}
			}
		}
	}
	require.Greater(t, points, 3*len(victims))
}

// unfused runs a story's preparations, in which no host crashes.
func (w *world) unfused(prepare func()) {
	for _, h := range w.hosts {
		defer func(f *fuse) { h.fuse = f }(h.fuse)
		h.fuse = nil
	}
	prepare()
}

// persist retries a payment until it ends, as a user would after a crash.
func (w *world) persist(sender *host, b *bill) {
	for range 20 {
		w.heal()
		if p, _ := sender.Payments.Get(b.Hash); p == nil {
			_ = sender.submit(b.order())
		} else if p.Status != payments.InFlight {
			return
		}
		w.heal()
		w.wait(time.Second)
	}
}

func TestFault07EveryCrashConverges(t *testing.T) {
	for _, p := range []channel.Protocol{channel.HTLCGP, channel.HTLC} {
		t.Run(p.String(), func(t *testing.T) {
			eachCrash(t, line(p), []int{0, 1, 2}, func(w *world) {
				alice, bob, carol := w.hosts[0], w.hosts[1], w.hosts[2]
				var b *bill
				w.unfused(func() { b = carol.invoice(100_000) })
				w.persist(alice, b)
				w.heal()

				require.Equal(w.t, payments.Succeeded, alice.payment(b).Status)
				require.Equal(w.t, stake.MSat()-b.Amount-baseFee, alice.balance())
				require.Equal(w.t, 2*stake.MSat()+baseFee, bob.balance())
				require.Equal(w.t, stake.MSat()+b.Amount, carol.balance())
				require.False(w.t, w.anyHost(func(h *host) bool { return h.Switch.Attempts() != 0 }))
				w.requireNoClose()
			})
		})
	}
}

func TestFault08RetransmissionKeepsItsOrder(t *testing.T) {
	w, alice, bob, _ := script(t, gp)
	var bills []*bill
	for range 3 {
		bills = append(bills, alice.pay(bob.holdInvoice(10_000)))
	}
	w.drain()
	// One round carries all three releases.
	bob.do(func() {
		require.NoError(t, bob.Switch.SettleInvoice(bills[2].preimage))
		require.NoError(t, bob.Switch.CancelInvoice(bills[1].Hash))
		require.NoError(t, bob.Switch.SettleInvoice(bills[0].preimage))
	})
	for _, lost := range []struct {
		from, to *host
		kind     string
	}{{bob, alice, "commit"}, {alice, bob, "countersign"}, {bob, alice, "revoke"}} {
		p := w.runTo(lost.from, lost.to, lost.kind)
		original := p.queue[0].data
		if lost.kind == "commit" {
			require.Equal(t, []string{"commit", "settle", "cancel", "settle"}, kinds(p.peek()))
		}
		w.disconnect(alice, bob)
		lost.from.restart()
		for _, p := range w.pipes {
			w.connect(p.from, p.to)
		}
		w.runTo(lost.from, lost.to, "resume").deliver()
		w.deliverUntil(func(next *pipe) bool { return next == p })
		require.Equal(t, original, p.queue[0].data, "the first message after resuming is the lost %s, byte for byte", lost.kind)
	}
	w.drain()
	require.Equal(t, stake.MSat()-20_000_000, alice.balance())
	w.requireNoClose()
}

func TestFault09OldStoreNeverBroadcasts(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		w, alice, bob, _ := script(t, line(p))
		held := alice.pay(bob.holdInvoice(50_000))
		w.drain()
		old := alice.backup()
		require.NoError(t, held.cancel())
		bob.pay(alice.invoice(70_000))
		w.drain()
		w.mine(int(finalExpiry) + 5)

		// The old store holds a payment past its expiry, which is a reason to close.
		alice.restore(old)
		alice.catchUp()
		w.wait(time.Second)
		w.tamper = func(p *pipe, _ *message) bool { return p.from != alice }
		w.meet(alice, bob)
		require.ErrorContains(t, alice.close(alice.linkTo(bob), true), "database is old")

		// What it has learned outlasts a restart with the peer away.
		w.disconnect(alice, bob)
		alice.restart()
		w.wait(time.Minute)
		w.mine(2)
		require.Nil(t, spenderOf(w.chain.all(), alice.linkTo(bob).Status().Outpoint))

		w.tamper = nil
		w.heal()
		require.Equal(t, bob.name, spenderOf(w.chain.pool, alice.linkTo(bob).Status().Outpoint).by)
		accounts := w.finish()
		require.Equal(t, resolve.Unknown, alice.Links.Closed()[0].Close)
		require.Equal(t, int64(70_000_000), accounts[alice].gain())
	})
}

func TestFault17ReplayFailsAfterARestart(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		w, alice, bob, carol := script(t, line(p))
		b := carol.holdInvoice(20_000)
		f := forge(alice, b, bob, carol)
		packet := f.seal()
		f.start(packet)

		// Bob's own second look at the attempt is no replay.
		w.runTo(bob, carol, map[bool]string{true: "pay", false: "offer"}[p.TwoRounds()])
		w.disconnect(bob, carol)
		bob.restart()
		w.heal()
		require.True(t, b.is(invoices.Accepted))
		require.NoError(t, b.settle())
		w.drain()

		w.mine(2)
		bob.restart()
		w.heal()
		events := len(carol.events)
		require.Equal(t, onion.Replayed, f.send(packet))
		require.Len(t, carol.events, events, "the replay reached the payee")
	})
}

func TestFailedWriteSendsNothing(t *testing.T) {
	w, alice, bob, _ := script(t, gp)
	b := alice.pay(bob.invoice(10_000))
	commit, before := w.runTo(alice, bob, "pay").take(), dump(t, bob.disk)

	// Bob's answer would revoke the only commitment on his disk.
	bob.disk.full = true
	bob.Receive(alice.id, commit)
	out, err := bob.Commit()
	require.ErrorIs(t, err, errDiskFull)
	require.Nil(t, out)

	// Space that comes free does not revive a node whose memory is ahead of its disk.
	bob.disk.full = false
	out, err = bob.Commit()
	require.ErrorIs(t, err, errDiskFull)
	require.Nil(t, out)
	require.Equal(t, before, dump(t, bob.disk))

	bob.restart()
	w.heal()
	require.Equal(t, payments.Succeeded, alice.payment(b).Status)
	w.requireNoClose()
}

func TestMisbehaveNeedsTheFlag(t *testing.T) {
	w, alice, bob, _ := script(t, gp)
	bob.misbehave("withhold")
	bob.restart()
	w.heal()
	b := alice.pay(bob.invoice(10_000))
	w.drain()
	require.Equal(t, payments.InFlight, alice.payment(b).Status, "a mode survives a restart")

	bob.cfg.AllowMisbehave = false
	bob.restart()
	w.heal()
	require.Equal(t, payments.Succeeded, alice.payment(b).Status, "a stored mode is ignored without the flag")

	var refusal *step.Refusal
	require.ErrorAs(t, bob.Misbehave("withhold"), &refusal)
	require.Equal(t, step.Forbidden, refusal.Cause)
	require.Equal(t, "off", bob.Misbehaviour())
	require.ErrorAs(t, alice.Misbehave("sulk"), &refusal)
	require.Equal(t, step.Invalid, refusal.Cause)
}

func TestFault10CooperativeCloseDrainsFirst(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	held := alice.pay(carol.holdInvoice(50_000))
	w.drain()
	require.NoError(t, bob.close(bob.linkTo(alice), false))
	w.drain()
	w.mine(2)
	require.Equal(t, link.Closing, alice.linkTo(bob).Phase())
	require.Nil(t, spenderOf(w.chain.all(), alice.linkTo(bob).Status().Outpoint))

	late := alice.pay(carol.invoice(10_000))
	w.drain()
	require.Equal(t, payments.Failed, alice.payment(late).Status)

	require.NoError(t, held.settle())
	accounts := w.finish()
	require.Equal(t, int64(baseFee), accounts[bob].gain())
	require.Zero(t, accounts[bob].forced)
}

func TestFault10CooperativeCloseResumesAfterEveryCrash(t *testing.T) {
	eachCrash(t, gp, []int{0, 1}, func(w *world) {
		alice, bob := w.hosts[0], w.hosts[1]
		var b *bill
		w.unfused(func() {
			b = alice.pay(bob.holdInvoice(10_000))
			w.drain()
		})
		for ; bob.linkTo(alice).Phase() == link.Open; w.heal() {
			require.NoError(w.t, bob.close(bob.linkTo(alice), false))
		}
		for ; !b.is(invoices.Settled); w.heal() {
			require.NoError(w.t, b.settle())
		}
		require.NotNil(w.t, spenderOf(w.chain.pool, alice.linkTo(bob).Status().Outpoint))
		alice.fuse, bob.fuse = nil, nil
		w.wait(2 * peerTimeout)
		require.Zero(w.t, w.drops, "nothing is owed once the close is signed")
		w.mine(depth)
		for _, h := range []*host{alice, bob} {
			require.Equal(w.t, resolve.Cooperative, h.Links.Closed()[0].Close)
		}
	})
}

func TestFault10CloseScriptMustBeStandard(t *testing.T) {
	w, alice, bob, _ := script(t, gp)
	w.tamper = func(p *pipe, m *message) bool {
		if shutdown := m.GetShutdown(); shutdown != nil && p.from == bob {
			shutdown.Script = slices.Repeat([]byte{0x51}, 200)
		}
		require.False(t, is(m, "close_signed"))
		return true
	}
	require.NoError(t, bob.close(bob.linkTo(alice), false))
	w.drain()
	require.Contains(t, alice.linkTo(bob).Status().Reason, "not standard")
	require.Zero(t, w.finish()[alice].gain())
}
