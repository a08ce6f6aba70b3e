package regtest

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/mining"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/internal/btcrpc"
	"github.com/htlc-gp/gpd/penalty"
)

// blocksPerTurn is how many blocks are mined before others get a turn at the chain.
const blocksPerTurn = 500

// errOvertaken means that someone who does not share our lock changed the tip.
var errOvertaken = errors.New("the chain changed while a block was being mined")

// chainTip is what the next block builds on.
type chainTip struct {
	block.ID
	times blockTimes
}

// Mine adds n blocks, which take in the mempool, and returns their hashes. After
// an error it returns those that were mined.
//
// It makes the blocks itself. btcd's generate never ends once the mempool holds
// a transaction that is too early, or block times have run ahead of the clock.
func (c *Client) Mine(ctx context.Context, n int) ([]chainhash.Hash, error) {
	mined, err := c.MineAbove(ctx, n, 0)
	return mined.Hashes, err
}

// Mined is a run of blocks.
type Mined struct {
	Hashes []chainhash.Hash
	// LeftOut counts the transactions that paid too little for the last of them.
	LeftOut int
}

// MineAbove is Mine for a miner who takes nothing below minRate, in sat/vB.
func (c *Client) MineAbove(ctx context.Context, n int, minRate uint32) (Mined, error) {
	var run Mined
	turn := func(conn *btcrpc.Conn) error {
		if len(run.Hashes) == 0 {
			if err := c.checkRoom(ctx, conn, n); err != nil {
				return err
			}
		}
		mined, err := c.mine(ctx, conn, min(n-len(run.Hashes), blocksPerTurn), minRate)
		if len(mined.Hashes) > 0 {
			run = Mined{append(run.Hashes, mined.Hashes...), mined.LeftOut}
		}
		return err
	}
	for {
		if err := c.change(ctx, turn); err != nil || len(run.Hashes) >= n {
			return run, err
		}
		time.Sleep(2 * retryInterval) // those who wait for the lock poll it
	}
}

// CheckRoom says why n blocks cannot be mined now, and how many can.
func (c *Client) CheckRoom(ctx context.Context, n int) error {
	return c.change(ctx, func(conn *btcrpc.Conn) error { return c.checkRoom(ctx, conn, n) })
}

func (c *Client) checkRoom(ctx context.Context, conn *btcrpc.Conn, n int) error {
	if err := c.readTip(ctx, conn); err != nil {
		return err
	}
	return c.tip.times.checkRoom(n, time.Now().Unix())
}

// MineOnly adds one block that holds just txs, whatever waits in the mempool.
// They need not be standard. Their fees are burnt.
func (c *Client) MineOnly(ctx context.Context, txs ...*wire.MsgTx) (hash chainhash.Hash, err error) {
	err = c.change(ctx, func(conn *btcrpc.Conn) error {
		if err = c.readTip(ctx, conn); err == nil {
			hash, err = c.extend(ctx, conn, txs, 0)
		}
		return err
	})
	return hash, err
}

// Invalidate undoes the block at a height and all above it. Their transactions
// return to the mempool.
func (c *Client) Invalidate(ctx context.Context, height penalty.Height) error {
	return c.change(ctx, func(conn *btcrpc.Conn) error {
		hash, err := conn.BlockHash(ctx, height)
		if err != nil {
			return err
		}
		return conn.Call(ctx, nil, "invalidateblock", hash.String())
	})
}

func (c *Client) mine(ctx context.Context, conn *btcrpc.Conn, n int, minRate uint32) (run Mined, _ error) {
	if err := c.readTip(ctx, conn); err != nil {
		return run, err
	}
	for len(run.Hashes) < n {
		waiting, err := mempool(ctx, conn)
		if err != nil {
			return run, err
		}
		valid, err := minable(ctx, conn, c.tip, waiting)
		if err != nil {
			return run, err
		}
		txs, fees, leftOut := choose(valid, minRate)
		if hash, err := c.extend(ctx, conn, txs, fees); err == nil {
			run = Mined{append(run.Hashes, hash), leftOut}
		} else if !errors.Is(err, errOvertaken) {
			return run, err
		}
	}
	return run, nil
}

func (c *Client) readTip(ctx context.Context, conn *btcrpc.Conn) error {
	tip, err := conn.Tip(ctx)
	if err != nil || tip == c.tip.ID {
		return err
	}
	times, err := timesUpTo(ctx, conn, tip.Hash)
	if err == nil {
		c.tip = chainTip{tip, times}
	}
	return err
}

// extend mines one block on c.tip, and reads the tip again.
func (c *Client) extend(ctx context.Context, conn *btcrpc.Conn, txs []*wire.MsgTx, fees int64) (chainhash.Hash, error) {
	prev := c.tip
	at, err := prev.times.await(ctx)
	if err != nil {
		return chainhash.Hash{}, err
	}
	raw, hash, err := solve(prev.ID, at, txs, fees)
	if err != nil {
		return hash, err
	}
	// A block that is on its way is seen through, so that the archive has it.
	ctx = context.WithoutCancel(ctx)
	id := block.ID{Height: prev.Height + 1, Hash: hash}
	refusal := conn.Submit(ctx, raw)
	if refusal == nil {
		c.tip = chainTip{id, prev.times.after(at)}
	}
	if err := c.readTip(ctx, conn); err != nil {
		return hash, err
	}
	if refusal != nil && c.tip.ID == prev.ID {
		return hash, fmt.Errorf("btcd refused block %d: %w", id.Height, refusal)
	}
	if c.tip.ID != id {
		if best, err := conn.BlockHash(ctx, id.Height); err != nil && !errors.Is(err, btcrpc.ErrNotFound) {
			return hash, err
		} else if best != hash {
			return hash, errOvertaken
		}
	}
	if c.dir != "" && c.archive.tip() == prev.ID {
		err = c.archive.put(id.Height, raw)
	}
	return hash, err
}

// solve makes a serialised block, which pays the subsidy and fees to the faucet.
func solve(prev block.ID, at int64, txs []*wire.MsgTx, fees int64) ([]byte, chainhash.Hash, error) {
	params := &chaincfg.RegressionNetParams
	height := int32(prev.Height) + 1
	// The random tag keeps a block from repeating one that was invalidated.
	tag, err := txscript.NewScriptBuilder().AddInt64(int64(height)).AddData([]byte(rand.Text())).Script()
	if err != nil {
		return nil, chainhash.Hash{}, fmt.Errorf("coinbase script: %w", err)
	}
	coinbase := wire.NewMsgTx(2)
	coinbase.AddTxIn(wire.NewTxIn(&wire.OutPoint{Index: wire.MaxPrevOutIndex}, tag, nil))
	coinbase.AddTxOut(wire.NewTxOut(blockchain.CalcBlockSubsidy(height, params)+fees, FaucetScript()))

	msg := &wire.MsgBlock{Transactions: append([]*wire.MsgTx{coinbase}, txs...)}
	wrapped := btcutil.NewBlock(msg).Transactions()
	mining.AddWitnessCommitment(wrapped[0], wrapped)
	msg.Header = wire.BlockHeader{
		Version:    0x20000000,
		PrevBlock:  prev.Hash,
		MerkleRoot: blockchain.CalcMerkleRoot(btcutil.NewBlock(msg).Transactions(), false),
		Timestamp:  time.Unix(at, 0),
		Bits:       params.PowLimitBits,
	}
	target := blockchain.CompactToBig(params.PowLimitBits)
	for ; ; msg.Header.Nonce++ {
		if hash := msg.BlockHash(); blockchain.HashToBig(&hash).Cmp(target) <= 0 {
			var raw bytes.Buffer
			err := msg.Serialize(&raw)
			return raw.Bytes(), hash, err
		}
	}
}
