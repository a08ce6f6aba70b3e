package btcrpc

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

const (
	// dialTimeout ends an attempt that nobody waits for any more. It is long,
	// since each attempt leaves a socket open until a frozen btcd runs again.
	dialTimeout = time.Minute
	// secondChance is how long a caller waits for a btcd that is known to be silent.
	secondChance = 500 * time.Millisecond
)

// Client holds one connection, and dials again when asked for it after a loss.
type Client struct {
	endpoint Endpoint
	onBlock  func()
	life     context.Context
	end      context.CancelFunc

	mu   sync.Mutex
	last *attempt
}

// attempt is one dial, which all callers share.
type attempt struct {
	// overdue is when btcd counts as silent.
	overdue time.Time
	done    chan struct{}
	conn    *Conn
	err     error
}

// NewClient does not connect yet. If onBlock is not nil it is called, and must
// not block, whenever btcd connects or disconnects a block.
func NewClient(e Endpoint, onBlock func()) *Client {
	life, end := context.WithCancel(context.Background())
	return &Client{endpoint: e, onBlock: onBlock, life: life, end: end}
}

// Conn returns the live connection, or the outcome of one attempt at a new one.
func (c *Client) Conn(ctx context.Context) (*Conn, error) {
	a := c.attempt()
	if a == nil {
		return nil, fmt.Errorf("%w: the client is closed", ErrUnavailable)
	}
	if closed(a.done) {
		return a.conn, a.err
	}
	select {
	case <-a.done:
		return a.conn, a.err
	case <-time.After(max(time.Until(a.overdue), secondChance)):
		return nil, unavailable(c.endpoint.Host, errSilent)
	case <-ctx.Done():
		return nil, unavailable(c.endpoint.Host, context.Cause(ctx))
	}
}

func (c *Client) attempt() *attempt {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.life.Err() != nil {
		return nil
	}
	patience := silenceTimeout
	if last := c.last; last != nil {
		if !closed(last.done) || last.err == nil && last.conn.life.Err() == nil {
			return last
		}
		if errors.Is(last.err, errSilent) || last.err == nil && errors.Is(context.Cause(last.conn.life), errSilent) {
			patience = 0
		}
	}
	a := &attempt{overdue: time.Now().Add(patience), done: make(chan struct{})}
	go func() {
		defer close(a.done)
		a.conn, a.err = dial(c.life, c.endpoint, c.onBlock)
	}()
	c.last = a
	return a
}

// Close ends the connection and fails the calls in flight.
func (c *Client) Close() { c.end() }

func closed(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	default:
		return false
	}
}
