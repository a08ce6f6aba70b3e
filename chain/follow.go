package chain

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/internal/btcrpc"
)

const (
	// historyLength is how many blocks a follower remembers.
	historyLength = 100
	// pollInterval is for what btcd does not announce, such as the mempool, and
	// finds out a connection that died in silence.
	pollInterval = 2 * time.Second
	// Retries start at minRetry and double up to maxRetry.
	minRetry = 10 * time.Millisecond
	maxRetry = 250 * time.Millisecond
)

var (
	// ErrForeignChain means that btcd has none of the follower's blocks, though
	// it has others at their heights.
	ErrForeignChain = errors.New("btcd is on another chain than the one this node last saw")

	errReplaying = fmt.Errorf("%w: it has restarted and does not have all its blocks back yet", ErrUnavailable)
)

// fatalError marks an error that no retry will mend.
type fatalError struct{ error }

func (e fatalError) Unwrap() error { return e.error }

// Follow calls deliver with each block after known, in order, and with each
// reorg before the blocks that replace those undone. known is the caller's most
// recent blocks, oldest first; with none, Follow starts with btcd's tip.
//
// It waits for a btcd that is away or being replayed. inTouch, if not nil, hears
// true when Follow has caught up after its start or a wait, and false while it
// waits. Follow returns when ctx ends, with deliver's error, or with ErrForeignChain.
func (c *Client) Follow(ctx context.Context, known []block.ID, deliver func(block.Block) error, inTouch func(bool)) error {
	seen := history(slices.Clone(known))
	return c.watch(ctx, "blocks", inTouch, func(conn *btcrpc.Conn) error {
		return c.catchUp(ctx, conn, "blocks", seen, func(b block.Block) error {
			if err := deliver(b); err != nil {
				return fatalError{err}
			}
			seen = seen.after(b)
			return nil
		})
	})
}

// watch runs catchUp whenever the chain may have changed.
func (c *Client) watch(ctx context.Context, name string, inTouch func(bool), catchUp func(*btcrpc.Conn) error) error {
	retry, trouble := minRetry, ""
	caughtUp := false
	for {
		changed := c.nextChange()
		conn, err := c.rpc.Conn(ctx)
		if err == nil {
			err = catchUp(conn)
		}

		var fatal fatalError
		var lost <-chan struct{}
		wait := pollInterval
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.As(err, &fatal):
			return fatal.error
		case err != nil:
			if err.Error() != trouble {
				c.log.Warn("waiting for btcd", "follower", name, "err", err)
			}
			wait, retry, trouble = retry, min(2*retry, maxRetry), err.Error()
			changed = nil // a replay announces each of its blocks
		default:
			if trouble != "" {
				c.log.Info("caught up with btcd again", "follower", name)
			}
			lost, retry, trouble = conn.Done(), minRetry, ""
		}

		if inTouch != nil && (err != nil || !caughtUp) {
			inTouch(err == nil)
		}
		caughtUp = err == nil

		select {
		case <-changed:
		case <-lost:
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
}

// history is a follower's most recent blocks, oldest first.
type history []block.ID

func (h history) tip() block.ID { return h[len(h)-1] }

// after is the history once b is delivered. It may overwrite h.
func (h history) after(b block.Block) history {
	for len(h) > 0 && h.tip().Height >= b.Height {
		h = h[:len(h)-1]
	}
	return append(h[max(len(h)+1-historyLength, 0):], b.ID())
}

// next is the one step from h toward btcd's tip, or nil when h is there.
func (h history) next(ctx context.Context, conn *btcrpc.Conn) (*block.Block, error) {
	for {
		// The tip is read for each block, so that no caller takes itself to be
		// caught up while a long run of blocks is still being mined.
		tip, err := conn.Tip(ctx)
		if err != nil || (len(h) > 0 && tip == h.tip()) {
			return nil, err
		}
		var b *block.Block
		if len(h) == 0 || tip.Height > h.tip().Height {
			b, err = h.extend(ctx, conn, tip)
		}
		if b == nil && err == nil {
			b, err = h.rewind(ctx, conn, tip)
		}
		if b != nil || (err != nil && !errors.Is(err, btcrpc.ErrNotFound)) {
			return b, err
		}
		// The chain moved between two calls.
	}
}

// extend is the block that follows h, or nil if btcd's has another parent.
func (h history) extend(ctx context.Context, conn *btcrpc.Conn, tip block.ID) (*block.Block, error) {
	b := block.Block{Height: tip.Height, Hash: tip.Hash, Tip: tip.Height}
	var err error
	if len(h) > 0 && tip.Height > h.tip().Height+1 {
		b.Height = h.tip().Height + 1
		if b.Hash, err = conn.BlockHash(ctx, b.Height); err != nil {
			return nil, err
		}
	}
	if b.Msg, err = conn.Block(ctx, b.Hash); err != nil {
		return nil, err
	}
	if len(h) > 0 && b.Msg.Header.PrevBlock != h.tip().Hash {
		return nil, nil
	}
	return &b, nil
}

// rewind is the reorg back to the last block that h shares with btcd, or nil if
// that is h's tip after all. before is btcd's tip as last read.
//
// A btcd that is being replayed is behind us too. But it has never heard of our
// tip, whereas it remembers one that was invalidated. And it has only one branch:
// whoever replays adds a second when no more blocks will come.
func (h history) rewind(ctx context.Context, conn *btcrpc.Conn, before block.ID) (*block.Block, error) {
	_, err := conn.Header(ctx, h.tip().Hash)
	forgotten := errors.Is(err, btcrpc.ErrNotFound)
	if err != nil && !forgotten {
		return nil, err
	}
	// SettledTip holds btcd up for longer with each block, so it is spared a
	// replay that is plainly going on.
	if forgotten && before.Height < h[0].Height {
		if now, err := conn.Tip(ctx); err != nil || now != before {
			return nil, cmp.Or(err, errReplaying)
		}
	}
	// Asked second, and settled, since the replay may reach our tip just now.
	tip, forked, err := conn.SettledTip(ctx)
	if err != nil {
		return nil, err
	}
	replaying := forgotten && !forked
	if replaying && tip.Height < h[0].Height {
		return nil, errReplaying
	}
	fork, err := h.fork(ctx, conn, tip)
	switch {
	case err != nil || fork == h.tip():
		return nil, err
	case replaying && fork == tip:
		return nil, errReplaying
	}
	return &block.Block{Height: fork.Height, Hash: fork.Hash, Tip: tip.Height}, nil
}

// fork walks back through h, and beyond it by btcd's stale headers, to a block
// of the best chain.
func (h history) fork(ctx context.Context, conn *btcrpc.Conn, tip block.ID) (block.ID, error) {
	id := h.tip()
	for i := len(h) - 2; ; i-- {
		if id.Height <= tip.Height {
			if hash, err := conn.BlockHash(ctx, id.Height); err != nil || hash == id.Hash {
				return id, err
			}
		}
		if i >= 0 {
			id = h[i]
			continue
		}
		header, err := conn.Header(ctx, id.Hash)
		if errors.Is(err, btcrpc.ErrNotFound) || id.Height == 0 {
			return id, fatalError{ErrForeignChain}
		}
		if err != nil {
			return id, err
		}
		id = block.ID{Height: id.Height - 1, Hash: header.PrevBlock}
	}
}
