package regtest

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/internal/btcrpc"
	"github.com/htlc-gp/gpd/penalty"
)

type faucetCoin struct {
	outpoint wire.OutPoint
	value    int64
	wait     int // the blocks to mine before it can be spent
}

// worth is what coins bring in after the fee for spending them.
func worth(coins []faucetCoin) (sum int64) {
	for _, coin := range coins {
		sum += coin.value - feePerInput
	}
	return sum
}

// faucetCoins lists what the faucet has and ever will have, the soonest first and
// then the largest. It reads the whole chain, so the faucet needs no state of its own.
func (c *Client) faucetCoins(ctx context.Context, conn *btcrpc.Conn) ([]faucetCoin, error) {
	if err := c.readTip(ctx, conn); err != nil {
		return nil, err
	}
	tip, found := c.tip.Height, coinSet{}
	err := c.eachBlock(ctx, conn, tip, func(height penalty.Height, msg *wire.MsgBlock) {
		for _, tx := range msg.Transactions {
			found.receive(tx, max(int(height)+maturity-1-int(tip), 0))
		}
		found.spend(msg.Transactions)
	})
	if err != nil {
		return nil, err
	}
	waiting, err := mempool(ctx, conn)
	if err != nil {
		return nil, err
	}
	// After a reorg, the mempool can hold change that will never confirm.
	valid, err := minable(ctx, conn, c.tip, waiting)
	if err != nil {
		return nil, err
	}
	for _, v := range valid {
		found.receive(v.tx, 0)
	}
	found.spend(waiting)

	var coins []faucetCoin
	for _, coin := range found {
		coins = append(coins, coin)
	}
	for ahead := 1; ; ahead++ {
		subsidy := blockchain.CalcBlockSubsidy(int32(tip)+int32(ahead), &chaincfg.RegressionNetParams)
		if subsidy < smallestCoin {
			break
		}
		coins = append(coins, faucetCoin{value: subsidy, wait: ahead + maturity - 1})
	}
	slices.SortFunc(coins, func(a, b faucetCoin) int {
		return cmp.Or(cmp.Compare(a.wait, b.wait), cmp.Compare(b.value, a.value), slices.Compare(a.outpoint.Hash[:], b.outpoint.Hash[:]))
	})
	return coins, nil
}

// eachBlock reads from the archive if there is one, which is far faster than btcd.
func (c *Client) eachBlock(ctx context.Context, conn *btcrpc.Conn, tip penalty.Height, f func(penalty.Height, *wire.MsgBlock)) error {
	read := func(height penalty.Height) (*wire.MsgBlock, error) { return conn.BlockAt(ctx, height) }
	if c.dir != "" {
		if err := c.archive.save(ctx, conn); err != nil {
			return err
		}
		tip = min(tip, c.archive.tip().Height)
		read = func(height penalty.Height) (*wire.MsgBlock, error) {
			raw, err := c.archive.get(height)
			if err != nil {
				return nil, err
			}
			var msg wire.MsgBlock
			return &msg, msg.Deserialize(bytes.NewReader(raw))
		}
	}
	for height := penalty.Height(1); height <= tip; height++ {
		msg, err := read(height)
		if err != nil {
			return err
		}
		f(height, msg)
	}
	return nil
}

type coinSet map[wire.OutPoint]faucetCoin

// receive takes wait for a coinbase.
func (s coinSet) receive(tx *wire.MsgTx, wait int) {
	// A coinbase pays the faucet first and a payment last. Other outputs to
	// the same script were asked for, and belong to whoever asked.
	index := 0
	if !blockchain.IsCoinBaseTx(tx) {
		index, wait = len(tx.TxOut)-1, 0
	}
	if out := tx.TxOut[index]; out.Value >= smallestCoin && slices.Equal(out.PkScript, FaucetScript()) {
		point := wire.OutPoint{Hash: tx.TxHash(), Index: uint32(index)}
		s[point] = faucetCoin{outpoint: point, value: out.Value, wait: wait}
	}
}

func (s coinSet) spend(txs []*wire.MsgTx) {
	for _, tx := range txs {
		for _, in := range tx.TxIn {
			delete(s, in.PreviousOutPoint)
		}
	}
}
