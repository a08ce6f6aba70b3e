package link

import (
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/claim"
	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/chain/resolve"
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
	claimWeight  = frameWeight + 4*41 + 440 + 4*43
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
	most := penalty.Sat(len(s.links))*closeCost(rate, 2*channel.MaxLocks) + penalty.Sat(4*duties.Attempts()+2*len(more))*rate.Fee(claimWeight)
	if p.known && most <= p.standby-p.earmarked {
		return 0
	}
	need := s.need(more)
	if !p.known || need > p.standby-p.earmarked {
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

// needHasMoved reports whether the sweeper should hear of the needs again.
func (s *Set) needHasMoved() bool {
	need := s.need(nil)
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

// needs prices what is left of enforcing the channel's duties, and those of more
// that are on it: a claim for each contract, and a commitment. Nothing is kept
// beyond its stake, since no claim pays more.
func (l *Link) needs(more []Duty) (needs []claim.Need) {
	rate, rules, report := l.set.cfg.ReserveFeeRate, &l.rec.Channel.Rules, l.chain.report
	if rate == 0 {
		return nil
	}
	closed := report != nil && report.Close != resolve.None
	// The peer can fill the free slots unasked, with an output each.
	outputs, stakes := int(rules.Limits.MaxLocks), penalty.Sat(0)
	for _, d := range append(l.duties(), more...) {
		if d.Link != l {
			continue
		}
		d.Lock.Paid = true
		var room [2]channel.Contract
		contracts := rules.Protocol.Contracts(room[:0], &d.Lock)
		outputs += len(contracts) - 1
		for _, c := range contracts {
			need := claim.Need{AtStake: c.Amount.Sat()}
			if c.Kind == channel.KindPayment {
				need.AtStake += d.Upstream.Sat()
			}
			if closed {
				need.For = unspent(report, c)
			}
			if !rules.Params.Trimmed(c.Amount) && (!closed || need.For != nil) {
				need.Sat = min(need.AtStake, rate.Fee(claimWeight))
				needs, stakes = append(needs, need), stakes+need.AtStake
			}
		}
	}
	if closed || stakes == 0 {
		return needs
	}
	commitment := claim.Need{AtStake: stakes, Sat: min(stakes, closeCost(rate, outputs))}
	if report != nil {
		for _, anchor := range report.Claims {
			commitment.For = append(commitment.For, anchor.Outpoint)
		}
	}
	return append(needs, commitment)
}

// unspent finds a contract's output on the commitment that confirmed, or gives nil.
func unspent(report *resolve.Report, c channel.Contract) []wire.OutPoint {
	for _, out := range report.Outputs {
		if out.Lock == c.Lock && out.Kind == c.Kind && out.SpentBy == nil && out.Outpoint.Hash == report.Txid {
			return []wire.OutPoint{out.Outpoint}
		}
	}
	return nil
}
