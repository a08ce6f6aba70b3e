package world

import (
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/penalty"
)

// errInvalid is a transaction that no honest node should ever make.
var errInvalid = fmt.Errorf("%w: it is invalid", coins.ErrRefused)

// Publish reports whether tx is new to the mempool.
func (c *Chain) Publish(tx *wire.MsgTx, by string) (bool, error) {
	e := &Entry{Tx: tx.Copy(), Txid: tx.TxHash(), By: by}
	if c.Lookup(e.Txid) != nil {
		return false, nil
	}
	if err := c.spendable(e.Tx); err != nil {
		return false, err
	}
	for _, in := range tx.TxIn {
		u, _ := c.source(in.PreviousOutPoint)
		e.spent, e.Fee = append(e.spent, u.out), e.Fee+penalty.Sat(u.out.Value)
	}
	for _, out := range tx.TxOut {
		if e.Fee -= penalty.Sat(out.Value); penalty.Sat(out.Value) < coins.DustLimit {
			return false, fmt.Errorf("%w: an output of %d sat is dust", errInvalid, out.Value)
		}
	}
	if int64(e.Fee) < e.Vsize() {
		return false, coins.ErrFeeTooLow
	}
	evicted, err := c.replaced(e)
	if err == nil {
		err = runScripts(e)
	}
	if err != nil {
		return false, err
	}
	c.Pool = append(slices.DeleteFunc(c.Pool, func(old *Entry) bool { return slices.Contains(evicted, old) }), e)
	return true, nil
}

// spendable checks that the next block could hold tx: its inputs exist, and its
// locktime and BIP 68's relative locks have passed.
func (c *Chain) spendable(tx *wire.MsgTx) error {
	next := c.Height() + 1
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
func (c *Chain) replaced(e *Entry) (evicted []*Entry, err error) {
	var rivals []*Entry
	owed := penalty.Sat(e.Vsize())
	for _, old := range c.Pool {
		rival := slices.ContainsFunc(e.Tx.TxIn, func(in *wire.TxIn) bool { return old.spends(in.PreviousOutPoint) })
		if !rival && !slices.ContainsFunc(evicted, old.ChildOf) {
			continue
		}
		if c.prefers(e, old) || !rival && Find(evicted, func(p *Entry) bool { return old.ChildOf(p) && c.prefers(e, p) }) != nil {
			evicted = append(evicted, old)
			continue
		}
		if rival && (!old.replaceable() || c.prefers(old, e)) || e.ChildOf(old) {
			return nil, coins.ErrConflict
		}
		if int64(e.Fee)*1000/e.Vsize() <= int64(old.Fee)*1000/old.Vsize() {
			return nil, coins.ErrFeeTooLow
		}
		if evicted, owed = append(evicted, old), owed+old.Fee; rival {
			rivals = append(rivals, old)
		}
	}
	if len(evicted) > mempool.MaxReplacementEvictions {
		return nil, fmt.Errorf("%w: a replacement evicts too many", coins.ErrConflict)
	}
	if e.Fee < owed {
		return nil, coins.ErrFeeTooLow
	}
	for _, parent := range c.Pool {
		if len(rivals) != 0 && e.ChildOf(parent) && Find(rivals, func(r *Entry) bool { return r.ChildOf(parent) }) == nil {
			return nil, fmt.Errorf("%w: a replacement has a new unconfirmed input", coins.ErrConflict)
		}
	}
	return evicted, nil
}

func (c *Chain) prefers(e, other *Entry) bool {
	return c.Favoured != nil && e.By != other.By && c.Favoured(e) && !c.Favoured(other)
}

func runScripts(e *Entry) error {
	prevOuts := txscript.NewMultiPrevOutFetcher(nil)
	for i, in := range e.Tx.TxIn {
		prevOuts.AddPrevOut(in.PreviousOutPoint, e.spent[i])
	}
	hashes := txscript.NewTxSigHashes(e.Tx, prevOuts)
	for i, out := range e.spent {
		engine, err := txscript.NewEngine(out.PkScript, e.Tx, i, txscript.StandardVerifyFlags, nil, hashes, out.Value, prevOuts)
		if err == nil {
			err = engine.Execute()
		}
		if err != nil {
			return errors.Join(errInvalid, fmt.Errorf("input %d: %w", i, err))
		}
	}
	return nil
}

// Evict drops transactions from the mempool, and all that cannot stay without them.
func (c *Chain) Evict(match func(*Entry) bool) {
	pool := c.Pool
	c.Pool = nil
	for _, e := range pool {
		if !match(e) && (e.By == "" || c.spendable(e.Tx) == nil) {
			c.Pool = append(c.Pool, e)
		}
	}
}

// FeesFrom is what e and its descendants in the mempool pay.
func (c *Chain) FeesFrom(e *Entry) penalty.Sat {
	family, fees := []*Entry{e}, e.Fee
	for _, other := range c.Pool {
		if slices.ContainsFunc(family, other.ChildOf) {
			family, fees = append(family, other), fees+other.Fee
		}
	}
	return fees
}
