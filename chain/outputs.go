package chain

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/btcrpc"
	"github.com/htlc-gp/gpd/penalty"
)

// cachedBlocks is small because channels are announced in runs from one block.
const cachedBlocks = 8

// FundingOutput looks up the output that a short channel id names. It fails with
// block.ErrNotMined, block.ErrNoOutput, or block.ErrSpent once a spend is mined.
func (c *Client) FundingOutput(ctx context.Context, id channel.ShortID) (wire.OutPoint, *wire.TxOut, error) {
	outpoint, out, err := c.fundingOutput(ctx, id)
	if err != nil {
		return wire.OutPoint{}, nil, fmt.Errorf("channel %v: %w", id, err)
	}
	return outpoint, out, nil
}

func (c *Client) fundingOutput(ctx context.Context, id channel.ShortID) (outpoint wire.OutPoint, _ *wire.TxOut, _ error) {
	conn, err := c.rpc.Conn(ctx)
	if err != nil {
		return outpoint, nil, err
	}
	height, position, index := id.Position()
	txs, err := c.outputs.at(ctx, conn, penalty.Height(height))
	if errors.Is(err, btcrpc.ErrNotFound) {
		return outpoint, nil, block.ErrNotMined
	}
	if err != nil {
		return outpoint, nil, err
	}
	if int(position) >= len(txs) || int(index) >= len(txs[position].outputs) {
		return outpoint, nil, block.ErrNoOutput
	}
	tx := txs[position]
	outpoint = wire.OutPoint{Hash: tx.id, Index: uint32(index)}

	unspent, err := conn.Unspent(ctx, outpoint)
	if err != nil {
		return outpoint, nil, err
	}
	if unspent == nil {
		return outpoint, nil, block.ErrSpent
	}
	out := tx.outputs[index]
	return outpoint, wire.NewTxOut(out.Value, slices.Clone(out.PkScript)), nil
}

// outputCache keeps the outputs of a few blocks. It goes by hash, so a reorg
// cannot make it wrong.
type outputCache struct {
	mu     sync.Mutex
	blocks [cachedBlocks]blockOutputs
	oldest int
}

type blockOutputs struct {
	hash chainhash.Hash
	txs  []txOutputs
}

type txOutputs struct {
	id      chainhash.Hash
	outputs []wire.TxOut
}

func (c *outputCache) at(ctx context.Context, conn *btcrpc.Conn, height penalty.Height) ([]txOutputs, error) {
	hash, err := conn.BlockHash(ctx, height)
	if err != nil {
		return nil, err
	}
	if txs := c.lookup(hash); txs != nil {
		return txs, nil
	}
	msg, err := conn.Block(ctx, hash)
	if err != nil {
		return nil, err
	}
	txs := make([]txOutputs, len(msg.Transactions))
	for i, tx := range msg.Transactions {
		txs[i].id = tx.TxHash()
		for _, out := range tx.TxOut {
			// Cloned, or the script would hold on to the witnesses beside it.
			txs[i].outputs = append(txs[i].outputs, wire.TxOut{Value: out.Value, PkScript: slices.Clone(out.PkScript)})
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.blocks[c.oldest] = blockOutputs{hash, txs}
	c.oldest = (c.oldest + 1) % cachedBlocks
	return txs, nil
}

func (c *outputCache) lookup(hash chainhash.Hash) []txOutputs {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, b := range c.blocks {
		if b.hash == hash {
			return b.txs
		}
	}
	return nil
}
