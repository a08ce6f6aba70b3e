package lab

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/htlc-gp/gpd/daemon/payments"
)

// mostSamples is one an hour for two weeks. They are at least a second apart.
const mostSamples = 336

// Watcher hears of a run while it is played.
type Watcher interface {
	// Ended is told of each payment after the warm-up, with when it began and ended.
	Ended(p Payment, o Outcome, honest bool, began, ended time.Duration)
	// Progress is the share of the run that has been played.
	Progress(done float64)
}

// run is one that is being played.
type run struct {
	spec    *Spec
	engine  Engine
	watcher Watcher
	began   time.Duration
	tally
}

// Play plays a run. attacker is nil in peace.
func Play(ctx context.Context, s *Spec, attacker Attacker, launch Launcher, w Watcher) (_ *Measures, err error) {
	network := s.Topology
	if attacker != nil {
		network = attacker.Network()
	}
	engine, err := launch(ctx, network, s)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, engine.Close()) }()
	r := &run{spec: s, engine: engine, watcher: w, tally: newTally(s.Topology, network)}
	if r.opened, err = engine.Books(ctx); err != nil {
		return nil, err
	}
	if err := r.warmUp(ctx); err != nil {
		return nil, fmt.Errorf("in the warm-up: %w", err)
	}
	if r.before, err = engine.Books(ctx); err != nil {
		return nil, err
	}
	if err := r.measure(ctx, attacker); err != nil {
		return nil, err
	}
	return r.finish(ctx)
}

func (r *run) warmUp(ctx context.Context) error {
	s := r.spec
	if s.Warmup == 0 {
		return nil
	}
	newGenerator(s.Traffic, s.Topology, s.Seed, warmupStream).send(r.engine, s.Warmup, func(p Payment) { r.engine.Pay(p, func(Outcome) {}) })
	if err := r.inSteps(ctx, s.Warmup, 0, func(time.Duration) error { return nil }); err != nil {
		return err
	}
	if err := r.engine.Drain(ctx); err != nil || !s.Topology.Protocol.Accountable() || s.History <= s.Warmup {
		return err
	}
	return r.engine.ExtendHistory(ctx, s.Warmup, s.History)
}

// inSteps lets d pass, of which done has come before.
func (r *run) inSteps(ctx context.Context, d, done time.Duration, each func(at time.Duration) error) error {
	began, steps := r.engine.Now(), min(mostSamples, max(d/time.Second, 1))
	for i := range steps {
		at := d - d/steps*(steps-1-i)
		if err := r.engine.Pass(ctx, began+at-r.engine.Now()); err != nil {
			return err
		}
		if err := each(at); err != nil {
			return err
		}
		r.watcher.Progress(float64(done+at) / float64(r.spec.Warmup+r.spec.Duration))
	}
	return nil
}

func (r *run) measure(ctx context.Context, attacker Attacker) error {
	s := r.spec
	r.began = r.engine.Now()
	r.sample(0, r.before)
	if attacker != nil {
		attacker.Start(attackerStage{r.engine, r})
		defer attacker.Stop()
	}
	newGenerator(s.Traffic, s.Topology, s.Seed, measuredStream).send(r.engine, s.Duration, func(p Payment) {
		r.pay(p, true, func(o Outcome) { r.count(p, &o) })
	})
	return r.inSteps(ctx, s.Duration, s.Warmup, func(at time.Duration) error {
		books, err := r.engine.Books(ctx)
		if err == nil {
			r.sample(at, books)
		}
		return err
	})
}

func (r *run) pay(p Payment, honest bool, done func(Outcome)) (cancel func()) {
	began := r.engine.Now() - r.began
	return r.engine.Pay(p, func(o Outcome) {
		r.watcher.Ended(p, o, honest, began, r.engine.Now()-r.began)
		done(o)
	})
}

// attackerStage has an attacker's payments counted and written too.
type attackerStage struct {
	Stage
	run *run
}

func (s attackerStage) Pay(p Payment, done func(Outcome)) (cancel func()) {
	s.run.AttackerPayments++
	return s.run.pay(p, false, done)
}

func (r *run) finish(ctx context.Context) (*Measures, error) {
	if err := r.engine.Drain(ctx); err != nil {
		return nil, fmt.Errorf("at the end: %w", err)
	}
	books, err := r.engine.Books(ctx)
	if err != nil {
		return nil, err
	}
	return &r.Measures, r.close(r.engine.Now()-r.began, books)
}

// StatusNames spell how a payment ended, as gpcli does.
var StatusNames = map[payments.Status]string{payments.Succeeded: "succeeded", payments.Failed: "failed", payments.Griefed: "griefed"}
