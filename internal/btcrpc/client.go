package btcrpc

import (
	"context"
	"fmt"
)

// Client holds one connection, and dials again when asked for it after a loss.
type Client struct {
	endpoint Endpoint
	onBlock  func()

	turn   chan struct{} // guards what follows; a waiter can give up
	conn   *Conn
	closed bool
}

// NewClient does not connect yet. If onBlock is not nil it is called, and must
// not block, whenever btcd connects or disconnects a block.
func NewClient(e Endpoint, onBlock func()) *Client {
	return &Client{endpoint: e, onBlock: onBlock, turn: make(chan struct{}, 1)}
}

// Conn returns the live connection, or makes one attempt at a new one.
func (c *Client) Conn(ctx context.Context) (*Conn, error) {
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if c.closed {
		return nil, fmt.Errorf("%w: the client is closed", ErrUnavailable)
	}
	if c.conn != nil {
		select {
		case <-c.conn.done:
		default:
			return c.conn, nil
		}
	}
	var err error
	c.conn, err = dial(ctx, c.endpoint, c.onBlock)
	return c.conn, err
}

// Close ends the connection and fails the calls in flight.
func (c *Client) Close() {
	c.turn <- struct{}{}
	defer func() { <-c.turn }()
	c.closed = true
	if c.conn != nil {
		c.conn.rpc.Shutdown()
	}
}
