package world

import (
	"slices"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/link"
)

// Outsider stands in a host's place on the wire, and is bound by nothing.
type Outsider interface {
	Connected(peer *Host)
	Disconnected(peer *Host)
	Receive(peer *Host, m *Message)
}

// keeper collects the keys that a host's channels announce.
type keeper struct {
	gossip
	kept *[]link.Announcement
}

func (k keeper) Announce(a link.Announcement) {
	*k.kept = append(*k.kept, a)
	k.gossip.Announce(a)
}

// Seized is an open channel of a host that has been taken over.
type Seized struct {
	link.Announcement
	Channel channel.Channel
	With    *Host
}

// Surrender stops a host's daemon for good, and hands its connections to an
// outsider, along with its open channels and their keys.
func (h *Host) Surrender(to Outsider) (seized []Seized) {
	w := h.World
	h.Crash()
	var kept []link.Announcement
	n, err := h.open(keeper{gossip{w.Graph, h.ID}, &kept})
	w.must(err)
	out, err := n.Commit()
	w.must(err)
	for _, call := range out.Calls {
		call()
	}
	for _, a := range kept {
		seized = append(seized, Seized{a, *n.Links.ByShortID(a.ID).Channel(), w.byID(a.Peer)})
	}
	h.outsider, h.Rogue = to, true
	w.Hosts, w.Outsiders = slices.DeleteFunc(w.Hosts, func(other *Host) bool { return other == h }), append(w.Outsiders, h)
	return seized
}

// Say sends an outsider's message, if it is connected.
func (h *Host) Say(to *Host, m *Message) { h.World.Pipe(h, to).send(m) }

func (h *Host) online() bool { return h.Running() || h.outsider != nil }
