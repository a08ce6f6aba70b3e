package simulation

import (
	"testing"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/internal/world"
)

// meddler is a program at one host of a walk. It connects again after a restart.
type meddler struct {
	host *world.Host
	// holds is false of one that must cost its node no rent.
	holds bool

	core         *node.Node
	interception *forwarding.Interception
	shown        []forwarding.Intercepted
}

func (m *meddler) move(w *walk) {
	h := m.host
	switch {
	case !h.Running():
	case m.core != h.Node:
		m.core, m.shown = h.Node, nil
		settings := forwarding.Interceptor{
			Watch: forwarding.Watch(w.Rand.IntN(3)), Patience: oneOf(w.World, 0, forwarding.MaxPatience), RejectUnanswered: w.oneIn(4),
			Notify: func(n forwarding.Notice) {
				if asked, ok := n.(forwarding.Intercepted); ok {
					m.shown = append(m.shown, asked)
				}
			},
		}
		h.Do(func() { m.interception, _ = h.Switch.Intercept(settings) })
	case w.oneIn(60):
		m.core = nil
		h.Do(m.interception.Close)
	case len(m.shown) != 0 && !w.oneIn(4):
		n := m.shown[max(0, len(m.shown)-1-w.Rand.IntN(2))]
		v := forwarding.Verdict{ID: n.ID, At: n.At}
		if w.oneIn(8) {
			v.Action = forwarding.ActionReject
		} else if (m.holds || n.At == forwarding.AtProposal && w.oneIn(4)) && (n.At == forwarding.AtPayment || w.oneIn(4)) {
			v.Action, v.For = forwarding.ActionHold, oneOf(w.World, 0, 0, 5*time.Second)
		}
		w.Logf("%s's program says %+v", h.Name, v)
		h.Do(func() { w.Require(m.interception.Decide(v) == nil, "a verdict was refused") })
	}
}

// TestInterceptedWalk is the walk, with programs that are silent, late or erratic.
func TestInterceptedWalk(t *testing.T) {
	search{runs: 100, plan: func(v *verdict, seed uint64) (*world.World, func()) {
		w := planUnder(v, seed, func(w *world.World) channel.Protocol {
			return drawProtocol(w, channel.HTLCGP, channel.HTLC, channel.HTLC1, channel.Upfront, channel.HTLCGPZeta, channel.Reputation)
		})
		return w.World, w.runMeddled
	}}.test(t)
}

func (w *walk) runMeddled() {
	w.Logf("%d nodes on %s, ring %t, temper %d", len(w.Hosts), w.protocol, w.ring, w.temper)
	w.Heal()
	var programs []*meddler
	for _, h := range w.Hosts {
		if !w.oneIn(3) {
			programs = append(programs, &meddler{host: h, holds: !w.protocol.Leases() && w.oneIn(2)})
		}
	}
	meddle := func() {
		for _, m := range programs {
			m.move(w)
		}
	}
	meddle()
	w.newPayment()
	for range 20 + w.Rand.IntN(50) {
		w.step()
		meddle()
	}
	if w.Resolve(); w.temper == calm {
		w.RequireNoClose()
	}
	w.CloseAll()
	w.Audit()
}
