package routing

import (
	"math"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

// maxStrikes ends a channel's part in a payment. A hard failure counts in full.
const maxStrikes = 3

// Session is what the attempts of one payment have shown. It is for one
// goroutine, and need not be stored: a fresh one only repeats some attempts.
type Session struct {
	router *Router
	// strikes has a zero for a channel that was only busy.
	strikes map[channel.ShortID]int
	// ceilings are for channels that were too small. A lighter mask may still fit.
	ceilings map[channel.ShortID]ceiling
	// turns lists, for a channel, those after which it has refused this payment.
	turns       map[channel.ShortID][]channel.ShortID
	excluded    bool
	repriced    []Update
	lastFailure string
	// lastOfBalance is set if that was for want of money.
	lastOfBalance bool
}

// ceiling is the most that a channel has said it can carry. A zero multiple is none.
type ceiling struct {
	payment, deposit penalty.MSat
	multiple         uint32
}

// NewSession starts a payment.
func (r *Router) NewSession() *Session { return &Session{router: r} }

// Find is Router.Find without the channels that have failed this payment for
// good, and if possible without those that were busy.
func (s *Session) Find(req Request) (*Route, error) { return s.router.find(&req, s) }

// Build is Router.Build, and fails on a channel that has failed this payment for good.
func (s *Session) Build(req Request, path []Step) (*Route, error) {
	return s.router.build(&req, path, s)
}

// Learn is Router.Learn, and also keeps this payment off what failed.
func (s *Session) Learn(now time.Time, route *Route, hop int, f *onion.Failure) Verdict {
	s.router.Learn(now, route, hop, f)
	s.lastFailure, s.lastOfBalance = s.router.Explain(route, hop, f), false
	if !readable(route, hop, f) {
		// Our own channel is a suspect only if there is no other.
		for _, h := range route.Hops[min(1, len(route.Hops)-1):] {
			s.strike(h.Channel, 1)
		}
		return Retry
	}
	b := assess(route, hop, f)
	if b.hop != none {
		s.strike(route.Hops[b.hop].Channel, b.strikes)
	}
	if b.turn {
		s.bar(route.Hops[b.hop-1].Channel, route.Hops[b.hop].Channel)
	}
	if b.liquidity != 0 {
		s.lower(route.Hops[b.hop], b.liquidity, f)
	}
	return b.verdict
}

func (s *Session) lower(hop Hop, direction Reason, f *onion.Failure) {
	c, known := s.ceilings[hop.Channel]
	if !known {
		c.payment, c.deposit = penalty.Overflow, penalty.Overflow
	}
	most := left(hop, direction, f)
	if direction == PaymentLiquidity {
		c.payment = most
	} else if f.Detail != onion.DepositMultiple || most < hop.Amount || hop.leased() {
		c.deposit = most
	}
	// A node that gives no detail may mean either cap.
	if capped(f) && f.Detail != onion.DepositShare {
		c.multiple = uint32(min(most/max(hop.Amount, 1), math.MaxUint32))
	}
	if s.ceilings == nil {
		s.ceilings = map[channel.ShortID]ceiling{}
	}
	s.ceilings[hop.Channel], s.excluded, s.lastOfBalance = c, true, !capped(f)
}

// Reprice replaces the policy in a route hint with one that came in an onion
// error. The graph has no place for a private channel's.
func (s *Session) Reprice(u Update) { s.repriced = append(s.repriced, u) }

func (s *Session) strike(id channel.ShortID, n int) {
	if s.strikes == nil {
		s.strikes = map[channel.ShortID]int{}
	}
	s.strikes[id] += n
	s.excluded = s.excluded || s.strikes[id] >= maxStrikes
}

// The methods below take a nil Session as one in which nothing has failed.

func (s *Session) excludes(id channel.ShortID, r rigour) bool {
	if !s.failed() {
		return false
	}
	strikes, failed := s.strikes[id]
	return strikes >= maxStrikes || (failed && strikes == 0 && r == withMemory)
}

func (s *Session) failed() bool { return s != nil && s.strikes != nil }
func (s *Session) spent() bool  { return s != nil && s.excluded }

func (s *Session) exhausted(more string) *Error {
	if s == nil || s.lastFailure == "" {
		return failf(Exhausted, "the route is not expected to carry the payment")
	}
	return &Error{Reason: Exhausted, text: s.lastFailure + more, ofSize: s.ceilings != nil, ofBalance: s.lastOfBalance}
}

func (s *Session) updates() []Update {
	if s == nil {
		return nil
	}
	return s.repriced
}
