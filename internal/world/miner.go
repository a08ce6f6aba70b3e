package world

import (
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/penalty"
)

// strangers stands for the other transactions of a crowded block.
var strangers = &Entry{Tx: &wire.MsgTx{
	TxIn:  []*wire.TxIn{{SignatureScript: make([]byte, 200_000)}},
	TxOut: []*wire.TxOut{{}},
}}

// Mine makes a block of every package in the mempool that pays the floor.
func (c *Chain) Mine() []*Entry {
	b, taken := MinedBlock{Hash: c.unique()}, map[*Entry]bool{}
	if c.Crowded {
		b.others = c.Floor
	}
	for more := true; more; {
		more = false
		for i, e := range c.Pool {
			if taken[e] {
				continue
			}
			if pack := withAncestors(c.Pool[:i], e, taken); c.takes(pack) {
				for _, member := range pack {
					taken[member], more = true, true
				}
			}
		}
	}
	var left []*Entry
	for _, e := range c.Pool {
		if taken[e] {
			b.Entries = append(b.Entries, e)
		} else {
			left = append(left, e)
		}
	}
	c.Blocks, c.Pool = append(c.Blocks, b), left
	c.connect(c.Height())
	return b.Entries
}

// withAncestors is e and what it needs of older, which lists parents first.
func withAncestors(older []*Entry, e *Entry, taken map[*Entry]bool) []*Entry {
	pack := []*Entry{e}
	for _, parent := range slices.Backward(older) {
		if !taken[parent] && Find(pack, func(child *Entry) bool { return child.ChildOf(parent) }) != nil {
			pack = append(pack, parent)
		}
	}
	return pack
}

func (c *Chain) takes(pack []*Entry) bool {
	var fee, size int64
	for _, e := range pack {
		if c.Censored != nil && c.Censored(e) {
			return false
		}
		if e.By != "" {
			fee, size = fee+int64(e.Fee), size+e.Vsize()
		}
	}
	return fee >= c.Floor*size
}

// message is the block as a node reads it. Its coinbase takes the fees.
func (b MinedBlock) message(height penalty.Height) *wire.MsgBlock {
	reward := &wire.TxOut{Value: blockchain.CalcBlockSubsidy(int32(height), &chaincfg.RegressionNetParams)}
	m := &wire.MsgBlock{Transactions: []*wire.MsgTx{{Version: 2, TxOut: []*wire.TxOut{reward}}}}
	for _, e := range b.Entries {
		m.Transactions, reward.Value = append(m.Transactions, e.Tx), reward.Value+int64(e.Fee)
	}
	if b.others != 0 {
		m.Transactions, reward.Value = append(m.Transactions, strangers.Tx), reward.Value+b.others*strangers.Vsize()
	}
	return m
}
