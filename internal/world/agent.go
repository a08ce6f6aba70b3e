package world

import (
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// agent is a scheduled host's driver.
type agent struct {
	disk scratch
	mail []func()
	// wake and tick are when a batch is next due for a payment or a turn, and for the timers.
	wake, tick time.Time
}

// poll is how often a daemon looks again at a payment that waits for a slot.
const poll = 25 * time.Millisecond

// Post has input run in the host's next batch, as a daemon does with a command.
func (s *Schedule) Post(h *Host, input func()) {
	if len(h.agent.mail) == 0 {
		s.ready = append(s.ready, h)
	}
	h.agent.mail = append(h.agent.mail, input)
}

func (s *Schedule) readMail(h *Host) {
	mail := h.agent.mail
	h.agent.mail = nil
	s.command(h, func() {
		for _, input := range mail {
			input()
		}
	})
}

func (s *Schedule) command(h *Host, inputs func()) {
	s.batch(h, inputs)
	s.tickIn(h, tick)
}

func (s *Schedule) batch(h *Host, inputs func()) {
	now := s.w.Now
	h.SetTime(now)
	inputs()
	out, err := h.Commit()
	s.w.must(err)
	if h.loop.Deliver(out); !h.errands.Idle() {
		h.Sweep()
	}
	launch := h.Payments.NextLaunch()
	if !launch.IsZero() && !launch.After(now) {
		launch = now.Add(poll)
	}
	for _, at := range [...]time.Time{launch, h.Links.NextTurn()} {
		if !at.IsZero() {
			s.alarm(&h.agent.wake, at, func() { s.command(h, func() {}) })
		}
	}
}

// alarm runs f at a time, unless one is set for no later. An earlier one replaces it.
func (s *Schedule) alarm(set *time.Time, at time.Time, f func()) {
	if !set.IsZero() && !set.After(at) {
		return
	}
	*set = at
	s.After(at.Sub(s.w.Now), func() {
		if set.Equal(at) {
			*set = time.Time{}
			f()
		}
	})
}

// tickIn goes on for as long as anything waits for the clock. Once every grace
// is over, a timer may be late by a hundredth of its time.
func (s *Schedule) tickIn(h *Host, d time.Duration) {
	if a := &h.agent; !a.tick.IsZero() && a.tick.Sub(s.w.Now) <= d {
		return
	}
	s.alarm(&h.agent.tick, s.w.Now.Add(d), func() {
		var age time.Duration
		var timed bool
		switch s.batch(h, func() { age, timed = h.TickTimed() }); {
		case timed && age > penalty.MaxGrace:
			s.tickIn(h, age/100)
		case timed:
			s.tickIn(h, tick)
		}
	})
}

// line is a connection, as one of its ends sees it.
type line struct {
	s        *Schedule
	from, to *Host
	cut      *bool
}

// Connect joins two running hosts, and does so again whenever one drops the other.
func (s *Schedule) Connect(a, b *Host) {
	cut := new(bool)
	for _, l := range []line{{s, a, b, cut}, {s, b, a, cut}} {
		s.Post(l.from, func() { l.from.loop.Up(l) })
	}
}

func (l line) Peer() channel.NodeID { return l.to.ID }

func (l line) Send(f *peerv1.Frame) {
	m := f.GetChannel()
	receive := func() {
		if !*l.cut {
			l.to.Receive(l.from.ID, m)
		}
	}
	if l.s.Delay == 0 {
		l.s.Post(l.to, receive)
	} else {
		l.s.After(l.s.Delay, func() { l.s.Post(l.to, receive) })
	}
}

func (l line) Close(string) {
	if *l.cut {
		return
	}
	*l.cut = true
	l.s.w.Drops++
	l.s.Post(l.from, func() { l.from.loop.Down(l.to.ID) })
	l.s.Post(l.to, func() { l.to.loop.Down(l.from.ID) })
	l.s.After(time.Second, func() { l.s.Connect(l.from, l.to) })
}

// ForgetInvoice drops one that nobody will pay or look up again.
func (h *Host) ForgetInvoice(hash channel.PaymentHash) {
	delete(h.agent.disk, string(step.Invoices.Key(hash[:]...)))
}
