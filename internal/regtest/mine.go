package regtest

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"strings"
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

// blocksPerCall keeps each generate call well within the call timeout.
const blocksPerCall = 200

// Mine adds n blocks, which take in the mempool, and returns their hashes.
func (c *Client) Mine(ctx context.Context, n int) ([]chainhash.Hash, error) {
	var hashes []chainhash.Hash
	err := c.change(ctx, func(conn *btcrpc.Conn) (err error) {
		hashes, err = generate(ctx, conn, n)
		return err
	})
	return hashes, err
}

// MineOnly adds one block that holds just txs, whatever waits in the mempool.
// They need not be standard. Their fees are burnt.
func (c *Client) MineOnly(ctx context.Context, txs ...*wire.MsgTx) (chainhash.Hash, error) {
	var hash chainhash.Hash
	err := c.change(ctx, func(conn *btcrpc.Conn) error {
		tip, err := conn.Tip(ctx)
		if err != nil {
			return err
		}
		var info struct{ MedianTime int64 }
		if err := conn.Call(ctx, &info, "getblockchaininfo"); err != nil {
			return err
		}
		msg, err := solve(tip, time.Unix(max(time.Now().Unix(), info.MedianTime+1), 0), txs)
		if err != nil {
			return err
		}
		var raw bytes.Buffer
		if err := msg.Serialize(&raw); err != nil {
			return err
		}
		hash = msg.BlockHash()
		return conn.Submit(ctx, raw.Bytes())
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

func generate(ctx context.Context, conn *btcrpc.Conn, n int) ([]chainhash.Hash, error) {
	var all []chainhash.Hash
	for len(all) < n {
		var hashes []chainhash.Hash
		err := conn.Call(ctx, &hashes, "generate", min(n-len(all), blocksPerCall))
		if message, _ := btcrpc.Objection(err); strings.Contains(message, "already CPU mining") {
			err = pause(ctx) // someone mines who does not share our lock
		}
		if err != nil {
			return all, err
		}
		all = append(all, hashes...)
	}
	return all, nil
}

func solve(prev block.ID, at time.Time, txs []*wire.MsgTx) (*wire.MsgBlock, error) {
	params := &chaincfg.RegressionNetParams
	height := int32(prev.Height) + 1
	// The random tag keeps a block from repeating one that was invalidated.
	tag, err := txscript.NewScriptBuilder().AddInt64(int64(height)).AddData([]byte(rand.Text())).Script()
	if err != nil {
		return nil, fmt.Errorf("coinbase script: %w", err)
	}
	coinbase := wire.NewMsgTx(2)
	coinbase.AddTxIn(wire.NewTxIn(&wire.OutPoint{Index: wire.MaxPrevOutIndex}, tag, nil))
	coinbase.AddTxOut(wire.NewTxOut(blockchain.CalcBlockSubsidy(height, params), FaucetScript()))

	msg := &wire.MsgBlock{Transactions: append([]*wire.MsgTx{coinbase}, txs...)}
	wrapped := btcutil.NewBlock(msg).Transactions()
	mining.AddWitnessCommitment(wrapped[0], wrapped)
	msg.Header = wire.BlockHeader{
		Version:    0x20000000,
		PrevBlock:  prev.Hash,
		MerkleRoot: blockchain.CalcMerkleRoot(btcutil.NewBlock(msg).Transactions(), false),
		Timestamp:  at,
		Bits:       params.PowLimitBits,
	}
	target := blockchain.CompactToBig(params.PowLimitBits)
	for ; ; msg.Header.Nonce++ {
		if hash := msg.BlockHash(); blockchain.HashToBig(&hash).Cmp(target) <= 0 {
			return msg, nil
		}
	}
}
