// Package live is the engine that runs gpd processes and btcd, by the wall clock.
// It reaches them only through their control API.
package live

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/lab"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// Caveat is what a report must say of this engine.
const Caveat = "The real engine runs a gpd process for each node, and btcd, by the wall clock. " +
	"Whatever depends on time, or on a sender's random mask, differs a little from one run to the next. " +
	"After the run's duration it mines as fast as the nodes follow, until every dispute has ended."

type engine struct {
	network *devnet.Network
	// channels has the topology's.
	channels []uint64
	began    time.Time

	// life ends with the first failure, and calls holds what waits for the goroutine in Pass or Drain.
	life  context.Context
	fail  context.CancelCauseFunc
	calls chan func()
	work  sync.WaitGroup
	// mining is held for each block, since btcd makes one at a time.
	mining sync.Mutex
	// paying counts the payments whose callbacks are yet to run.
	paying int
}

// Launcher finds gpd and btcd as devnet.Config does.
func Launcher(binDir string) lab.Launcher {
	return func(ctx context.Context, t *topology.Topology, s *lab.Spec) (lab.Engine, error) {
		network, err := devnet.Up(ctx, devnet.Config{Temporary: true, Topology: delayed(t, s.Delay), BinDir: binDir})
		if err != nil {
			return nil, err
		}
		e := &engine{network: network, calls: make(chan func())}
		e.life, e.fail = context.WithCancelCause(ctx)
		if e.channels, err = e.findChannels(ctx, t); err == nil {
			err = e.startPrograms(s)
		}
		if err != nil {
			return nil, errors.Join(err, e.Close())
		}
		e.began = time.Now()
		e.begin(func() error { return e.keepMining(s.BlockInterval) })
		return e, nil
	}
}

func delayed(t *topology.Topology, delay time.Duration) *topology.Topology {
	if delay == 0 {
		return t
	}
	slow := *t
	slow.Options = topology.Options{"peerdelay": delay.String()}
	maps.Copy(slow.Options, t.Options)
	return &slow
}

func (e *engine) findChannels(ctx context.Context, t *topology.Topology) (ids []uint64, err error) {
	points, err := e.network.ChannelPoints(ctx)
	if err != nil {
		return nil, err
	}
	byPoint := map[string]uint64{}
	for _, node := range e.network.Nodes() {
		channels, err := node.Channels(ctx)
		if err != nil {
			return nil, err
		}
		for _, c := range channels {
			byPoint[c.GetChannelPoint()] = c.GetChanId()
		}
	}
	for _, point := range points {
		ids = append(ids, byPoint[point])
	}
	if i := slices.Index(ids, 0); i >= 0 {
		return nil, fmt.Errorf("the channel from %s to %s is not open", t.Channels[i].Nodes[0], t.Channels[i].Nodes[1])
	}
	return ids, nil
}

func (e *engine) keepMining(interval time.Duration) error {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-e.life.Done():
			return nil
		case <-ticker.C:
			if err := e.mine(e.network.MineAtOnce); err != nil {
				return err
			}
		}
	}
}

func (e *engine) mine(how func(context.Context, int) error) error {
	e.mining.Lock()
	defer e.mining.Unlock()
	return how(e.life, 1)
}

// begin runs f beside the callbacks. Its failure ends the run.
func (e *engine) begin(f func() error) {
	e.work.Go(func() {
		if err := f(); err != nil {
			e.fail(err)
		}
	})
}

func (e *engine) call(f func()) {
	select {
	case e.calls <- f:
	case <-e.life.Done():
	}
}

func (e *engine) Now() time.Duration              { return time.Since(e.began) }
func (e *engine) After(d time.Duration, f func()) { time.AfterFunc(d, func() { e.call(f) }) }

// Misbehave does wait, so that the mode holds for the payments that follow.
func (e *engine) Misbehave(node, mode string) {
	if err := e.network.Node(node).SetMisbehaviour(e.life, mode); err != nil {
		e.fail(err)
	}
}

func (e *engine) Pass(_ context.Context, d time.Duration) error {
	for over := time.After(d); ; {
		select {
		case f := <-e.calls:
			f()
		case <-over:
			return nil
		case <-e.life.Done():
			return context.Cause(e.life)
		}
	}
}

const (
	// lull is how long no payment must have ended before Drain begins to mine.
	lull = 3 * time.Second
	// breath lets callbacks run between two looks at the nodes.
	breath = 20 * time.Millisecond
)

func (e *engine) Drain(ctx context.Context) error {
	for before := -1; e.paying != before; {
		before = e.paying
		for began := time.Now(); e.paying != 0 && time.Since(began) < lull; {
			if err := e.Pass(ctx, breath); err != nil {
				return err
			}
		}
	}
	for range lab.MostBlocksToDrain {
		if err := errors.Join(e.network.Settle(ctx), e.Pass(ctx, breath)); err != nil {
			return err
		}
		if busy, err := e.busy(ctx); err != nil || !busy {
			return err
		}
		if err := e.mine(e.network.Mine); err != nil {
			return err
		}
	}
	return errors.New("a payment or a close never ends")
}

func (e *engine) busy(ctx context.Context) (bool, error) {
	for _, node := range e.network.Nodes() {
		pending, err := node.PendingChannels(ctx, &pb.PendingChannelsRequest{})
		if err != nil {
			return false, err
		}
		channels, err := node.Channels(ctx)
		holds := slices.ContainsFunc(channels, func(c *pb.Channel) bool { return len(c.GetContracts()) != 0 })
		if err != nil || holds || len(pending.GetClosing())+len(pending.GetForceClosing()) != 0 {
			return true, err
		}
	}
	return e.paying != 0, nil
}

func (e *engine) ExtendHistory(ctx context.Context, observed, asIf time.Duration) error {
	request := &pb.ExtendHistoryRequest{ObservedSeconds: uint32(max(observed/time.Second, 1)), AsIfSeconds: uint32(asIf / time.Second)}
	for _, node := range e.network.Nodes() {
		if _, err := node.ExtendHistory(ctx, request); err != nil {
			return err
		}
	}
	return nil
}

func (e *engine) Close() error {
	e.fail(nil)
	e.work.Wait()
	return e.network.Close()
}
