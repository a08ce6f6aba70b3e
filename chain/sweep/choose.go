package sweep

import (
	"cmp"
	"slices"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// A replacement may evict 100 transactions, so a chain of sweeps stays shorter.
// Each tier leaves some of it to the claims that are worth more.
const (
	longestChain = 90
	chainPerTier = 10
)

// leaseCoin finds a coin that adds to a batch at a rate, if possible by what is missing.
//
// Unconfirmed change comes after confirmed coins. It is safe, since the sweep is
// made again if its parent goes, but BIP 125 bars it from a replacement. Next is a
// coin that is set aside for a funding: that channel then never opens, which loses
// nothing. Last is one that a stranger could keep from confirming.
func (r *round) leaseCoin(b batch, missing penalty.Sat, rate channel.FeeRate, foreignToo bool) (coins.Coin, bool) {
	input, desperate := rate.Fee(coins.InputWeight), b.incumbent == nil && b.pressing()
	w, ok := r.wallet.(ListingWallet)
	if !ok {
		return r.wallet.LeaseFeeCoin(missing+input, desperate)
	}
	type choice struct {
		coins.Candidate
		// rank and then order put the best first.
		rank  int
		order penalty.Sat
	}
	var choices []choice
	candidates, _ := w.Candidates() // a wallet that fails has none
	for _, c := range candidates {
		coin := []coins.Coin{c.Coin}
		adds, debt := penalty.Sat(c.Output.Value)-input, r.debt(coin, rate)
		if adds <= 0 || !desperate && (c.Weight != 0 || c.Leased) || len(r.ancestors(coin)) >= r.chainRoom(b) ||
			c.Foreign && (!foreignToo || adds <= debt) {
			continue
		}
		// Of those that suffice the smallest is best, and otherwise the largest.
		option := choice{Candidate: c, order: adds}
		switch {
		case c.Foreign:
			option.rank, option.order = 4, debt-adds
		case c.Leased:
			option.rank, option.order = 3, -adds
		case adds-debt < missing:
			option.rank, option.order = 2, -adds
		case c.Weight != 0:
			option.rank, option.order = 1, debt
		}
		choices = append(choices, option)
	}
	slices.SortStableFunc(choices, func(x, y choice) int { return cmp.Or(cmp.Compare(x.rank, y.rank), cmp.Compare(x.order, y.order)) })
	for _, c := range choices {
		if w.LeaseCandidate(c.Candidate) {
			return c.Coin, true
		}
	}
	return coins.Coin{}, false
}

// chainRoom is how many sweeps of ours the batch may be made behind.
func (r *round) chainRoom(b batch) int {
	if !b.assured() && r.assured != 0 {
		return chainPerTier
	}
	return max(longestChain-chainPerTier*b.items[0].tier, 2*chainPerTier)
}
