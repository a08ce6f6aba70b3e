// Package chain connects a node to Bitcoin: it follows btcd's blocks, publishes
// transactions and keeps the on-chain wallet.
package chain

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"sync"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/btcrpc"
	"github.com/htlc-gp/gpd/penalty"
)

// Why btcd cannot be used. Only ErrUnavailable is likely to pass by itself.
var (
	ErrUnavailable = btcrpc.ErrUnavailable
	ErrCredentials = btcrpc.ErrCredentials
	ErrCertificate = btcrpc.ErrCertificate
	ErrNetwork     = btcrpc.ErrNetwork
)

// ErrNoEstimate means that btcd has seen too few transactions to suggest a fee.
var ErrNoEstimate = errors.New("btcd has no fee estimate")

// Config says how to reach btcd.
type Config struct {
	Host     string // host:port
	User     string
	Password string
	CertPath string
}

// Client is a connection to btcd that outlives btcd's restarts. While btcd is
// away, calls fail with ErrUnavailable. It is safe for concurrent use.
type Client struct {
	rpc     *btcrpc.Client
	log     *slog.Logger
	outputs outputCache

	mu      sync.Mutex
	changed chan struct{} // closed and replaced when btcd announces a block
}

// Dial connects to a regtest btcd, or says in one line why it cannot.
func Dial(ctx context.Context, cfg Config, log *slog.Logger) (*Client, error) {
	c := &Client{log: log, changed: make(chan struct{})}
	c.rpc = btcrpc.NewClient(btcrpc.Endpoint(cfg), c.announce)
	if _, err := c.rpc.Conn(ctx); err != nil {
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

// EstimateFee is the rate that btcd suggests to confirm within some blocks.
func (c *Client) EstimateFee(ctx context.Context, within penalty.Blocks) (channel.FeeRate, error) {
	const maxTarget = 25
	conn, err := c.rpc.Conn(ctx)
	if err != nil {
		return 0, err
	}
	var btcPerKB float64
	err = conn.Call(ctx, &btcPerKB, "estimatefee", min(max(within, 1), maxTarget))
	if _, objected := btcrpc.Objection(err); objected || (err == nil && btcPerKB <= 0) {
		return 0, ErrNoEstimate
	}
	return channel.FeeRate(min(math.Round(btcPerKB*1e8/4), math.MaxUint32)), err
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
