package devnet

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// conduct gives a node's pulse, some time after a block.
type conduct func(time.Duration) pulse

func idleNode(time.Duration) pulse { return pulse{} }

func hungNode(time.Duration) pulse { return pulse{working: true} }

func traffic(every time.Duration) conduct {
	return func(at time.Duration) pulse { return pulse{working: true, activity: uint64(at / every)} }
}

// waitsOut does nothing for 4 s, and then works for a while.
func waitsOut(work time.Duration) conduct {
	const timer = 4 * time.Second
	return func(at time.Duration) pulse {
		return pulse{working: at < timer+work, activity: uint64(min(max(at-timer, 0), work))}
	}
}

// waited polls every millisecond, for up to a minute.
func waited(p *patience, nodes ...conduct) (at time.Duration) {
	var block time.Time
	for p.begin(block); at < time.Minute; at += time.Millisecond {
		pulses := make([]pulse, len(nodes))
		for i, node := range nodes {
			pulses[i] = node(at)
			pulses[i].name = fmt.Sprint(i)
		}
		if p.ends(pulses, block.Add(at)) {
			break
		}
	}
	return at
}

func TestPatience(t *testing.T) {
	const ms = time.Millisecond
	type block struct {
		nodes []conduct
		want  time.Duration
	}
	busy := []conduct{traffic(7 * ms), traffic(11 * ms)}
	for name, blocks := range map[string][]block{
		"idle nodes": {{[]conduct{idleNode, idleNode}, 0}},
		"traffic is waited for once": {
			{busy, 2000 * ms}, {busy, 20 * ms}, {[]conduct{idleNode, idleNode}, 0}, {busy, 2000 * ms},
		},
		"a timer and its work are waited for each time": {
			{[]conduct{idleNode, waitsOut(300 * ms)}, 4300 * ms}, {[]conduct{idleNode, waitsOut(300 * ms)}, 4300 * ms},
		},
		"also beside traffic": {
			{busy, 2000 * ms}, {[]conduct{busy[0], waitsOut(10 * ms)}, 4020 * ms}, {busy, 20 * ms},
		},
		"a node that hangs is waited for once": {
			{[]conduct{hungNode}, 6000 * ms}, {[]conduct{hungNode}, 20 * ms},
			{[]conduct{idleNode}, 0}, {[]conduct{waitsOut(0)}, 4000 * ms},
		},
		"lulls do not add up": {{[]conduct{traffic(1100 * ms)}, 7500 * ms}},
	} {
		t.Run(name, func(t *testing.T) {
			var p patience
			for i, b := range blocks {
				got := waited(&p, b.nodes...)
				require.GreaterOrEqual(t, got, b.want, "block %d", i)
				require.Less(t, got, b.want+15*ms, "block %d", i)
			}
		})
	}
}
