package sweep

import (
	"math"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// A sweep first offers the usual rate, or more when its deadline is very near.
// For each block that passes it over, its rate grows by the factor that would
// reach its budget in the last block before the deadline.
const (
	// relayRate, 1 sat/vB, is the least rate and the least raise that btcd takes.
	relayRate channel.FeeRate = 250
	// budgetDivisor makes the budget half of what is at stake.
	budgetDivisor = 2
	// The first offer doubles for each block by which fewer than calmBlocks are left.
	calmBlocks = 4
	// maxStep keeps one unlucky block from costing the whole budget.
	maxStep = 4
	// With no deadline, a sweep grows as if it had patientBlocks left, and stops
	// at patientMultiple times the usual rate.
	patientBlocks   = 12
	patientMultiple = 4
)

// market is the moment at which fees are set.
type market struct {
	height penalty.Height
	usual  channel.FeeRate
}

func weightOf(tx *wire.MsgTx) int64 { return int64(3*tx.SerializeSizeStripped() + tx.SerializeSize()) }

func vsizeOf(weight int64) int64 { return (weight + 3) / 4 }

func relayFee(weight int64) penalty.Sat { return relayRate.Fee(4 * vsizeOf(weight)) }

func rateOf(fee penalty.Sat, weight int64) channel.FeeRate {
	return channel.FeeRate(min(int64(fee)*1000/weight, math.MaxUint32))
}

// parent is the unconfirmed commitment that the batch pays for, if any. Rates are
// then those of the two together.
func (b batch) parent() (fee penalty.Sat, weight int64) {
	if it := b.items[0]; it.Parent != nil {
		return it.ParentFee, weightOf(it.Parent)
	}
	return 0, 0
}

// rate is what a fee comes to.
func (b batch) rate(fee penalty.Sat, walletCoins int) channel.FeeRate {
	parentFee, parentWeight := b.parent()
	return rateOf(fee+parentFee, b.weight(walletCoins)+parentWeight)
}

// feeAt is the inverse of rate.
func (b batch) feeAt(rate channel.FeeRate, walletCoins int) penalty.Sat {
	parentFee, parentWeight := b.parent()
	return rate.Fee(b.weight(walletCoins)+parentWeight) - parentFee
}

// budget is the most that the batch may pay. The relay fee is allowed whenever
// it leaves something over, which is what gets a lone anchor swept.
func (m market) budget(b batch, walletCoins int) penalty.Sat {
	var worth, urgent penalty.Sat
	for _, it := range b.items {
		stake := it.AtStake
		if stake == 0 {
			stake = penalty.Sat(it.Output.Value)
		}
		worth += stake
		if it.Deadline != 0 {
			urgent += stake
		}
	}
	patient := max(b.feeAt(patientMultiple*m.usual, walletCoins), 0)
	budget := min(worth/budgetDivisor, urgent/budgetDivisor+patient)
	if least := relayFee(b.weight(walletCoins)); least < worth {
		return max(budget, least)
	}
	return budget
}

// target is the rate that the batch should offer now.
func (m market) target(b batch, walletCoins int) channel.FeeRate {
	left := penalty.Blocks(patientBlocks)
	if deadline := b.deadline(); deadline != 0 {
		left = max(m.height.Until(deadline), 1)
	}
	top := float64(b.rate(m.budget(b, walletCoins), walletCoins))
	rate := math.Ldexp(float64(m.usual), int(calmBlocks-min(left, calmBlocks)))
	for _, it := range b.items {
		last := float64(it.rate)
		if it.rate != 0 && it.height < m.height {
			step := min(math.Pow(top/last, 1/float64(left)), maxStep)
			last = max(math.Round(last*step), last+float64(relayRate))
		}
		rate = max(rate, last)
	}
	return channel.FeeRate(min(rate, top))
}

// price is the fee to aim for, and the least that btcd would take. Both depend on
// how many wallet coins are added.
func (m market) price(b batch, walletCoins int) (aim, least penalty.Sat) {
	least = relayFee(b.weight(walletCoins))
	if b.incumbent != nil {
		least = b.incumbent.toReplace(b.weight(walletCoins))
	}
	return max(b.feeAt(m.target(b, walletCoins), walletCoins), least), least
}

// wanted reports whether what is in the mempool falls short of the target.
func (m market) wanted(b batch) bool {
	if old := b.incumbent; old != nil {
		n := len(old.coins)
		return !b.items[0].replaced && (len(old.items) != len(b.items) || b.feeAt(m.target(b, n), n) > old.fee)
	}
	if fee, weight := b.parent(); weight > 0 {
		return m.target(b, 1).Fee(weight) > fee
	}
	return true
}
