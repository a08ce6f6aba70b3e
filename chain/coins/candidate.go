package coins

import (
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Candidate is an unspent coin that could pay for a claim.
type Candidate struct {
	Coin
	// Weight is that of the unconfirmed transactions that it descends from, and
	// zero if it has confirmed.
	Weight int64
	// Foreign is set if someone else had a hand in one of those, and so can keep
	// it from ever confirming.
	Foreign bool
	// Leased is set if it is set aside for a funding that is not published yet.
	Leased bool
}

// Standby is what coins could put toward claims at a fee rate. Each counts less
// the price of spending it, with its ancestors. A foreign one does not count,
// nor, unless leasedToo, a leased one.
func Standby(candidates []Candidate, rate channel.FeeRate, leasedToo bool) (sum penalty.Sat) {
	for _, c := range candidates {
		if !c.Foreign && (leasedToo || !c.Leased) {
			sum += max(penalty.Sat(c.Output.Value)-rate.Fee(InputWeight+c.Weight), 0)
		}
	}
	return sum
}
