package sweep

import (
	"cmp"
	"context"
	"math"
	"math/bits"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// Claims and wallet coins together stay well below the standard 400,000.
	maxClaimWeight = 200_000
	maxCoins       = 100
)

// batch is the claims of one transaction.
type batch struct {
	items []*item
	// incumbent is our transaction for them that is in the mempool, if any.
	incumbent *incumbent
}

// kind is what claims must have in common to share a transaction.
type kind struct {
	channel   channel.ID
	contested bool
	tier      int
	// A second-stage transaction's locktime is fixed by the peer's signature.
	paired   bool
	lockTime uint32
}

func (it *item) kind() kind {
	k := kind{channel: it.channel, contested: it.Contested, tier: it.tier}
	if it.Paired != nil {
		k.paired, k.lockTime = true, it.LockTime
	}
	return k
}

// tierOf keeps claims that could not pay the assured rate apart from those that
// could, and from much smaller ones. They would drag a whole batch below the market.
func (m market) tierOf(it *item) int {
	if it.Deadline == 0 || it.AtStake <= 0 {
		return 0
	}
	return bits.Len64(uint64(m.assured.Fee(it.weight()+coins.OverheadWeight+coins.InputWeight+coins.OutputWeight) / it.AtStake))
}

func (it *item) weight() int64 {
	weight := 4*41 + it.WitnessSize
	if it.Paired != nil {
		weight += 4 * int64(it.Paired.SerializeSize())
	}
	return weight
}

// plan divides the ready claims into batches, the most urgent first, since those
// get first pick of the wallet's coins. Claims that are in the mempool together
// stay together: merging transactions would mean paying for each again.
func (r *round) plan(ctx context.Context) ([]batch, error) {
	var outpoints []wire.OutPoint
	for _, it := range r.items {
		if it.ready {
			outpoints = append(outpoints, it.Outpoint)
		}
	}
	spends, err := r.mempool.MempoolSpends(ctx, outpoints)
	if err != nil {
		return nil, err
	}
	var batches []batch
	ours, theirs := map[wire.OutPoint]bool{}, map[wire.OutPoint]bool{}
	for _, tx := range spends {
		held := theirs
		if b, ok := r.recognise(tx); ok {
			batches, held = append(batches, b), ours
		}
		for _, in := range tx.TxIn {
			held[in.PreviousOutPoint] = true
		}
	}

	var loose []*item
	for _, it := range r.items {
		switch {
		case !it.ready || ours[it.Outpoint]:
		case theirs[it.Outpoint] || it.alone || it.Parent != nil:
			batches = append(batches, batch{items: []*item{it}})
		default:
			loose = append(loose, it)
		}
	}
	batches = append(batches, pack(loose)...)
	slices.SortStableFunc(batches, func(a, b batch) int {
		// Zero, which is no deadline, wraps round to last.
		return cmp.Compare(a.deadline()-1, b.deadline()-1)
	})
	return batches, nil
}

func pack(items []*item) []batch {
	type bin struct {
		index  int
		weight int64
	}
	var batches []batch
	open := map[kind]*bin{}
	for _, it := range items {
		b := open[it.kind()]
		if b == nil || b.weight+it.weight() > maxClaimWeight {
			b = &bin{index: len(batches)}
			open[it.kind()], batches = b, append(batches, batch{})
		}
		b.weight += it.weight()
		batches[b.index].items = append(batches[b.index].items, it)
	}
	return batches
}

// deadline is the earliest of the batch, or zero.
func (b batch) deadline() penalty.Height {
	earliest := penalty.Height(math.MaxUint32)
	for _, it := range b.items {
		earliest = min(earliest, it.Deadline-1)
	}
	return earliest + 1
}

// assured reports whether the wallet keeps coins for getting the batch in by its deadline.
func (b batch) assured() bool {
	return slices.ContainsFunc(b.items, func(it *item) bool { return it.need != nil && it.Deadline != 0 })
}

// pressing reports whether the batch is more than a tidying up.
func (b batch) pressing() bool {
	return b.deadline() != 0 || b.items[0].Paired != nil || b.items[0].Parent != nil
}

// weight is an upper bound for the transaction with some wallet coins added.
func (b batch) weight(walletCoins int) int64 {
	weight := coins.OverheadWeight + coins.OutputWeight + int64(walletCoins)*coins.InputWeight
	if len(b.items)+walletCoins >= 252 {
		weight += 2 * 4 * 2 // both counts may take three bytes
	}
	for _, it := range b.items {
		weight += it.weight()
	}
	return weight
}

// surplus is what the claims bring in that can go to fee and change.
func (b batch) surplus() (sum penalty.Sat) {
	for _, it := range b.items {
		sum += penalty.Sat(it.Output.Value)
		if it.Paired != nil {
			sum -= penalty.Sat(it.Paired.Value)
		}
	}
	return sum
}
