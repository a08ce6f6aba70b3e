package sweep

import (
	"cmp"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Miners take a transaction together with its unconfirmed ancestors, at the rate
// of them all.

// debts finds what transactions of the mempool lack, with their ancestors, for one rate.
type debts struct {
	pool  map[chainhash.Hash]coins.Pooled
	rate  channel.FeeRate
	known map[chainhash.Hash]penalty.Sat
}

func (r *round) debtsAt(rate channel.FeeRate) debts {
	return debts{r.pool, rate, map[chainhash.Hash]penalty.Sat{}}
}

// of is never negative: an ancestor that pays more is mined by itself, and does
// not help. One that is reached by two ways counts twice, which errs on the safe side.
func (d debts) of(txid chainhash.Hash) penalty.Sat {
	debt, known := d.known[txid]
	if entry, pooled := d.pool[txid]; pooled && !known {
		debt = d.rate.Fee(4*entry.VSize) - entry.Fee
		for i, parent := range entry.Parents {
			if !slices.Contains(entry.Parents[:i], parent) {
				debt += d.of(parent)
			}
		}
		debt = min(max(debt, 0), penalty.MaxMSat.Sat())
		d.known[txid] = debt
	}
	return debt
}

// debt is what a spend of these coins must add for their ancestors.
func (r *round) debt(walletCoins []coins.Coin, rate channel.FeeRate) (sum penalty.Sat) {
	debts := r.debtsAt(rate)
	for _, coin := range walletCoins {
		if _, counted := debts.known[coin.Outpoint.Hash]; !counted {
			sum += debts.of(coin.Outpoint.Hash)
		}
	}
	return sum
}

// ancestors are the live sweeps that these coins descend from, oldest first.
func (r *round) ancestors(walletCoins []coins.Coin) (found []batch) {
	seen := map[chainhash.Hash]bool{}
	var visit func([]coins.Coin)
	visit = func(walletCoins []coins.Coin) {
		for _, coin := range walletCoins {
			if a, ours := r.live[coin.Outpoint.Hash]; ours && !seen[coin.Outpoint.Hash] {
				seen[coin.Outpoint.Hash] = true
				visit(a.incumbent.coins)
				found = append(found, a)
			}
		}
	}
	visit(walletCoins)
	return found
}

func (r *round) descends(walletCoins []coins.Coin, from *incumbent) bool {
	return slices.ContainsFunc(r.ancestors(walletCoins), func(a batch) bool { return a.incumbent == from })
}

// carried reports whether a descendant of ours gets a sweep mined at a rate. A
// sweep has one output that another can spend, so they form a line.
func (r *round) carried(old *incumbent, rate channel.FeeRate) bool {
	children := map[chainhash.Hash]chainhash.Hash{}
	for txid, b := range r.live {
		for _, coin := range b.incumbent.coins {
			children[coin.Outpoint.Hash] = txid
		}
	}
	debts := r.debtsAt(rate)
	for txid, more := children[old.txid]; more; txid, more = children[txid] {
		if _, pooled := r.pool[txid]; pooled && debts.of(txid) == 0 {
			return true
		}
	}
	return false
}

// tipsFirst moves each sweep that has descendants behind them, so that they get
// the chance to pay for it. Among the rest the strong go first, to head the chains.
func (r *round) tipsFirst(batches []batch) []batch {
	descendants := map[*incumbent]int{}
	for _, b := range r.live {
		for _, a := range r.ancestors(b.incumbent.coins) {
			descendants[a.incumbent]++
		}
	}
	rank := func(b batch) int {
		if r.strong(b) {
			return 2 * descendants[b.incumbent]
		}
		return 2*descendants[b.incumbent] + 1
	}
	slices.SortStableFunc(batches, func(a, b batch) int { return cmp.Compare(rank(a), rank(b)) })
	return batches
}
