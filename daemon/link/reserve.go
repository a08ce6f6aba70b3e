package link

import (
	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// With no contract live there is no deadline, and the wallet keeps this much
	// for the fees of forced closes.
	reservePerChannel penalty.Sat = 10_000
	maxReserve        penalty.Sat = 100_000

	// Each claim may need a transaction of its own, with a wallet coin and change.
	frameWeight = coins.OverheadWeight + coins.InputWeight + coins.OutputWeight
	// An anchor's input, and the largest second stage's input and output.
	anchorWeight = frameWeight + 4*41 + 116
	// The sweeper pays for whole vbytes, and puts a claim first only if what is kept for it pays all of them.
	claimWeight = (frameWeight + 4*41 + 440 + 4*43 + 3) / 4 * 4
	// sendWeight is what a withdrawal adds to the inputs that it spends.
	sendWeight = frameWeight + 4*43
)

// Duty is a lock that the node has taken on, and so must be able to enforce on
// chain. A lock that the peer added unasked is none.
type Duty struct {
	Link *Link
	Lock channel.Lock
	// Upstream is the node's own deposit that waits for the lock to end, and Due
	// the block by which a claim must confirm to end it in time. Zero is none.
	Upstream penalty.MSat
	Due      penalty.Height
}

// Duties is a Traffic that says what the node has taken on.
type Duties interface {
	Duties(l *Link) []Duty
	// Attempts counts the attempts, each of which has at most two duties.
	Attempts() int
}

// ListingWallet is a Wallet that says which coins could pay for claims. *chain.Wallet is one.
type ListingWallet interface {
	Candidates() ([]coins.Candidate, error)
	FundFor(amount penalty.Sat, rate channel.FeeRate, extraWeight int64, keep penalty.Sat, claimRate channel.FeeRate) (*coins.Funding, error)
}

// purse spares asking the wallet at each payment.
type purse struct {
	standby penalty.Sat
	known   bool
	// earmarked is being withdrawn.
	earmarked penalty.Sat
	// told is the total need that the sweeper last heard of.
	told penalty.Sat
}

// ReserveFeeRate is the rate at which the wallet can claim every duty.
func (s *Set) ReserveFeeRate() channel.FeeRate { return s.cfg.ReserveFeeRate }

// Reserve is what the wallet keeps for anchors and second-stage transactions.
func (s *Set) Reserve() penalty.Sat { return s.reserveWith(0) }

func (s *Set) reserveWith(channels int) penalty.Sat {
	channels += len(s.openings)
	for _, l := range s.links {
		if l.Phase() != Closed {
			channels++
		}
	}
	need, rate := s.need(nil), s.cfg.ReserveFeeRate
	if need != 0 {
		// What is kept may be the change of a transaction that a claim must then pay for.
		all := s.standby(0)
		need += all - s.standby(rate)
		need += min(rate.Fee(sendWeight), max(all-need, 0))
	}
	return max(need, min(penalty.Sat(channels)*reservePerChannel, maxReserve))
}

// ClaimFeeRate is the rate at which claims may have to spend the reserve. It is
// zero while there is no duty.
func (s *Set) ClaimFeeRate() channel.FeeRate {
	if s.need(nil) == 0 {
		return 0
	}
	return s.cfg.ReserveFeeRate
}

// fund takes coins for one more channel, and leaves the reserve.
func (s *Set) fund(amount penalty.Sat, rate channel.FeeRate, weight int64) (*coins.Funding, error) {
	if w, ok := s.wallet.(ListingWallet); ok {
		return w.FundFor(amount, rate, weight, s.reserveWith(1), s.ClaimFeeRate())
	}
	return s.wallet.Fund(amount, rate, weight, s.reserveWith(1))
}

// Earmark keeps new duties from counting on coins that are about to be
// withdrawn. done must be called in the core's goroutine once they are gone, or not.
func (s *Set) Earmark(amount penalty.Sat) (done func()) {
	s.purse.earmarked += amount
	return func() { s.purse.earmarked, s.purse.known = s.purse.earmarked-amount, false }
}

// Uncovered is what the wallet lacks to enforce every duty, and some more.
func (s *Set) Uncovered(more ...Duty) penalty.Sat {
	p, rate := &s.purse, s.cfg.ReserveFeeRate
	duties, ok := s.traffic.(Duties)
	if !ok || rate == 0 {
		return 0
	}
	// A rich wallet needs no exact count.
	most := penalty.Sat(len(s.links))*closeCost(rate, 2*channel.MaxLocks+1) + penalty.Sat(4*duties.Attempts()+2*len(more))*rate.Fee(claimWeight)
	if p.known && most <= p.standby-p.earmarked {
		return 0
	}
	need := s.need(more)
	// The sweeper may have spent from the wallet since it was asked.
	if !p.known || need > p.standby-p.earmarked || s.anyOnChain() {
		p.standby, p.known = s.standby(rate), true
	}
	return max(need-max(p.standby-p.earmarked, 0), 0)
}

// standby is zero for a wallet that fails.
func (s *Set) standby(rate channel.FeeRate) penalty.Sat {
	if w, ok := s.wallet.(ListingWallet); ok {
		candidates, _ := w.Candidates()
		return coins.Standby(candidates, rate, false)
	}
	balance, _ := s.wallet.Balance()
	return balance.Confirmed
}

func (s *Set) need(more []Duty) (sum penalty.Sat) {
	for _, l := range s.links {
		sum += total(l.needs(more))
	}
	return sum
}
