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
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/onion"
)

// eachCrash plays a story once for every point at which a victim can crash:
// before each write, and after it with each prefix of its messages sent.
func eachCrash(t *testing.T, s shape, victims []int, story func(*world.World)) {
	points := 0
	for _, victim := range victims {
		for next := (world.Fuse{Sends: world.BeforeWrite}); ; points++ {
			f := next
			t.Run(fmt.Sprintf("%s batch %d sends %d", identities[victim].Name, f.Skip, f.Sends), func(t *testing.T) {
				w, _, _, _ := script(t, s)
				w.Hosts[victim].Fuse = &f
				story(w)
			})
			if !f.Blown {
				break
			}
			if next.Sends++; next.Sends > f.Batch {
				next = world.Fuse{Skip: next.Skip + 1, Sends: world.BeforeWrite}
			}
		}
	}
	require.Greater(t, points, 3*len(victims))
}

// unfused runs a story's preparations, in which no host crashes.
func unfused(w *world.World, prepare func()) {
	for _, h := range w.Hosts {
		defer func(f *world.Fuse) { h.Fuse = f }(h.Fuse)
		h.Fuse = nil
	}
	prepare()
}

// persist retries a payment until it ends, as a user would after a crash.
func persist(w *world.World, sender *world.Host, b *world.Bill) {
	for range 20 {
		w.Heal()
		if p, _ := sender.Payments.Get(b.Hash); p == nil {
			_ = sender.Submit(b.Order())
		} else if p.Status != payments.InFlight {
			return
		}
		w.Heal()
		w.Wait(time.Second)
	}
}

func TestFault07EveryCrashConverges(t *testing.T) {
	for _, p := range []channel.Protocol{channel.HTLCGP, channel.HTLC} {
		t.Run(p.String(), func(t *testing.T) {
			eachCrash(t, line(p), []int{0, 1, 2}, func(w *world.World) {
				alice, bob, carol := w.Hosts[0], w.Hosts[1], w.Hosts[2]
				var b *world.Bill
				unfused(w, func() { b = carol.Invoice(100_000) })
				persist(w, alice, b)
				w.Heal()

				require.Equal(w.T, payments.Succeeded, alice.Payment(b).Status)
				require.Equal(w.T, stake.MSat()-b.Amount-baseFee, alice.Balance())
				require.Equal(w.T, 2*stake.MSat()+baseFee, bob.Balance())
				require.Equal(w.T, stake.MSat()+b.Amount, carol.Balance())
				require.False(w.T, w.AnyHost(func(h *world.Host) bool { return h.Switch.Attempts() != 0 }))
				w.RequireNoClose()
			})
		})
	}
}

func TestFault08RetransmissionKeepsItsOrder(t *testing.T) {
	w, alice, bob, _ := script(t, gp)
	var bills []*world.Bill
	for range 3 {
		bills = append(bills, alice.Pay(bob.HoldInvoice(10_000)))
	}
	w.Drain()
	// One round carries all three releases.
	bob.Do(func() {
		require.NoError(t, bob.Switch.SettleInvoice(bills[2].Preimage))
		require.NoError(t, bob.Switch.CancelInvoice(bills[1].Hash))
		require.NoError(t, bob.Switch.SettleInvoice(bills[0].Preimage))
	})
	for _, lost := range []struct {
		from, to *world.Host
		kind     string
	}{{bob, alice, "commit"}, {alice, bob, "countersign"}, {bob, alice, "revoke"}} {
		p := w.RunTo(lost.from, lost.to, lost.kind)
		original := p.Queue[0].Data
		if lost.kind == "commit" {
			require.Equal(t, []string{"commit", "settle", "cancel", "settle"}, world.Kinds(p.Peek()))
		}
		w.Disconnect(alice, bob)
		lost.from.Restart()
		for _, p := range w.Pipes {
			w.Connect(p.From, p.To)
		}
		w.RunTo(lost.from, lost.to, "resume").Deliver()
		w.DeliverUntil(func(next *world.Pipe) bool { return next == p })
		require.Equal(t, original, p.Queue[0].Data, "the first message after resuming is the lost %s, byte for byte", lost.kind)
	}
	w.Drain()
	require.Equal(t, stake.MSat()-20_000_000, alice.Balance())
	w.RequireNoClose()
}

func TestFault09OldStoreNeverBroadcasts(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		w, alice, bob, _ := script(t, line(p))
		held := alice.Pay(bob.HoldInvoice(50_000))
		w.Drain()
		old := alice.Backup()
		require.NoError(t, held.Cancel())
		bob.Pay(alice.Invoice(70_000))
		w.Drain()
		w.Mine(int(finalExpiry) + 5)

		// The old store holds a payment past its expiry, which is a reason to close.
		alice.Restore(old)
		alice.CatchUp()
		w.Wait(time.Second)
		w.Tamper = func(p *world.Pipe, _ *world.Message) bool { return p.From != alice }
		meet(w, alice, bob)
		require.ErrorContains(t, alice.Close(alice.LinkTo(bob), true), "database is old")

		// What it has learned outlasts a restart with the peer away.
		w.Disconnect(alice, bob)
		alice.Restart()
		w.Wait(time.Minute)
		w.Mine(2)
		require.Nil(t, world.SpenderOf(w.Chain.All(), alice.LinkTo(bob).Status().Outpoint))

		w.Tamper = nil
		w.Heal()
		require.Equal(t, bob.Name, world.SpenderOf(w.Chain.Pool, alice.LinkTo(bob).Status().Outpoint).By)
		accounts := w.Finish()
		require.Equal(t, resolve.Unknown, alice.Links.Closed()[0].Close)
		require.Equal(t, int64(70_000_000), accounts[alice].Gain())
	})
}

func TestFault17ReplayFailsAfterARestart(t *testing.T) {
	forEachProtocol(t, func(t *testing.T, p channel.Protocol) {
		w, alice, bob, carol := script(t, line(p))
		b := carol.HoldInvoice(20_000)
		f := forge(alice, b, bob, carol)
		packet := f.seal()
		f.start(packet)

		// Bob's own second look at the attempt is no replay.
		w.RunTo(bob, carol, map[bool]string{true: "pay", false: "offer"}[p.TwoRounds()])
		w.Disconnect(bob, carol)
		bob.Restart()
		w.Heal()
		require.True(t, b.Is(invoices.Accepted))
		require.NoError(t, b.Settle())
		w.Drain()

		w.Mine(2)
		bob.Restart()
		w.Heal()
		events := len(carol.Events)
		require.Equal(t, onion.Replayed, f.send(packet))
		require.Len(t, carol.Events, events, "the replay reached the payee")
	})
}

func TestFailedWriteSendsNothing(t *testing.T) {
	w, alice, bob, _ := script(t, gp)
	b := alice.Pay(bob.Invoice(10_000))
	commit, before := w.RunTo(alice, bob, "pay").Take(), dump(t, bob.Disk)

	// Bob's answer would revoke the only commitment on his disk.
	bob.Disk.Full = true
	bob.Receive(alice.ID, commit)
	out, err := bob.Commit()
	require.ErrorIs(t, err, world.ErrDiskFull)
	require.Nil(t, out)

	// Space that comes free does not revive a node whose memory is ahead of its disk.
	bob.Disk.Full = false
	out, err = bob.Commit()
	require.ErrorIs(t, err, world.ErrDiskFull)
	require.Nil(t, out)
	require.Equal(t, before, dump(t, bob.Disk))

	bob.Restart()
	w.Heal()
	require.Equal(t, payments.Succeeded, alice.Payment(b).Status)
	w.RequireNoClose()
}

func TestMisbehaveNeedsTheFlag(t *testing.T) {
	w, alice, bob, _ := script(t, gp)
	bob.Misbehave("withhold")
	bob.Restart()
	w.Heal()
	b := alice.Pay(bob.Invoice(10_000))
	w.Drain()
	require.Equal(t, payments.InFlight, alice.Payment(b).Status, "a mode survives a restart")

	bob.Config.AllowMisbehave = false
	bob.Restart()
	w.Heal()
	require.Equal(t, payments.Succeeded, alice.Payment(b).Status, "a stored mode is ignored without the flag")

	var refusal *step.Refusal
	require.ErrorAs(t, bob.Node.Misbehave("withhold"), &refusal)
	require.Equal(t, step.Forbidden, refusal.Cause)
	require.Equal(t, "off", bob.Misbehaviour())
	require.ErrorAs(t, alice.Node.Misbehave("sulk"), &refusal)
	require.Equal(t, step.Invalid, refusal.Cause)
}

func TestFault10CooperativeCloseDrainsFirst(t *testing.T) {
	w, alice, bob, carol := script(t, gp)
	held := alice.Pay(carol.HoldInvoice(50_000))
	w.Drain()
	require.NoError(t, bob.Close(bob.LinkTo(alice), false))
	w.Drain()
	w.Mine(2)
	require.Equal(t, link.Closing, alice.LinkTo(bob).Phase())
	require.Nil(t, world.SpenderOf(w.Chain.All(), alice.LinkTo(bob).Status().Outpoint))

	late := alice.Pay(carol.Invoice(10_000))
	w.Drain()
	require.Equal(t, payments.Failed, alice.Payment(late).Status)

	require.NoError(t, held.Settle())
	accounts := w.Finish()
	require.Equal(t, int64(baseFee), accounts[bob].Gain())
	require.Zero(t, accounts[bob].Forced)
}

func TestFault10CooperativeCloseResumesAfterEveryCrash(t *testing.T) {
	eachCrash(t, gp, []int{0, 1}, func(w *world.World) {
		alice, bob := w.Hosts[0], w.Hosts[1]
		var b *world.Bill
		unfused(w, func() {
			b = alice.Pay(bob.HoldInvoice(10_000))
			w.Drain()
		})
		for ; bob.LinkTo(alice).Phase() == link.Open; w.Heal() {
			require.NoError(w.T, bob.Close(bob.LinkTo(alice), false))
		}
		for ; !b.Is(invoices.Settled); w.Heal() {
			require.NoError(w.T, b.Settle())
		}
		require.NotNil(w.T, world.SpenderOf(w.Chain.Pool, alice.LinkTo(bob).Status().Outpoint))
		alice.Fuse, bob.Fuse = nil, nil
		w.Wait(2 * peerTimeout)
		require.Zero(w.T, w.Drops, "nothing is owed once the close is signed")
		w.Mine(depth)
		for _, h := range []*world.Host{alice, bob} {
			require.Equal(w.T, resolve.Cooperative, h.Links.Closed()[0].Close)
		}
	})
}

func TestFault10CloseScriptMustBeStandard(t *testing.T) {
	w, alice, bob, _ := script(t, gp)
	w.Tamper = func(p *world.Pipe, m *world.Message) bool {
		if shutdown := m.GetShutdown(); shutdown != nil && p.From == bob {
			shutdown.Script = slices.Repeat([]byte{0x51}, 200)
		}
		require.False(t, world.Is(m, "close_signed"))
		return true
	}
	require.NoError(t, bob.Close(bob.LinkTo(alice), false))
	w.Drain()
	require.Contains(t, alice.LinkTo(bob).Status().Stopped, "not standard")
	require.Zero(t, w.Finish()[alice].Gain())
}
