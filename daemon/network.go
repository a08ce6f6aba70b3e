package daemon

import (
	"context"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/driver"
	"github.com/htlc-gp/gpd/daemon/gossip"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/peers"
	"github.com/htlc-gp/gpd/daemon/routing"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// frames sorts what peers send between the core and gossip.
type frames struct {
	driver *driver.Driver
	gossip *gossip.Service
}

func (f frames) Up(l *peers.Link) {
	f.driver.Up(l)
	f.gossip.PeerUp(l.Peer(), func(ctx context.Context, g *peerv1.Gossip) error {
		return l.SendWait(ctx, &peerv1.Frame{Body: &peerv1.Frame_Gossip{Gossip: g}})
	})
}

func (f frames) Receive(l *peers.Link, frame *peerv1.Frame) {
	if m := frame.GetChannel(); m != nil {
		f.driver.Receive(l, m)
	} else if g := frame.GetGossip(); g != nil {
		f.gossip.Receive(l.Peer(), g)
	}
}

func (f frames) Down(l *peers.Link) {
	f.gossip.PeerDown(l.Peer())
	f.driver.Down(l)
}

// announcer is the core's node.Gossip. It also keeps the node connected to the
// peers of its open channels.
type announcer struct {
	*gossip.Service
	peers *peers.Manager
	open  map[channel.ShortID]channel.NodeID
}

func (a announcer) Announce(c link.Announcement) {
	a.open[c.ID] = c.Peer
	a.peers.Keep(c.Peer)
	a.SetLocal(gossip.LocalChannel{
		ID: c.ID, Peer: c.Peer, Private: c.Private, Policy: c.Policy,
		FundingKey: c.Keys.FundingKey(), PeerFundingKey: c.Params.Parties[c.Local.Other()].Basepoints.Funding,
	})
}

func (a announcer) Withdraw(id channel.ShortID) {
	peer := a.open[id]
	delete(a.open, id)
	a.RemoveLocal(id)
	for _, other := range a.open {
		if other == peer {
			return
		}
	}
	a.peers.Release(peer)
}

func (a announcer) Reprice(from channel.NodeID, signed []byte) (routing.Update, bool) {
	// The graph has no place for a private channel's policy, so the payment keeps it.
	if a.ApplyPolicy(signed) == nil {
		return routing.Update{}, false
	}
	update, err := gossip.ReadPolicy(from, signed)
	return update, err == nil
}
