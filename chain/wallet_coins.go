package chain

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/penalty"
)

// standing says how far an unspent coin can be relied on.
type standing int

const (
	// immature is a coinbase that cannot be spent yet.
	immature standing = iota
	// pending may still be replaced: someone's payment, or a sweep of ours.
	pending
	// ownChange is unconfirmed, but from a transaction that we never replace.
	ownChange
	confirmed
)

// lease says what a coin is set aside for.
type lease int

const (
	unleased lease = iota
	forFunding
	forFee
)

type utxo struct {
	coins.Input
	outpoint wire.OutPoint
	standing standing
}

func (u utxo) output() *wire.TxOut { return u.Prev.TxOut[u.Index] }
func (u utxo) value() penalty.Sat  { return penalty.Sat(u.output().Value) }

func total(utxos []utxo) (sum penalty.Sat) {
	for _, u := range utxos {
		sum += u.value()
	}
	return sum
}

// unspent lists the wallet's coins from the largest to the smallest.
func (v walletView) unspent() ([]utxo, error) {
	bucket := v.read.ReadBucket(txBucket)
	credits, err := v.txs.UnspentOutputs(bucket)
	if err != nil {
		return nil, err
	}
	next := int32(v.state.History.tip().Height) + 1
	utxos := make([]utxo, len(credits))
	for i, credit := range credits {
		details, err := v.txs.TxDetails(bucket, &credit.Hash)
		if err != nil {
			return nil, err
		}
		if details == nil {
			return nil, fmt.Errorf("coin %v has no transaction", credit.OutPoint)
		}
		u := utxo{Input: coins.Input{Prev: &details.MsgTx, Index: credit.Index}, outpoint: credit.OutPoint, standing: pending}
		for _, record := range details.Credits {
			if record.Index == credit.Index && record.Change {
				u.standing = ownChange
			}
		}
		if credit.FromCoinBase && next-credit.Height < int32(network.CoinbaseMaturity) {
			u.standing = immature
		} else if credit.Height >= 0 {
			u.standing = confirmed
		}
		utxos[i] = u
	}
	slices.SortFunc(utxos, func(a, b utxo) int {
		return cmp.Or(cmp.Compare(b.value(), a.value()), bytes.Compare(outputKey(a.outpoint), outputKey(b.outpoint)))
	})
	return utxos, nil
}

// free lists the coins that may be leased, from among those that have a given
// lease. The caller holds w.mu.
func (w *Wallet) free(v walletView, least standing, held lease) ([]utxo, error) {
	utxos, err := v.unspent()
	return slices.DeleteFunc(utxos, func(u utxo) bool {
		return u.standing < least || w.leased[u.outpoint] != held || (u.outpoint.Hash == w.sending && u.standing != confirmed)
	}), err
}

func onlyConfirmed(utxos []utxo) []utxo {
	return slices.DeleteFunc(slices.Clone(utxos), func(u utxo) bool { return u.standing != confirmed })
}

// bestFit is the smallest coin that holds want, or else the largest.
func bestFit(utxos []utxo, want penalty.Sat) utxo {
	for _, u := range slices.Backward(utxos) {
		if u.value() >= want {
			return u
		}
	}
	return utxos[0]
}

// Balance adds up the unspent coins.
func (w *Wallet) Balance() (balance coins.Balance, err error) {
	err = w.view(func(v walletView) error {
		utxos, err := v.unspent()
		for _, u := range utxos {
			switch {
			case w.leased[u.outpoint] != unleased:
				balance.Locked += u.value()
			case u.standing == confirmed:
				balance.Confirmed += u.value()
			default:
				balance.Unconfirmed += u.value()
			}
		}
		return err
	})
	return balance, err
}

// Lease keeps coins from being selected until they are released or a spend of
// them is mined. Leases do not survive a restart.
func (w *Wallet) Lease(outpoints []wire.OutPoint) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, outpoint := range outpoints {
		w.leased[outpoint] = forFunding
	}
}

// Release ends leases.
func (w *Wallet) Release(outpoints []wire.OutPoint) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, outpoint := range outpoints {
		delete(w.leased, outpoint)
	}
}

// LeaseFeeCoin leases one coin to pay for a sweep, and so may use the reserve: the
// smallest that holds want, or else the largest. A pressing sweep that finds no
// confirmed coin takes an unconfirmed one, and failing that one that is set aside
// for a funding. That channel then never opens, which loses nothing, whereas a
// peer could otherwise freeze the reserve by stalling an opening.
func (w *Wallet) LeaseFeeCoin(want penalty.Sat, pressing bool) (coin coins.Coin, ok bool) {
	w.lookup(func(v walletView) error {
		utxos, err := w.free(v, pending, unleased)
		if safe := onlyConfirmed(utxos); len(safe) > 0 || !pressing {
			utxos = safe
		} else if len(utxos) == 0 && err == nil {
			utxos, err = w.free(v, pending, forFunding)
		}
		if len(utxos) > 0 {
			u := bestFit(utxos, want)
			w.leased[u.outpoint] = forFee
			coin, ok = coins.Coin{Outpoint: u.outpoint, Output: *u.output()}, true
		}
		return err
	})
	return coin, ok
}
