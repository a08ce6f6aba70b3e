package devnet

import (
	"slices"
	"time"
)

const (
	// Nodes that are not idle after busyAfter have traffic. From then on, and
	// until they are idle again, they get only busyGrace for each block.
	busyAfter = 2 * time.Second
	busyGrace = 20 * time.Millisecond
	// A node that is not idle and does nothing is quiet. It is waiting out a timer
	// of its own, and quietFor outlasts the longest.
	quietFor = 6 * time.Second
	// lull is a longer pause than traffic leaves. What follows one gets new patience.
	lull = 500 * time.Millisecond
)

// patience decides from the nodes' pulses when they have had time for a block.
type patience struct {
	busy bool
	// hung are the nodes that stayed quiet for quietFor, and have not been idle since.
	hung map[string]bool

	last    []pulse
	changed []time.Time // when each pulse last did
	// arrived is when a height last moved, and woke when one did or a lull ended.
	arrived, woke time.Time
}

// begin starts the wait for another block.
func (p *patience) begin(now time.Time) {
	if p.hung == nil {
		p.hung = map[string]bool{}
	}
	p.last, p.arrived, p.woke = nil, now, now
}

// ends takes a poll, and reports whether to stop waiting. Idle nodes must be found
// so twice, with nothing done in between: one poll could miss a message on its way.
func (p *patience) ends(pulses []pulse, now time.Time) bool {
	if p.last == nil {
		p.last, p.changed = pulses, slices.Repeat([]time.Time{now}, len(pulses))
		return false
	}
	moved := p.note(pulses, now)
	if slices.ContainsFunc(pulses, func(p pulse) bool { return p.behind }) {
		return false
	}
	if !moved && !slices.ContainsFunc(pulses, func(p pulse) bool { return p.working }) {
		p.busy = false
		return true
	}
	due := p.woke.Add(busyAfter)
	if p.busy {
		due = p.woke.Add(busyGrace)
	}
	if !now.After(due) || p.awaitsQuiet(due, now) {
		return false
	}
	p.busy = true
	return true
}

func (p *patience) note(pulses []pulse, now time.Time) (moved bool) {
	for i, is := range pulses {
		if !is.working {
			delete(p.hung, is.name)
		}
		was := p.last[i]
		switch {
		case is == was:
			continue
		case is.heights != was.heights:
			p.arrived, p.woke = now, now
		case was.working && now.Sub(p.changed[i]) > lull && now.Sub(p.arrived) < quietFor:
			p.woke = now
		}
		p.changed[i], moved = now, true
	}
	p.last = pulses
	return moved
}

// awaitsQuiet looks for a node that has been quiet since due. One with traffic
// soon shows that it is not.
func (p *patience) awaitsQuiet(due, now time.Time) bool {
	for i, node := range p.last {
		if !node.working || p.hung[node.name] || p.changed[i].After(due) {
			continue
		}
		if now.Sub(p.arrived) < quietFor {
			return true
		}
		p.hung[node.name] = now.Sub(p.changed[i]) > lull
	}
	return false
}
