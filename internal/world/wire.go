package world

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/htlc-gp/gpd/channel"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// Message is what peers send each other.
type Message = peerv1.ChannelMessage

// maxDeliveries tells a livelock from a busy network.
const maxDeliveries = 20_000

// Arrival is a message or, with no data, the news that a connection began or ended.
type Arrival struct {
	// conn numbers the connection, and is zero in the news of its end.
	conn int
	Data []byte
}

// Pipe holds all that one host has yet to hear of another, over any number of
// connections. So each end notices a disconnect in its own time.
type Pipe struct {
	From, To *Host
	back     *Pipe
	Queue    []Arrival
	// Live is the connection that exists, and believed the one that To knows of.
	Live, believed int
}

// Pipe is the way from one host to another. Heal connects each that has been asked for.
func (w *World) Pipe(from, to *Host) *Pipe {
	if i := slices.IndexFunc(w.Pipes, func(p *Pipe) bool { return p.From == from && p.To == to }); i >= 0 {
		return w.Pipes[i]
	}
	p := &Pipe{From: from, To: to}
	p.back = &Pipe{From: to, To: from, back: p}
	w.Pipes = append(w.Pipes, p, p.back)
	return p
}

// Connect begins a connection, if there is none and both are up.
func (w *World) Connect(a, b *Host) {
	p := w.Pipe(a, b)
	if p.Live != 0 || !a.online() || !b.online() {
		return
	}
	w.conns++
	for _, p := range []*Pipe{p, p.back} {
		p.Live, p.Queue = w.conns, append(p.Queue, Arrival{conn: w.conns})
	}
}

// end ends the connection. Of the messages under way, only the first keep arrive.
func (p *Pipe) end(keep int) {
	p.Queue = slices.DeleteFunc(p.Queue, func(a Arrival) bool {
		if a.Data == nil || a.conn != p.Live {
			return false
		}
		keep--
		return keep < 0
	})
	p.Live, p.Queue = 0, append(p.Queue, Arrival{})
}

// Cut ends a connection. toB and toA messages still arrive.
func (w *World) Cut(a, b *Host, toB, toA int) {
	if p := w.Pipe(a, b); p.Live != 0 {
		w.Logf("%s and %s are cut off", a.Name, b.Name)
		p.end(toB)
		p.back.end(toA)
	}
}

// Disconnect ends a connection, and loses all that is under way.
func (w *World) Disconnect(a, b *Host) { w.Cut(a, b, 0, 0) }

// outlet is a Pipe as its sender's loop.Conn.
type outlet struct{ *Pipe }

func (o outlet) Peer() channel.NodeID { return o.To.ID }
func (o outlet) Send(f *peerv1.Frame) { o.send(f.GetChannel()) }

// Close ends the connection that the sender knows of.
func (o outlet) Close(reason string) {
	o.From.logf("drops %s: %s", o.To.Name, reason)
	o.From.World.Drops++
	if o.back.believed == o.Live {
		o.From.World.Cut(o.From, o.To, maxDeliveries, 0)
	}
}

func (w *World) unplug(h *Host) {
	for _, p := range w.Pipes {
		if p.To == h {
			w.Cut(h, p.From, maxDeliveries, 0)
			p.Queue, p.believed = nil, 0
		}
	}
}

// send queues a message on the connection that From knows of, if that still exists.
func (p *Pipe) send(m *Message) {
	if p.Live != 0 && p.back.believed == p.Live {
		data, err := proto.MarshalOptions{Deterministic: true}.MarshalAppend([]byte{}, m)
		p.From.World.must(err)
		p.Queue = append(p.Queue, Arrival{conn: p.Live, Data: data})
	}
}

// Peek is the message that comes next, or nil.
func (p *Pipe) Peek() *Message {
	if len(p.Queue) == 0 || p.Queue[0].Data == nil {
		return nil
	}
	m := new(Message)
	p.To.World.must(proto.Unmarshal(p.Queue[0].Data, m))
	return m
}

// Take removes the next message, which a script can then drop, or change and inject.
func (p *Pipe) Take() *Message {
	m := p.Peek()
	p.Queue = p.Queue[1:]
	return m
}

// Feed hands over the next arrival within a batch.
func (p *Pipe) Feed() {
	h, conn := p.To, p.Queue[0].conn
	switch m := p.Take(); {
	case m != nil && h.World.Tamper != nil && !h.World.Tamper(p, m):
		h.logf("never gets %s from %s", Described{m}, p.From.Name)
	case m != nil:
		h.logf("<- %s: %s", p.From.Name, Described{m})
		if h.outsider != nil {
			h.outsider.Receive(p.From, m)
		} else {
			h.Receive(p.From.ID, m)
		}
	case conn != 0:
		h.logf("sees %s connect", p.From.Name)
		if p.believed = conn; h.outsider != nil {
			h.outsider.Connected(p.From)
		} else {
			h.loop.Up(outlet{p.back})
		}
	default:
		h.logf("sees %s go", p.From.Name)
		if p.believed = 0; h.outsider != nil {
			h.outsider.Disconnected(p.From)
		} else {
			h.loop.Down(p.From.ID)
		}
	}
}

// Deliver hands over the next arrival as a batch of its own.
func (p *Pipe) Deliver() {
	if p.To.outsider != nil {
		p.Feed()
	} else {
		p.To.Do(p.Feed)
	}
}

// Inject hands a message to its host as if from had sent it.
func (w *World) Inject(from, to *Host, m *Message) {
	to.logf("<- %s, injected: %s", from.Name, Described{m})
	to.Do(func() { to.Receive(from.ID, m) })
}

// BusyPipes lists those with something under way.
func (w *World) BusyPipes() (busy []*Pipe) {
	for _, p := range w.Pipes {
		if len(p.Queue) != 0 {
			busy = append(busy, p)
		}
	}
	return busy
}

// DeliverUntil delivers in turn until stop holds for a pipe's next message, and
// returns that pipe. It returns nil once nothing is under way.
func (w *World) DeliverUntil(stop func(*Pipe) bool) *Pipe {
	for range maxDeliveries {
		busy := w.BusyPipes()
		if len(busy) == 0 && !w.waitForTurn() {
			return nil
		}
		for _, p := range busy {
			if len(p.Queue) == 0 {
				continue // its host crashed
			}
			if stop(p) {
				return p
			}
			p.Deliver()
		}
	}
	w.Require(false, "the nodes never stop talking")
	return nil
}

// waitForTurn moves the clock past a turn that some host holds back, if any does.
func (w *World) waitForTurn() bool {
	for _, h := range w.Hosts {
		if h.Running() && !h.Links.NextTurn().IsZero() {
			w.Wait(max(h.Links.NextTurn().Sub(w.Now), 0))
			return true
		}
	}
	return false
}

// Drain delivers until nothing is under way.
func (w *World) Drain() { w.DeliverUntil(func(*Pipe) bool { return false }) }

// RunTo delivers until the next message from one host to another is of a kind.
func (w *World) RunTo(from, to *Host, kind string) *Pipe {
	p := w.DeliverUntil(func(p *Pipe) bool { return p.From == from && p.To == to && Is(p.Peek(), kind) })
	w.Require(p != nil, "%s never sent %s to %s", from.Name, kind, to.Name)
	return p
}

// Kinds names a message's body, and each update that it carries.
func Kinds(m *Message) []string {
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

// Is reports whether a message is of a kind, or carries an update of it.
func Is(m *Message, kind string) bool { return m != nil && slices.Contains(Kinds(m), kind) }
