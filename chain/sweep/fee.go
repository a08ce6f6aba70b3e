package sweep

import (
	"cmp"
	"math"
	"slices"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/chain/claim"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/fees"
	"github.com/htlc-gp/gpd/penalty"
)

// A sweep first offers the usual rate. One with a deadline offers at least what
// recent blocks paid, and more when the deadline is very near. For each block that
// passes it over, its rate grows by the factor that would reach its budget in the
// last block before the deadline, or the assured rate calmBlocks before it.
const (
	// relayRate, 1 sat/vB, is the least rate and the least raise that btcd takes.
	relayRate channel.FeeRate = 250
	// budgetDivisor makes the budget half of what is at stake. The other half is
	// spent only up to a rate that the market has shown to be needed.
	budgetDivisor = 2
	// The first offer doubles for each block by which fewer than calmBlocks are left.
	calmBlocks = 4
	// maxStep keeps one unlucky block from costing the whole budget.
	maxStep = 4
	// With no deadline, a sweep grows as if it had patientBlocks left, and stops
	// at patientMultiple times the usual rate.
	patientBlocks   = 12
	patientMultiple = 4
	// Anyone can make a block that is nearly empty look dear. So until it is passed
	// over, a sweep pays a block's rate for at most this much weight, or that of the block.
	believedWeight = 2400
)

type market struct {
	height         penalty.Height
	usual, assured channel.FeeRate
	recent         block.Traffic
}

func newMarket(from Market) market {
	m := market{height: from.Height, usual: max(from.Usual, relayRate), assured: from.Assured}
	// A miner can pay itself any fee, so blocks are believed only up to the assured rate.
	if rate := min(from.Recent.Rate, max(m.assured, channel.MaxFeeRate)); rate > m.usual+m.usual/4 {
		m.recent = block.Traffic{Rate: rate, Weight: max(from.Recent.Weight, believedWeight)}
	}
	return m
}

func vsizeOf(weight int64) int64 { return (weight + 3) / 4 }

func relayFee(weight int64) penalty.Sat { return relayRate.Fee(4 * vsizeOf(weight)) }

func rateOf(fee penalty.Sat, weight int64) channel.FeeRate {
	return channel.FeeRate(min(int64(fee)*1000/weight, math.MaxUint32))
}

// parent is the unconfirmed commitment that the batch pays for, if any. Rates are
// then those of the two together.
func (b batch) parent() (fee penalty.Sat, weight int64) {
	if it := b.items[0]; it.Parent != nil {
		return it.ParentFee, fees.Weight(it.Parent)
	}
	return 0, 0
}

// charged is the weight that miners count, in whole virtual bytes.
func (b batch) charged(walletCoins int) int64 {
	_, parentWeight := b.parent()
	return 4 * (vsizeOf(b.weight(walletCoins)) + vsizeOf(parentWeight))
}

// rate is what a fee comes to.
func (b batch) rate(fee penalty.Sat, walletCoins int) channel.FeeRate {
	parentFee, _ := b.parent()
	return rateOf(fee+parentFee, b.charged(walletCoins))
}

// feeAt is the inverse of rate.
func (b batch) feeAt(rate channel.FeeRate, walletCoins int) penalty.Sat {
	parentFee, _ := b.parent()
	return rate.Fee(b.charged(walletCoins)) - parentFee
}

// parts lists the stakes that have a deadline, the earliest first.
func (b batch) parts() (parts []claim.Part) {
	for _, it := range b.items {
		own := it.Parts
		if len(own) == 0 && it.Deadline != 0 {
			own = []claim.Part{{Deadline: it.Deadline, AtStake: it.stake()}}
		}
		for _, part := range own {
			// Justice has no Need, since it pays from what it takes.
			part.Unasked = part.Unasked || it.need == nil && (it.Paired != nil || it.Parent != nil)
			parts = append(parts, part)
		}
	}
	slices.SortStableFunc(parts, func(x, y claim.Part) int { return cmp.Compare(x.Deadline, y.Deadline) })
	return parts
}

func (it *item) stake() penalty.Sat { return cmp.Or(it.AtStake, penalty.Sat(it.Output.Value)) }

// bidding is what a batch's fee follows from, for some number of wallet coins.
type bidding struct {
	market
	batch
	// worth is all that is at stake, and urgent the part with a deadline.
	worth, urgent penalty.Sat
	// blocks is the rate that recent blocks call for, and shown that or the one
	// that passing the batch over has called for.
	blocks, shown channel.FeeRate
	// patient and relay are the fees at patientMultiple and at the least.
	patient, relay penalty.Sat
	// charged and parentFee turn rates into fees.
	charged   int64
	parentFee penalty.Sat
}

func (m market) bid(b batch, walletCoins int) bidding {
	bid := bidding{market: m, batch: b, charged: b.charged(walletCoins), relay: relayFee(b.weight(walletCoins))}
	bid.parentFee, _ = b.parent()
	bid.patient = max(bid.fee(patientMultiple*m.usual), 0)
	passed := false
	for _, it := range b.items {
		if bid.worth, passed = bid.worth+it.stake(), passed || it.passed; it.Deadline != 0 {
			bid.urgent += it.stake()
		}
	}
	bid.blocks = channel.FeeRate(int64(m.recent.Rate) * min(m.recent.Weight, bid.charged) / bid.charged)
	if bid.shown = bid.blocks; passed {
		bid.blocks, bid.shown = m.recent.Rate, max(m.recent.Rate, m.assured)
	}
	return bid
}

func (b bidding) fee(rate channel.FeeRate) penalty.Sat { return rate.Fee(b.charged) - b.parentFee }

// budget is the most that may be paid for the sake of an urgent stake. The relay
// fee is allowed whenever it leaves something over, which is what gets a lone
// anchor swept. debt is what the ancestors of the coins lack for the shown rate.
func (b bidding) budget(urgent, debt penalty.Sat) penalty.Sat {
	budget := min(b.worth/budgetDivisor, urgent/budgetDivisor+b.patient)
	if len(b.items[0].Parts) == 0 {
		urgent = b.urgent // claims that are due later pay for their own weight
	}
	budget = max(budget, min(urgent, b.fee(b.shown)+debt))
	if b.relay < b.worth {
		return max(budget, b.relay)
	}
	return budget
}

// target is the rate that the batch should offer now: the highest that any
// deadline calls for, within the budget of what is due by then.
func (b bidding) target() (rate channel.FeeRate) {
	// last is the highest offer so far, and stale the highest that a block has left out.
	var last, stale channel.FeeRate
	for _, it := range b.items {
		if last = max(last, it.rate); it.height < b.height {
			stale = max(stale, it.rate)
		}
	}
	parts := b.parts()
	if len(parts) == 0 {
		parts = []claim.Part{{Unasked: true}}
	}
	var (
		due  penalty.Sat
		most channel.FeeRate
	)
	for _, part := range parts {
		due += part.AtStake
		top := rateOf(b.budget(due, 0)+b.parentFee, b.charged)
		rate = max(rate, channel.FeeRate(min(max(b.toward(part, float64(top), float64(stale)), float64(last)), float64(top))))
		if !part.Unasked {
			most = min(top, b.market.assured)
		}
	}
	// A replacement must add a little, so an offer just short of the most could never be raised to it.
	if rate < most && rate+rate/20+relayRate > most {
		return most
	}
	return rate
}

// toward is the rate that one deadline calls for.
func (b bidding) toward(part claim.Part, top, stale float64) float64 {
	left, rate, assured := penalty.Blocks(patientBlocks), 0.0, 0.0
	if part.Deadline != 0 {
		left, rate = max(b.height.Until(part.Deadline), 1), float64(b.blocks)
	}
	rate = max(rate, math.Ldexp(float64(b.usual), int(calmBlocks-min(left, calmBlocks))))
	if !part.Unasked {
		// Long after a deadline one more block changes little, so the market is tried first.
		if assured = float64(b.market.assured); left <= calmBlocks && part.Deadline.Until(b.height) < calmBlocks {
			rate = max(rate, assured)
		}
	}
	if stale == 0 {
		return rate
	}
	step := min(math.Pow(top/stale, 1/float64(left)), maxStep)
	step = max(step, math.Pow(assured/stale, 1/float64(max(left, calmBlocks)-calmBlocks+1)))
	return max(rate, math.Round(stale*step), stale+float64(relayRate))
}
