package peers

import (
	"bytes"
	"context"
	"io"
	"net"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

func TestFault30FullQueueEndsTheLink(t *testing.T) {
	_, _, ab, _ := pair(t)
	for sent := 0; ab.Err() == nil; sent += 10_000 {
		require.Less(t, sent, 2*MaxQueue)
		ab.Send(numbered(0, 10_000))
	}
	require.ErrorContains(t, ab.Err(), "reads too slowly")
}

func TestFault30QueuesShareACap(t *testing.T) {
	var total atomic.Int64
	const queues = 20
	frame := make([]byte, 10_000)
	for range queues {
		for q := newQueue(&total); q.push(frame) == nil; {
			require.LessOrEqual(t, q.bytes, int64(MaxQueue))
		}
	}
	require.Less(t, total.Load(), int64(MaxQueueTotal+queues*MaxQueue/16))
}

func TestSendWaitHoldsBackAndLeavesRoom(t *testing.T) {
	_, b, ab, _ := pair(t)
	impatient, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	sent := 0
	for ; ab.SendWait(impatient, numbered(sent, 10_000)) == nil; sent++ {
		require.Less(t, sent*10_000, MaxQueue/4)
	}
	result := make(chan error, 1)
	go func() { result <- ab.SendWait(t.Context(), numbered(sent, 0)) }()
	for i := range sent + 1 {
		require.Equal(t, i, b.next())
	}
	require.NoError(t, within(t, result))
}

func TestFault30FastPeerIsSlowedNotDropped(t *testing.T) {
	began := time.Now()
	_, b, ab, _ := pair(t, func(l *limits) { l.frameRate = 1000 })
	for i := range frameBurst + 400 {
		ab.Send(numbered(i, 0))
	}
	for i := range frameBurst + 400 {
		require.Equal(t, i, b.next())
	}
	require.GreaterOrEqual(t, time.Since(began), 400*time.Millisecond)
}

func TestFault30InboundLinksAreCapped(t *testing.T) {
	for want, limit := range map[string]func(*limits){
		"too many peers: the limit is 1":                func(l *limits) { l.inbound = 1 },
		"too many peers from 127.0.0.1: the limit is 1": func(l *limits) { l.inboundPerHost = 1 },
	} {
		hub, first, second := start(t, config(1), limit), start(t, config(2)), start(t, config(3))
		require.NoError(t, first.connectTo(hub))
		require.ErrorContains(t, second.connectTo(hub), want)
		hub.Keep(second.self)
		require.NoError(t, second.connectTo(hub))
	}
}

func TestFault30HandshakesAreCapped(t *testing.T) {
	for _, limit := range []func(*limits){func(l *limits) { l.handshakes = 2 }, func(l *limits) { l.handshakesPerHost = 2 }} {
		hub, a := start(t, config(1), limit), start(t, config(2))
		idle := rawStream(t, a, hub)
		rawStream(t, a, hub)
		require.ErrorContains(t, a.connectTo(hub), "too busy")
		idle.close()
		eventually(t, "a free place", func() bool { return a.connectTo(hub) == nil })
		require.NoError(t, start(t, config(3)).connectTo(hub), "a link holds no place")
	}
}

func TestFault30HandshakeIsShortAndSmall(t *testing.T) {
	hasty := start(t, config(1), func(l *limits) { l.handshake = 50 * time.Millisecond })
	tcp, err := net.Dial("tcp", hasty.Addr())
	require.NoError(t, err)
	defer tcp.Close()
	require.NoError(t, tcp.SetReadDeadline(time.Now().Add(patience)))
	_, err = tcp.Read(make([]byte, 1))
	require.ErrorIs(t, err, io.EOF)

	// Read in full, this frame would get a Goodbye.
	s := rawStream(t, start(t, config(2)), start(t, config(3)))
	_ = s.send(numbered(0, 4*MaxHandshakeBytes))
	require.ErrorIs(t, lastWord(s), errConnectionLost)
}

func TestFault30OneStreamPerConnection(t *testing.T) {
	s, l := rawLink(t, start(t, config(1)), start(t, config(2)))
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	second, err := peerv1.NewLinkServiceClient(s.client).Exchange(ctx)
	if err == nil {
		_, err = second.Recv()
	}
	require.Error(t, err)
	require.NoError(t, l.Err())
}

// nest wraps content in length-delimited fields, outermost first.
func nest(content []byte, path ...protowire.Number) []byte {
	if len(path) == 0 {
		return content
	}
	return protowire.AppendBytes(protowire.AppendTag(nil, path[0], protowire.BytesType), nest(content, path[1:]...))
}

// bombs are frames of n tiny elements that each decode to much more.
func bombs(n int) map[string][]byte {
	many := func(path ...protowire.Number) []byte { return bytes.Repeat(nest(nil, path...), n) }
	return map[string][]byte{
		"updates":       nest(many(2), 1, 7),
		"deposits":      nest(many(2, 1), 1, 7),
		"witness items": nest(many(1), 1, 5, 1),
		"oneof":         nest(bytes.Repeat(append(nest(nil, 2, 1), nest(nil, 3, 1)...), n/2), 1),
		"announcements": nest(many(1, 2), 2),
	}
}

func TestFault31DecodingIsBounded(t *testing.T) {
	for n := 1000; n < MaxFrameSize/4; n += n / 4 {
		for name, raw := range bombs(n) {
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			_, err := decodeFrame(raw)
			runtime.ReadMemStats(&after)
			require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(MaxFrameMemory), "%d %s", n, name)
			if n <= 4000 {
				require.NoError(t, err, "%d %s", n, name)
			}
		}
	}
}

func TestFault31HostileFramesEndTheLink(t *testing.T) {
	a, b := start(t, config(1)), start(t, config(2))
	for want, raw := range map[string][]byte{
		"bytes to decode":     bombs(200_000)["updates"],
		"malformed":           {0x0a, 0xff, 0xff, 0xff, 0xff, 0x0f},
		"after the handshake": nest(nil, 3),
		"exceeds the limit":   make([]byte, MaxFrameSize+1),
	} {
		s, l := rawLink(t, a, b)
		_ = s.grpc.SendMsg(raw)
		within(t, l.Done())
		require.ErrorContains(t, l.Err(), want)
	}

	s, _ := rawLink(t, a, b)
	require.NoError(t, s.grpc.SendMsg(nest([]byte("from a later version"), 99)))
	require.NoError(t, s.send(numbered(5, 0)))
	require.Equal(t, 5, b.next())

	s = rawStream(t, a, b)
	require.NoError(t, s.send(numbered(0, 0)))
	require.ErrorContains(t, lastWord(s), "not a hello")
}

func FuzzFrame(f *testing.F) {
	for _, raw := range bombs(4) {
		f.Add(raw)
	}
	valid, err := encodeFrame(numbered(1, 32))
	require.NoError(f, err)
	f.Add(valid)
	f.Add(bytes.Repeat([]byte{0x0b}, 100))
	f.Fuzz(func(t *testing.T, raw []byte) {
		frame, err := decodeFrame(raw)
		if err != nil {
			return
		}
		encoded, err := proto.Marshal(frame)
		require.NoError(t, err)
		again, err := decodeFrame(encoded)
		require.NoError(t, err)
		require.True(t, proto.Equal(frame, again))
	})
}
