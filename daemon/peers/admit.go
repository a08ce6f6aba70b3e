package peers

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

var (
	errDuplicate = errors.New("already connected")
	errReplaced  = errors.New("replaced by a newer connection")
	errPaused    = errors.New("disconnected by the operator")
)

// admit makes l the link to its peer and starts it, or says why not. The channel
// is closed when the link is done with its stream.
func (m *Manager) admit(l *Link) (<-chan struct{}, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	p := m.peer(l.id)
	defer m.settle(p)
	if err := m.checkAdmission(p, l); err != nil {
		return nil, err
	}
	var previous chan struct{}
	if p.link != nil {
		p.link.end(errReplaced)
		previous = p.link.down
	}
	p.link, p.paused, p.advertised = l, false, l.advertised
	m.saveOrLog(p)
	l.stream.conn.socket.trusted.Store(true)
	if l.inbound {
		m.gate.promote(l.stream.conn)
		l.Send(&peerv1.Frame{Body: &peerv1.Frame_Welcome{Welcome: &peerv1.Welcome{}}})
	}
	m.cfg.Log.Info("peer connected", "peer", l.id.String(), "address", l.address, "inbound", l.inbound)
	done, handler := make(chan struct{}), m.handler
	m.tasks.Go(func() {
		defer close(done)
		l.run(handler, previous)
		m.retire(p, l)
	})
	return done, nil
}

func (m *Manager) checkAdmission(p *peer, l *Link) error {
	switch old := p.live(); {
	case m.ctx.Err() != nil:
		return ErrClosed
	case l.id == m.self:
		return ErrSelf
	case p.paused && l.redial:
		return errPaused
	case old != nil && !m.supersedes(l, old):
		return errDuplicate
	case old == nil && l.inbound && !p.kept && p.dialled == "":
		return m.checkRoom(l.stream.conn.host())
	}
	return nil
}

// supersedes reports whether l should replace old. A node dials only when it has
// no link, so old is stale unless two dials crossed. Then both ends keep the one
// that the lower key dialled.
func (m *Manager) supersedes(l, old *Link) bool {
	crossed := l.inbound != old.inbound && l.instance == old.instance && l.since.Sub(old.since) < m.limits.handshake
	theirsIsLower := bytes.Compare(l.id[:], m.self[:]) < 0
	return !crossed || l.inbound == theirsIsLower
}

func (m *Manager) checkRoom(host string) error {
	var all, fromHost int
	for _, p := range m.peers {
		if l := p.link; l != nil && l.inbound && !p.kept {
			all++
			if l.stream.conn.host() == host {
				fromHost++
			}
		}
	}
	switch {
	case all >= m.limits.inbound:
		return fmt.Errorf("too many peers: the limit is %d", m.limits.inbound)
	case fromHost >= m.limits.inboundPerHost:
		return fmt.Errorf("too many peers from %s: the limit is %d", host, m.limits.inboundPerHost)
	}
	return nil
}

// retire follows the end of a link's connection. To redial any sooner would
// replace the link at the peer before it had read our last frames.
func (m *Manager) retire(p *peer, l *Link) {
	m.cfg.Log.Info("peer disconnected", "peer", l.id.String(), "reason", l.Err().Error())
	m.mu.Lock()
	defer m.mu.Unlock()
	if p.link != l {
		return
	}
	// A link that keeps failing at once goes on backing off.
	if time.Since(l.since) > maxRedial {
		p.backoff = 0
	}
	if p.link = nil; l.inbound {
		p.backoff = max(p.backoff, yieldRedial)
	}
	m.settle(p)
}
