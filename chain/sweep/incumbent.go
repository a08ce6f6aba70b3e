package sweep

import (
	"cmp"
	"context"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/internal/fees"
	"github.com/htlc-gp/gpd/penalty"
)

// incumbent is a sweep of ours in the mempool, from this run or an earlier one.
type incumbent struct {
	tx    *wire.MsgTx
	txid  chainhash.Hash
	items []*item
	coins []coins.Coin
	fee   penalty.Sat
	// evicts is tx and its descendants, once a replacement is being priced.
	evicts []payment
}

// payment is what a mempool transaction pays, and for how many virtual bytes.
type payment struct {
	fee   penalty.Sat
	vsize int64
}

// recognise makes a batch of a mempool transaction if that is a sweep of ours: it
// spends only claims and wallet coins, and pays only what we would.
func (r *round) recognise(tx *wire.MsgTx) (batch, bool) {
	old := &incumbent{tx: tx, txid: tx.TxHash(), fee: r.feeOf(tx)}
	for _, in := range tx.TxIn {
		if it := r.byOutpoint[in.PreviousOutPoint]; it != nil {
			old.items = append(old.items, it)
		} else if out, ours := r.wallet.Output(in.PreviousOutPoint); ours {
			old.coins = append(old.coins, coins.Coin{Outpoint: in.PreviousOutPoint, Output: out})
		} else {
			return batch{}, false
		}
	}
	// Only we can spend a wallet coin. Without one, the outputs must tell.
	change := tx.TxOut[len(tx.TxOut)-1].PkScript
	if !r.wallet.Owns(change) || (len(old.coins) == 0 && !old.paysOnlyPairs()) {
		return batch{}, false
	}

	// After a reorg, or once a stake has changed, some of its claims may be locked
	// again or of another kind. It stays the sweep of the one with most at stake.
	b := batch{incumbent: old, items: slices.DeleteFunc(slices.Clone(old.items), func(it *item) bool { return !it.ready })}
	if len(b.items) == 0 {
		return batch{}, false
	}
	main := slices.MaxFunc(b.items, func(x, y *item) int { return cmp.Compare(x.stake(), y.stake()) }).kind()
	b.items = slices.DeleteFunc(b.items, func(it *item) bool { return it.kind() != main })
	for _, it := range b.items {
		if it.rate == 0 || it.Parent != nil && it.height == r.height && !it.offered {
			it.rate, it.height = b.rate(old.fee, len(old.coins)), r.height
		}
	}
	if id := b.items[0].channel; r.scripts[id] == nil {
		r.scripts[id] = change
	}
	return b, true
}

// paysOnlyPairs checks every output before the change.
func (old *incumbent) paysOnlyPairs() bool {
	for i, out := range old.tx.TxOut[:len(old.tx.TxOut)-1] {
		if i >= len(old.items) || old.items[i].Paired == nil || !slices.Equal(old.items[i].Paired.PkScript, out.PkScript) {
			return false
		}
	}
	return true
}

// feeOf is too low for a transaction with an input that we do not know.
func (r *round) feeOf(tx *wire.MsgTx) penalty.Sat {
	var fee int64
	for _, in := range tx.TxIn {
		if it := r.byOutpoint[in.PreviousOutPoint]; it != nil {
			fee += it.Output.Value
		} else if out, ours := r.wallet.Output(in.PreviousOutPoint); ours {
			fee += out.Value
		}
	}
	for _, out := range tx.TxOut {
		fee -= out.Value
	}
	return penalty.Sat(max(fee, 0))
}

// findEvicted lists what replacing old would evict. Its descendants are other
// sweeps that had nothing but its change to pay with.
func (r *round) findEvicted(ctx context.Context, old *incumbent) error {
	old.evicts = nil
	seen := map[chainhash.Hash]bool{}
	for generation := []*wire.MsgTx{old.tx}; len(generation) > 0; {
		var outputs []wire.OutPoint
		for _, tx := range generation {
			txid := tx.TxHash()
			if seen[txid] {
				continue
			}
			seen[txid] = true
			old.evicts = append(old.evicts, payment{r.feeOf(tx), vsizeOf(fees.Weight(tx))})
			for i := range tx.TxOut {
				outputs = append(outputs, wire.OutPoint{Hash: txid, Index: uint32(i)})
			}
		}
		var err error
		if generation, err = r.mempool.MempoolSpends(ctx, outputs); err != nil {
			return err
		}
	}
	return nil
}

// toReplace is the least fee that BIP 125 asks of a replacement: all that is
// evicted and the relay fee again, at a higher rate than any of them.
func (old *incumbent) toReplace(weight int64) penalty.Sat {
	sum, byRate := relayFee(weight), penalty.Sat(0)
	for _, p := range old.evicts {
		sum += p.fee
		perKB := int64(p.fee)*1000/p.vsize + 1
		byRate = max(byRate, penalty.Sat((perKB*vsizeOf(weight)+999)/1000))
	}
	return max(sum, byRate)
}
