package sweep

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

var (
	errOverBudget = errors.New("the least fee that btcd would take is over the budget")
	errNoCoins    = errors.New("the wallet has too few coins")
	errUnsigned   = errors.New("cannot sign")
)

// draft is a batch on its way to being a transaction.
type draft struct {
	coins  []coins.Coin
	leased []wire.OutPoint
	// funds go to the fee and the change.
	funds, fee penalty.Sat
	quote
	// replaces is the sweep whose coins it takes, if any.
	replaces *incumbent
	tx       *wire.MsgTx
}

// rate is what the draft offers for its own claims.
func (d *draft) rate(b batch) channel.FeeRate {
	return max(min(d.own, b.rate(d.fee, len(d.coins))), 1)
}

func (d *draft) add(coin coins.Coin) {
	d.coins = append(d.coins, coin)
	d.funds += penalty.Sat(coin.Output.Value)
}

// publish takes the place of a sweep that is in the way, or else of the batch's own.
func (r *round) publish(ctx context.Context, b batch) (*draft, error) {
	replaces, kept := r.inTheWay(b)
	d, err := r.publishOver(ctx, b, replaces, kept)
	if own := b.incumbent; err != nil && replaces != own && r.price(b, own.coins, nil).aim > own.fee {
		return r.publishOver(ctx, b, own, own.coins)
	}
	return d, err
}

// publishOver holds its leases only until btcd has answered. From then on the
// wallet knows whether the coins are spent.
func (r *round) publishOver(ctx context.Context, b batch, replaces *incumbent, kept []coins.Coin) (*draft, error) {
	d := &draft{funds: b.surplus(), replaces: replaces}
	defer func() { r.wallet.Release(d.leased) }()
	if replaces != nil {
		if err := r.findEvicted(ctx, replaces); err != nil {
			return d, err
		}
	}
	for _, coin := range kept {
		d.add(coin)
	}
	if err := r.fund(b, d); err != nil {
		return d, err
	}
	script, err := r.script(b.items[0].channel)
	if err != nil {
		return d, err
	}
	d.tx = layOut(b, d, script)
	if err := r.sign(b, d); err != nil {
		return d, err
	}
	return d, r.wallet.Publish(ctx, d.tx)
}

// fund sets the fee, and adds wallet coins until it and the change are covered.
func (r *round) fund(b batch, d *draft) error {
	for {
		d.quote = r.price(b, d.coins, d.replaces)
		switch {
		case d.least > d.budget:
			return errOverBudget
		case d.least > d.limit:
			return fmt.Errorf("%w: the rest is kept for other claims", errNoCoins)
		}
		// A replacement cannot add unconfirmed coins, so a new sweep takes at once
		// those for the most that it may come to.
		want, rate := d.aim, max(d.own, relayRate)
		if b.incumbent == nil && b.assured() && b.items[0].tier == 0 {
			want, rate = max(want, min(d.limit, b.feeAt(r.assured, len(d.coins)))), max(rate, r.assured)
		}
		if d.fee = min(d.aim, d.funds-coins.DustLimit); d.funds-coins.DustLimit >= want {
			return nil
		}
		missing := want + coins.DustLimit - d.funds
		if len(d.coins) < maxCoins {
			coin, ok := r.leaseCoin(b, missing, rate, false)
			if !ok && d.fee < d.aim {
				coin, ok = r.leaseCoin(b, missing, max(d.own, relayRate), d.fee < d.least)
			}
			if ok {
				d.leased = append(d.leased, coin.Outpoint)
				d.add(coin)
				continue
			}
		}
		if d.fee < d.least {
			return fmt.Errorf("%w: %d sat are missing", errNoCoins, missing)
		}
		return nil // less than the aim is better than nothing
	}
}

// layOut puts the claims first, so that each paired output has its input's index,
// and the change last.
func layOut(b batch, d *draft, script []byte) *wire.MsgTx {
	tx := wire.NewMsgTx(2)
	for _, it := range b.items {
		tx.LockTime = max(tx.LockTime, it.LockTime)
		tx.AddTxIn(&wire.TxIn{PreviousOutPoint: it.Outpoint, Sequence: min(it.Sequence, coins.Sequence)})
		if it.Paired != nil {
			tx.TxIn[len(tx.TxIn)-1].Sequence = it.Sequence // the peer signed it
			tx.AddTxOut(wire.NewTxOut(it.Paired.Value, slices.Clone(it.Paired.PkScript)))
		}
	}
	for _, coin := range d.coins {
		tx.AddTxIn(&wire.TxIn{PreviousOutPoint: coin.Outpoint, Sequence: coins.Sequence})
	}
	tx.AddTxOut(wire.NewTxOut(int64(d.funds-d.fee), script))
	return tx
}

func (r *round) sign(b batch, d *draft) (err error) {
	prevOuts := txscript.NewMultiPrevOutFetcher(nil)
	for _, it := range b.items {
		prevOuts.AddPrevOut(it.Outpoint, &it.Output)
	}
	for _, coin := range d.coins {
		prevOuts.AddPrevOut(coin.Outpoint, &coin.Output)
	}
	hashes := txscript.NewTxSigHashes(d.tx, prevOuts)
	for i, in := range d.tx.TxIn {
		if i < len(b.items) {
			in.Witness, err = b.items[i].Witness(d.tx, i, hashes)
		} else {
			in.Witness, err = r.wallet.SignInput(d.tx, i, prevOuts)
		}
		if err != nil {
			return fmt.Errorf("%w %v: %w", errUnsigned, in.PreviousOutPoint, err)
		}
	}
	return nil
}
