// Package simulated is the engine that runs real node cores in a simulated world,
// by its clock. A seed always gives the same run.
package simulated

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// Caveat is what a report must say of this engine.
const Caveat = "The simulated engine runs the daemon's own node cores, with their messages, onions, scripts and claims. " +
	"It puts off a channel's signatures until one of its transactions is published, and puts a hash in the place of an onion's key agreement. A daemon does neither. " +
	"Its nodes compute in no time, never crash, keep no record for a restart, and all see the same graph at once."

type engine struct {
	world    *world.World
	schedule *world.Schedule
	spec     *lab.Spec
	hosts    map[string]*host
	names    map[channel.NodeID]string
	// channels has the topology's.
	channels []pair
	began    time.Duration
}

type host struct {
	*world.Host
	finalExpiry penalty.Blocks
	// hidden are the peers' ends of its private channels.
	hidden []*link.Link
}

// pair is a channel's ends, the opener's first.
type pair [2]*link.Link

// broken ends a run in which the world has met a broken rule.
type broken struct{ error }

func (b *broken) Errorf(format string, args ...any) { b.error = fmt.Errorf(format, args...) }
func (b *broken) FailNow()                          { panic(b) }

func catch(err *error) {
	switch cause := recover().(type) {
	case nil:
	case *broken:
		*err = cause.error
	default:
		panic(cause)
	}
}

func (e *engine) must(err error) { e.world.Require(err == nil, "%v", err) }

// Launch is a lab.Launcher.
func Launch(ctx context.Context, t *topology.Topology, s *lab.Spec) (_ lab.Engine, err error) {
	defer catch(&err)
	w := world.New(new(broken), s.Seed)
	e := &engine{world: w, schedule: w.Schedule(), spec: s, hosts: map[string]*host{}, names: map[channel.NodeID]string{}}
	if err := e.build(ctx, t); err != nil {
		return nil, err
	}
	e.began, e.schedule.Delay = e.schedule.Now(), s.Delay
	var mine func()
	mine = func() {
		e.schedule.Mine()
		e.After(s.BlockInterval, mine)
	}
	e.After(s.BlockInterval, mine)
	return e, nil
}

func (e *engine) Now() time.Duration              { return e.schedule.Now() - e.began }
func (e *engine) After(d time.Duration, f func()) { e.schedule.After(d, f) }
func (e *engine) Close() error                    { return nil }

func (e *engine) Misbehave(node, mode string) {
	h := e.hosts[node]
	h.Rogue = true
	e.schedule.Post(h.Host, func() { e.must(h.Node.Misbehave(mode)) })
}

// stride is how much time passes before an interrupt is noticed.
const stride = 10 * time.Second

func (e *engine) Pass(ctx context.Context, d time.Duration) (err error) {
	defer catch(&err)
	for ; d > 0 && ctx.Err() == nil; d -= stride {
		e.schedule.Pass(min(d, stride))
	}
	return ctx.Err()
}

func (e *engine) Drain(ctx context.Context) error {
	for step, end := time.Second, e.world.Chain.Height()+lab.MostBlocksToDrain; e.world.Chain.Height() < end; step = min(2*step, e.spec.BlockInterval) {
		if err := e.Pass(ctx, step); err != nil || !e.world.AnyHost(busy) {
			return err
		}
	}
	return errors.New("a payment or a close never ends")
}

func busy(h *world.Host) bool {
	return !h.Idle() || h.Switch.Attempts() != 0 || h.Payments.Count(payments.InFlight) != 0 ||
		slices.ContainsFunc(h.Links.All(), func(l *link.Link) bool { return l.Phase() != link.Open && l.Phase() != link.Closed })
}

func (e *engine) ExtendHistory(_ context.Context, observed, asIf time.Duration) (err error) {
	defer catch(&err)
	for _, h := range e.world.Hosts {
		h.Do(func() { e.must(h.Switch.ExtendHistory(observed, asIf)) })
	}
	return nil
}

func (e *engine) Books(context.Context) (all []lab.Books, _ error) {
	for _, h := range e.world.Hosts {
		wallet, err := h.Wallet.Balance()
		if err != nil {
			return nil, err
		}
		b := lab.Books{Ledger: ledger.Totals{}, Free: world.Msat(wallet.Confirmed + wallet.Unconfirmed + wallet.Locked)}
		for kind := ledger.RoutingFee; kind <= ledger.Burned; kind++ {
			b.Ledger[kind] = h.Ledger.Total(kind)
		}
		for _, l := range h.Links.All() {
			if c := l.Channel(); l.Phase() == link.Open {
				b.Free, b.Locked = b.Free+int64(c.Agreed.Balances[c.Local]), b.Locked+int64(locked(&c.Agreed, c.Local))
				b.Peers = append(b.Peers, e.names[l.Peer()])
			}
		}
		all = append(all, b)
	}
	return all, nil
}

func locked(s *channel.State, side channel.Side) penalty.MSat {
	sum := s.Staked()[side]
	for i := range s.Locks {
		if lock := &s.Locks[i]; lock.ID.Payer != side {
			sum += lock.Deposit
		} else if lock.Paid {
			sum += lock.Amount
		}
	}
	return sum
}
