package peers

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/curve"
)

// Connect dials a peer and returns once Handler.Up has, or at once if there is
// a link already. From then on the peer is redialled whenever the link is lost,
// also after a restart. After a failure nothing is remembered.
func (m *Manager) Connect(ctx context.Context, id channel.NodeID, address string) error {
	if !curve.Valid(id[:]) {
		return fmt.Errorf("%s is not a valid node key", id)
	}
	if id == m.self {
		return ErrSelf
	}
	if err := checkAddress(address); err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(m.ctx, func() { cancel(ErrClosed) })()
	if err := m.connect(ctx, id, address); err != nil {
		return fmt.Errorf("cannot connect to %s: %w", address, err)
	}
	return nil
}

func (m *Manager) connect(ctx context.Context, id channel.NodeID, address string) error {
	p, err := m.beginConnect(id)
	if err != nil {
		return err
	}
	dialled, err := m.dial(ctx, p, address, false)
	// A dial that crossed the peer's may fail, and leave a link all the same.
	if m.awaitUp(ctx, id) {
		err = nil
	} else if err == nil {
		err = cmp.Or(context.Cause(ctx), errConnectionLost)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	defer m.settle(p)
	p.connecting--
	if err != nil || p.paused {
		return err
	}
	// An address that was not tried does not displace one that worked.
	if dialled || p.dialled == "" {
		p.dialled = address
	}
	return m.save(p)
}

func (m *Manager) beginConnect(id channel.NodeID) (*peer, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.ctx.Err() != nil:
		return nil, ErrClosed
	case m.handler == nil:
		return nil, errors.New("the node is still starting")
	}
	p := m.peer(id)
	p.connecting++
	m.settle(p)
	return p, nil
}

// awaitUp reports whether there is a link, once its Handler.Up has returned.
func (m *Manager) awaitUp(ctx context.Context, id channel.NodeID) bool {
	for l := m.link(id); l != nil; l = m.link(id) {
		select {
		case <-l.up:
			return true
		case <-l.Done():
		case <-ctx.Done():
			return false
		}
	}
	return false
}

// redial tries p's addresses in turn until ctx ends, as it does when p has a link.
func (m *Manager) redial(ctx context.Context, p *peer) {
	for attempt := 0; ; attempt++ {
		m.mu.Lock()
		pause, addresses := p.backoff, p.addresses()
		p.backoff = min(max(2*pause, firstRedial), maxRedial)
		m.mu.Unlock()
		select {
		case <-time.After(pause - rand.N(pause/4+1)):
		case <-ctx.Done():
		}
		if ctx.Err() != nil {
			return
		}
		// A dial outlives ctx: if it crossed the peer's, the peer may choose it.
		address := addresses[attempt%len(addresses)]
		if _, err := m.dial(m.ctx, p, address, true); err != nil && ctx.Err() == nil {
			level := slog.LevelDebug
			if attempt == 0 {
				level = slog.LevelInfo
			}
			m.cfg.Log.Log(ctx, level, "cannot reach peer; will keep trying", "peer", p.id.String(), "address", address, "reason", err.Error())
		}
	}
}

// dial makes a link to p unless there is one, and reports whether it did.
func (m *Manager) dial(ctx context.Context, p *peer, address string, redial bool) (bool, error) {
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return false, context.Cause(ctx)
	}
	if m.link(p.id) != nil {
		return false, nil
	}
	ctx, cancel := context.WithTimeoutCause(ctx, m.limits.handshake, fmt.Errorf("no answer within %s", m.limits.handshake))
	defer cancel()
	s, who, err := m.handshake(ctx, p.id, address, redial)
	if err != nil {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		return false, err
	}
	who.redial = redial
	if _, err := m.admit(m.newLink(s, who, false, address)); err != nil {
		s.refuse(err)
		return false, err
	}
	return true, nil
}

func (m *Manager) handshake(ctx context.Context, id channel.NodeID, address string, redial bool) (*stream, identity, error) {
	c, err := m.dialTLS(ctx, address)
	if err != nil {
		return nil, identity{}, err
	}
	defer context.AfterFunc(ctx, func() { _ = c.Close() })()
	s, err := openStream(c)
	if err != nil {
		return nil, identity{}, err
	}
	who, err := m.greet(s, id, redial)
	if err != nil {
		s.refuse(err)
		return nil, identity{}, err
	}
	return s, who, nil
}

func (m *Manager) dialTLS(ctx context.Context, address string) (*conn, error) {
	tcp, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if op := new(net.OpError); errors.As(err, &op) {
		return nil, op.Err // without the address, which the caller names
	} else if err != nil {
		return nil, err
	}
	c := newConn(tcp, m.tls, tls.Client)
	if err := c.HandshakeContext(ctx); err != nil {
		_ = c.Close()
		return nil, fmt.Errorf("no TLS handshake (not a peer port, or too busy): %w", err)
	}
	return c, nil
}

// greet is the dialler's side of the handshake. It tells who we are only to the
// node that it asked for.
func (m *Manager) greet(s *stream, id channel.NodeID, redial bool) (identity, error) {
	who, err := m.receiveHello(s, listener)
	switch {
	case errors.Is(err, errConnectionLost):
		return who, errors.New("it sent no hello (not a peer port?)")
	case err != nil:
		return who, err
	case who.id != id:
		return who, &WrongKeyError{Wanted: id, Found: who.id}
	}
	if err := m.sendHello(s, dialler, redial); err != nil {
		return who, err
	}
	frame, _, err := s.receive()
	if err == nil && frame.GetWelcome() == nil {
		err = errors.New("the answer to our hello is not a welcome")
	}
	return who, err
}
