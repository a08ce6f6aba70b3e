package forwarding

import (
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/routing"
)

// Outlets are the channels that a payment of our own could leave by.
type Outlets struct {
	Free []routing.LocalChannel
	// Full counts those whose slots are taken, and Offline those whose peer is away.
	Full, Offline int
}

// Outlets gives each channel's room, less what our own attempts are about to lock.
func (s *Switch) Outlets() (o Outlets) {
	for _, l := range s.links.All() {
		switch legs := s.legs[l.ID()]; {
		case l.OffChain() && !l.Active():
			o.Offline++
		case !l.Usable():
		case s.full(l, legs):
			o.Full++
		default:
			o.Free = append(o.Free, outlet(l, legs))
		}
	}
	return o
}

// Unusable lists the channels that Outlets leaves out, unless they are closed.
func (s *Switch) Unusable() (list []routing.UnusableChannel) {
	for _, l := range s.links.All() {
		legs, why := s.legs[l.ID()], routing.Unconfirmed
		switch phase := l.Phase(); {
		case phase == link.Closed:
			continue
		case phase == link.Closing || phase == link.ForceClosing:
			why = routing.Closing
		case phase == link.Open && !l.Active():
			why = routing.PeerOffline
		case !l.Usable():
		case s.full(l, legs):
			why = routing.SlotsFull
		default:
			continue
		}
		list = append(list, routing.UnusableChannel{LocalChannel: outlet(l, legs), Why: why})
	}
	return list
}

func (s *Switch) full(l *link.Link, legs []*leg) bool {
	return s.flow.taken(l, legs) >= int(l.Channel().Rules.Limits.MaxLocks)
}

func outlet(l *link.Link, legs []*leg) routing.LocalChannel {
	c, o := l.Channel(), routing.LocalChannel{ID: l.ShortID(), Peer: l.Peer()}
	o.Send, o.OwnDeposit = c.Rules.Room(c.Newest(), c.Local)
	o.Receive, o.PeerDeposit = c.Rules.Room(c.Newest(), c.Local.Other())
	o.Funds, o.PeerFunds = c.Rules.Funds(c.Newest(), c.Local), c.Rules.Funds(c.Newest(), c.Local.Other())
	o.DepositMultiple, o.Scarcity = c.Rules.Limits.DepositMultiple, l.Policy().Scarcity
	for _, g := range legs {
		if g.circuit.Role == Sender && g.Stage < paying {
			o.Send = o.Send.Minus(g.Lock.Amount)
		}
	}
	return o
}
