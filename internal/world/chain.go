package world

import (
	"encoding/binary"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/penalty"
)

// MinedBlock is a block of the chain.
type MinedBlock struct {
	Hash    chainhash.Hash
	Entries []*Entry
	// others is the rate, in sat/vB, of the traffic of strangers that fills it.
	others int64
}

// utxo has a height of zero while it is in the mempool.
type utxo struct {
	out    *wire.TxOut
	height penalty.Height
}

// Chain stands in for btcd: blocks, a UTXO set, and a mempool under BIP 125.
type Chain struct {
	Blocks   []MinedBlock // the index is the height
	utxos    map[wire.OutPoint]utxo
	spenders map[wire.OutPoint]*Entry
	mined    map[chainhash.Hash]*Entry
	// paid lists the confirmed transactions that pay each script.
	paid map[string][]*Entry
	Pool []*Entry // parents first
	// nonce makes every block and every gift differ.
	nonce uint64
	// Floor is the least that miners take, in sat/vB of a transaction together
	// with its unconfirmed ancestors.
	Floor int64
	// Crowded fills blocks with strangers' transactions at that rate. Otherwise a
	// block does not show the market, as on regtest.
	Crowded bool
	// Censored transactions stay in the mempool, and are not mined.
	Censored func(*Entry) bool
	// A Favoured transaction beats another node's that is not, whatever their fees.
	Favoured func(*Entry) bool
}

func newChain() *Chain {
	c := &Chain{Blocks: make([]MinedBlock, 1)}
	c.index()
	return c
}

// Clone copies the blocks and the mempool, and not the miners' ways.
func (c *Chain) Clone() *Chain {
	clone := &Chain{Blocks: slices.Clone(c.Blocks), Pool: slices.Clone(c.Pool), nonce: c.nonce}
	clone.index()
	return clone
}

func (c *Chain) index() {
	c.utxos, c.mined, c.paid = map[wire.OutPoint]utxo{}, map[chainhash.Hash]*Entry{}, map[string][]*Entry{}
	c.spenders = map[wire.OutPoint]*Entry{}
	for height := range c.Blocks {
		c.connect(penalty.Height(height))
	}
}

// Height is that of the tip.
func (c *Chain) Height() penalty.Height { return penalty.Height(len(c.Blocks) - 1) }

// Lookup finds a transaction in a block or in the mempool, or gives nil.
func (c *Chain) Lookup(txid chainhash.Hash) *Entry {
	if e := c.mined[txid]; e != nil {
		return e
	}
	return WithID(c.Pool, txid)
}

// Spender finds what spends an output, in a block or in the mempool, or gives nil.
func (c *Chain) Spender(point wire.OutPoint) *Entry {
	if e := c.spenders[point]; e != nil {
		return e
	}
	return SpenderOf(c.Pool, point)
}

// Unspent gives the height of a confirmed output that no block has spent.
func (c *Chain) Unspent(point wire.OutPoint) (penalty.Height, bool) {
	u, ok := c.utxos[point]
	return u.height, ok
}

func (c *Chain) unique() (hash chainhash.Hash) {
	c.nonce++
	binary.BigEndian.PutUint64(hash[:], c.nonce)
	return hash
}

// Confirmed lists the transactions of all blocks, in order.
func (c *Chain) Confirmed() (entries []*Entry) {
	for _, b := range c.Blocks {
		entries = append(entries, b.Entries...)
	}
	return entries
}

// All adds the mempool to Confirmed.
func (c *Chain) All() []*Entry { return append(c.Confirmed(), c.Pool...) }

// Give makes coins out of nothing, in the next block.
func (c *Chain) Give(script []byte, amounts ...penalty.Sat) {
	tx := wire.NewMsgTx(2)
	tx.AddTxIn(&wire.TxIn{PreviousOutPoint: wire.OutPoint{Hash: c.unique()}})
	for _, amount := range amounts {
		tx.AddTxOut(wire.NewTxOut(int64(amount), script))
	}
	c.Pool = append(c.Pool, &Entry{Tx: tx, Txid: tx.TxHash()})
}

// source finds an output that no block has spent.
func (c *Chain) source(point wire.OutPoint) (utxo, bool) {
	if parent := WithID(c.Pool, point.Hash); parent != nil && int(point.Index) < len(parent.Tx.TxOut) {
		return utxo{out: parent.Tx.TxOut[point.Index]}, true
	}
	u, ok := c.utxos[point]
	return u, ok
}

func (c *Chain) connect(height penalty.Height) {
	for _, e := range c.Blocks[height].Entries {
		for _, in := range e.Tx.TxIn {
			delete(c.utxos, in.PreviousOutPoint)
			c.spenders[in.PreviousOutPoint] = e
		}
		c.mined[e.Txid] = e
		for i, out := range e.Tx.TxOut {
			c.utxos[e.Point(i)] = utxo{out, height}
			if paid := c.paid[string(out.PkScript)]; len(paid) == 0 || paid[len(paid)-1] != e {
				c.paid[string(out.PkScript)] = append(paid, e)
			}
		}
	}
}

// Rewind undoes blocks. Their transactions go back to the mempool if they can.
func (c *Chain) Rewind(depth int) {
	kept := len(c.Blocks) - depth
	var undone []*Entry
	for _, b := range c.Blocks[kept:] {
		undone = append(undone, b.Entries...)
	}
	c.Blocks = c.Blocks[:kept]
	c.index()
	c.Pool = append(undone, c.Pool...)
	c.Evict(func(*Entry) bool { return false })
}

// Next is a follower's one step toward the tip, as chain.Client gives it.
func (c *Chain) Next(known []block.ID) (b block.Block, behind bool) {
	b.Tip, b.Height = c.Height(), c.Height()
	for i, id := range slices.Backward(known) {
		if id.Height > b.Tip || c.Blocks[id.Height].Hash != id.Hash {
			continue
		}
		if reorged := i != len(known)-1; reorged || id.Height == b.Tip {
			b.Height, b.Hash = id.Height, id.Hash
			return b, reorged
		}
		b.Height = id.Height + 1
		break
	}
	b.Hash, b.Msg = c.Blocks[b.Height].Hash, c.Blocks[b.Height].message(b.Height)
	return b, true
}
