package regtest

import (
	"context"
	"errors"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/internal/btcrpc"
	"github.com/htlc-gp/gpd/penalty"
)

const retryInterval = 10 * time.Millisecond

// Client drives one btcd. It connects on first use and again after a restart,
// and is safe for concurrent use.
type Client struct {
	rpc *btcrpc.Client
	dir string

	turn    chan struct{} // held while the chain is changed or archived
	archive archive
	tip     chainTip // as last read; under turn
}

// NewClient drives the btcd at e, whose directory is dir. A process that cannot
// see that directory passes "", and leaves it to another to call Archive.
func NewClient(e Endpoint, dir string) *Client {
	return &Client{rpc: btcrpc.NewClient(e, nil), dir: dir, turn: make(chan struct{}, 1)}
}

// Close ends the connection. btcd keeps running.
func (c *Client) Close() { c.rpc.Close() }

// WaitReady waits until a btcd that is starting answers. When ctx ends first it
// returns why btcd could not be reached.
func (c *Client) WaitReady(ctx context.Context) error {
	for {
		_, err := c.Tip(ctx)
		if !errors.Is(err, btcrpc.ErrUnavailable) || pause(ctx) != nil {
			return err
		}
	}
}

// Tip is the end of the best chain.
func (c *Client) Tip(ctx context.Context) (block.ID, error) {
	conn, err := c.rpc.Conn(ctx)
	if err != nil {
		return block.ID{}, err
	}
	return conn.Tip(ctx)
}

// Block is the best chain's block at a height.
func (c *Client) Block(ctx context.Context, height penalty.Height) (*wire.MsgBlock, error) {
	conn, err := c.rpc.Conn(ctx)
	if err != nil {
		return nil, err
	}
	return conn.BlockAt(ctx, height)
}

// Transaction finds a transaction in the mempool or the best chain.
func (c *Client) Transaction(ctx context.Context, txid chainhash.Hash) (*wire.MsgTx, error) {
	conn, err := c.rpc.Conn(ctx)
	if err != nil {
		return nil, err
	}
	return conn.Transaction(ctx, txid)
}

// Mempool returns the unconfirmed transactions, in no order.
func (c *Client) Mempool(ctx context.Context) ([]*wire.MsgTx, error) {
	conn, err := c.rpc.Conn(ctx)
	if err != nil {
		return nil, err
	}
	return mempool(ctx, conn)
}

// Publish offers a transaction to the mempool.
func (c *Client) Publish(ctx context.Context, tx *wire.MsgTx) error {
	conn, err := c.rpc.Conn(ctx)
	if err != nil {
		return err
	}
	return conn.Send(ctx, tx)
}

func mempool(ctx context.Context, conn *btcrpc.Conn) ([]*wire.MsgTx, error) {
	txids, err := conn.Mempool(ctx)
	if err != nil {
		return nil, err
	}
	return conn.Transactions(ctx, txids)
}

func pause(ctx context.Context) error {
	select {
	case <-time.After(retryInterval):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
