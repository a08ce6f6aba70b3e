package simulated

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/internal/nodeconfig"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// coin funds any channel. One to spare is more than a wallet must ever keep for
// its contracts, as gpnet's wallets have too.
const coin = 2 * topology.MaxCapacity

func (e *engine) build(ctx context.Context, t *topology.Topology) error {
	for _, n := range t.Nodes {
		if err := e.addHost(t, n.Name); err != nil {
			return err
		}
	}
	connected := map[[2]string]bool{}
	for _, c := range t.Channels {
		a, b := c.Nodes[0], c.Nodes[1]
		e.world.Chain.Give(e.hosts[a].Script, coin)
		e.world.Chain.Give(e.hosts[b].Script, coin)
		if ends := [2]string{min(a, b), max(a, b)}; !connected[ends] {
			connected[ends] = true
			e.schedule.Connect(e.hosts[a].Host, e.hosts[b].Host)
		}
	}
	e.confirm(1)
	if err := e.openChannels(ctx, t); err != nil {
		return err
	}
	for i, c := range t.Channels {
		ends := e.channels[i]
		ends[0].PutOffSigning(ends[1])
		for side, l := range ends {
			h := e.hosts[c.Nodes[side]]
			if h.Do(func() { l.SetPolicy(lab.Updated(l.Policy(), c.Policies[side])) }); c.Private {
				h.hidden = append(h.hidden, ends[1-side])
			}
		}
	}
	for _, n := range t.Nodes {
		if e.world.Graph.SetNode(routing.Node{ID: e.hosts[n.Name].ID, Alias: n.Name}); n.Misbehave != "" {
			e.Misbehave(n.Name, n.Misbehave)
		}
	}
	e.schedule.Pass(time.Second)
	return nil
}

func (e *engine) addHost(t *topology.Topology, name string) error {
	cfg, err := lab.ConfigOf(t, name)
	if err != nil {
		return err
	}
	id := world.NewIdentity(name)
	h := e.world.AddHost(id, nodeconfig.Of(cfg, id.Key, sha256.Sum256([]byte("channel seed of "+name))))
	e.hosts[name], e.names[id.ID] = &host{Host: h, finalExpiry: cfg.Payments.FinalExpiry}, name
	e.world.Chain.Give(h.Script, coin)
	h.Start()
	return nil
}

func (e *engine) confirm(blocks penalty.Blocks) {
	for range blocks {
		e.schedule.Pass(time.Second)
		e.schedule.Mine()
	}
	e.schedule.Pass(time.Second)
}

// openChannels works in rounds, since a peer takes only so many that are unconfirmed.
func (e *engine) openChannels(ctx context.Context, t *topology.Topology) error {
	var depth penalty.Blocks
	for _, h := range e.world.Hosts {
		depth = max(depth, h.Config.Channels.Depth)
	}
	e.channels = make([]pair, len(t.Channels))
	for opened := true; slices.Contains(e.channels, pair{}) && ctx.Err() == nil; opened = false {
		var failure error
		for i, c := range t.Channels {
			if e.channels[i] != (pair{}) {
				continue
			}
			err := e.open(c, &e.channels[i])
			if opened = opened || err == nil; err != nil {
				failure = cmp.Or(failure, fmt.Errorf("opening the channel from %s to %s: %w", c.Nodes[0], c.Nodes[1], err))
			}
		}
		if !opened {
			return failure
		}
		e.confirm(depth)
	}
	return ctx.Err()
}

func (e *engine) open(c topology.Channel, ends *pair) (err error) {
	opener, peer := e.hosts[c.Nodes[0]], e.hosts[c.Nodes[1]]
	opening := opener.Request(link.OpenRequest{Peer: peer.ID, Local: c.Balances[0], Remote: c.Balances[1], Private: c.Private})
	if e.schedule.Pass(0); opening.Point == (wire.OutPoint{}) {
		return opening.Err
	}
	for side, h := range []*host{opener, peer} {
		if ends[side], err = h.Links.ByOutpoint(opening.Point); err != nil {
			return err
		}
	}
	return nil
}
