package routing

import (
	"time"

	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

// Verdict says what a payment should do after a failed attempt.
type Verdict uint8

// The verdicts.
const (
	// Retry at once. The Session bounds how often one channel can cause this.
	Retry Verdict = iota
	// Wait a moment, then retry: the failure will pass, and the same route may
	// come back. Only the payment's own timeout ends this.
	Wait
	// GiveUp, since the payee refuses the payment on any route.
	GiveUp
)

// blame is what a failure says about a route.
type blame struct {
	verdict Verdict
	// hop is the channel at fault, or none.
	hop int
	// strikes count against that channel within the payment.
	strikes int
	// liquidity is the direction that fell short, if one did.
	liquidity Reason
	// distrust is why later payments should prefer other channels, if they should.
	distrust LessonKind
	// turn is set if the payment must not take that channel after the same one again.
	turn bool
}

// readable reports whether a failure names a node of the route, or ourselves.
func readable(route *Route, hop int, f *onion.Failure) bool {
	return f != nil && hop >= -1 && hop < len(route.Hops)
}

func assess(route *Route, hop int, f *onion.Failure) blame {
	// The erring node's two channels. The sender and the payee have only one.
	last := len(route.Hops) - 1
	in, out := max(hop, 0), min(hop+1, last)
	// One of us may still be catching up with the chain.
	otherHeight := f.Height != 0 && f.Height != route.Height
	switch f.Code {
	case onion.DepositLiquidity, onion.IncomingDepositTooLarge:
		return blame{hop: in, strikes: 1, liquidity: DepositLiquidity}
	case onion.NextDepositLiquidity, onion.DepositTooLarge:
		return blame{hop: out, strikes: 1, liquidity: DepositLiquidity}
	case onion.PaymentLiquidity:
		return blame{hop: out, strikes: 1, liquidity: PaymentLiquidity}
	case onion.ChannelBusy, onion.DustExposure:
		return blame{verdict: Wait, hop: out, distrust: LessonBusy}
	case onion.TemporaryNodeFailure:
		if f.Detail != 0 && f.Detail != onion.NoChain {
			return blame{verdict: Wait, hop: in, distrust: LessonBusy}
		}
		return blame{verdict: Wait, hop: out, distrust: LessonUnanswered}
	case onion.TemporaryChannelFailure, onion.DepositTimeout, onion.Aborted:
		return blame{verdict: Wait, hop: out, distrust: LessonUnanswered}
	case onion.StakeTooLarge:
		// Other leases end, but a cap below the stakes was misstated.
		if route.Hops[out].Lease.Stake.Times(2) <= f.Limit {
			return blame{verdict: Wait, hop: out, distrust: LessonBusy}
		}
	case onion.BucketsFull, onion.NoReputation:
		// Both depend on the channel before, so this one may still serve after another.
		return blame{hop: out, strikes: 1, distrust: LessonBusy, turn: in != out}
	case onion.GraceSpent:
		return blame{verdict: Wait, hop: in, distrust: LessonBusy}
	case onion.LeaseRefused:
		if otherHeight {
			return blame{verdict: Wait, hop: in, distrust: LessonBusy}
		}
		// The node before may have changed the terms, so even the payee may take another route.
		return blame{hop: in, strikes: maxStrikes, distrust: LessonFault}
	case onion.ExpiryTooSoon, onion.ExpiryTooFar, onion.FinalIncorrectExpiry, onion.DepositInsufficient, onion.FinalIncorrectDeposit, onion.LeaseUnderpriced:
		if otherHeight {
			return blame{verdict: Wait, hop: out, distrust: LessonBusy}
		}
	}
	switch {
	case hop < 0 && f.Code == onion.WalletTooThin:
		// No fault of the channel's. One that holds contracts already may cost less to enforce.
		return blame{hop: out, strikes: maxStrikes}
	case hop == last && f.Code == onion.CancelHashSpent:
		return blame{hop: none}
	case hop == last && f.Code == onion.AttemptInProgress:
		return blame{verdict: Wait, hop: none}
	case hop == last:
		return blame{verdict: GiveUp, hop: none}
	case len(f.Update) != 0:
		// The same channel may work under the policy that came with the error.
		return blame{hop: out, strikes: 1}
	}
	return blame{hop: out, strikes: maxStrikes, distrust: LessonFault}
}

// Learn takes note of a failed attempt for later payments. hop is the erring
// node's index in route.Hops, or -1 if our own first channel failed. f is nil
// if the error could not be read.
func (r *Router) Learn(now time.Time, route *Route, hop int, f *onion.Failure) {
	if !readable(route, hop, f) {
		r.distrustAll(now, route, LessonUnanswered)
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for i := 1; i <= hop; i++ {
		r.memory.carried(route, i, now)
	}
	b := assess(route, hop, f)
	if b.distrust != 0 {
		r.memory.distrust(route, b.hop, now, b.distrust)
	}
	// Each request brings exact figures for the first hop. A cap that grows with
	// the amount says nothing of a balance.
	if b.liquidity == 0 || b.hop == 0 || f.Detail == onion.DepositMultiple {
		return
	}
	h, payer := route.Hops[b.hop], route.Hops[b.hop-1].Node
	if b.liquidity == PaymentLiquidity {
		r.memory.limit(h.Channel, payer, h.Node, left(h, b.liquidity, f), now)
	} else {
		r.memory.limit(h.Channel, h.Node, payer, left(h, b.liquidity, f), now)
	}
}

// left is the most that a hop which fell short could have carried, stakes included.
func left(hop Hop, direction Reason, f *onion.Failure) penalty.MSat {
	payer, payee := hop.needs()
	if direction == PaymentLiquidity {
		return payer.Minus(max(f.Missing, 1))
	}
	return payee.Minus(max(f.Missing, 1))
}

func capped(f *onion.Failure) bool {
	return f.Code == onion.DepositTooLarge || f.Code == onion.IncomingDepositTooLarge
}

// Succeeded takes note that a payment settled over route.
func (r *Router) Succeeded(now time.Time, route *Route) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i := range route.Hops {
		r.memory.settled(route, i, now)
	}
}

// Griefed takes note that a payment over route timed out. The sender cannot
// tell which node held it, so all of the route's channels become dearer.
func (r *Router) Griefed(now time.Time, route *Route) { r.distrustAll(now, route, LessonGriefed) }

func (r *Router) distrustAll(now time.Time, route *Route, kind LessonKind) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for i := range route.Hops {
		r.memory.distrust(route, i, now, kind)
	}
}
