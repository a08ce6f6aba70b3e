package rent

import (
	"time"

	"github.com/htlc-gp/gpd/penalty"
)

const (
	// leftOut is what a payer does not count, for the round that carries the release.
	leftOut = time.Second
	// handover is how long a payee takes to get a release to a payer that answers.
	// It pays for an outage that begins in that time. Later it is waiting on the
	// payer, who could otherwise leave leases lying until the payee next goes down.
	handover = 2 * time.Second
)

// Meter times one lease, at one of its ends. A payer's runs from its signature
// until the release is irrevocable. A payee's runs from the lease's arrival until
// the release is ready, and stands still until the payee takes the attempt on.
type Meter struct {
	From  reading  `cbor:"1,keyasint"`
	Until *reading `cbor:"2,keyasint,omitempty"`
	// Blind is set if the node did not know the chain's height at From.
	Blind bool `cbor:"3,keyasint,omitempty"`
	// Refused is set if the payee refuses the lease's terms, and so owes nothing.
	Refused bool `cbor:"4,keyasint,omitempty"`
	// Reason is the onion error with which the payee rejects the lease.
	Reason []byte `cbor:"5,keyasint,omitempty"`
	// Anew is set if the payer counts from a late countersignature.
	Anew bool `cbor:"6,keyasint,omitempty"`
}

// Start gives a meter that runs from now.
func (c *Clock) Start() *Meter { return &Meter{From: c.mark(), Blind: c.blind} }

// Stop keeps the first moment at which it was called, and reports whether that is now.
func (c *Clock) Stop(m *Meter) bool {
	if m.Until != nil {
		return false
	}
	m.Until = new(c.mark())
	return true
}

// Resume has a meter count as if it had never stopped.
func (c *Clock) Resume(m *Meter) {
	if m.Until = nil; m.Blind {
		now := c.mark()
		m.From.Elapsed.Blocks, m.From.Down.Blocks, m.Blind = now.Elapsed.Blocks, now.Down.Blocks, false
	}
}

// Stopped reports whether the meter stands still.
func (m *Meter) Stopped() bool { return m.Until != nil }

// Idle is how long ago the meter stopped, or zero.
func (c *Clock) Idle(m *Meter) time.Duration {
	if m.Until == nil {
		return 0
	}
	return c.read().Elapsed.Time - m.Until.Elapsed.Time
}

// Age is the time since the lease began, whatever happened in it.
func (c *Clock) Age(m *Meter) (time.Duration, penalty.Blocks) {
	age := m.known(c.read().Elapsed.minus(m.From.Elapsed))
	return age.Time, age.Blocks
}

func (m *Meter) known(s span) span {
	if m.Blind {
		s.Blocks = 0
	}
	return s
}

// payeeHeld counts the payee's own outages against it.
func (c *Clock) payeeHeld(m *Meter) span {
	if m.Until == nil {
		return m.known(c.read().Elapsed.minus(m.From.Elapsed))
	}
	return m.known(m.Until.Elapsed.minus(m.From.Elapsed).plus(c.downAfter(*m.Until, handover)))
}

// payerHeld leaves the payer's own outages out.
func (c *Clock) payerHeld(m *Meter) span {
	until := c.read()
	if m.Until != nil {
		until = *m.Until
	}
	return m.known(until.uptime().minus(m.From.uptime())).minus(span{Time: leftOut})
}
