package simulation

import (
	"slices"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

type message = peerv1.ChannelMessage

// maxDeliveries tells a livelock from a busy network.
const maxDeliveries = 20_000

// arrival is a message or, with no data, the news that a connection began or ended.
type arrival struct {
	// conn numbers the connection, and is zero in the news of its end.
	conn int
	data []byte
}

// pipe holds all that one host has yet to hear of another, over any number of
// connections. So each end notices a disconnect in its own time.
type pipe struct {
	from, to *host
	back     *pipe
	queue    []arrival
	// live is the connection that exists, and believed the one that to knows of.
	live, believed int
}

func (w *world) pipe(from, to *host) *pipe {
	if i := slices.IndexFunc(w.pipes, func(p *pipe) bool { return p.from == from && p.to == to }); i >= 0 {
		return w.pipes[i]
	}
	p := &pipe{from: from, to: to}
	p.back = &pipe{from: to, to: from, back: p}
	w.pipes = append(w.pipes, p, p.back)
	return p
}

func (w *world) connect(a, b *host) {
	p := w.pipe(a, b)
	if p.live != 0 || !a.running() || !b.running() {
		return
	}
	w.conns++
	for _, p := range []*pipe{p, p.back} {
		p.live, p.queue = w.conns, append(p.queue, arrival{conn: w.conns})
	}
}

// end ends the connection. Of the messages under way, only the first keep arrive.
func (p *pipe) end(keep int) {
	p.queue = slices.DeleteFunc(p.queue, func(a arrival) bool {
		if a.data == nil || a.conn != p.live {
			return false
		}
		keep--
		return keep < 0
	})
	p.live, p.queue = 0, append(p.queue, arrival{})
}

// cut ends a connection. toB and toA messages still arrive.
func (w *world) cut(a, b *host, toB, toA int) {
	if p := w.pipe(a, b); p.live != 0 {
		w.logf("%s and %s are cut off", a.name, b.name)
		p.end(toB)
		p.back.end(toA)
	}
}

// disconnect ends a connection, and loses all that is under way.
func (w *world) disconnect(a, b *host) { w.cut(a, b, 0, 0) }

// hangUp ends the connection that h knows of.
func (w *world) hangUp(h, peer *host) {
	if p := w.pipe(peer, h); p.believed == p.live {
		w.cut(h, peer, maxDeliveries, 0)
	}
}

func (w *world) unplug(h *host) {
	for _, p := range w.pipes {
		if p.to == h {
			w.cut(h, p.from, maxDeliveries, 0)
			p.queue, p.believed = nil, 0
		}
	}
}

// send queues a message on the connection that from knows of, if that still exists.
func (w *world) send(from, to *host, m *message) {
	if p := w.pipe(from, to); p.live != 0 && p.back.believed == p.live {
		data, err := proto.MarshalOptions{Deterministic: true}.MarshalAppend([]byte{}, m)
		require.NoError(w.t, err)
		p.queue = append(p.queue, arrival{conn: p.live, data: data})
	}
}

// peek is the message that comes next, or nil.
func (p *pipe) peek() *message {
	if len(p.queue) == 0 || p.queue[0].data == nil {
		return nil
	}
	m := new(message)
	require.NoError(p.to.world.t, proto.Unmarshal(p.queue[0].data, m))
	return m
}

// take removes the next message, which a script can then drop, or change and inject.
func (p *pipe) take() *message {
	m := p.peek()
	p.queue = p.queue[1:]
	return m
}

// feed hands over the next arrival within a batch.
func (p *pipe) feed() {
	h, conn := p.to, p.queue[0].conn
	switch m := p.take(); {
	case m != nil && h.world.tamper != nil && !h.world.tamper(p, m):
		h.logf("never gets %s from %s", described{m}, p.from.name)
	case m != nil:
		h.logf("<- %s: %s", p.from.name, described{m})
		h.Receive(p.from.id, m)
	case conn != 0:
		h.logf("sees %s connect", p.from.name)
		p.believed = conn
		h.PeerUp(p.from.id)
	default:
		h.logf("sees %s go", p.from.name)
		p.believed = 0
		h.PeerDown(p.from.id)
	}
}

// deliver hands over the next arrival as a batch of its own.
func (p *pipe) deliver() { p.to.do(p.feed) }

// inject hands a message to its host as if from had sent it.
func (w *world) inject(from, to *host, m *message) {
	to.logf("<- %s, injected: %s", from.name, described{m})
	to.do(func() { to.Receive(from.id, m) })
}

func (w *world) busyPipes() (busy []*pipe) {
	for _, p := range w.pipes {
		if len(p.queue) != 0 {
			busy = append(busy, p)
		}
	}
	return busy
}

// deliverUntil delivers in turn until stop holds for a pipe's next message, and
// returns that pipe. It returns nil once nothing is under way.
func (w *world) deliverUntil(stop func(*pipe) bool) *pipe {
	for range maxDeliveries {
		busy := w.busyPipes()
		if len(busy) == 0 && !w.waitForTurn() {
			return nil
		}
		for _, p := range busy {
			if len(p.queue) == 0 {
				continue // its host crashed
			}
			if stop(p) {
				return p
			}
			p.deliver()
		}
	}
	require.FailNow(w.t, "the nodes never stop talking")
	return nil
}

// waitForTurn moves the clock past a turn that some host holds back, if any does.
func (w *world) waitForTurn() bool {
	for _, h := range w.hosts {
		if h.running() && !h.Links.NextTurn().IsZero() {
			w.wait(max(h.Links.NextTurn().Sub(w.now), 0))
			return true
		}
	}
	return false
}

// drain delivers until nothing is under way.
func (w *world) drain() { w.deliverUntil(func(*pipe) bool { return false }) }

// runTo delivers until the next message from one host to another is of a kind.
func (w *world) runTo(from, to *host, kind string) *pipe {
	p := w.deliverUntil(func(p *pipe) bool { return p.from == from && p.to == to && is(p.peek(), kind) })
	require.NotNil(w.t, p, "%s never sent %s to %s", from.name, kind, to.name)
	return p
}

// kinds names a message's body, and each update that it carries.
func kinds(m *message) []string {
	name := func(m proto.Message) string {
		r := m.ProtoReflect()
		if field := r.WhichOneof(r.Descriptor().Oneofs().Get(0)); field != nil {
			return string(field.Name())
		}
		return "nothing"
	}
	names := []string{name(m)}
	for _, u := range m.GetCommit().GetUpdates() {
		names = append(names, name(u))
	}
	return names
}

func is(m *message, kind string) bool { return m != nil && slices.Contains(kinds(m), kind) }
