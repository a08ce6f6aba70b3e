package peers

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// node is a Manager with a Handler that checks the order of its calls.
type node struct {
	*Manager
	t      testing.TB
	frames chan *peerv1.Frame
	ups    atomic.Int32

	linksMu sync.Mutex
	links   map[channel.NodeID]*Link
}

func config(seed byte) Config {
	key, _ := btcec.PrivKeyFromBytes([]byte{seed})
	return Config{Key: key, Listen: "127.0.0.1:0", Gamma: penalty.DefaultGamma, Store: store.NewMemory()}
}

func start(t testing.TB, cfg Config, adjust ...func(*limits)) *node {
	m, err := New(cfg)
	require.NoError(t, err)
	for _, f := range adjust {
		f(&m.limits)
	}
	n := &node{Manager: m, t: t, frames: make(chan *peerv1.Frame), links: map[channel.NodeID]*Link{}}
	m.Start(n)
	t.Cleanup(func() {
		m.Close()
		assert.Empty(t, n.links, "an Up without a Down")
		assert.Zero(t, m.queued.Load())
	})
	return n
}

func (n *node) Up(l *Link) {
	n.linksMu.Lock()
	defer n.linksMu.Unlock()
	assert.True(n.t, n.links[l.Peer()] == nil, "Up before the last link's Down")
	n.links[l.Peer()] = l
	n.ups.Add(1)
}

// Receive blocks until the test takes the frame.
func (n *node) Receive(l *Link, frame *peerv1.Frame) {
	select {
	case n.frames <- frame:
	case <-l.Done():
	}
	assert.True(n.t, n.announced(l.Peer()) == l, "Receive outside Up and Down")
}

func (n *node) Down(l *Link) {
	n.linksMu.Lock()
	defer n.linksMu.Unlock()
	assert.True(n.t, n.links[l.Peer()] == l, "Down without Up")
	delete(n.links, l.Peer())
}

func (n *node) announced(id channel.NodeID) *Link {
	n.linksMu.Lock()
	defer n.linksMu.Unlock()
	return n.links[id]
}

func (n *node) connectTo(other *node) error {
	return n.Connect(context.Background(), other.self, other.Addr())
}

const patience = 20 * time.Second

func eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, patience, time.Millisecond, what)
}

func within[T any](t testing.TB, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(patience):
		require.FailNow(t, "timed out")
		panic("unreachable")
	}
}

// linked waits until a and b hold the two ends of one live connection.
func linked(t testing.TB, a, b *node) (ab, ba *Link) {
	t.Helper()
	eventually(t, "one link", func() bool {
		ab, ba = a.announced(b.self), b.announced(a.self)
		return ab != nil && ba != nil && ab.Err() == nil && ba.Err() == nil &&
			ab.stream.conn.LocalAddr().String() == ba.stream.conn.RemoteAddr().String()
	})
	return ab, ba
}

func pair(t testing.TB, adjust ...func(*limits)) (a, b *node, ab, ba *Link) {
	a, b = start(t, config(1), adjust...), start(t, config(2), adjust...)
	require.NoError(t, a.connectTo(b))
	ab, ba = linked(t, a, b)
	return a, b, ab, ba
}

// numbered makes a frame that carries a number and size more bytes.
func numbered(n, size int) *peerv1.Frame {
	return &peerv1.Frame{Body: &peerv1.Frame_Channel{Channel: &peerv1.ChannelMessage{
		ChannelId: make([]byte, size), Body: &peerv1.ChannelMessage_Abort{Abort: &peerv1.Abort{Id: uint64(n)}},
	}}}
}

func (n *node) next() int {
	return int(within(n.t, n.frames).GetChannel().GetAbort().GetId())
}

// rawStream opens a stream to n and leaves the handshake to the test.
func rawStream(t *testing.T, from, to *node) *stream {
	c, err := from.dialTLS(t.Context(), to.Addr())
	require.NoError(t, err)
	s, err := openStream(c)
	require.NoError(t, err)
	t.Cleanup(s.close)
	return s
}

// rawLink completes the handshake, and then does only what the test does.
func rawLink(t *testing.T, from, to *node) (*stream, *Link) {
	before := to.announced(from.self)
	s := rawStream(t, from, to)
	_, err := from.greet(s, to.self, false)
	require.NoError(t, err)
	var l *Link
	eventually(t, "Up", func() bool { l = to.announced(from.self); return l != nil && l != before })
	return s, l
}

// lastWord reads until the stream ends.
func lastWord(s *stream) error {
	for {
		if _, _, err := s.receive(); err != nil {
			return err
		}
	}
}

func helloFrame(hello *peerv1.Hello) *peerv1.Frame {
	return &peerv1.Frame{Body: &peerv1.Frame_Hello{Hello: hello}}
}
