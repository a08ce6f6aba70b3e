package chain

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/btcutil/v2/txsort"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// What Send cannot pay.
var (
	ErrAddress = errors.New("not a regtest address")
	ErrDust    = errors.New("below the dust limit")
)

// Send pays amount to an address, from the coins that Fund would take, and
// returns the transaction's id and fee.
func (w *Wallet) Send(ctx context.Context, addr string, amount penalty.Sat, rate channel.FeeRate, keep penalty.Sat) (chainhash.Hash, penalty.Sat, error) {
	return w.SendFor(ctx, addr, amount, rate, keep, 0)
}

// SendFor is Send from the coins that FundFor would take.
func (w *Wallet) SendFor(ctx context.Context, addr string, amount penalty.Sat, rate channel.FeeRate, keep penalty.Sat, claimRate channel.FeeRate) (chainhash.Hash, penalty.Sat, error) {
	out, err := outputTo(addr)
	if err != nil {
		return chainhash.Hash{}, 0, err
	}
	if dust := dustLimit(out); amount < dust {
		return chainhash.Hash{}, 0, fmt.Errorf("%d sat is %w of %d sat", amount, ErrDust, dust)
	}
	funding, err := w.FundFor(amount, rate, paymentWeight(out), keep, claimRate)
	if err != nil {
		return chainhash.Hash{}, 0, err
	}
	return w.pay(ctx, out, funding)
}

// SendAll is Send for everything but keep and the fee.
func (w *Wallet) SendAll(ctx context.Context, addr string, rate channel.FeeRate, keep penalty.Sat) (chainhash.Hash, penalty.Sat, error) {
	return w.SendAllFor(ctx, addr, rate, keep, 0)
}

// SendAllFor is SendAll from the coins that FundFor would take. Those that are not
// worth their input at claimRate stay, as part of keep: a claim would have to pay
// for a transaction that is swollen with them.
func (w *Wallet) SendAllFor(ctx context.Context, addr string, rate channel.FeeRate, keep penalty.Sat, claimRate channel.FeeRate) (chainhash.Hash, penalty.Sat, error) {
	out, err := outputTo(addr)
	if err != nil {
		return chainhash.Hash{}, 0, err
	}
	o := order{amount: dustLimit(out), rate: rate, extraWeight: paymentWeight(out), keep: keep, claimRate: claimRate}
	funding, err := w.fund(o, func(o order, utxos []utxo) (selection, error) {
		all := total(utxos)
		utxos = slices.DeleteFunc(utxos, order{rate: claimRate}.worthless)
		o.keep -= all - total(utxos)
		return o.chooseAll(utxos)
	})
	if err != nil {
		return chainhash.Hash{}, 0, err
	}
	return w.pay(ctx, out, funding)
}

// pay gives out all that funding holds beyond its change and fee.
func (w *Wallet) pay(ctx context.Context, out *wire.TxOut, funding *coins.Funding) (chainhash.Hash, penalty.Sat, error) {
	outpoints := funding.Outpoints()
	defer w.Release(outpoints)

	tx := wire.NewMsgTx(2)
	prevOuts := txscript.NewMultiPrevOutFetcher(nil)
	out.Value = -int64(funding.Fee)
	for i, in := range funding.Inputs {
		tx.AddTxIn(&wire.TxIn{PreviousOutPoint: outpoints[i], Sequence: coins.Sequence})
		prevOuts.AddPrevOut(outpoints[i], in.Prev.TxOut[in.Index])
		out.Value += in.Prev.TxOut[in.Index].Value
	}
	tx.AddTxOut(out)
	if funding.Change != nil {
		tx.AddTxOut(funding.Change)
		out.Value -= funding.Change.Value
	}
	txsort.InPlaceSort(tx) // so that its position does not give the change away

	for i, in := range tx.TxIn {
		var err error
		if in.Witness, err = w.SignInput(tx, i, prevOuts); err != nil {
			return chainhash.Hash{}, 0, err
		}
	}
	if err := w.Publish(ctx, tx); err != nil {
		return chainhash.Hash{}, 0, err
	}
	return tx.TxHash(), funding.Fee, nil
}

func outputTo(addr string) (*wire.TxOut, error) {
	script, err := AddressScript(addr)
	return wire.NewTxOut(0, script), err
}

func dustLimit(out *wire.TxOut) penalty.Sat { return penalty.Sat(mempool.GetDustThreshold(out)) }

func paymentWeight(out *wire.TxOut) int64 { return coins.OverheadWeight + 4*int64(out.SerializeSize()) }
