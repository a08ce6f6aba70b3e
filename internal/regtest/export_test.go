package regtest

import (
	"context"

	"github.com/htlc-gp/gpd/internal/btcrpc"
)

// MineAt adds an empty block with a given Unix time.
func (c *Client) MineAt(ctx context.Context, at int64) error {
	return c.change(ctx, func(conn *btcrpc.Conn) error {
		tip, err := conn.Tip(ctx)
		if err != nil {
			return err
		}
		raw, _, err := solve(tip, at, nil, 0)
		if err != nil {
			return err
		}
		return conn.Submit(ctx, raw)
	})
}
