package forwarding

import "time"

// Holder is a Conduct that keeps attempts where they are: it neither pays nor
// releases. It is asked only while letting go would still be in time.
type Holder interface {
	Hold(Situation) bool
}

// blindHold is how long a hold outlasts the node's sight of the chain.
const blindHold = 10 * time.Second

// holdable reports whether a circuit has locked something upstream, and can wait
// as an honest hold invoice would.
func (s *Switch) holdable(c *circuit) bool {
	return c.Release == Hold && c.In.locked() && c.In.link.OffChain() &&
		s.env.Height.Until(c.In.Lock.Expiry) > s.holdMargin() &&
		(s.env.Synced || s.blindSince.IsZero() || s.env.Now.Sub(s.blindSince) < blindHold)
}

// noteSight keeps the time of the first tick since the node was last at the tip.
func (s *Switch) noteSight() {
	if s.env.Synced {
		s.blindSince = time.Time{}
	} else if s.blindSince.IsZero() {
		s.blindSince = s.env.Now
	}
}

// noteHold finds out whether a circuit is held.
func (s *Switch) noteHold(c *circuit) {
	was := c.held
	if c.query != nil {
		s.lapse(c)
	}
	if c.Unaccepted && c.query == nil {
		c.Unaccepted = false
		s.accept(c)
		s.save(c)
	}
	c.held = c.query != nil || s.holder != nil && s.holdable(c) && s.holder.Hold(s.situation(c.In))
	if was && !c.held && c.unoffered() {
		c.waitAnew(s.env.Now)
	}
}

// unoffered reports an HTLC that downstream has not heard of. Nobody there counts
// δ, so what stands in its way matters only once a hold is over.
func (c *circuit) unoffered() bool { return c.In.at(paid) && c.Out.at(proposed) }

// waitAnew starts δ again, and keeps the attempt's age.
func (c *circuit) waitAnew(now time.Time) {
	c.SinceMS, c.EarlierMS = now.UnixMilli(), c.age(now).Milliseconds()
}

// age is the time since the attempt came.
func (c *circuit) age(now time.Time) time.Duration {
	return time.Duration(now.UnixMilli()-c.SinceMS+c.EarlierMS) * time.Millisecond
}
