// Package peers keeps a node's links to other nodes: gRPC streams over TLS 1.3
// on which each side has proved its node key. It redials links that are lost,
// and bounds what a peer can make the node hold or do.
package peers

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"google.golang.org/grpc"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/internal/curve"
	"github.com/htlc-gp/gpd/penalty"
)

// Config says who a node is and what network it is on.
type Config struct {
	Key *btcec.PrivateKey
	// Listen is a host:port. Advertise is the one that peers are told, and
	// defaults to the address that was bound.
	Listen, Advertise string

	// A peer must agree on these, and where rent is paid on the next two.
	Genesis    chainhash.Hash
	Protocol   channel.Protocol
	Gamma      penalty.Gamma
	Rent       penalty.Rho
	RentBlocks bool
	// It must agree on these in a protocol that has them.
	Upfront penalty.Upfront
	Zeta    penalty.Zeta
	// A peer must have the Required features, and may use the Optional ones.
	Required, Optional Features

	// Store keeps the addresses to redial, under the key prefix "p".
	Store store.Backend
	// Log may be nil.
	Log *slog.Logger
	// Delay holds back each frame after the handshake. It must be under SilenceTimeout.
	Delay time.Duration
}

// Manager owns a node's links, one at most to each peer. It is safe for
// concurrent use, also from a Handler, except for Connect and Close, which wait
// for the Handler.
type Manager struct {
	cfg      Config
	limits   limits
	self     channel.NodeID
	instance uint64
	tls      *tls.Config
	gate     *gate
	server   *grpc.Server
	// queued is the bytes in all links' queues.
	queued atomic.Int64

	// ctx ends at Close.
	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup

	mu sync.Mutex
	// handler is nil until Start.
	handler Handler
	peers   map[channel.NodeID]*peer
}

// New binds the listening address and loads the stored peers. Nothing is
// accepted or dialled until Start.
func New(cfg Config) (*Manager, error) {
	cfg.Log = cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))
	m := &Manager{
		cfg: cfg, limits: defaultLimits, instance: rand.Uint64(),
		self:  channel.NodeID(curve.PublicKey(&cfg.Key.Key)),
		peers: map[channel.NodeID]*peer{},
	}
	if err := m.load(); err != nil {
		return nil, err
	}
	var err error
	if m.tls, err = newTLSConfig(); err != nil {
		return nil, err
	}
	tcp, err := net.Listen("tcp", cfg.Listen)
	if err != nil {
		return nil, fmt.Errorf("cannot listen for peers: %w", err)
	}
	m.cfg.Advertise = cmp.Or(cfg.Advertise, tcp.Addr().String())
	if err := checkAddress(m.cfg.Advertise); err != nil {
		_ = tcp.Close()
		return nil, fmt.Errorf("the external %w", err)
	}
	m.gate = newGate(tcp, m.tls, &m.limits, cfg.Log)
	m.server = newServer(service{m: m})
	m.ctx, m.cancel = context.WithCancel(context.Background())
	return m, nil
}

// Start accepts connections and dials the stored peers. Call it once.
func (m *Manager) Start(h Handler) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.handler = h
	m.tasks.Go(func() {
		if err := m.server.Serve(m.gate); m.ctx.Err() == nil {
			m.cfg.Log.Error("no longer listening for peers", "err", err)
		}
	})
	for _, p := range m.peers {
		m.settle(p)
	}
}

// Addr is the address that was bound.
func (m *Manager) Addr() string { return m.gate.Addr().String() }

// Advertised is the address that peers are told.
func (m *Manager) Advertised() string { return m.cfg.Advertise }

// Close ends every link and returns after the last Handler.Down.
func (m *Manager) Close() {
	m.mu.Lock()
	m.cancel()
	for _, p := range m.peers {
		if p.link != nil {
			p.link.end(ErrClosed)
		}
	}
	m.mu.Unlock()
	_ = m.gate.Close()
	m.tasks.Wait()
	m.server.Stop()
}

// Disconnect ends the link and forgets the peer's address. Neither side's
// redialling brings it back, until Connect on either side or our restart.
func (m *Manager) Disconnect(id channel.NodeID) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	p := m.peers[id]
	if p == nil || p.live() == nil && len(p.addresses()) == 0 {
		return ErrUnknownPeer
	}
	p.paused, p.dialled, p.advertised = true, "", ""
	if p.link != nil {
		p.link.end(errPaused)
	}
	defer m.settle(p)
	return m.save(p)
}

// Drop ends the link to a peer, if there is one, and lets it reconnect.
func (m *Manager) Drop(id channel.NodeID, reason string) {
	if l := m.link(id); l != nil {
		l.Close(reason)
	}
}

// Keep marks a peer with which we have a channel. It is exempt from the caps on
// links, and is redialled even if it was the one to dial. The mark is not
// stored: set it at each start.
func (m *Manager) Keep(id channel.NodeID) { m.setKept(id, true) }

// Release undoes Keep, once the last channel is gone.
func (m *Manager) Release(id channel.NodeID) { m.setKept(id, false) }

func (m *Manager) setKept(id channel.NodeID, kept bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	p := m.peer(id)
	p.kept = kept
	m.saveOrLog(p)
	m.settle(p)
}

func (m *Manager) link(id channel.NodeID) *Link {
	m.mu.Lock()
	defer m.mu.Unlock()
	if p := m.peers[id]; p != nil {
		return p.live()
	}
	return nil
}

// Info describes a link.
type Info struct {
	ID channel.NodeID
	// Address is the one that we dialled, or that the peer came from.
	Address string
	// Advertised is where the peer says that it listens.
	Advertised string
	Inbound    bool
	Since      time.Time
	// The bytes are counted below TLS.
	BytesSent, BytesReceived uint64
	// Ping is the last round trip, and zero before the first.
	Ping time.Duration
}

// List describes the live links, in the order of their keys.
func (m *Manager) List() []Info {
	m.mu.Lock()
	defer m.mu.Unlock()
	var list []Info
	for _, p := range m.peers {
		if l := p.live(); l != nil {
			socket := l.stream.conn.socket
			list = append(list, Info{
				ID: l.id, Address: l.address, Advertised: l.advertised, Inbound: l.inbound, Since: l.since,
				BytesSent: socket.written.Load(), BytesReceived: socket.read.Load(),
				Ping: time.Duration(l.roundTrip.Load()),
			})
		}
	}
	slices.SortFunc(list, func(a, b Info) int { return bytes.Compare(a.ID[:], b.ID[:]) })
	return list
}
