package world

import (
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/routing"
)

// gossip gives every host the same graph at once.
type gossip struct {
	graph *routing.Graph
	self  channel.NodeID
}

func (g gossip) Announce(a link.Announcement) {
	if a.Private {
		return
	}
	if _, known := g.graph.Channel(a.ID); !known {
		c := routing.Channel{ID: a.ID, Outpoint: a.Params.Funding, Capacity: a.Params.Capacity, Policies: [2]*routing.Policy{&a.Policy, &a.Policy}}
		c.Nodes[a.Local], c.Nodes[a.Local.Other()] = g.self, a.Peer
		g.graph.AddChannel(c)
	}
	g.graph.SetPolicy(routing.Update{Channel: a.ID, From: g.self, Policy: a.Policy})
}

func (g gossip) Withdraw(id channel.ShortID)                         { g.graph.RemoveChannel(id) }
func (gossip) SignedPolicy(channel.ShortID) []byte                   { return nil }
func (gossip) Reprice(channel.NodeID, []byte) (routing.Update, bool) { return routing.Update{}, false }
