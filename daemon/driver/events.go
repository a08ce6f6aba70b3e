package driver

import (
	"errors"
	"sync"

	"github.com/htlc-gp/gpd/daemon/step"
)

// maxBehind is how many batches of events a subscriber may leave unread.
const maxBehind = 1024

// ErrTooSlow ends a subscription whose reader fell too far behind.
var ErrTooSlow = errors.New("the reader fell too far behind the node's events")

// Subscription gets every event from when it was made.
type Subscription struct {
	events chan []step.Event
	err    error
	owner  *subscribers
}

// Events gives batches, which readers share and must not change. When it is
// closed, Err says why.
func (s *Subscription) Events() <-chan []step.Event { return s.events }

// Err is ErrTooSlow or ErrStopped once Events is closed, or nil after Close.
func (s *Subscription) Err() error { return s.err }

// Close ends the subscription.
func (s *Subscription) Close() {
	s.owner.mu.Lock()
	defer s.owner.mu.Unlock()
	s.owner.end(s, nil)
}

type subscribers struct {
	mu        sync.Mutex
	all       map[*Subscription]bool
	observers []func([]step.Event)
	closed    bool
}

// Subscribe starts a subscription.
func (d *Driver) Subscribe() *Subscription {
	e := &d.events
	s := &Subscription{events: make(chan []step.Event, maxBehind), owner: e}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.all == nil {
		e.all = map[*Subscription]bool{}
	}
	if e.all[s] = true; e.closed {
		e.end(s, ErrStopped)
	}
	return s
}

// Observe has f called with every batch of events, in the core's goroutine. It
// misses none, and so must be quick.
func (d *Driver) Observe(f func([]step.Event)) {
	d.events.mu.Lock()
	defer d.events.mu.Unlock()
	d.events.observers = append(d.events.observers, f)
}

func (e *subscribers) publish(events []step.Event) {
	if len(events) == 0 {
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, observe := range e.observers {
		observe(events)
	}
	for s := range e.all {
		select {
		case s.events <- events:
		default:
			e.end(s, ErrTooSlow)
		}
	}
}

func (e *subscribers) close() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.closed = true
	for s := range e.all {
		e.end(s, ErrStopped)
	}
}

func (e *subscribers) end(s *Subscription, err error) {
	if e.all[s] {
		delete(e.all, s)
		s.err = err
		close(s.events)
	}
}
