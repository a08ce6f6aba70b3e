package world

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/chain/sweep"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/penalty"
)

// Wallet is a host's link.Wallet, sweep.Wallet and sweep.Mempool. It has one key,
// and reads its coins straight from the chain.
type Wallet struct {
	host   *Host
	chain  *Chain
	leased map[wire.OutPoint]lease
}

// The optional interfaces must not go missing unnoticed.
var _ interface {
	link.ListingWallet
	sweep.ListingWallet
	sweep.PricedMempool
} = (*Wallet)(nil)

// lease says what a coin is set aside for.
type lease uint8

const (
	unleased lease = iota
	forFunding
	forFee
)

// unspent lists the confirmed coins first.
func (w *Wallet) unspent() (own []coins.Candidate) {
	descents := map[chainhash.Hash]coins.Candidate{}
	for _, e := range slices.Concat(w.chain.paid[string(w.host.Script)], w.chain.Pool) {
		if w.chain.mined[e.Txid] == nil && slices.ContainsFunc(e.Tx.TxOut, w.owns) {
			d := coins.Candidate{Weight: 4 * e.Vsize(), Foreign: !slices.ContainsFunc(e.spent, w.owns)}
			for i, in := range e.Tx.TxIn {
				parent := descents[in.PreviousOutPoint.Hash]
				shared := len(e.spent) != 0 && !w.owns(e.spent[i]) && w.host.World.owner(e.spent[i]) != nil
				d.Weight, d.Foreign = d.Weight+parent.Weight, d.Foreign || parent.Foreign || shared
			}
			descents[e.Txid] = d
		}
		for i, out := range e.Tx.TxOut {
			if w.owns(out) && w.chain.Spender(e.Point(i)) == nil {
				c := descents[e.Txid]
				c.Coin, c.Leased = coins.Coin{Outpoint: e.Point(i), Output: *out}, w.leased[e.Point(i)] == forFunding
				own = append(own, c)
			}
		}
	}
	return own
}

func (w *Wallet) owns(out *wire.TxOut) bool { return w.Owns(out.PkScript) }

func (w *Wallet) free(unconfirmedToo bool) []coins.Candidate {
	return slices.DeleteFunc(w.unspent(), func(c coins.Candidate) bool {
		return w.leased[c.Outpoint] != unleased || c.Weight != 0 && !unconfirmedToo
	})
}

func valueOf(c coins.Candidate) penalty.Sat { return penalty.Sat(c.Output.Value) }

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
		case w.leased[c.Outpoint] != unleased:
			b.Locked += valueOf(c)
		case c.Weight == 0:
			b.Confirmed += valueOf(c)
		default:
			b.Unconfirmed += valueOf(c)
		}
	}
	return b, nil
}

// Candidates implements sweep.ListingWallet.
func (w *Wallet) Candidates() ([]coins.Candidate, error) {
	return slices.DeleteFunc(w.unspent(), func(c coins.Candidate) bool { return w.leased[c.Outpoint] == forFee }), nil
}

// LeaseCandidate implements sweep.ListingWallet.
func (w *Wallet) LeaseCandidate(c coins.Candidate) bool {
	w.leased[c.Outpoint] = forFee
	return true
}

// Fund implements link.Wallet.
func (w *Wallet) Fund(amount penalty.Sat, rate channel.FeeRate, weight int64, keep penalty.Sat) (*coins.Funding, error) {
	var available, taken penalty.Sat
	f := new(coins.Funding)
	for _, c := range w.free(false) {
		if available += valueOf(c); taken < amount+f.Fee+coins.DustLimit {
			taken, f.Inputs = taken+valueOf(c), append(f.Inputs, coins.Input{Prev: w.chain.Lookup(c.Outpoint.Hash).Tx, Index: c.Outpoint.Index})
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

// FundFor implements link.ListingWallet. This wallet funds only from confirmed coins anyway.
func (w *Wallet) FundFor(amount penalty.Sat, rate channel.FeeRate, weight int64, keep penalty.Sat, _ channel.FeeRate) (*coins.Funding, error) {
	return w.Fund(amount, rate, weight, keep)
}

// LeaseFeeCoin implements sweep.Wallet.
func (w *Wallet) LeaseFeeCoin(want penalty.Sat, pressing bool) (coins.Coin, bool) {
	free := w.free(pressing)
	if len(free) == 0 {
		return coins.Coin{}, false
	}
	c := free[max(0, slices.IndexFunc(free, func(c coins.Candidate) bool { return valueOf(c) >= want }))]
	return c.Coin, w.LeaseCandidate(c)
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

// sendAll does as chain.Wallet.SendAllFor.
func (w *Wallet) sendAll(rate channel.FeeRate, keep penalty.Sat, claimRate channel.FeeRate) {
	tx, prevOuts := wire.NewMsgTx(2), txscript.NewMultiPrevOutFetcher(nil)
	var total penalty.Sat
	for _, c := range w.free(false) {
		if valueOf(c) <= max(rate, claimRate).Fee(coins.InputWeight) {
			keep -= valueOf(c)
			continue
		}
		tx.AddTxIn(&wire.TxIn{PreviousOutPoint: c.Outpoint, Sequence: coins.Sequence})
		prevOuts.AddPrevOut(c.Outpoint, &c.Output)
		total += valueOf(c)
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
