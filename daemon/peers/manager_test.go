package peers

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/daemon/store"
)

func TestFramesArriveInOrder(t *testing.T) {
	a, b, ab, ba := pair(t)
	for i := range 3000 {
		ab.Send(numbered(i, 100))
	}
	for i := range 3000 {
		require.Equal(t, i, b.next())
	}
	ba.Send(numbered(7, MaxFrameSize-100))
	require.Equal(t, 7, a.next())

	eventually(t, "a ping", func() bool { return a.List()[0].Ping > 0 })
	out, in := a.List()[0], b.List()[0]
	require.Equal(t, []any{b.self, b.Addr(), false}, []any{out.ID, out.Address, out.Inbound})
	require.Equal(t, []any{a.self, a.Addr(), true}, []any{in.ID, in.Advertised, in.Inbound})
	require.Greater(t, in.BytesReceived, uint64(300_000))
	require.Greater(t, in.BytesSent, uint64(500_000))

	require.NoError(t, a.connectTo(b))
	require.EqualValues(t, 1, a.ups.Load(), "a second Connect keeps the link")
}

func TestCloseDeliversLastFramesAndReason(t *testing.T) {
	_, b, ab, ba := pair(t)
	ab.Send(numbered(1, 0))
	ab.Close("bad\nsignature")
	ab.Send(numbered(2, 0))
	require.ErrorIs(t, ab.SendWait(t.Context(), numbered(3, 0)), ErrLinkDown)

	require.Equal(t, 1, b.next())
	within(t, ba.Done())
	require.Equal(t, &RefusedError{Reason: "bad signature"}, ba.Err())
}

func TestFault32LinksStayOrderedThroughDrops(t *testing.T) {
	a, b, ab, ba := pair(t)
	for i := range 4 {
		ab.Send(numbered(i, 0))
		require.Equal(t, i, b.next())
		// The side that drops may be in Receive just then.
		if i%2 == 0 {
			ba.Send(numbered(i, 0))
			a.Drop(b.self, "test")
		} else {
			ab.Send(numbered(i, 0))
			b.Drop(a.self, "test")
		}
		ab, ba = linked(t, a, b)
	}
	require.EqualValues(t, 5, a.ups.Load())
}

func TestRedialAfterEitherSideRestarts(t *testing.T) {
	a, b, _, _ := pair(t)
	a.Close()
	a = start(t, a.cfg)
	linked(t, a, b)

	cfg := b.cfg
	cfg.Listen = b.Addr()
	b.Close()
	linked(t, a, start(t, cfg))
}

func TestKeptPeerIsRedialledWhereItAdvertised(t *testing.T) {
	a, b, _, _ := pair(t)
	b.Keep(a.self)
	forgetful := config(1)
	forgetful.Listen = a.Addr()
	a.Close()
	b.Close()

	a, b = start(t, forgetful), start(t, b.cfg)
	b.Keep(a.self)
	ab, _ := linked(t, a, b)
	require.True(t, ab.inbound)

	b.Release(a.self)
	requireNoRecords(t, b)
}

func requireNoRecords(t *testing.T, n *node) {
	size, err := store.Size(n.cfg.Store)
	require.NoError(t, err)
	require.Zero(t, size)
}

func TestStrangerLeavesNoTrace(t *testing.T) {
	a, b, _, _ := pair(t)
	a.Close()
	eventually(t, "forgotten", func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		return len(b.peers) == 0
	})
	requireNoRecords(t, b)
}

func TestDisconnectHoldsUntilConnect(t *testing.T) {
	a, b, ab, ba := pair(t)
	require.NoError(t, b.Disconnect(a.self))
	within(t, ab.Done())
	within(t, ba.down)
	_, err := a.greet(rawStream(t, a, b), b.self, true)
	require.Equal(t, &RefusedError{Reason: errPaused.Error()}, err)
	require.Empty(t, b.List())

	require.NoError(t, a.connectTo(b))
	ab, _ = linked(t, a, b)

	require.NoError(t, a.Disconnect(b.self))
	within(t, ab.down)
	requireNoRecords(t, a)
	require.ErrorIs(t, a.Disconnect(b.self), ErrUnknownPeer)
	require.NoError(t, a.connectTo(b))
	linked(t, a, b)
}

func TestSimultaneousDialsLeaveOneLink(t *testing.T) {
	for range 30 {
		a, b := start(t, config(1)), start(t, config(2))
		errs := make(chan error)
		go func() { errs <- a.connectTo(b) }()
		go func() { errs <- b.connectTo(a) }()
		require.NoError(t, within(t, errs))
		require.NoError(t, within(t, errs))

		ab, _ := linked(t, a, b)
		ab.Send(numbered(1, 0))
		require.Equal(t, 1, b.next())
		require.LessOrEqual(t, max(a.ups.Load(), b.ups.Load()), int32(2))
		a.Close()
		b.Close()
	}
}

func TestRestartedPeerReplacesItsStaleLink(t *testing.T) {
	// Both orders of the keys, since that decides between dials that cross.
	for _, seeds := range [][2]byte{{1, 2}, {2, 1}} {
		a, old := start(t, config(seeds[0])), start(t, config(seeds[1]))
		require.NoError(t, a.connectTo(old))
		stale, _ := linked(t, a, old)

		restarted := start(t, config(seeds[1]))
		require.NoError(t, restarted.connectTo(a))
		linked(t, a, restarted)
		require.ErrorIs(t, stale.Err(), errReplaced)
	}
}

func TestSilenceEndsALinkAndBackPressureDoesNot(t *testing.T) {
	brisk := func(l *limits) { l.ping, l.silence = 20*time.Millisecond, 700*time.Millisecond }
	_, b, ab, ba := pair(t, brisk)
	for i := range 4 {
		ab.Send(numbered(i, flowWindow)) // b is stuck in Receive from here on
	}
	for range 2 {
		_, silent := rawLink(t, start(t, config(3)), b)
		within(t, silent.Done())
		require.ErrorContains(t, silent.Err(), "no word from the peer")
	}
	require.NoError(t, ab.Err())
	require.NoError(t, ba.Err())
	require.Equal(t, 0, b.next())
}

func BenchmarkRoundTrip(b *testing.B) {
	x, y, xy, yx := pair(b, func(l *limits) { l.frameRate = 1e9 })
	frame := numbered(1, 1600)
	for b.Loop() {
		xy.Send(frame)
		yx.Send(<-y.frames)
		<-x.frames
	}
}
