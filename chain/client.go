// Package chain connects a node to Bitcoin: it follows btcd's blocks, publishes
// transactions and keeps the on-chain wallet.
package chain

import (
	"context"
	"log/slog"
	"sync"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/internal/btcrpc"
)

// Why btcd cannot be used. Only ErrUnavailable is likely to pass by itself.
var (
	ErrUnavailable = btcrpc.ErrUnavailable
	ErrCredentials = btcrpc.ErrCredentials
	ErrCertificate = btcrpc.ErrCertificate
	ErrNetwork     = btcrpc.ErrNetwork
)

// Config says how to reach btcd.
type Config struct {
	Host     string // host:port
	User     string
	Password string
	CertPath string
}

// Client is a connection to btcd that outlives btcd's restarts. While btcd is
// away, calls fail with ErrUnavailable: at once if it has stopped, and if it is
// frozen, after five seconds at first and half a second from then on. It is safe
// for concurrent use.
type Client struct {
	rpc     *btcrpc.Client
	log     *slog.Logger
	outputs outputCache

	mu      sync.Mutex
	changed chan struct{} // closed and replaced when btcd announces a block
}

// NewClient connects when it is first used, so btcd need not be running yet.
func NewClient(cfg Config, log *slog.Logger) *Client {
	c := &Client{log: log, changed: make(chan struct{})}
	c.rpc = btcrpc.NewClient(btcrpc.Endpoint(cfg), c.announce)
	return c
}

// Dial connects to a regtest btcd, or says in one line why it cannot.
func Dial(ctx context.Context, cfg Config, log *slog.Logger) (*Client, error) {
	c := NewClient(cfg, log)
	if _, err := c.rpc.Conn(ctx); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Close ends the connection. End Follow and Wallet.Run first, by their context.
func (c *Client) Close() { c.rpc.Close() }

// Tip is the end of btcd's chain. A follower whose last block it is has caught up.
func (c *Client) Tip(ctx context.Context) (block.ID, error) {
	conn, err := c.rpc.Conn(ctx)
	if err != nil {
		return block.ID{}, err
	}
	return conn.Tip(ctx)
}

func (c *Client) announce() {
	c.mu.Lock()
	defer c.mu.Unlock()
	close(c.changed)
	c.changed = make(chan struct{})
}

func (c *Client) nextChange() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.changed
}
