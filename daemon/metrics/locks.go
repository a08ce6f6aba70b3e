package metrics

import (
	"sync"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/step"
)

var stepNames = map[step.EventKind]string{
	step.Proposed: "proposed", step.Rejected: "rejected", step.DepositLocked: "deposit_locked",
	step.PaymentLocked: "payment_locked", step.Aborted: "aborted", step.Settled: "settled",
	step.Cancelled: "cancelled", step.Forfeited: "forfeited", step.TimedOut: "timed_out",
	step.Leased: "leased", step.RentPaid: "rent_paid", step.Disputed: "disputed",
}

var oldestHeld = describe("gpd_oldest_held_seconds", "Age of the oldest lock that is not yet released.", "peer", "direction")

// locks follows the core's events to see how long money stays locked.
type locks struct {
	steps *prometheus.CounterVec
	held  *prometheus.HistogramVec
	now   func() time.Time

	mu   sync.Mutex
	open map[lockKey]openLock
}

type lockKey struct {
	channel wire.OutPoint
	id      channel.LockID
}

type openLock struct {
	side
	since time.Time
}

type side struct {
	peer     channel.NodeID
	outgoing bool
}

func newLocks() *locks {
	return &locks{
		steps: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "gpd_contract_steps_total", Help: "Steps of all contracts, forwarded ones too.",
		}, []string{"step", "direction"}),
		held: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "gpd_held_seconds", Help: "Time from locking money to its release.",
			Buckets: []float64{0.01, 0.05, 0.25, 1, 5, 30, 120, 600, 3600, 6 * 3600, 24 * 3600},
		}, []string{"peer", "direction"}),
		now:  time.Now,
		open: map[lockKey]openLock{},
	}
}

func (l *locks) observe(events []step.Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i := range events {
		e := &events[i]
		name, ofLock := stepNames[e.Kind]
		if !ofLock {
			continue
		}
		l.steps.WithLabelValues(name, direction(e.Outgoing)).Inc()
		key := lockKey{e.Channel, e.Lock.ID}
		lock, known := l.open[key]
		switch e.Kind {
		case step.Proposed, step.Aborted, step.RentPaid, step.Disputed:
		case step.Leased, step.DepositLocked, step.PaymentLocked:
			if !known {
				l.open[key] = openLock{side{e.Peer, e.Outgoing}, e.Time}
			}
		default:
			if known {
				l.held.WithLabelValues(e.Peer.String(), direction(e.Outgoing)).Observe(e.Time.Sub(lock.since).Seconds())
				delete(l.open, key)
			}
		}
	}
}

func (l *locks) Describe(out chan<- *prometheus.Desc) {
	l.steps.Describe(out)
	l.held.Describe(out)
	out <- oldestHeld
}

func (l *locks) Collect(out chan<- prometheus.Metric) {
	l.steps.Collect(out)
	l.held.Collect(out)
	for s, age := range l.oldest() {
		out <- prometheus.MustNewConstMetric(oldestHeld, prometheus.GaugeValue, age.Seconds(), s.peer.String(), direction(s.outgoing))
	}
}

func (l *locks) oldest() map[side]time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	ages, now := map[side]time.Duration{}, l.now()
	for _, lock := range l.open {
		ages[lock.side] = max(ages[lock.side], now.Sub(lock.since))
	}
	return ages
}
