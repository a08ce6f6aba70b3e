package link

import (
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/claim"
	"github.com/htlc-gp/gpd/chain/resolve"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// needHasMoved reports whether the sweeper should hear of the needs again.
func (s *Set) needHasMoved() bool {
	var need penalty.Sat
	for _, l := range s.links {
		need += total(l.openNeeds())
	}
	return need > s.purse.told || need < s.purse.told/2
}

func total(needs []claim.Need) (sum penalty.Sat) {
	for _, n := range needs {
		sum += n.Sat
	}
	return sum
}

func closeCost(rate channel.FeeRate, outputs int) penalty.Sat {
	return channel.CommitmentCost(rate, outputs) + rate.Fee(anchorWeight)
}

func (l *Link) duties() []Duty {
	if duties, ok := l.set.traffic.(Duties); ok {
		return duties.Duties(l)
	}
	return nil
}

// describeDuties tells the resolver which locks are duties, and when they are due.
func (l *Link) describeDuties(in *resolve.Input) {
	due := map[channel.LockID]penalty.Height{}
	for _, d := range l.duties() {
		due[d.Lock.ID] = d.Due
	}
	in.Due = func(id channel.LockID) penalty.Height { return due[id] }
	in.Unasked = func(id channel.LockID) bool {
		_, duty := due[id]
		return !duty
	}
}

// needs prices the enforcing of the channel's duties, and of those of more that
// are on it: a claim for each contract, and a commitment. Nothing is kept beyond
// its stake, since no claim pays more. What a reorg could undo still counts.
func (l *Link) needs(more []Duty) []claim.Need {
	report := l.chain.report
	return l.price(more, report != nil && report.Final, func(channel.Contract) ([]wire.OutPoint, bool) { return nil, true })
}

// openNeeds leaves out what has confirmed, and so has been paid for.
func (l *Link) openNeeds() []claim.Need {
	report := l.chain.report
	closed := report != nil && report.Close != resolve.None
	return l.price(nil, closed, func(c channel.Contract) ([]wire.OutPoint, bool) {
		if !closed {
			return nil, true
		}
		for _, out := range report.Outputs {
			if out.Lock == c.Lock && out.Kind == c.Kind && out.SpentBy == nil && out.Outpoint.Hash == report.Txid {
				return []wire.OutPoint{out.Outpoint}, true
			}
		}
		return nil, false
	})
}

// price leaves out the commitment if closed, and each contract for which open says false.
func (l *Link) price(more []Duty, closed bool, open func(channel.Contract) ([]wire.OutPoint, bool)) (needs []claim.Need) {
	rate, rules := l.set.cfg.ReserveFeeRate, &l.rec.Channel.Rules
	if rate == 0 {
		return nil
	}
	// The peer can fill the free slots unasked, with an output each.
	outputs, stakes := int(rules.Limits.MaxLocks), penalty.Sat(0)
	if rules.Protocol.Leases() {
		outputs++ // and it can stake enough for a burn output
	}
	for _, d := range append(l.duties(), more...) {
		if d.Link != l {
			continue
		}
		d.Lock.Paid = true
		var room [2]channel.Contract
		contracts := rules.Protocol.Contracts(room[:0], &d.Lock)
		outputs += len(contracts) - 1
		for _, c := range contracts {
			need, counts := claim.Need{AtStake: c.Amount.Sat(), Weight: claimWeight}, false
			if c.Kind == channel.KindPayment {
				need.AtStake += d.Upstream.Sat()
			}
			if need.For, counts = open(c); counts && !rules.Params.Trimmed(c.Amount) {
				need.Sat = min(need.AtStake, rate.Fee(claimWeight))
				needs, stakes = append(needs, need), stakes+need.AtStake
			}
		}
	}
	if closed || stakes == 0 {
		return needs
	}
	// At 1000 sat per 1000 weight units, a cost is a weight.
	commitment := claim.Need{AtStake: stakes, Sat: min(stakes, closeCost(rate, outputs)), Weight: int64(closeCost(1000, len(needs)) - closeCost(0, 0))}
	if report := l.chain.report; report != nil && report.Close == resolve.None {
		for _, anchor := range report.Claims {
			commitment.For = append(commitment.For, anchor.Outpoint)
		}
	}
	return append(needs, commitment)
}
