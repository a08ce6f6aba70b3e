package world

import (
	"slices"
	"time"

	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/misbehave"
	"github.com/htlc-gp/gpd/daemon/payments"
)

// Finish ends every payment, closes every channel, and audits the result.
func (w *World) Finish() map[*Host]*Account {
	w.Resolve()
	w.CloseAll()
	return w.Audit()
}

// Resolve ends all faults, and goes on until no payment or lock is left.
func (w *World) Resolve() {
	w.Logf("---- healing")
	w.Tamper, w.Chain.Censored, w.Chain.Floor = nil, nil, 0
	for _, h := range w.Hosts {
		h.Fuse = nil
		if h.Start(); h.Misbehaviour() != misbehave.Off {
			h.Misbehave(misbehave.Off)
		}
	}
	w.Heal()
	w.outlast(false, func(h *Host) bool { return h.Switch.Attempts() != 0 || h.Payments.Count(payments.InFlight) != 0 })
}

// outlast lets time and blocks pass until no host is busy.
// Meanwhile users close the channels that have stopped, or all.
func (w *World) outlast(all bool, busy func(*Host) bool) {
	for rounds := 0; w.AnyHost(busy); rounds++ {
		w.askToClose(all)
		if rounds == 300 {
			h := w.Hosts[slices.IndexFunc(w.Hosts, busy)]
			w.Require(false, "stuck: %s still has %d circuits, %d payments and %d channels",
				h.Name, h.Switch.Attempts(), h.Payments.Count(payments.InFlight), len(h.Links.All()))
		}
		drops, excuse := w.Drops, len(w.Outsiders) != 0 || w.AnyHost(func(h *Host) bool { return h.Restored })
		w.Wait(w.Hosts[0].Config.DepositTimeout + time.Second)
		w.Require(w.Drops == drops || excuse, "a peer that answers was dropped")
		w.Heal()
		w.Extend(w.Leeway())
		w.React()
	}
}

// Leeway is how many blocks can pass before some host must act.
func (w *World) Leeway() int {
	if len(w.Chain.Pool) != 0 {
		return 2
	}
	blocks := int(w.Hosts[0].Config.Channels.PeerDelay) / 2
	for _, h := range w.Hosts {
		if !h.Running() {
			return 1
		}
		for _, l := range h.Links.All() {
			for _, state := range l.Channel().Live() {
				for _, lock := range state.Locks {
					if h.Switch.Attempts() != 0 {
						blocks = min(blocks, int(w.Chain.Height().Until(lock.Expiry))-13)
					}
				}
			}
		}
	}
	return max(blocks, 1)
}

// CloseAll closes every channel, and waits until all is swept.
func (w *World) CloseAll() {
	w.Logf("---- closing")
	w.outlast(true, func(h *Host) bool {
		// A funding transaction that was given up stays watched.
		return slices.ContainsFunc(h.Links.All(), func(l *link.Link) bool { return l.Phase() != link.Closed || l.ShortID() != 0 })
	})
}

func (w *World) askToClose(all bool) {
	for _, h := range w.Hosts {
		for _, l := range slices.Clone(h.Links.All()) {
			if all && l.OffChain() && l.Disputed(l.Channel().Local) != 0 {
				w.must(h.GiveWay(l, l.Channel().Local))
				w.Drain()
			}
			// A peer with an old store may never have heard of the channel.
			force := l.OffChain() && !l.Active() && (all && w.byID(l.Peer()).Restored || !h.Restored && l.Status().Stopped != "")
			if force || all && l.Phase() == link.Open && l.Active() {
				w.must(h.Close(l, force))
				w.Drain()
			}
		}
	}
}
