package world

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Wallet is a host's link.Wallet, sweep.Wallet and sweep.Mempool. It has one key,
// and reads its coins straight from the chain.
type Wallet struct {
	host   *Host
	chain  *Chain
	leased map[wire.OutPoint]lease
}

// lease says what a coin is set aside for.
type lease uint8

const (
	unleased lease = iota
	forFunding
	forFee
)

type ownCoin struct {
	coins.Input
	point     wire.OutPoint
	value     penalty.Sat
	confirmed bool
}

// unspent lists the confirmed coins first.
func (w *Wallet) unspent() (own []ownCoin) {
	for _, e := range slices.Concat(w.chain.paid[string(w.host.Script)], w.chain.Pool) {
		for i, out := range e.Tx.TxOut {
			if !w.Owns(out.PkScript) {
				continue
			}
			if u, ok := w.chain.source(e.Point(i)); ok && SpenderOf(w.chain.Pool, e.Point(i)) == nil {
				own = append(own, ownCoin{coins.Input{Prev: e.Tx, Index: uint32(i)}, e.Point(i), penalty.Sat(out.Value), u.height != 0})
			}
		}
	}
	return own
}

func (w *Wallet) free(held lease, unconfirmedToo bool) []ownCoin {
	return slices.DeleteFunc(w.unspent(), func(c ownCoin) bool { return w.leased[c.point] != held || !c.confirmed && !unconfirmedToo })
}

// Sync implements sweep.Wallet.
func (w *Wallet) Sync(context.Context) error { return nil }

// Height implements sweep.Wallet.
func (w *Wallet) Height() penalty.Height { return w.chain.Height() }

// NewScript implements link.Wallet.
func (w *Wallet) NewScript() ([]byte, error) { return w.host.Script, nil }

// Owns implements sweep.Wallet.
func (w *Wallet) Owns(script []byte) bool { return bytes.Equal(script, w.host.Script) }

// Balance implements link.Wallet.
func (w *Wallet) Balance() (b coins.Balance, _ error) {
	for _, c := range w.unspent() {
		switch {
		case w.leased[c.point] != unleased:
			b.Locked += c.value
		case c.confirmed:
			b.Confirmed += c.value
		default:
			b.Unconfirmed += c.value
		}
	}
	return b, nil
}

// Fund implements link.Wallet.
func (w *Wallet) Fund(amount penalty.Sat, rate channel.FeeRate, weight int64, keep penalty.Sat) (*coins.Funding, error) {
	var available, taken penalty.Sat
	f := new(coins.Funding)
	for _, c := range w.free(unleased, false) {
		if available += c.value; taken < amount+f.Fee+coins.DustLimit {
			taken, f.Inputs = taken+c.value, append(f.Inputs, c.Input)
			f.Fee = rate.Fee(weight + int64(len(f.Inputs))*coins.InputWeight + coins.OutputWeight)
		}
	}
	if available < amount+f.Fee+max(keep, coins.DustLimit) {
		return nil, &coins.InsufficientError{Needed: amount + f.Fee, Reserve: keep, Available: available}
	}
	f.Change = wire.NewTxOut(int64(taken-amount-f.Fee), w.host.Script)
	w.Lease(f.Outpoints())
	return f, nil
}

// LeaseFeeCoin chooses as chain.Wallet does.
func (w *Wallet) LeaseFeeCoin(want penalty.Sat, pressing bool) (coins.Coin, bool) {
	free := w.free(unleased, false)
	for _, held := range []lease{unleased, forFunding} {
		if len(free) == 0 && pressing {
			free = w.free(held, true)
		}
	}
	if len(free) == 0 {
		return coins.Coin{}, false
	}
	slices.SortStableFunc(free, func(a, b ownCoin) int { return cmp.Compare(a.value, b.value) })
	c := free[len(free)-1]
	if i := slices.IndexFunc(free, func(c ownCoin) bool { return c.value >= want }); i >= 0 {
		c = free[i]
	}
	w.leased[c.point] = forFee
	return coins.Coin{Outpoint: c.point, Output: *c.Prev.TxOut[c.Index]}, true
}

// Lease implements link.Wallet.
func (w *Wallet) Lease(points []wire.OutPoint) {
	for _, point := range points {
		w.leased[point] = forFunding
	}
}

// Release implements link.Wallet.
func (w *Wallet) Release(points []wire.OutPoint) {
	for _, point := range points {
		delete(w.leased, point)
	}
}

// Output implements sweep.Wallet.
func (w *Wallet) Output(point wire.OutPoint) (wire.TxOut, bool) {
	if e := w.chain.Lookup(point.Hash); e != nil && int(point.Index) < len(e.Tx.TxOut) && w.Owns(e.Tx.TxOut[point.Index].PkScript) {
		return *e.Tx.TxOut[point.Index], true
	}
	return wire.TxOut{}, false
}

// InputValue implements link.Wallet.
func (w *Wallet) InputValue(point wire.OutPoint) (penalty.Sat, bool) {
	out, ok := w.Output(point)
	return penalty.Sat(out.Value), ok
}

// SignInput implements link.Wallet.
func (w *Wallet) SignInput(tx *wire.MsgTx, index int, prevOuts txscript.PrevOutputFetcher) (wire.TxWitness, error) {
	out := prevOuts.FetchPrevOutput(tx.TxIn[index].PreviousOutPoint)
	return txscript.WitnessSignature(tx, txscript.NewTxSigHashes(tx, prevOuts), index, out.Value, out.PkScript, txscript.SigHashAll, w.host.Key, true)
}

// Publish implements sweep.Mempool.
func (w *Wallet) Publish(_ context.Context, tx *wire.MsgTx) error {
	h := w.host
	fresh, err := w.chain.Publish(tx, h.Name)
	if fresh || err != nil {
		h.logf("publishes %.8s, refusal: %v", tx.TxHash(), err)
	}
	h.World.Require(!errors.Is(err, errInvalid) || h.Rogue, "%s made an invalid transaction: %v", h.Name, err)
	return err
}

// MempoolSpends implements sweep.Mempool.
func (w *Wallet) MempoolSpends(_ context.Context, points []wire.OutPoint) (txs []*wire.MsgTx, _ error) {
	for _, e := range w.chain.Pool {
		if slices.ContainsFunc(points, e.spends) {
			txs = append(txs, e.Tx)
		}
	}
	return txs, nil
}

// coldScript receives what hosts withdraw. Accounts leave that out.
var coldScript = NewIdentity("cold storage").Script

func (w *Wallet) sendAll(rate channel.FeeRate, keep penalty.Sat) {
	tx, prevOuts := wire.NewMsgTx(2), txscript.NewMultiPrevOutFetcher(nil)
	var total penalty.Sat
	for _, c := range w.free(unleased, false) {
		tx.AddTxIn(&wire.TxIn{PreviousOutPoint: c.point, Sequence: coins.Sequence})
		prevOuts.AddPrevOut(c.point, c.Prev.TxOut[c.Index])
		total += c.value
	}
	keep = max(keep, coins.DustLimit)
	sent := total - keep - rate.Fee(coins.OverheadWeight+2*coins.OutputWeight+int64(len(tx.TxIn))*coins.InputWeight)
	if sent < coins.DustLimit {
		return
	}
	tx.TxOut = []*wire.TxOut{wire.NewTxOut(int64(sent), coldScript), wire.NewTxOut(int64(keep), w.host.Script)}
	for i, in := range tx.TxIn {
		var err error
		in.Witness, err = w.SignInput(tx, i, prevOuts)
		w.host.World.must(err)
	}
	w.host.World.must(w.Publish(context.Background(), tx))
}

// Withdrawal reports whether e is a host's Withdraw.
func (e *Entry) Withdrawal() bool { return bytes.Equal(e.Tx.TxOut[0].PkScript, coldScript) }
