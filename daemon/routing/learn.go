package routing

import (
	"fmt"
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
	// distrust is how long later payments should prefer other channels.
	distrust time.Duration
}

// readable reports whether a failure names a node of the route, or ourselves.
func readable(route *Route, hop int, f *onion.Failure) bool {
	return f != nil && hop >= -1 && hop < len(route.Hops)
}

func assess(route *Route, hop int, f *onion.Failure) blame {
	// The erring node's two channels. The sender and the payee have only one.
	last := len(route.Hops) - 1
	in, out := max(hop, 0), min(hop+1, last)
	switch f.Code {
	case onion.DepositLiquidity, onion.IncomingDepositTooLarge:
		return blame{hop: in, strikes: maxStrikes, liquidity: DepositLiquidity}
	case onion.NextDepositLiquidity, onion.DepositTooLarge:
		return blame{hop: out, strikes: maxStrikes, liquidity: DepositLiquidity}
	case onion.PaymentLiquidity:
		return blame{hop: out, strikes: maxStrikes, liquidity: PaymentLiquidity}
	case onion.ChannelBusy, onion.DustExposure:
		return blame{verdict: Wait, hop: out, distrust: busyLife}
	case onion.TemporaryChannelFailure, onion.TemporaryNodeFailure, onion.DepositTimeout, onion.Aborted:
		return blame{verdict: Wait, hop: out, distrust: offlineLife}
	case onion.ExpiryTooSoon, onion.ExpiryTooFar, onion.FinalIncorrectExpiry, onion.DepositInsufficient, onion.FinalIncorrectDeposit:
		if f.Height != 0 && f.Height != route.Height {
			// One of us is still catching up with the chain.
			return blame{verdict: Wait, hop: out, distrust: busyLife}
		}
	}
	switch {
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
	return blame{hop: out, strikes: maxStrikes, distrust: faultLife}
}

// Learn takes note of a failed attempt for later payments. hop is the erring
// node's index in route.Hops, or -1 if our own first channel failed. f is nil
// if the error could not be read.
func (r *Router) Learn(now time.Time, route *Route, hop int, f *onion.Failure) {
	if !readable(route, hop, f) {
		r.distrustAll(now, route, offlineLife)
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for i := 1; i <= hop; i++ {
		r.memory.carried(route, i, now)
	}
	b := assess(route, hop, f)
	if b.distrust != 0 {
		r.memory.distrust(route.Hops[b.hop].Channel, now, b.distrust)
	}
	// Each request brings exact figures for the first hop.
	if b.liquidity == 0 || b.hop == 0 {
		return
	}
	h, payer, missing := route.Hops[b.hop], route.Hops[b.hop-1].Node, max(f.Missing, 1)
	if b.liquidity == PaymentLiquidity {
		r.memory.limit(h.Channel, payer, h.Node, h.Amount.Minus(missing), now)
	} else {
		r.memory.limit(h.Channel, h.Node, payer, h.Deposit.Minus(missing), now)
	}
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
func (r *Router) Griefed(now time.Time, route *Route) { r.distrustAll(now, route, griefLife) }

func (r *Router) distrustAll(now time.Time, route *Route, life time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, hop := range route.Hops {
		r.memory.distrust(hop.Channel, now, life)
	}
}

// Explain says in one line what failed where. Its arguments are those of Learn.
func (r *Router) Explain(route *Route, hop int, f *onion.Failure) string {
	if !readable(route, hop, f) {
		return "a node on the route failed the attempt, and its error could not be read"
	}
	g, b := r.graph, assess(route, hop, f)
	g.mu.RLock()
	defer g.mu.RUnlock()
	switch {
	case b.hop == none:
		return fmt.Sprintf("the payee %s refused the attempt: %s", g.name(route.Last().Node), f)
	case f.Code == onion.DepositTooLarge || f.Code == onion.IncomingDepositTooLarge:
		name, _, _ := g.describeHop(route, b.hop)
		return fmt.Sprintf("%s cannot carry the deposit of %s backward: it exceeds the channel's cap%s",
			name, sats(route.Hops[b.hop].Deposit), by(f.Missing))
	case b.liquidity != 0:
		return g.shortfall(route, b.hop, b.liquidity, f.Missing).Error()
	}
	name, _, _ := g.describeHop(route, b.hop)
	return fmt.Sprintf("%s failed: %s", name, f)
}

func by(excess penalty.MSat) string {
	if excess == 0 {
		return ""
	}
	return " by " + sats(excess)
}
