package link

import (
	"cmp"
	"fmt"

	"github.com/htlc-gp/gpd/chain/claim"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/internal/fees"
	"github.com/htlc-gp/gpd/penalty"
)

// burdens reports whether a rise to rate would let a forced close, which the peer
// can make at any time, take most of the opener's balance.
func burdens(s *channel.State, rate channel.FeeRate) bool {
	return rate > s.FeeRate && channel.CommitmentCost(rate, 0) > fees.Most(s.Balances[channel.Opener].Sat())
}

// mostCloseFee is what the opener may pay for a cooperative close: half of its
// balance, or what a forced close would take from it anyway.
func mostCloseFee(s *channel.State) penalty.Sat {
	balance := s.Balances[channel.Opener].Sat()
	return min(max(balance/2, channel.CommitmentCost(s.FeeRate, 0)), balance)
}

// checkCloseFee refuses the opener's user a close that would cost more.
func (l *Link) checkCloseFee(chosen channel.FeeRate) error {
	if l.local() != channel.Opener || l.shuttingDown() {
		return nil
	}
	// The peer's script is not known yet, so take the longest for both.
	longest := make([]byte, maxCloseScript)
	weight, state := channel.ClosingWeight([2][]byte{longest, longest}), l.rec.Channel.Newest()
	rate := cmp.Or(chosen, l.set.feeRate)
	fee, balance, most := rate.Fee(weight), state.Balances[channel.Opener].Sat(), mostCloseFee(state)
	if fee <= most {
		return nil
	}
	at, share := fmt.Sprintf("%d sat/vB", fees.PerVByte(rate)), "more than half of this node's balance"
	if chosen == 0 {
		at = "the node's fee rate of " + at
	}
	if fee+l.params().DustLimit > balance {
		share = "this node's whole balance"
	}
	return step.Refuse(step.Conflict, "at %s the fee of up to %d sat would take %s of %d sat: give --sat_per_vbyte %d or less",
		at, fee, share, balance, int64(most)*4/weight)
}

// closeFee is what the opener signs. By now the close cannot be refused, and the
// peer may have begun it, so a rate that costs too much gives way to the
// commitment's, which both sides have signed.
func (l *Link) closeFee() penalty.Sat {
	c, state := &l.rec.Closing, &l.rec.Channel.Agreed
	weight, rate := channel.ClosingWeight(c.Scripts), max(cmp.Or(c.FeeRate, l.set.feeRate), channel.MinFeeRate)
	if rate.Fee(weight) > mostCloseFee(state) {
		l.log.Warn("the fee rate would take too much of the balance, so the close pays the commitment's",
			"sat_per_vbyte", fees.PerVByte(rate), "commitment_sat_per_vbyte", fees.PerVByte(state.FeeRate))
		rate = state.FeeRate
	}
	return min(rate.Fee(weight), state.Balances[channel.Opener].Sat())
}

// budgeted lowers the stake of claims that have no deadline. The sweeper spends
// up to half of a stake, and a balance passes through it twice: for the
// commitment's anchor, and for its own sweep.
func budgeted(claims []claim.Claim) []claim.Claim {
	lowered := make([]claim.Claim, len(claims))
	for i, c := range claims {
		if c.Deadline == 0 {
			c.AtStake = 2 * fees.MostUnhurried(c.AtStake)
		}
		lowered[i] = c
	}
	return lowered
}
