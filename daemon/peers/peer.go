package peers

import (
	"context"
	"fmt"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/store"
)

// peer is what outlasts a link. Manager.mu guards it, and must be held for
// every function in this file once the Manager has started.
type peer struct {
	id channel.NodeID
	// link is the newest one, until it is retired.
	link *Link

	// dialled is the address that Connect was given.
	dialled, advertised string
	kept                bool
	// paused is set by Disconnect.
	paused bool
	stored record

	// turn is held during a dial, so that ours never cross each other.
	turn chan struct{}
	// connecting counts the Connect calls in progress.
	connecting int
	// stopRedial is not nil while the peer is being redialled.
	stopRedial context.CancelFunc
	backoff    time.Duration
}

// record is a stored peer.
type record struct {
	Dialled    string `cbor:"1,keyasint,omitempty"`
	Advertised string `cbor:"2,keyasint,omitempty"`
}

const keyPrefix = "p"

func (p *peer) live() *Link {
	if p.link == nil || p.link.Err() != nil {
		return nil
	}
	return p.link
}

// addresses are those to redial. The one that a peer advertises is used only if
// we have a channel with it, so that no stranger can aim our dials.
func (p *peer) addresses() []string {
	var addresses []string
	if p.dialled != "" {
		addresses = append(addresses, p.dialled)
	}
	if p.kept && p.advertised != "" && p.advertised != p.dialled {
		addresses = append(addresses, p.advertised)
	}
	return addresses
}

// peer finds or adds an entry. The caller must settle it.
func (m *Manager) peer(id channel.NodeID) *peer {
	if m.peers[id] == nil {
		m.peers[id] = &peer{id: id, turn: make(chan struct{}, 1)}
	}
	return m.peers[id]
}

// settle follows any change to p: it starts or stops the redialling, and
// forgets a peer of which there is nothing to remember.
func (m *Manager) settle(p *peer) {
	idle := p.link == nil && p.connecting == 0
	switch redial := idle && len(p.addresses()) > 0 && m.handler != nil && m.ctx.Err() == nil; {
	case redial && p.stopRedial == nil:
		ctx, stop := context.WithCancel(m.ctx)
		p.stopRedial = stop
		m.tasks.Go(func() { m.redial(ctx, p) })
	case !redial && p.stopRedial != nil:
		p.stopRedial()
		p.stopRedial = nil
	}
	if idle && !p.kept && !p.paused && p.dialled == "" && p.stored == (record{}) {
		delete(m.peers, p.id)
	}
}

func (m *Manager) load() error {
	tx, prefix := store.NewTx(m.cfg.Store), []byte(keyPrefix)
	tx.Scan(prefix, store.PrefixEnd(prefix), false, func(key []byte, decode func(any)) bool {
		var id channel.NodeID
		copy(id[:], key[len(prefix):])
		p := m.peer(id)
		decode(&p.stored)
		p.dialled, p.advertised = p.stored.Dialled, p.stored.Advertised
		return true
	})
	return tx.Err()
}

// save writes p's record if it has changed.
func (m *Manager) save(p *peer) error {
	now := record{Dialled: p.dialled}
	if p.kept {
		now.Advertised = p.advertised
	}
	if now == p.stored {
		return nil
	}
	tx, key := store.NewTx(m.cfg.Store), append([]byte(keyPrefix), p.id[:]...)
	if now == (record{}) {
		tx.Delete(key)
	} else {
		tx.Put(key, now)
	}
	if err := tx.Commit(); err != nil {
		return fmt.Errorf("remember the peer: %w", err)
	}
	p.stored = now
	return nil
}

func (m *Manager) saveOrLog(p *peer) {
	if err := m.save(p); err != nil {
		m.cfg.Log.Error("cannot store a peer's address", "peer", p.id.String(), "err", err)
	}
}
