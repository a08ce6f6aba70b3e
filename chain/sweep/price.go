package sweep

import (
	"slices"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// quote is what a batch should pay with certain coins.
type quote struct {
	// own is the rate that it aims at for its own claims.
	own channel.FeeRate
	// least is what btcd would take. budget is what the claims are worth, and
	// limit what the wallet can spare of that.
	aim, least, budget, limit penalty.Sat
	// stuck is set if it should not wait behind a sweep of ours that its coins descend from.
	stuck bool
}

// price sets the fee of a batch that may replace a sweep.
//
// A wallet with few coins chains its sweeps, each on the change of the last. The
// tip of a chain pays for raising them all, out of their budgets: replacing an
// earlier one would mean paying for its descendants twice.
func (r *round) price(b batch, walletCoins []coins.Coin, replaces *incumbent) quote {
	n := len(walletCoins)
	bid := r.bid(b, n)
	q := quote{own: r.affordable(b, n), least: bid.relay, budget: bid.budget(bid.urgent, r.debt(walletCoins, bid.shown))}
	q.limit = r.limit(bid, q.budget, r.debt(walletCoins, r.assured))
	if replaces != nil {
		q.least = replaces.toReplace(b.weight(n))
		if replaces != b.incumbent {
			// What it has paid for its ancestors cannot be taken back.
			paid := b.incumbent.fee + b.incumbent.fee/20 + bid.relay
			q.budget, q.limit = max(q.budget, paid), max(q.limit, paid)
		}
		// The fees of the others that it evicts are spent either way.
		others := -b.incumbent.fee
		for _, p := range replaces.evicts {
			others += p.fee
		}
		q.budget, q.limit = q.budget+max(others, 0), q.limit+max(others, 0)
	}
	ancestors, highest := r.ancestors(walletCoins), q.own
	for _, a := range ancestors {
		highest = max(highest, r.affordable(a, len(a.incumbent.coins)))
	}
	// It raises its ancestors to their own rate only if that can be paid in full.
	debt, help, _ := r.carry(walletCoins, ancestors, highest)
	if q.aim = bid.fee(highest) + debt; q.aim > q.limit+help {
		var lagging bool
		debt, help, lagging = r.carry(walletCoins, ancestors, q.own)
		q.aim = bid.fee(q.own) + debt
		q.stuck = lagging && q.aim > q.limit+help && b.assured()
	}
	// Carrying a weak sweep at first and evicting it later would waste what was paid for it.
	q.stuck = q.stuck || r.strong(b) && slices.ContainsFunc(ancestors, r.weak)
	if r.pins(bid, walletCoins, ancestors, q.limit) {
		// btcd replaces a sweep only at a higher rate than each of its descendants.
		help, q.limit = 0, min(q.limit, r.assured.Fee(b.weight(n)))
	}
	q.budget, q.limit = q.budget+help, q.limit+help
	if q.aim = max(min(q.aim, q.limit), q.least); q.stuck && b.incumbent == nil {
		q.aim = q.least
	}
	return q
}

// carry is what the ancestors of some coins lack for a rate, and how much of that
// the sweeps among them may pay. lagging is set if one may not pay its own way.
func (r *round) carry(walletCoins []coins.Coin, ancestors []batch, rate channel.FeeRate) (debt, help penalty.Sat, lagging bool) {
	for _, a := range ancestors {
		short, spare := r.shortOf(a, rate)
		help, lagging = help+min(short, spare), lagging || spare < short
	}
	debt = r.debt(walletCoins, rate)
	return debt, min(help, debt), lagging
}

// pins reports whether a sweep that is behind a strong one could not take them all to
// the assured rate. What it paid would then only keep the strong one from raising its own fee.
func (r *round) pins(bid bidding, walletCoins []coins.Coin, ancestors []batch, limit penalty.Sat) bool {
	if r.strong(bid.batch) || !slices.ContainsFunc(ancestors, r.strong) {
		return false
	}
	debt, help, _ := r.carry(walletCoins, ancestors, r.assured)
	return bid.fee(r.assured)+debt > limit+help
}

// strong reports whether a batch has a deadline, and can pay the assured rate.
func (r *round) strong(b batch) bool {
	return r.assured != 0 && b.deadline() != 0 && b.allotted()+b.surplus() >= b.feeAt(r.assured, 1)
}

// weak reports whether a live sweep could hold up its descendants at the assured rate.
func (r *round) weak(b batch) bool {
	return !r.strong(b) && len(b.incumbent.coins) != 0 && b.incumbent.fee < b.feeAt(r.assured, len(b.incumbent.coins))
}

// affordable is the target, if the wallet can spare that.
func (r *round) affordable(b batch, walletCoins int) channel.FeeRate {
	bid := r.bid(b, walletCoins)
	return min(bid.target(), b.rate(r.limit(bid, bid.budget(bid.urgent, 0), 0), walletCoins))
}

// shortOf is what a live sweep lacks for a rate, and how much more it may pay.
func (r *round) shortOf(b batch, rate channel.FeeRate) (short, spare penalty.Sat) {
	bid, fee := r.bid(b, len(b.incumbent.coins)), b.incumbent.fee
	return max(bid.fee(rate)-fee, 0), max(r.limit(bid, bid.budget(bid.urgent, 0), 0)-fee, 0)
}

// inTheWay is the sweep that a batch should replace, and the coins that it then
// has. That is its own, or an ancestor that cannot keep up, which is then made
// again behind it.
func (r *round) inTheWay(b batch) (*incumbent, []coins.Coin) {
	old := b.incumbent
	if old == nil {
		return nil, nil
	}
	if q := r.price(b, old.coins, nil); q.stuck {
		for _, a := range r.ancestors(old.coins) {
			if short, spare := r.shortOf(a, q.own); (spare < short || r.strong(b) && r.weak(a)) && len(a.incumbent.coins) != 0 {
				kept := slices.DeleteFunc(slices.Clone(old.coins), func(c coins.Coin) bool { return r.descends([]coins.Coin{c}, a.incumbent) })
				return a.incumbent, append(kept, a.incumbent.coins...)
			}
		}
	}
	return old, old.coins
}

// wanted reports whether what is in the mempool falls short of the target.
func (r *round) wanted(b batch) bool {
	old := b.incumbent
	switch fee, weight := b.parent(); {
	case old == nil:
		return weight == 0 || r.bid(b, 1).target().Fee(weight) > fee
	case b.items[0].replaced:
		return false
	case len(old.items) != len(b.items):
		return true
	}
	q := r.price(b, old.coins, nil)
	return (q.stuck || q.aim > old.fee) && !r.carried(old, q.own)
}

// keepUp counts a target that descendants have paid for as offered, so that the
// next block's is higher.
func (r *round) keepUp(b batch) {
	if old := b.incumbent; old != nil {
		if rate := r.affordable(b, len(old.coins)); r.carried(old, rate) {
			for _, it := range b.items {
				it.rate, it.height, it.offered = max(rate, it.rate), r.height, true
			}
		}
	}
}
