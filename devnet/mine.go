package devnet

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/regtest"
	"github.com/htlc-gp/gpd/penalty"
)

// miningProgress spaces the lines that a long run of blocks prints.
const miningProgress = 3 * time.Second

// Height is the height of btcd's best block.
func (n *Network) Height(ctx context.Context) (penalty.Height, error) {
	var tip block.ID
	err := n.withChain(func(chain *regtest.Client) (err error) {
		tip, err = chain.Tip(ctx)
		return err
	})
	return tip.Height, err
}

// MineAtOnce mines without waiting for any node.
func (n *Network) MineAtOnce(ctx context.Context, blocks int) error {
	return n.longMine(ctx, blocks, func() (int, error) { return n.addBlocks(ctx, blocks) })
}

func (n *Network) addBlocks(ctx context.Context, blocks int) (int, error) {
	var hashes []chainhash.Hash
	err := n.withChain(func(chain *regtest.Client) (err error) {
		hashes, err = chain.Mine(ctx, blocks)
		return err
	})
	return len(hashes), err
}

// Mine mines a block at a time, and lets the running nodes react to each.
func (n *Network) Mine(ctx context.Context, blocks int) error {
	return n.longMine(ctx, blocks, func() (_ int, err error) {
		pace := n.newPacer()
		for err == nil && pace.mined < blocks {
			err = pace.mine(ctx)
		}
		return pace.mined, err
	})
}

// longMine refuses more blocks than btcd would take. Otherwise it runs mine, and
// tells how far that has got if it takes long or is cut short.
func (n *Network) longMine(ctx context.Context, blocks int, mine func() (int, error)) error {
	if err := n.withChainTurn(ctx, func(ctx context.Context, chain *regtest.Client) error { return chain.CheckRoom(ctx, blocks) }); err != nil {
		return err
	}
	from, err := n.Height(ctx)
	if err != nil {
		return err
	}
	telling, stop := context.WithCancel(ctx)
	var teller sync.WaitGroup
	teller.Go(func() { n.tellProgress(telling, from, blocks) })
	mined, err := mine()
	stop()
	teller.Wait()
	if err != nil && mined > 0 && mined < blocks {
		n.config.Narrator.Step("Stopped after %s of %s blocks", amount.Group(mined), amount.Group(blocks))
	}
	return err
}

func (n *Network) tellProgress(ctx context.Context, from penalty.Height, blocks int) {
	for told := from; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(miningProgress):
		}
		if height, err := n.Height(ctx); err == nil && height > told {
			n.config.Narrator.Step("Mined %s of %s blocks", amount.Group(min(int(height-from), blocks)), amount.Group(blocks))
			told = height
		}
	}
}

// MineUntil is Mine for as long as condition objects, up to most blocks.
func (n *Network) MineUntil(ctx context.Context, what string, most int, condition func(context.Context) error) error {
	pace := n.newPacer()
	for {
		objection := condition(ctx)
		if objection == nil {
			return nil
		}
		if pace.mined == most {
			return fmt.Errorf("mined %d blocks waiting for %s: %w", most, what, objection)
		}
		if err := pace.mine(ctx); err != nil {
			return err
		}
	}
}

// Settle waits, for a bounded time, until the running nodes have the best block
// and nothing left to react to.
func (n *Network) Settle(ctx context.Context) error { return n.newPacer().settle(ctx) }

// WaitPublished waits until btcd has a transaction.
func (n *Network) WaitPublished(ctx context.Context, txid string) error {
	hash, err := chainhash.NewHashFromStr(txid)
	if err != nil {
		return err
	}
	return Wait(ctx, "transaction "+txid+" to be published", func(ctx context.Context) error {
		_, err := n.Chain().Transaction(ctx, *hash)
		return err
	})
}
