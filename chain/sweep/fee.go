package sweep

import (
	"math"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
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
)

type market struct {
	height                 penalty.Height
	usual, recent, assured channel.FeeRate
}

func newMarket(from Market) market {
	m := market{height: from.Height, usual: max(from.Usual, relayRate), assured: from.Assured}
	// Our own sweeps pay a little over their rate, which must not feed on itself. A
	// miner can pay itself any fee, so blocks are believed only up to the assured rate.
	if recent := min(from.Recent, max(m.assured, channel.MaxFeeRate)); recent > m.usual+m.usual/4 {
		m.recent = recent
	}
	return m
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

// budget is the most that the batch may pay. The relay fee is allowed whenever
// it leaves something over, which is what gets a lone anchor swept. debt is what
// the ancestors of its coins lack for the rate that is shown to be needed.
func (m market) budget(b batch, walletCoins int, debt penalty.Sat) penalty.Sat {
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
	budget = max(budget, min(urgent, b.feeAt(m.shown(b), walletCoins)+debt))
	if least := relayFee(b.weight(walletCoins)); least < worth {
		return max(budget, least)
	}
	return budget
}

// shown is a rate that recent blocks, or those that passed the batch over, call for.
func (m market) shown(b batch) channel.FeeRate {
	if b.assured() && slices.ContainsFunc(b.items, func(it *item) bool { return it.passed }) {
		return max(m.recent, m.assured)
	}
	return m.recent
}

// target is the rate that the batch should offer now.
func (m market) target(b batch, walletCoins int) channel.FeeRate {
	left := penalty.Blocks(patientBlocks)
	if deadline := b.deadline(); deadline != 0 {
		left = max(m.height.Until(deadline), 1)
	}
	top := float64(b.rate(m.budget(b, walletCoins, 0), walletCoins))
	rate := math.Ldexp(float64(m.usual), int(calmBlocks-min(left, calmBlocks)))
	if b.deadline() != 0 {
		rate = max(rate, float64(m.recent))
	}
	assured, steps := 0.0, float64(max(left, calmBlocks)-calmBlocks+1)
	if b.assured() {
		// Long after a deadline one more block changes little, so the market is tried first.
		if assured = float64(m.assured); left <= calmBlocks && b.deadline().Until(m.height) < calmBlocks {
			rate = max(rate, assured)
		}
	}
	for _, it := range b.items {
		last := float64(it.rate)
		if it.rate != 0 && it.height < m.height {
			step := min(math.Pow(top/last, 1/float64(left)), maxStep)
			step = max(step, math.Pow(assured/last, 1/steps))
			last = max(math.Round(last*step), last+float64(relayRate))
		}
		rate = max(rate, last)
	}
	return channel.FeeRate(min(rate, top))
}
