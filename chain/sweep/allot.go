package sweep

import (
	"cmp"
	"context"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/htlc-gp/gpd/chain/claim"
	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/internal/fees"
	"github.com/htlc-gp/gpd/penalty"
)

// need is a claim.Need, with what the wallet can meet of it.
type need struct {
	claim.Need
	allotted penalty.Sat
}

// survey finds what the mempool holds of ours, and shares the wallet out.
func (r *round) survey(ctx context.Context, batches []batch) (err error) {
	r.live, r.pool = map[chainhash.Hash]batch{}, nil
	funds := penalty.MaxMSat.Sat()
	var roots []coins.Coin
	if m, ok := r.mempool.(PricedMempool); ok && slices.ContainsFunc(batches, batch.pressing) {
		if r.pool, err = m.Pooled(ctx); err != nil {
			return err
		}
	}
	if w, ok := r.wallet.(ListingWallet); ok && len(r.needs) != 0 {
		candidates, err := w.Candidates()
		if err != nil {
			return err
		}
		funds = coins.Standby(candidates, 0, true)
		for _, c := range candidates {
			if !c.Foreign {
				roots = append(roots, c.Coin)
			}
		}
	}
	for _, b := range batches {
		if b.incumbent != nil {
			r.live[b.incumbent.txid] = b
			funds, roots = funds+b.drawn(), append(roots, b.incumbent.coins...)
		}
	}
	roots = slices.DeleteFunc(roots, func(c coins.Coin) bool { return r.live[c.Outpoint.Hash].incumbent != nil })
	r.overhead = r.debt(roots, r.assured)
	for _, c := range roots {
		r.overhead += min(penalty.Sat(c.Output.Value), r.assured.Fee(coins.InputWeight))
	}
	slices.SortStableFunc(r.needs, func(a, b *need) int { return cmp.Compare(b.AtStake, a.AtStake) })
	r.funds, r.unallotted, r.short = funds, funds, false
	for _, n := range r.needs {
		n.allotted = max(min(n.Sat, r.unallotted), 0)
		r.unallotted, r.short = r.unallotted-n.allotted, r.short || n.allotted < n.Sat
	}
	return nil
}

// drawn is what a live sweep takes from the wallet. It is negative if it brings in more.
func (b batch) drawn() penalty.Sat {
	if len(b.incumbent.coins) == 0 {
		return 0
	}
	return b.incumbent.fee - b.surplus()
}

func (b batch) allotted() (sum penalty.Sat) {
	for _, it := range b.items {
		if it.need != nil {
			sum += it.need.allotted
		}
	}
	return sum
}

// limit is the most that a batch may pay: its budget, as far as the wallet can
// spare that without touching what it keeps for other claims, due or not. debt is
// what the ancestors of its coins lack for the assured rate.
func (r *round) limit(b bidding, budget, debt penalty.Sat) penalty.Sat {
	own := b.allotted()
	spare := r.unallotted + own
	// In a chain one sweep pays for another, so only their sum can be overdrawn.
	var overdrawn penalty.Sat
	for _, other := range r.live {
		if other.items[0] != b.items[0] {
			overdrawn += max(other.drawn(), 0) - other.allotted()
		}
	}
	spare -= max(overdrawn, 0)
	switch {
	case !b.batch.assured():
		spare -= r.overhead
	case slices.ContainsFunc(b.items, func(it *item) bool { return it.need != nil && it.need.Sat < it.need.AtStake }):
		// Its need is its whole price but for the overhead, which is there for this.
		spare = max(spare-r.overhead, own, min(spare, b.fee(r.assured)+debt-b.surplus()))
	case b.items[0].tier == 0:
		spare = max(spare-r.overhead, own)
	default:
		spare = max(spare-r.overhead, min(spare, own))
	}
	if r.short && b.batch.assured() {
		spare = max(spare, r.share(b))
	}
	return min(budget, max(spare, 0)+b.surplus())
}

// share is a batch's part of a wallet that cannot meet all needs. It leaves
// enough to pay the same rate for each need with about as much at stake, or more.
func (r *round) share(b bidding) penalty.Sat {
	own, stake := map[*need]bool{}, penalty.Sat(0)
	for _, it := range b.items {
		if it.need != nil {
			own[it.need], stake = true, max(stake, it.need.AtStake)
		}
	}
	weight := b.charged
	for _, n := range r.needs {
		if !own[n] && 2*n.AtStake >= stake {
			weight += n.Weight
		}
	}
	return penalty.Sat(float64(r.funds) * float64(b.charged) / float64(weight))
}

// enter takes note of a sweep that btcd has taken.
func (r *round) enter(b batch, d *draft) {
	if old := b.incumbent; old != nil {
		delete(r.live, old.txid)
		delete(r.pool, old.txid)
	}
	b.incumbent = &incumbent{tx: d.tx, txid: d.tx.TxHash(), items: b.items, coins: d.coins, fee: d.fee}
	r.live[b.incumbent.txid] = b
	if r.pool != nil {
		entry := coins.Pooled{Fee: d.fee, VSize: vsizeOf(fees.Weight(d.tx))}
		for _, in := range d.tx.TxIn {
			if _, pooled := r.pool[in.PreviousOutPoint.Hash]; pooled {
				entry.Parents = append(entry.Parents, in.PreviousOutPoint.Hash)
			}
		}
		r.pool[b.incumbent.txid] = entry
	}
}
