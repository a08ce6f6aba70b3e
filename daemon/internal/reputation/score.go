// Package reputation is the local resource conservation of lightning/bolts PR 1280:
// what a forward earns its outgoing channel, and which part of its incoming channel it
// may use. Decay and windows are those of lnd's PR 10919. It reads no clock and no store.
package reputation

import (
	"math"
	"time"

	"github.com/htlc-gp/gpd/penalty"
)

// Rules are one node's own. Peers need not share them.
type Rules struct {
	// Period is how long a forward may take and still count as quick.
	Period time.Duration
	// Window is the longest that a jam can last, and so the time over which revenue is at risk.
	Window time.Duration
	// Multiplier is how many Windows a reputation lasts.
	Multiplier uint32
	// General and Congestion are those buckets' percent of a channel. The rest is protected.
	General, Congestion uint32
}

// Default is what the proposal recommends.
func Default() Rules {
	return Rules{Period: 90 * time.Second, Window: 14 * 24 * time.Hour, Multiplier: 12, General: 40, Congestion: 20}
}

const (
	// revenueWindows are averaged, so that a peer cannot quickly move a threshold.
	revenueWindows = 6
	blockTime      = 10 * time.Minute
	// maxCost lets the risks of a channel's every slot add up in 63 bits.
	maxCost = 1 << 54
)

// The spans over which the two sums decay to 1/e, in seconds.
func (r *Rules) reputationSpan() float64 { return r.Window.Seconds() * float64(r.Multiplier) }
func (r *Rules) revenueSpan() float64    { return r.Window.Seconds() * revenueWindows }

// opportunityCost is the fee once for each Period after the first.
func (r *Rules) opportunityCost(fee penalty.MSat, held time.Duration) int64 {
	overrun := float64(max(held-r.Period, 0)) / float64(r.Period)
	return int64(min(math.Round(overrun*float64(fee)), maxCost))
}

// risk is what a forward would cost if it were held until its incoming expiry.
func (r *Rules) risk(fee penalty.MSat, left penalty.Blocks) int64 {
	return r.opportunityCost(fee, time.Duration(min(left, 2*penalty.MaxExpiry))*blockTime)
}

// effectiveFee is what a forward adds to a reputation. Only an accountable one can lower it.
func (r *Rules) effectiveFee(fee penalty.MSat, held time.Duration, accountable, settled bool) (earned int64) {
	if settled && (accountable || held <= r.Period) {
		earned = int64(min(fee, maxCost))
	}
	if accountable {
		earned -= r.opportunityCost(fee, held)
	}
	return earned
}

// sum stands in for a rolling window. It is rounded only when read, since rounding
// at each of many close updates would stop its decay.
type sum struct {
	Value float64 `cbor:"1,keyasint,omitempty"`
	AtMS  int64   `cbor:"2,keyasint,omitempty"`
}

// seconds stops at zero, since a clock can step back.
func seconds(fromMS int64, to time.Time) float64 {
	return float64(max(to.UnixMilli()-fromMS, 0)) / 1000
}

func (s *sum) at(now time.Time, span float64) float64 {
	return s.Value * math.Exp(-seconds(s.AtMS, now)/span)
}

func (s *sum) add(value float64, now time.Time, span float64) {
	s.Value, s.AtMS = s.at(now, span)+value, max(s.AtMS, now.UnixMilli())
}

// filled is the part of its final value that a sum has after a steady income for some seconds.
func filled(elapsed, span float64) float64 { return -math.Expm1(-elapsed / span) }

// extend has the income of had seconds go on for asIf.
func (s *sum) extend(had, asIf float64, now time.Time, span float64) {
	s.add(0, now, span)
	s.Value *= filled(asIf, span) / filled(had, span)
}

func rounded(value float64) int64 { return int64(math.Round(max(-1<<62, min(value, 1<<62)))) }
