package peers

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"sync"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/grpc/codes"
	grpcpeer "google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"

	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// gate is a listener that caps the connections still in their handshake, and
// the time that each may take.
type gate struct {
	net.Listener
	tls    *tls.Config
	limits *limits
	log    *slog.Logger
	// warnings keeps a flood of refusals out of the log.
	warnings *rate.Limiter

	mu      sync.Mutex
	pending map[*conn]string // to its host
	perHost map[string]int
	closed  bool
}

func newGate(tcp net.Listener, config *tls.Config, limits *limits, log *slog.Logger) *gate {
	return &gate{
		Listener: tcp, tls: config, limits: limits, log: log,
		warnings: rate.NewLimiter(rate.Every(10*time.Second), 10),
		pending:  map[*conn]string{}, perHost: map[string]int{},
	}
}

var errTooManyHandshakes = errors.New("too many handshakes at once")

func (g *gate) Accept() (net.Conn, error) {
	for {
		tcp, err := g.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := newConn(tcp, g.tls, tls.Server)
		if g.enter(c) {
			return c, nil
		}
		g.refused(c, errTooManyHandshakes)
		_ = c.Close()
	}
}

func (g *gate) enter(c *conn) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	host := c.host()
	if g.closed || len(g.pending) >= g.limits.handshakes || g.perHost[host] >= g.limits.handshakesPerHost {
		return false
	}
	g.pending[c] = host
	g.perHost[host]++
	c.onClose = func() { g.promote(c) }
	c.deadline = time.AfterFunc(g.limits.handshake, func() { _ = c.Close() })
	return true
}

// promote frees a connection's place and its deadline.
func (g *gate) promote(c *conn) {
	g.mu.Lock()
	defer g.mu.Unlock()
	host, ok := g.pending[c]
	if !ok {
		return
	}
	c.deadline.Stop()
	delete(g.pending, c)
	if g.perHost[host]--; g.perHost[host] == 0 {
		delete(g.perHost, host)
	}
}

// Close also cuts the handshakes, which gRPC would wait for.
func (g *gate) Close() error {
	err := g.Listener.Close()
	g.mu.Lock()
	defer g.mu.Unlock()
	g.closed = true
	for c := range g.pending {
		c.deadline.Reset(0)
	}
	return err
}

func (g *gate) refused(c *conn, cause error) {
	level := slog.LevelDebug
	routine := errors.Is(cause, errDuplicate) || errors.Is(cause, errPaused) ||
		errors.Is(cause, errConnectionLost) || errors.Is(cause, ErrClosed)
	if !routine && g.warnings.Allow() {
		level = slog.LevelWarn
	}
	g.log.Log(context.Background(), level, "inbound connection failed", "address", c.RemoteAddr().String(), "reason", cause.Error())
}

// service is the listener's side of the handshake.
type service struct {
	peerv1.UnimplementedLinkServiceServer
	m *Manager
}

func (v service) Exchange(call peerv1.LinkService_ExchangeServer) error {
	from, _ := grpcpeer.FromContext(call.Context())
	c := from.Addr.(connAddr).conn
	if c.claimed.Swap(true) {
		return status.Error(codes.FailedPrecondition, "a connection carries one stream")
	}
	s := &stream{grpc: call, conn: c}
	done, err := v.m.accept(s)
	if err != nil {
		v.m.gate.refused(c, err)
		s.refuse(err)
		return nil
	}
	<-done
	return nil
}

func (m *Manager) accept(s *stream) (done <-chan struct{}, err error) {
	if err := m.sendHello(s, listener, false); err != nil {
		return nil, err
	}
	who, err := m.receiveHello(s, dialler)
	if err != nil {
		return nil, err
	}
	return m.admit(m.newLink(s, who, true, s.conn.RemoteAddr().String()))
}
