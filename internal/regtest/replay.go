package regtest

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/gofrs/flock"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/internal/btcrpc"
	"github.com/htlc-gp/gpd/penalty"
)

// Replay gives a restarted btcd its chain back. It submits only the best chain,
// in order, so btcd's tip is at all times an ancestor of the one that nodes last
// saw, which is how they tell a replay from a reorg. Then it marks the end.
func (c *Client) Replay(ctx context.Context) error { return c.Archive(ctx) }

// Archive saves the blocks and reorgs that others caused. The Client's own are
// saved as they happen.
func (c *Client) Archive(ctx context.Context) error {
	return c.change(ctx, func(*btcrpc.Conn) error { return nil })
}

// change runs f as the only one to touch the chain, among all the processes that
// share the directory. It replays first, so that a btcd which has just lost its
// chain is never mined on nor archived.
func (c *Client) change(ctx context.Context, f func(*btcrpc.Conn) error) error {
	select {
	case c.turn <- struct{}{}:
		defer func() { <-c.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	conn, err := c.rpc.Conn(ctx)
	if err != nil {
		return err
	}
	if c.dir == "" {
		return f(conn)
	}

	lock := flock.New(filepath.Join(c.dir, lockFile))
	if _, err := lock.TryLockContext(ctx, retryInterval); err != nil {
		return fmt.Errorf("locking the chain: %w", err)
	}
	defer lock.Close()
	if err := c.archive.open(filepath.Join(c.dir, archiveFile)); err != nil {
		return err
	}
	defer c.archive.file.Close()

	if err := c.archive.replay(ctx, conn); err != nil {
		return err
	}
	before := c.archive.end
	err = f(conn)
	// Nodes have seen whatever was mined, even if the caller has given up.
	err = cmp.Or(err, c.archive.save(context.WithoutCancel(ctx), conn))
	if c.archive.end != before {
		err = cmp.Or(err, c.archive.file.Sync())
	}
	return err
}

func (a *archive) replay(ctx context.Context, conn *btcrpc.Conn) error {
	// btcd remembers even an invalidated block, until it restarts.
	if _, err := conn.Header(ctx, a.tip().Hash); !errors.Is(err, btcrpc.ErrNotFound) {
		return err
	}
	fork, _, err := a.fork(ctx, conn)
	if err != nil {
		return err
	}
	for height := fork + 1; height <= a.tip().Height; height++ {
		raw, err := a.get(height)
		if err == nil {
			err = conn.Submit(ctx, raw)
		}
		if err != nil {
			return fmt.Errorf("replaying block %d: %w", height, err)
		}
	}
	return markReplayed(context.WithoutCancel(ctx), conn)
}

// markReplayed tells nodes that no more blocks will come back. One that saw a
// longer chain, which a reorg or a crash has undone, would wait for it for ever.
// The mark is a second branch, which btcd never has during a replay: one block,
// beside the first so that no other chain includes it, and invalidated.
func markReplayed(ctx context.Context, conn *btcrpc.Conn) error {
	raw, hash, err := solve(block.ID{Hash: *chaincfg.RegressionNetParams.GenesisHash}, time.Now().Unix()-backdate, nil, 0)
	if err != nil {
		return err
	}
	if err := conn.Submit(ctx, raw); err != nil {
		return err
	}
	return conn.Call(ctx, nil, "invalidateblock", hash.String())
}

func (a *archive) save(ctx context.Context, conn *btcrpc.Conn) error {
	fork, tip, err := a.fork(ctx, conn)
	if err == nil && fork < a.tip().Height {
		err = a.put(fork+1, nil)
	}
	for err == nil && a.tip().Height < tip {
		err = a.saveNext(ctx, conn)
	}
	if err != nil {
		return fmt.Errorf("archiving blocks: %w", err)
	}
	return nil
}

func (a *archive) saveNext(ctx context.Context, conn *btcrpc.Conn) error {
	tip := a.tip()
	msg, err := conn.BlockAt(ctx, tip.Height+1)
	if err != nil {
		return err
	}
	if msg.Header.PrevBlock != tip.Hash {
		return errors.New("the chain was reorganised meanwhile")
	}
	var raw bytes.Buffer
	if err := msg.Serialize(&raw); err != nil {
		return err
	}
	return a.put(tip.Height+1, raw.Bytes())
}

// fork is the last height at which the archive and btcd agree, and btcd's height.
func (a *archive) fork(ctx context.Context, conn *btcrpc.Conn) (fork, tip penalty.Height, err error) {
	best, err := conn.Tip(ctx)
	if err != nil {
		return 0, 0, err
	}
	for fork = min(best.Height, a.tip().Height); fork > 0; fork-- {
		hash, err := conn.BlockHash(ctx, fork)
		if err != nil {
			return 0, 0, err
		}
		if hash == a.chain[fork].hash {
			break
		}
	}
	return fork, best.Height, nil
}
