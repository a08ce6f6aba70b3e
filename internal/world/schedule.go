package world

import (
	"container/heap"
	"time"
)

// Schedule runs a world by events, for weeks of its time. Its hosts never crash,
// and so keep only the records that they read while running. It audits no batch.
type Schedule struct {
	w *World
	// Delay is that of each message.
	Delay  time.Duration
	events events
	posted uint64
	// ready lists the hosts with mail, in the order in which they got it.
	ready []*Host
}

// Schedule takes over a world whose hosts are yet to start.
func (w *World) Schedule() *Schedule {
	w.schedule = &Schedule{w: w}
	return w.schedule
}

type event struct {
	at time.Duration
	// number keeps events of one moment in order.
	number uint64
	run    func()
}

// events is a heap.Interface.
type events []*event

func (e events) Len() int      { return len(e) }
func (e events) Swap(i, j int) { e[i], e[j] = e[j], e[i] }
func (e *events) Push(x any)   { *e = append(*e, x.(*event)) }
func (e events) Less(i, j int) bool {
	return e[i].at < e[j].at || e[i].at == e[j].at && e[i].number < e[j].number
}

func (e *events) Pop() any {
	last := len(*e) - 1
	top := (*e)[last]
	(*e)[last], *e = nil, (*e)[:last]
	return top
}

// Now is the time since the Epoch.
func (s *Schedule) Now() time.Duration { return s.w.Now.Sub(Epoch) }

// After has f run in d, outside any batch.
func (s *Schedule) After(d time.Duration, f func()) {
	s.posted++
	heap.Push(&s.events, &event{s.Now() + max(d, 0), s.posted, f})
}

// Pass runs all that is due within d.
func (s *Schedule) Pass(d time.Duration) {
	for end := s.Now() + d; ; {
		// Events of one moment come first, so that their commands share rounds.
		for len(s.events) != 0 && s.events[0].at <= s.Now() {
			heap.Pop(&s.events).(*event).run()
		}
		switch {
		case len(s.ready) != 0:
			ready := s.ready
			s.ready = nil
			for _, h := range ready {
				s.readMail(h)
			}
		case len(s.events) != 0 && s.events[0].at <= end:
			s.w.Now = Epoch.Add(s.events[0].at)
		default:
			s.w.Now = Epoch.Add(end)
			return
		}
	}
}

// Mine makes a block, which all hosts read at once.
func (s *Schedule) Mine() {
	s.w.Extend(1)
	for _, h := range s.w.Hosts {
		h.CatchUp()
	}
	// Nothing but a host's own publishing changes the mempool between blocks.
	s.After(time.Second, func() {
		for _, h := range s.w.Hosts {
			if !h.recheck.IsZero() {
				h.Sweep()
			}
		}
	})
}
