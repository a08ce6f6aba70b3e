package chain

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Fund leases coins that pay amount and the fee for themselves, their change and
// extraWeight. It prefers confirmed coins to the wallet's own unconfirmed change,
// and takes no others. It fails with a *coins.InsufficientError if less than keep
// would be left to spend. With nothing to pay it only makes that check. It
// refuses a fee above 5,000 sat that is more than half of amount.
func (w *Wallet) Fund(amount penalty.Sat, rate channel.FeeRate, extraWeight int64, keep penalty.Sat) (*coins.Funding, error) {
	return w.FundFor(amount, rate, extraWeight, keep, 0)
}

// FundFor is Fund while claims may have to spend what is kept, at claimRate. Unless
// that is zero, it neither spends nor counts change that a peer could keep from confirming.
func (w *Wallet) FundFor(amount penalty.Sat, rate channel.FeeRate, extraWeight int64, keep penalty.Sat, claimRate channel.FeeRate) (*coins.Funding, error) {
	if amount < 0 || amount > penalty.MaxMSat.Sat() {
		return nil, fmt.Errorf("%d sat is not a possible amount", amount)
	}
	o := order{amount: amount, rate: rate, extraWeight: extraWeight, keep: keep, claimRate: claimRate}
	return w.fund(o, order.choose)
}

func (w *Wallet) fund(o order, choose func(order, []utxo) (selection, error)) (*coins.Funding, error) {
	var s selection
	funding := &coins.Funding{}
	w.mu.Lock()
	defer w.mu.Unlock()
	err := w.store.update(func(tx walletTx) error {
		utxos, err := w.free(tx.walletView, ownChange, unleased)
		if err != nil {
			return err
		}
		if o.claimRate != 0 {
			descents, err := tx.descents()
			if err != nil {
				return err
			}
			utxos = slices.DeleteFunc(utxos, func(u utxo) bool { return descents[u.outpoint.Hash].Foreign })
		}
		s, err = choose(o, slices.DeleteFunc(utxos, o.worthless))
		if short, ok := errors.AsType[*coins.InsufficientError](err); ok {
			return w.explainShortfall(tx.walletView, o, short)
		}
		if err = cmp.Or(err, o.checkFee(s)); err != nil || s.change == 0 {
			return err
		}
		script, err := tx.newScript(changeBranch)
		funding.Change = wire.NewTxOut(int64(s.change), script)
		return err
	})
	if err != nil {
		return nil, err
	}
	for _, u := range s.inputs {
		w.leased[u.outpoint] = forFunding
		funding.Inputs = append(funding.Inputs, u.Input)
	}
	funding.Fee = s.fee
	return funding, nil
}

// order is what coins are selected for.
type order struct {
	amount      penalty.Sat
	rate        channel.FeeRate
	extraWeight int64
	keep        penalty.Sat
	claimRate   channel.FeeRate
}

func (o order) worthless(u utxo) bool { return u.value() <= o.rate.Fee(coins.InputWeight) }

type selection struct {
	inputs      []utxo
	change, fee penalty.Sat
}

// fee rounds up, so that the rate holds for whole virtual bytes too.
func (o order) fee(inputs int, change bool) penalty.Sat {
	weight := o.extraWeight + int64(inputs)*coins.InputWeight
	weight += 4 * int64(wire.VarIntSerializeSize(uint64(inputs))-1)
	if change {
		weight += coins.OutputWeight
	}
	return penalty.Sat(((weight+3)/4*4*int64(o.rate) + 999) / 1000)
}

// choose selects from utxos, which are sorted from the largest down.
func (o order) choose(utxos []utxo) (selection, error) {
	available := total(utxos)
	for _, pool := range [][]utxo{onlyConfirmed(utxos), utxos} {
		if s, ok := o.cover(pool, available); ok {
			return s, nil
		}
	}
	short := &coins.InsufficientError{Reserve: o.keep, Available: available}
	if o.amount > 0 || o.extraWeight > 0 {
		short.Needed = o.amount + o.fee(max(len(utxos), 1), o.keep > 0)
	}
	if short.Missing() <= 0 { // the reserve is too small to be change
		short.Reserve = coins.DustLimit
	}
	return selection{}, short
}

// cover takes the largest coins, and for the last the smallest that will do.
func (o order) cover(pool []utxo, available penalty.Sat) (selection, bool) {
	if s, ok := o.settle(nil, available); ok {
		return s, true
	}
	for n := range pool {
		taken := pool[:n:n]
		last := bestFit(pool[n:], o.amount+o.fee(n+1, true)+coins.DustLimit-total(taken))
		if s, ok := o.settle(append(taken, last), available); ok {
			return s, true
		}
	}
	return selection{}, false
}

// settle divides what the inputs hold beyond the amount into fee and change.
func (o order) settle(inputs []utxo, available penalty.Sat) (selection, bool) {
	s := selection{inputs: inputs, fee: total(inputs) - o.amount}
	if s.fee < o.fee(len(inputs), false) {
		return s, false
	}
	if change := s.fee - o.fee(len(inputs), true); change >= coins.DustLimit {
		s.change, s.fee = change, s.fee-change
	}
	return s, available-o.amount-s.fee >= o.keep
}

// chooseAll spends every coin and leaves the reserve as change. The order's
// amount is the least that must come out.
func (o order) chooseAll(utxos []utxo) (selection, error) {
	s := selection{inputs: utxos, fee: o.fee(max(len(utxos), 1), o.keep > 0)}
	if o.keep > 0 {
		s.change = max(o.keep, coins.DustLimit)
	}
	short := &coins.InsufficientError{Needed: o.amount + s.fee, Reserve: s.change, Available: total(utxos)}
	if short.Missing() > 0 {
		return selection{}, short
	}
	return s, nil
}
