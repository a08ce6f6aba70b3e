// Package rent holds the clocks of htlc-gp-rent, and what a node decides by them:
// which leases it takes, what it bills and claims, and when it gives way. Each
// side of a channel counts by itself, so clocks need not agree. The arithmetic is
// package penalty's, and the rules that both sides enforce are package channel's.
package rent

import (
	"slices"
	"time"

	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// heartbeat is how often a node with leases stores that it is running.
	heartbeat = time.Second
	// keptOutages bounds the record. Forgetting one only lowers a bill.
	keptOutages = 32
)

// span is a stretch of time, by the clock and by the chain.
type span struct {
	Time   time.Duration  `cbor:"1,keyasint,omitempty"`
	Blocks penalty.Blocks `cbor:"2,keyasint,omitempty"`
}

func (s span) plus(t span) span { return span{s.Time + t.Time, s.Blocks + t.Blocks} }

func (s span) minus(t span) span {
	return span{max(s.Time-t.Time, 0), s.Blocks - min(s.Blocks, t.Blocks)}
}

// reading is a moment in a node's life. Neither part ever runs backward.
type reading struct {
	Elapsed span `cbor:"1,keyasint,omitzero"`
	// Down is the part of Elapsed in which the node did not run.
	Down span `cbor:"2,keyasint,omitzero"`
}

func (r reading) uptime() span { return r.Elapsed.minus(r.Down) }

// Clock is a node's own count of time, across restarts.
type Clock struct {
	env *step.Env
	rec struct {
		Now    reading `cbor:"1,keyasint"`
		WallMS int64   `cbor:"2,keyasint"`
		// Outages are when the newest ones began.
		Outages []reading `cbor:"3,keyasint,omitempty"`
	}
	// last is when Now was read, and stored when it was last written.
	last   time.Time
	stored time.Duration
	// blind lasts from a start until the node knows the chain's height.
	blind bool
	// owed is set while some record holds a reading that the store's clock has not reached.
	owed bool
}

// OpenClock counts the time since the last heartbeat as an outage.
func OpenClock(env *step.Env) *Clock {
	c := &Clock{env: env, last: env.Now, blind: true}
	if env.Store.Get(step.Heartbeat.Key(), &c.rec) {
		c.last = time.UnixMilli(c.rec.WallMS)
		c.Stalled(env.Now.Sub(c.last))
	}
	return c
}

// Stalled says that the node did not run for the last d.
func (c *Clock) Stalled(d time.Duration) {
	now := c.read()
	d = min(max(d, 0), now.uptime().Time)
	now.Elapsed.Time -= d
	c.rec.Outages = append(c.rec.Outages[max(0, len(c.rec.Outages)+1-keptOutages):], now)
	c.rec.Now.Down.Time += d
}

// Tip gives the height of the chain. The first call after a start shows what the outage missed.
func (c *Clock) Tip(height penalty.Height) {
	now := &c.rec.Now
	mined := penalty.Height(now.Elapsed.Blocks).Until(height)
	if now.Elapsed.Blocks += mined; c.blind {
		now.Down.Blocks += mined
	}
	c.blind = false
}

func (c *Clock) read() reading {
	c.rec.Now.Elapsed.Time += max(c.env.Now.Sub(c.last), 0)
	c.last = c.env.Now
	return c.rec.Now
}

// mark is read, for a reading that is stored.
func (c *Clock) mark() reading {
	c.owed = true
	return c.read()
}

// downAfter is the length of the outages that began within some uptime after a reading.
func (c *Clock) downAfter(from reading, within time.Duration) span {
	end := c.read()
	switch i := slices.IndexFunc(c.rec.Outages, func(r reading) bool { return r.uptime().Time > from.uptime().Time+within }); {
	case i == 0:
		return span{} // any that are forgotten may have begun later too
	case i > 0:
		end = c.rec.Outages[i]
	}
	return end.Down.minus(from.Down)
}

// Flush stores the heartbeat. Only a node with leases needs one.
func (c *Clock) Flush(leases bool) {
	if now := c.read().Elapsed.Time; c.owed || leases && now-c.stored >= heartbeat {
		c.rec.WallMS, c.stored, c.owed = c.env.Now.UnixMilli(), now, false
		c.env.Store.Put(step.Heartbeat.Key(), &c.rec)
	}
}
