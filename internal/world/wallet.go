package world

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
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
	// weight is that of its unconfirmed transaction, with the host's own ancestors.
	weight int64
	// trusted is false for an unconfirmed transaction that spends no coin of ours.
	trusted bool
}

// unspent lists the confirmed coins first.
func (w *Wallet) unspent() (own []ownCoin) {
	weights := map[chainhash.Hash]int64{}
	for _, e := range slices.Concat(w.chain.paid[string(w.host.Script)], w.chain.Pool) {
		for i, out := range e.Tx.TxOut {
			if !w.Owns(out.PkScript) {
				continue
			}
			u, unspent := w.chain.source(e.Point(i))
			c := ownCoin{Input: coins.Input{Prev: e.Tx, Index: uint32(i)}, point: e.Point(i), value: penalty.Sat(out.Value), confirmed: u.height != 0, trusted: true}
			if unspent && !c.confirmed {
				c.weight, c.trusted = 4*e.Vsize(), slices.ContainsFunc(e.spent, func(out *wire.TxOut) bool { return w.Owns(out.PkScript) })
				for _, in := range e.Tx.TxIn {
					c.weight += weights[in.PreviousOutPoint.Hash]
				}
				weights[e.Txid] = c.weight
			}
			if unspent && SpenderOf(w.chain.Pool, c.point) == nil {
				own = append(own, c)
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

// Standby counts as chain.Wallet does.
func (w *Wallet) Standby(rate channel.FeeRate, leasedToo bool) (sum penalty.Sat, _ error) {
	for _, c := range w.unspent() {
		if c.trusted && (leasedToo || w.leased[c.point] != forFunding) {
			sum += max(c.value-rate.Fee(coins.InputWeight+c.weight), 0)
		}
	}
	return sum, nil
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
	for i, held := range []lease{unleased, forFunding, unleased} {
		if len(free) == 0 && pressing {
			free = slices.DeleteFunc(w.free(held, true), func(c ownCoin) bool { return !c.trusted && i < 2 })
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

// Pooled implements sweep.PricedMempool.
func (w *Wallet) Pooled(context.Context) (map[chainhash.Hash]coins.Pooled, error) {
	pool := make(map[chainhash.Hash]coins.Pooled, len(w.chain.Pool))
	for _, e := range w.chain.Pool {
		entry := coins.Pooled{Fee: e.Fee, VSize: e.Vsize()}
		for _, in := range e.Tx.TxIn {
			if _, pooled := pool[in.PreviousOutPoint.Hash]; pooled {
				entry.Parents = append(entry.Parents, in.PreviousOutPoint.Hash)
			}
		}
		pool[e.Txid] = entry
	}
	return pool, nil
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
