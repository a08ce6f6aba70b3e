package chain

import (
	"context"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/internal/btcrpc"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// A follower that is more than farBehind blocks from the tip reads them in runs.
	farBehind = 32
	// gatherTime lets a run gather while blocks are mined as fast as they are read.
	gatherTime = 250 * time.Millisecond
	// progressInterval spaces the log's lines while a follower catches up.
	progressInterval = 2 * time.Second
)

// catchUp takes each step from known to btcd's tip, and logs its progress if
// that is slow.
func (c *Client) catchUp(ctx context.Context, conn *btcrpc.Conn, name string, known history, take func(block.Block) error) error {
	h, told := slices.Clone(known), time.Now()
	var slow bool
	var taken int
	var tip penalty.Height
	step := func(b block.Block) error {
		if err := take(b); err != nil {
			return err
		}
		h, taken = h.after(b), taken+1
		if b.Msg == nil {
			c.log.Info("the chain was reorganised", "follower", name, "back_to", b.Height)
		} else if b.Height < b.Tip && (time.Since(told) >= progressInterval || !slow && b.Height+historyLength < b.Tip) {
			c.log.Info("catching up with the chain", "follower", name, "height", b.Height, "tip", b.Tip)
			told, slow = time.Now(), true
		}
		return nil
	}
	for {
		b, err := h.next(ctx, conn)
		if b == nil {
			if err == nil && slow {
				c.log.Info("caught up with the chain", "follower", name, "height", h.tip().Height)
			}
			return err
		}
		if err := step(*b); err != nil {
			return err
		}
		if err := readRun(ctx, conn, b.ID(), b.Tip, step); err != nil {
			return err
		}
		if rising := b.Tip > tip; rising && taken > historyLength && b.Height < b.Tip && h.tip().Height+farBehind >= b.Tip {
			select {
			case <-time.After(gatherTime):
			case <-ctx.Done():
			}
		}
		tip = b.Tip
	}
}

// readRun takes blocks that follow from, at one call each instead of three. It
// stops well short of tip, which may have moved by then.
func readRun(ctx context.Context, conn *btcrpc.Conn, from block.ID, tip penalty.Height, take func(block.Block) error) error {
	if from.Height+farBehind >= tip {
		return nil
	}
	hashes, err := conn.HashesAfter(ctx, from.Hash)
	if err != nil {
		return err
	}
	for i, hash := range hashes[:min(len(hashes), int(tip-farBehind-from.Height))] {
		msg, err := conn.Block(ctx, hash)
		if err != nil {
			return err
		}
		if err := take(block.Block{Height: from.Height + 1 + penalty.Height(i), Hash: hash, Msg: msg, Tip: tip}); err != nil {
			return err
		}
	}
	return nil
}
