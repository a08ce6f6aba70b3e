// Package driver runs a node's core. One goroutine takes the inputs that
// have gathered, has the core store their effects in one durable write, and only
// then sends. So the busier a node is, the more each write carries. What a batch
// does is in internal/loop, and this package adds the goroutines and the clock.
package driver

import (
	"context"
	"errors"
	"log/slog"
	"runtime"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/chain/sweep"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/internal/loop"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

const (
	// maxQueued bounds the inputs that wait. Beyond it, peers and callers are
	// made to wait.
	maxQueued = 1024
	// maxBatch lets the next node start on a burst while this one works on the rest.
	maxBatch = 32
)

// ErrStopped says that the node is stopping. A command that meets it may or may
// not have been stored.
var ErrStopped = errors.New("the node is shutting down")

// Conn is a connection to a peer. Neither method blocks.
type Conn interface {
	Peer() channel.NodeID
	Send(*peerv1.Frame)
	Close(reason string)
}

// input runs in the core's goroutine. Its done, if any, is closed once its
// effects are durable.
type input struct {
	run  func()
	done chan struct{}
}

// Driver is safe for concurrent use.
type Driver struct {
	node    *node.Node
	inputs  chan input
	stopped chan struct{}
	errands *loop.Errands
	events  subscribers
	// loop belongs to the core's goroutine.
	loop *loop.Loop
}

// New takes over a node. Nothing happens until Run.
func New(n *node.Node, wallet sweep.Wallet, mempool sweep.Mempool, log *slog.Logger) *Driver {
	d := &Driver{node: n, inputs: make(chan input, maxQueued), stopped: make(chan struct{}), errands: loop.NewErrands(wallet, mempool, log)}
	d.loop = loop.New(n, d.errands, d.events.publish)
	return d
}

// Run returns when ctx ends, or with an error when a write fails. Nothing that
// depends on a failed write has been sent.
func (d *Driver) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		d.runErrands(ctx)
		return nil
	})
	group.Go(func() error {
		defer d.events.close()
		defer close(d.stopped)
		return d.runCore(ctx)
	})
	return group.Wait()
}

func (d *Driver) runErrands(ctx context.Context) {
	var again <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-d.errands.Wake():
		case <-again:
		}
		if again = nil; d.errands.Run(ctx, d.Do) {
			again = time.After(loop.Recheck)
		}
	}
}

func (d *Driver) runCore(ctx context.Context) error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	var batch []input
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-timer.C:
		case in := <-d.inputs:
			batch = append(batch, in)
		}
		for range min(len(d.inputs), maxBatch-1) {
			batch = append(batch, <-d.inputs)
		}
		now := time.Now()
		out, err := d.loop.Batch(now, func() {
			d.loop.CheckPunctual(now)
			for _, in := range batch {
				in.run()
			}
		})
		if err != nil {
			return err
		}
		d.loop.Deliver(out)
		for _, in := range batch {
			if in.done != nil {
				close(in.done)
			}
		}
		clear(batch)
		batch = batch[:0]
		d.prepare()
		timer.Reset(time.Until(d.loop.Wake()))
	}
}

// prepare uses the wait for the peers' answers.
func (d *Driver) prepare() {
	runtime.Gosched() // the senders first
	for more := true; more && len(d.inputs) == 0; {
		more = d.node.Links.Prepare()
	}
}

func (d *Driver) enqueue(ctx context.Context, in input) error {
	select {
	case d.inputs <- in:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-d.stopped:
		return ErrStopped
	}
}

// post queues an input that nobody waits for. One that meets a stopped node is
// like a message lost in a crash.
func (d *Driver) post(run func()) { _ = d.enqueue(context.Background(), input{run: run}) }

// Do runs f in the core's goroutine, and returns once what f changed or saw is
// durable. f must not block, and must copy whatever it wants to keep. ctx only
// bounds the wait for a place in the queue: f never runs after Do has returned.
func (d *Driver) Do(ctx context.Context, f func(*node.Node) error) error {
	var result error
	in := input{run: func() { result = f(d.node) }, done: make(chan struct{})}
	if err := d.enqueue(ctx, in); err != nil {
		return err
	}
	select {
	case <-in.done:
		return result
	case <-d.stopped:
		return ErrStopped
	}
}

// Stopped is closed once the core runs no more. Whoever waits for a callback
// from the core should wait for this too.
func (d *Driver) Stopped() <-chan struct{} { return d.stopped }

// ChainIdle reports whether btcd has been given all that the core wants
// published. Ask after Do, to go with node.Idle.
func (d *Driver) ChainIdle() bool { return d.errands.Idle() }

// Block hands over the next block, and waits until the core has it stored. Far
// from the tip it waits only for the last of a batch, so that they share a write.
func (d *Driver) Block(ctx context.Context, b block.Block) error {
	if b.Msg != nil && b.Height+maxBatch < b.Tip && b.Height%maxBatch != 0 {
		return d.enqueue(ctx, input{run: func() { d.node.Block(b) }})
	}
	return d.Do(ctx, func(n *node.Node) error {
		n.Block(b)
		return nil
	})
}

// InTouch says that the chain's follower has caught up with btcd, or has lost it.
func (d *Driver) InTouch(inTouch bool) { d.post(func() { d.loop.InTouch(inTouch) }) }

// Up says that a peer has connected. Calls about one peer must come in order.
func (d *Driver) Up(conn Conn) { d.post(func() { d.loop.Up(conn) }) }

// Receive hands over a peer's message. It blocks while the core is behind.
func (d *Driver) Receive(conn Conn, m *peerv1.ChannelMessage) {
	d.post(func() { d.node.Receive(conn.Peer(), m) })
}

// Down says that a peer has gone.
func (d *Driver) Down(conn Conn) { d.post(func() { d.loop.Down(conn.Peer()) }) }
