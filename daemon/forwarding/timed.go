package forwarding

import "time"

// TickTimed is Tick between two blocks, for only those circuits that the clock
// can move. It gives the age of the youngest, if there is any. A simulation of
// weeks ticks no others, and a daemon ticks all.
func (s *Switch) TickTimed() (youngest time.Duration, some bool) {
	var timed []*circuit
	_, honest := s.conduct.(Honest)
	for _, c := range s.circuits {
		if s.timed(c) || !honest && c.Release == Hold && c.In.locked() {
			timed = append(timed, c)
		}
	}
	for _, c := range timed {
		s.advance(c)
	}
	if len(timed) == 0 {
		return 0, false
	}
	return s.env.Now.Sub(time.UnixMilli(timed[len(timed)-1].SinceMS)), true
}

// timed leaves out a circuit that waits only for a peer, a command or a block.
func (s *Switch) timed(c *circuit) bool {
	switch {
	case c.In.at(proposed) || c.Out.at(proposed) || s.pressed(c) || c.query != nil:
		return true
	case c.Role != Payee || c.Stopped:
		return false
	}
	return !c.In.at(paid) || c.MaxRent != nil && *c.MaxRent < c.In.Lease.Stake
}
