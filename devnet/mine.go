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

// Miner adds blocks to a network. It is for one goroutine.
type Miner struct {
	// MinFeeRate, in sat/vB, leaves out each transaction that pays less, taken
	// together with the unconfirmed ones that it needs.
	MinFeeRate uint32

	network *Network
	leftOut int
}

// Miner gives a miner that takes any fee, until its MinFeeRate is set.
func (n *Network) Miner() *Miner { return &Miner{network: n} }

// LeftOut counts the transactions that paid too little for the miner's last block.
func (m *Miner) LeftOut() int { return m.leftOut }

// MineAtOnce mines without waiting for any node.
func (n *Network) MineAtOnce(ctx context.Context, blocks int) error {
	return n.Miner().MineAtOnce(ctx, blocks)
}

// Mine mines a block at a time, and lets the running nodes react to each.
func (n *Network) Mine(ctx context.Context, blocks int) error { return n.Miner().Mine(ctx, blocks) }

// MineUntil is Mine for as long as condition objects, up to most blocks.
func (n *Network) MineUntil(ctx context.Context, what string, most int, condition func(context.Context) error) error {
	return n.Miner().MineUntil(ctx, what, most, condition)
}

// MineAtOnce is the network's, at the miner's rate.
func (m *Miner) MineAtOnce(ctx context.Context, blocks int) error {
	return m.network.longMine(ctx, blocks, func() (int, error) { return m.addBlocks(ctx, blocks) })
}

func (m *Miner) addBlocks(ctx context.Context, blocks int) (int, error) {
	var mined regtest.Mined
	err := m.network.withChain(func(chain *regtest.Client) (err error) {
		mined, err = chain.MineAbove(ctx, blocks, m.MinFeeRate)
		return err
	})
	if len(mined.Hashes) > 0 {
		m.leftOut = mined.LeftOut
	}
	return len(mined.Hashes), err
}

// Mine is the network's, at the miner's rate.
func (m *Miner) Mine(ctx context.Context, blocks int) error {
	return m.network.longMine(ctx, blocks, func() (_ int, err error) {
		pace := m.network.newPacer()
		for err == nil && pace.mined < blocks {
			err = pace.mine(ctx, m)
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

// MineUntil is the network's, at the miner's rate.
func (m *Miner) MineUntil(ctx context.Context, what string, most int, condition func(context.Context) error) error {
	pace := m.network.newPacer()
	for {
		objection := condition(ctx)
		if objection == nil {
			return nil
		}
		if pace.mined == most {
			return fmt.Errorf("mined %d blocks waiting for %s: %w", most, what, objection)
		}
		if err := pace.mine(ctx, m); err != nil {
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
