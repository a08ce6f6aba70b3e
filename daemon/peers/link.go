package peers

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/htlc-gp/gpd/channel"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// Handler is told of links and their frames. Calls about one peer never overlap
// and come in order: Up, any number of Receive, Down, and only then the next
// link's Up. Calls about different peers run at the same time.
type Handler interface {
	Up(*Link)
	// Receive gets channel and gossip frames. It may block, which slows the
	// peer down, but Down waits for it.
	Receive(*Link, *peerv1.Frame)
	Down(*Link)
}

// Link is one authenticated connection. Its methods are safe for concurrent use.
type Link struct {
	identity
	inbound bool
	address string
	since   time.Time
	stream  *stream
	queue   *queue
	limits  *limits
	delay   time.Duration

	// ctx ends, with the cause, when the link does.
	ctx       context.Context
	cancel    context.CancelCauseFunc
	closeOnce sync.Once

	// up is closed once Handler.Up has returned, and down once Down has.
	up, down chan struct{}
	// delivering is held during Handler.Receive.
	delivering sync.Mutex

	// These count nanoseconds from since. waiting is when the reader began to
	// wait for the peer, or zero while it is busy.
	waiting, pinged atomic.Int64
	roundTrip       atomic.Int64
}

func (m *Manager) newLink(s *stream, who identity, inbound bool, address string) *Link {
	l := &Link{
		identity: who, inbound: inbound, address: address, since: time.Now(),
		stream: s, queue: newQueue(&m.queued), limits: &m.limits, delay: m.cfg.Delay,
		up: make(chan struct{}), down: make(chan struct{}),
	}
	l.ctx, l.cancel = context.WithCancelCause(context.Background())
	return l
}

// Peer is the key that the other side proved.
func (l *Link) Peer() channel.NodeID { return l.id }

// Features are those that both sides have.
func (l *Link) Features() Features { return l.features }

// Done is closed when the link ends, which may be before Handler.Down.
func (l *Link) Done() <-chan struct{} { return l.ctx.Done() }

// Err says why the link ended, and is nil until then.
func (l *Link) Err() error { return context.Cause(l.ctx) }

// Send queues a frame, and neither blocks nor keeps it. On a link that has ended
// it does nothing. A full queue ends the link, so no frame is ever skipped.
func (l *Link) Send(frame *peerv1.Frame) {
	if l.ctx.Err() != nil {
		return
	}
	raw, err := encodeFrame(frame)
	if err == nil {
		err = l.queue.push(raw)
	}
	if err != nil {
		l.end(err)
	}
}

// SendWait queues a frame once little else is queued, so that bulk traffic
// neither fills the queue nor holds up Send.
func (l *Link) SendWait(ctx context.Context, frame *peerv1.Frame) error {
	raw, err := encodeFrame(frame)
	if err != nil {
		return err
	}
	for l.ctx.Err() == nil {
		retry := l.queue.offer(raw)
		if retry == nil {
			return nil
		}
		select {
		case <-retry:
		case <-l.Done():
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return ErrLinkDown
}

// Close ends the link without blocking. What was sent before still goes out, and
// then the reason. Either side may dial again.
func (l *Link) Close(reason string) { l.end(errors.New(reason)) }

func (l *Link) end(cause error) {
	l.closeOnce.Do(func() {
		last, _ := encodeFrame(goodbye(cause.Error())) // short and valid UTF-8
		l.queue.close(last)
		l.cancel(cause)
		time.AfterFunc(l.delay+lingerTimeout, l.stream.close)
	})
}

// run drives the link until it has ended and its connection is gone. previous
// is the down channel of the peer's last link.
func (l *Link) run(h Handler, previous <-chan struct{}) {
	var loops sync.WaitGroup
	loops.Go(l.write)
	l.beat()
	if previous != nil {
		<-previous
	}
	announced := l.ctx.Err() == nil
	if announced {
		h.Up(l)
		close(l.up)
	}
	loops.Go(func() { l.read(h) })
	<-l.Done()
	if announced {
		l.delivering.Lock()
		h.Down(l)
		l.delivering.Unlock()
	}
	close(l.down)
	loops.Wait()
}

// write empties the queue even after a failure, which the reader reports: it
// may yet find the peer's reason.
func (l *Link) write() {
	var err error
	for frame := range delayed(l.queue.all, l.delay) {
		if err == nil {
			err = l.stream.grpc.SendMsg(frame)
		}
	}
}

// read goes on after the link has ended, until the peer hangs up, since to
// close first could lose our last frames.
func (l *Link) read(h Handler) {
	defer l.stream.close()
	limiter := rate.NewLimiter(rate.Limit(l.limits.frameRate), frameBurst)
	for {
		l.waiting.Store(l.now())
		frame, size, err := l.stream.receive()
		l.waiting.Store(0)
		if err != nil {
			l.end(err)
			if errors.Is(err, errFrameMemory) || errors.Is(err, errFrameMalformed) {
				continue // the stream can still carry the reason
			}
			return
		}
		if limiter.WaitN(l.ctx, 1+size/frameRateUnit) == nil {
			l.dispatch(h, frame)
		}
	}
}

func (l *Link) dispatch(h Handler, frame *peerv1.Frame) {
	switch body := frame.GetBody().(type) {
	case *peerv1.Frame_Ping:
		l.Send(&peerv1.Frame{Body: &peerv1.Frame_Pong{Pong: body.Ping}})
	case *peerv1.Frame_Pong:
		if sent := l.pinged.Load(); body.Pong == uint64(sent) {
			l.roundTrip.Store(l.now() - sent)
		}
	case *peerv1.Frame_Hello, *peerv1.Frame_Welcome:
		l.Close("a handshake frame came after the handshake")
	case *peerv1.Frame_Channel, *peerv1.Frame_Gossip:
		l.delivering.Lock()
		defer l.delivering.Unlock()
		if l.ctx.Err() == nil {
			h.Receive(l, frame)
		}
	}
}

// beat pings the peer and checks on it, now and at every interval. Time that
// the reader spends in the Handler does not count as the peer's silence.
func (l *Link) beat() {
	now := l.now()
	if since := l.waiting.Load(); since != 0 && time.Duration(now-since) > l.limits.silence {
		l.end(fmt.Errorf("no word from the peer for %s", l.limits.silence))
	}
	if l.ctx.Err() == nil {
		l.pinged.Store(now)
		l.Send(&peerv1.Frame{Body: &peerv1.Frame_Ping{Ping: uint64(now)}})
		time.AfterFunc(l.limits.ping, l.beat)
	}
}

func (l *Link) now() int64 { return max(1, int64(time.Since(l.since))) }
