package simulation

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// wallet is a host's link.Wallet, sweep.Wallet and sweep.Mempool. It has one key,
// and reads its coins straight from the chain.
type wallet struct {
	host   *host
	chain  *chain
	leased map[wire.OutPoint]bool
}

type ownCoin struct {
	coins.Input
	point     wire.OutPoint
	value     penalty.Sat
	confirmed bool
}

// unspent lists the confirmed coins first.
func (w *wallet) unspent() (own []ownCoin) {
	for _, e := range w.chain.all() {
		for i, out := range e.tx.TxOut {
			if !w.Owns(out.PkScript) || spenderOf(w.chain.pool, e.point(i)) != nil {
				continue
			}
			if u, ok := w.chain.source(e.point(i)); ok {
				own = append(own, ownCoin{coins.Input{Prev: e.tx, Index: uint32(i)}, e.point(i), penalty.Sat(out.Value), u.height != 0})
			}
		}
	}
	return own
}

func (w *wallet) free(unconfirmedToo bool) []ownCoin {
	return slices.DeleteFunc(w.unspent(), func(c ownCoin) bool { return w.leased[c.point] || !c.confirmed && !unconfirmedToo })
}

func (w *wallet) Sync(context.Context) error { return nil }
func (w *wallet) Height() penalty.Height     { return w.chain.height() }
func (w *wallet) NewScript() ([]byte, error) { return w.host.script, nil }
func (w *wallet) Owns(script []byte) bool    { return bytes.Equal(script, w.host.script) }

func (w *wallet) Balance() (b coins.Balance, _ error) {
	for _, c := range w.unspent() {
		switch {
		case w.leased[c.point]:
			b.Locked += c.value
		case c.confirmed:
			b.Confirmed += c.value
		default:
			b.Unconfirmed += c.value
		}
	}
	return b, nil
}

func (w *wallet) Fund(amount penalty.Sat, rate channel.FeeRate, weight int64, keep penalty.Sat) (*coins.Funding, error) {
	var available, taken penalty.Sat
	f := new(coins.Funding)
	for _, c := range w.free(false) {
		if available += c.value; taken < amount+f.Fee+coins.DustLimit {
			taken, f.Inputs = taken+c.value, append(f.Inputs, c.Input)
			f.Fee = rate.Fee(weight + int64(len(f.Inputs))*coins.InputWeight + coins.OutputWeight)
		}
	}
	if available < amount+f.Fee+max(keep, coins.DustLimit) {
		return nil, &coins.InsufficientError{Needed: amount + f.Fee, Reserve: keep, Available: available}
	}
	f.Change = wire.NewTxOut(int64(taken-amount-f.Fee), w.host.script)
	w.Lease(f.Outpoints())
	return f, nil
}

func (w *wallet) LeaseFeeCoin(want penalty.Sat, allowUnconfirmed bool) (coins.Coin, bool) {
	free := w.free(allowUnconfirmed)
	if len(free) == 0 {
		return coins.Coin{}, false
	}
	c := free[max(0, slices.IndexFunc(free, func(c ownCoin) bool { return c.value >= want }))]
	w.leased[c.point] = true
	return coins.Coin{Outpoint: c.point, Output: *c.Prev.TxOut[c.Index]}, true
}

func (w *wallet) Lease(points []wire.OutPoint) {
	for _, point := range points {
		w.leased[point] = true
	}
}

func (w *wallet) Release(points []wire.OutPoint) {
	for _, point := range points {
		delete(w.leased, point)
	}
}

func (w *wallet) Output(point wire.OutPoint) (wire.TxOut, bool) {
	if e := withID(w.chain.all(), point.Hash); e != nil && w.Owns(e.tx.TxOut[point.Index].PkScript) {
		return *e.tx.TxOut[point.Index], true
	}
	return wire.TxOut{}, false
}

func (w *wallet) InputValue(point wire.OutPoint) (penalty.Sat, bool) {
	out, ok := w.Output(point)
	return penalty.Sat(out.Value), ok
}

func (w *wallet) SignInput(tx *wire.MsgTx, index int, prevOuts txscript.PrevOutputFetcher) (wire.TxWitness, error) {
	out := prevOuts.FetchPrevOutput(tx.TxIn[index].PreviousOutPoint)
	return txscript.WitnessSignature(tx, txscript.NewTxSigHashes(tx, prevOuts), index, out.Value, out.PkScript, txscript.SigHashAll, w.host.key, true)
}

func (w *wallet) Publish(_ context.Context, tx *wire.MsgTx) error {
	h := w.host
	fresh, err := w.chain.publish(tx, h.name)
	if fresh || err != nil {
		h.logf("publishes %.8s, refusal: %v", tx.TxHash(), err)
	}
	require.False(h.world.t, errors.Is(err, errInvalid) && !h.rogue, "%s made an invalid transaction: %v", h.name, err)
	return err
}

func (w *wallet) MempoolSpends(_ context.Context, points []wire.OutPoint) (txs []*wire.MsgTx, _ error) {
	for _, e := range w.chain.pool {
		if slices.ContainsFunc(points, e.spends) {
			txs = append(txs, e.tx)
		}
	}
	return txs, nil
}
