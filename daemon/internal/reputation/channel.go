package reputation

import (
	"maps"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// History is the part of a Channel that is stored. The rest follows from the Tickets in flight.
type History struct {
	ID channel.ID `cbor:"1,keyasint"`
	// Salt keeps peers from knowing which general slots they share.
	Salt [32]byte `cbor:"2,keyasint"`
	// SinceMS is when the history began.
	SinceMS int64 `cbor:"3,keyasint"`
	// Earned is what it earned as the outgoing channel, and Brought as the incoming one.
	Earned  sum `cbor:"4,keyasint"`
	Brought sum `cbor:"5,keyasint"`
	// Misuse is when each outgoing channel last held a congestion slot of this one too long.
	Misuse map[channel.ShortID]int64 `cbor:"6,keyasint,omitempty"`
}

// Channel is one channel's standing, in both directions.
type Channel struct {
	History
	// Size and Used are of the incoming direction, by Bucket.
	Size, Used [3]Room
	// Risk is that of the accountable forwards that left by it and are in flight.
	Risk int64

	rules   *Rules
	shortID channel.ShortID
	taken   [channel.MaxLocks]bool
	pairs   map[channel.ID]*pair
}

// pair is what an incoming channel keeps of an outgoing one.
type pair struct {
	assigned  []uint16
	congested bool
}

// Channel takes up a history, with nothing in flight.
func (r *Rules) Channel(h History, id channel.ShortID, maxLocks uint32, capacity penalty.MSat) *Channel {
	return &Channel{History: h, Size: r.split(Room{Slots(maxLocks), capacity}), rules: r, shortID: id, pairs: map[channel.ID]*pair{}}
}

func (c *Channel) pair(out channel.ID) *pair {
	if c.pairs[out] == nil {
		c.pairs[out] = new(pair)
	}
	return c.pairs[out]
}

// Reputation is the effective fees of the forwards that left by the channel, in msat.
func (c *Channel) Reputation(now time.Time) int64 {
	return rounded(c.Earned.at(now, c.rules.reputationSpan()))
}

// Revenue is the fees of the forwards that came by it, in msat for a mean Window.
func (c *Channel) Revenue(now time.Time) int64 {
	span := c.rules.revenueSpan()
	return rounded(c.Brought.at(now, span) / max(revenueWindows*filled(seconds(c.SinceMS, now), span), 1))
}

// Extend treats what the channel earned in the last observed as if it had gone on at
// that rate for asIf. The sums do not say when they grew, so an older history counts
// at its mean rate, and one older than asIf stays as it is.
func (c *Channel) Extend(observed, asIf time.Duration, now time.Time) {
	if had := max(observed.Seconds(), seconds(c.SinceMS, now)); had <= asIf.Seconds() {
		c.Earned.extend(had, asIf.Seconds(), now, c.rules.reputationSpan())
		c.Brought.extend(had, asIf.Seconds(), now, c.rules.revenueSpan())
		c.SinceMS = now.Add(-asIf).UnixMilli()
	}
}

func (c *Channel) misusedBy(out channel.ShortID, now time.Time) bool {
	at, ok := c.Misuse[out]
	return ok && seconds(at, now) <= c.rules.Window.Seconds()
}

func (c *Channel) noteMisuse(out channel.ShortID, now time.Time) {
	maps.DeleteFunc(c.Misuse, func(id channel.ShortID, _ int64) bool { return !c.misusedBy(id, now) })
	if c.Misuse == nil {
		c.Misuse = map[channel.ShortID]int64{}
	}
	c.Misuse[out] = now.UnixMilli()
}
