package simulation

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/penalty"
)

// errInvalid is a transaction that no honest node should ever make.
var errInvalid = fmt.Errorf("%w: it is invalid", coins.ErrRefused)

// entry is a transaction whose scripts have passed. It never changes.
type entry struct {
	tx    *wire.MsgTx
	txid  chainhash.Hash
	spent []*wire.TxOut
	fee   penalty.Sat
	// by names the node that published it first, and is empty for the faucet.
	by string
}

func (e *entry) vsize() int64 {
	return int64(3*e.tx.SerializeSizeStripped()+e.tx.SerializeSize()+3) / 4
}

func (e *entry) point(index int) wire.OutPoint {
	return wire.OutPoint{Hash: e.txid, Index: uint32(index)}
}

func (e *entry) spends(point wire.OutPoint) bool {
	return slices.ContainsFunc(e.tx.TxIn, func(in *wire.TxIn) bool { return in.PreviousOutPoint == point })
}

func (e *entry) childOf(parent *entry) bool {
	return slices.ContainsFunc(e.tx.TxIn, func(in *wire.TxIn) bool { return in.PreviousOutPoint.Hash == parent.txid })
}

func (e *entry) replaceable() bool {
	return slices.ContainsFunc(e.tx.TxIn, func(in *wire.TxIn) bool { return in.Sequence <= coins.Sequence })
}

// timeout reports whether e takes a contract after its expiry. A commitment's
// locktime is no height.
func (e *entry) timeout() bool {
	return e.tx.LockTime != 0 && e.tx.LockTime < txscript.LockTimeThreshold
}

// secret reports whether e shows a preimage.
func (e *entry) secret() bool {
	return slices.ContainsFunc(e.tx.TxIn, func(in *wire.TxIn) bool {
		return slices.ContainsFunc(in.Witness, func(item []byte) bool { return len(item) == 32 })
	})
}

type minedBlock struct {
	hash    chainhash.Hash
	entries []*entry
}

// utxo has a height of zero while it is in the mempool.
type utxo struct {
	out    *wire.TxOut
	height penalty.Height
}

// chain stands in for btcd: blocks, a UTXO set, and a mempool under BIP 125.
type chain struct {
	blocks []minedBlock // the index is the height
	utxos  map[wire.OutPoint]utxo
	pool   []*entry // parents first
	// nonce makes every block and every gift differ.
	nonce uint64
	// censored transactions stay in the mempool, and are not mined.
	censored func(*entry) bool
	// A favoured transaction beats another node's that is not, whatever their fees.
	favoured func(*entry) bool
}

func newChain() *chain {
	return &chain{blocks: make([]minedBlock, 1), utxos: map[wire.OutPoint]utxo{}}
}

func (c *chain) clone() *chain {
	return &chain{blocks: slices.Clone(c.blocks), utxos: maps.Clone(c.utxos), pool: slices.Clone(c.pool), nonce: c.nonce}
}

func (c *chain) height() penalty.Height { return penalty.Height(len(c.blocks) - 1) }

func (c *chain) unique() (hash chainhash.Hash) {
	c.nonce++
	binary.BigEndian.PutUint64(hash[:], c.nonce)
	return hash
}

// confirmed lists the transactions of all blocks, in order.
func (c *chain) confirmed() (entries []*entry) {
	for _, b := range c.blocks {
		entries = append(entries, b.entries...)
	}
	return entries
}

func (c *chain) all() []*entry { return append(c.confirmed(), c.pool...) }

func find(entries []*entry, match func(*entry) bool) *entry {
	if i := slices.IndexFunc(entries, match); i >= 0 {
		return entries[i]
	}
	return nil
}

func withID(entries []*entry, txid chainhash.Hash) *entry {
	return find(entries, func(e *entry) bool { return e.txid == txid })
}

func spenderOf(entries []*entry, point wire.OutPoint) *entry {
	return find(entries, func(e *entry) bool { return e.spends(point) })
}

// give makes coins out of nothing, in the next block.
func (c *chain) give(script []byte, amounts ...penalty.Sat) {
	tx := wire.NewMsgTx(2)
	tx.AddTxIn(&wire.TxIn{PreviousOutPoint: wire.OutPoint{Hash: c.unique()}})
	for _, amount := range amounts {
		tx.AddTxOut(wire.NewTxOut(int64(amount), script))
	}
	c.pool = append(c.pool, &entry{tx: tx, txid: tx.TxHash()})
}

// source finds an output that no block has spent.
func (c *chain) source(point wire.OutPoint) (utxo, bool) {
	if parent := withID(c.pool, point.Hash); parent != nil && int(point.Index) < len(parent.tx.TxOut) {
		return utxo{out: parent.tx.TxOut[point.Index]}, true
	}
	u, ok := c.utxos[point]
	return u, ok
}

// publish reports whether tx is new to the mempool.
func (c *chain) publish(tx *wire.MsgTx, by string) (bool, error) {
	e := &entry{tx: tx.Copy(), txid: tx.TxHash(), by: by}
	if withID(c.all(), e.txid) != nil {
		return false, nil
	}
	if err := c.spendable(e.tx); err != nil {
		return false, err
	}
	for _, in := range tx.TxIn {
		u, _ := c.source(in.PreviousOutPoint)
		e.spent, e.fee = append(e.spent, u.out), e.fee+penalty.Sat(u.out.Value)
	}
	for _, out := range tx.TxOut {
		if e.fee -= penalty.Sat(out.Value); penalty.Sat(out.Value) < coins.DustLimit {
			return false, fmt.Errorf("%w: an output of %d sat is dust", errInvalid, out.Value)
		}
	}
	if int64(e.fee) < e.vsize() {
		return false, coins.ErrFeeTooLow
	}
	evicted, err := c.replaced(e)
	if err == nil {
		err = runScripts(e)
	}
	if err != nil {
		return false, err
	}
	c.pool = append(slices.DeleteFunc(c.pool, func(old *entry) bool { return slices.Contains(evicted, old) }), e)
	return true, nil
}

// spendable checks that the next block could hold tx: its inputs exist, and its
// locktime and BIP 68's relative locks have passed.
func (c *chain) spendable(tx *wire.MsgTx) error {
	next := c.height() + 1
	for _, in := range tx.TxIn {
		u, ok := c.source(in.PreviousOutPoint)
		if !ok {
			return coins.ErrMissingInputs
		}
		if u.height == 0 {
			u.height = next
		}
		relative := in.Sequence&wire.SequenceLockTimeDisabled == 0 && tx.Version >= 2
		absolute := in.Sequence != wire.MaxTxInSequenceNum && tx.LockTime < txscript.LockTimeThreshold
		if relative && u.height+penalty.Height(in.Sequence&wire.SequenceLockTimeMask) > next || absolute && tx.LockTime >= uint32(next) {
			return coins.ErrNotFinal
		}
	}
	return nil
}

// replaced lists what e would evict, if BIP 125 lets it.
func (c *chain) replaced(e *entry) (evicted []*entry, err error) {
	var rivals []*entry
	owed := penalty.Sat(e.vsize())
	for _, old := range c.pool {
		rival := slices.ContainsFunc(e.tx.TxIn, func(in *wire.TxIn) bool { return old.spends(in.PreviousOutPoint) })
		if !rival && !slices.ContainsFunc(evicted, old.childOf) {
			continue
		}
		if c.prefers(e, old) || !rival && find(evicted, func(p *entry) bool { return old.childOf(p) && c.prefers(e, p) }) != nil {
			evicted = append(evicted, old)
			continue
		}
		if rival && (!old.replaceable() || c.prefers(old, e)) || e.childOf(old) {
			return nil, coins.ErrConflict
		}
		if int64(e.fee)*1000/e.vsize() <= int64(old.fee)*1000/old.vsize() {
			return nil, coins.ErrFeeTooLow
		}
		if evicted, owed = append(evicted, old), owed+old.fee; rival {
			rivals = append(rivals, old)
		}
	}
	if e.fee < owed {
		return nil, coins.ErrFeeTooLow
	}
	for _, parent := range c.pool {
		if len(rivals) != 0 && e.childOf(parent) && find(rivals, func(r *entry) bool { return r.childOf(parent) }) == nil {
			return nil, fmt.Errorf("%w: a replacement has a new unconfirmed input", coins.ErrConflict)
		}
	}
	return evicted, nil
}

func (c *chain) prefers(e, other *entry) bool {
	return c.favoured != nil && e.by != other.by && c.favoured(e) && !c.favoured(other)
}

func runScripts(e *entry) error {
	prevOuts := txscript.NewMultiPrevOutFetcher(nil)
	for i, in := range e.tx.TxIn {
		prevOuts.AddPrevOut(in.PreviousOutPoint, e.spent[i])
	}
	hashes := txscript.NewTxSigHashes(e.tx, prevOuts)
	for i, out := range e.spent {
		engine, err := txscript.NewEngine(out.PkScript, e.tx, i, txscript.StandardVerifyFlags, nil, hashes, out.Value, prevOuts)
		if err == nil {
			err = engine.Execute()
		}
		if err != nil {
			return errors.Join(errInvalid, fmt.Errorf("input %d: %w", i, err))
		}
	}
	return nil
}

// mine makes a block of the mempool.
func (c *chain) mine() []*entry {
	b := minedBlock{hash: c.unique()}
	var left []*entry
	for _, e := range c.pool {
		if c.censored != nil && c.censored(e) || slices.ContainsFunc(left, e.childOf) {
			left = append(left, e)
		} else {
			b.entries = append(b.entries, e)
		}
	}
	c.blocks, c.pool = append(c.blocks, b), left
	c.connect(c.height())
	return b.entries
}

func (c *chain) connect(height penalty.Height) {
	for _, e := range c.blocks[height].entries {
		for _, in := range e.tx.TxIn {
			delete(c.utxos, in.PreviousOutPoint)
		}
		for i, out := range e.tx.TxOut {
			c.utxos[e.point(i)] = utxo{out, height}
		}
	}
}

// rewind undoes blocks. Their transactions go back to the mempool if they can.
func (c *chain) rewind(depth int) {
	kept := len(c.blocks) - depth
	var undone []*entry
	for _, b := range c.blocks[kept:] {
		undone = append(undone, b.entries...)
	}
	c.blocks = c.blocks[:kept]
	clear(c.utxos)
	for height := range c.blocks {
		c.connect(penalty.Height(height))
	}
	c.pool = append(undone, c.pool...)
	c.evict(func(*entry) bool { return false })
}

// evict drops transactions from the mempool, and all that cannot stay without them.
func (c *chain) evict(match func(*entry) bool) {
	pool := c.pool
	c.pool = nil
	for _, e := range pool {
		if !match(e) && (e.by == "" || c.spendable(e.tx) == nil) {
			c.pool = append(c.pool, e)
		}
	}
}

// next is a follower's one step toward the tip, as chain.Client gives it.
func (c *chain) next(known []block.ID) (b block.Block, behind bool) {
	b.Tip, b.Height = c.height(), c.height()
	for i, id := range slices.Backward(known) {
		if id.Height > b.Tip || c.blocks[id.Height].hash != id.Hash {
			continue
		}
		if reorged := i != len(known)-1; reorged || id.Height == b.Tip {
			b.Height, b.Hash = id.Height, id.Hash
			return b, reorged
		}
		b.Height = id.Height + 1
		break
	}
	b.Hash, b.Msg = c.blocks[b.Height].hash, &wire.MsgBlock{Transactions: []*wire.MsgTx{wire.NewMsgTx(2)}} // the coinbase
	for _, e := range c.blocks[b.Height].entries {
		b.Msg.Transactions = append(b.Msg.Transactions, e.tx)
	}
	return b, true
}
