package sim

import (
	"cmp"
	"fmt"
	"time"

	"github.com/htlc-gp/gpd/internal/graphfile"
	"github.com/htlc-gp/gpd/penalty"
)

// Strategy is how an attacker reaches its victims.
type Strategy string

// The paper's two strategies.
const (
	NewChannels      Strategy = "new"
	ExistingChannels Strategy = "existing"
)

// Attack is an attempt to win a competitor's traffic: the attacker pays itself
// through the victim and holds the payments.
type Attack struct {
	Strategy Strategy
	// Attacker names a node. Empty means the one of highest capacity.
	Attacker string
	// Budget covers the self-payments and the attacker's deposits on them.
	Budget penalty.MSat
	// PaymentSize is that of an honest payment.
	PaymentSize penalty.MSat
	// BaseFee and FeePPM are what the attacker charges for one.
	BaseFee penalty.MSat
	FeePPM  uint32
	// Gamma of zero is plain HTLC.
	Gamma       penalty.Gamma
	FinalExpiry penalty.Blocks
	// Rent is nil where none is paid. Budget then covers stakes and attempt fees too.
	Rent *Rent
}

// LateHold is how long an attacker holds a payment that it cancels one block before expiry.
func (a Attack) LateHold() time.Duration { return (a.FinalExpiry - 1).Duration() }

// Outcome is what an attack costs and earns.
type Outcome struct {
	Attacker     Node
	Victims      int
	SelfPayments int
	// Hops is the sum of the self-payments' lengths.
	Hops int
	// Sent is the sum of the self-payments.
	Sent penalty.MSat
	// Committed is the part of the budget in use: Sent, the deposits, and any stakes and attempt fees.
	Committed penalty.MSat
	// Frozen is what other nodes have locked, in payments, deposits and stakes.
	Frozen penalty.MSat
	// Diverted is the honest traffic that moves to the attacker.
	Diverted penalty.MSat
	// Income is the fees on Diverted. Without rent, it is the whole return of an
	// attacker that cancels just before expiry.
	Income penalty.MSat
	// Penalty is what the attacker forfeits at expiry, less the compensation
	// that it collects as sender.
	Penalty penalty.MSat
	// RentPaid and AttemptFees are what an attacker that releases late pays to
	// other nodes, less what comes back to it.
	RentPaid, AttemptFees penalty.MSat
}

// Return is the paper's return on investment, in msat: that of an attacker that
// holds its payments to the end, and forfeits.
func (o Outcome) Return() int64 { return o.LateReturn() - int64(o.Penalty) }

// LateReturn is the return of an attacker that cancels one block before expiry.
func (o Outcome) LateReturn() int64 {
	return int64(o.Income) - int64(o.RentPaid) - int64(o.AttemptFees)
}

// Attacks runs each attack on a fresh copy of the balances.
func (g *Graph) Attacks(attacks []Attack, progress Progress) ([]Outcome, error) {
	attackers := make([]nodeID, len(attacks))
	for i, attack := range attacks {
		var err error
		if attackers[i], err = g.check(attack); err != nil {
			return nil, err
		}
	}
	central := g.byBetweenness()
	return inParallel(len(attacks), progress, func(i int) Outcome {
		c := g.newCampaign(attacks[i], attackers[i])
		strike := c.throughNewChannels
		if c.Strategy == ExistingChannels {
			strike = c.throughExistingChannels
		}
		for _, hub := range central {
			if c.Budget-c.outcome.Committed < leastSelfPayment {
				break
			}
			if hub != c.attacker {
				strike(hub)
			}
		}
		c.outcome.Income = c.income()
		return c.outcome
	}), nil
}

// check gives the attacker of a valid attack.
func (g *Graph) check(a Attack) (nodeID, error) {
	if a.Strategy != NewChannels && a.Strategy != ExistingChannels {
		return 0, fmt.Errorf("unknown strategy %q: use %s or %s", a.Strategy, NewChannels, ExistingChannels)
	}
	if err := cmp.Or(checkAmount("budget", a.Budget), checkAmount("payment size", a.PaymentSize), checkExpiry(a.FinalExpiry)); err != nil {
		return 0, err
	}
	if a.Attacker == "" {
		return g.richest(), nil
	}
	return g.find(a.Attacker)
}

// leastSelfPayment keeps an attacker from spending its last crumbs.
const leastSelfPayment penalty.MSat = 1000

// campaign is an attack under way.
type campaign struct {
	Attack
	g        *Graph
	attacker nodeID
	balances []penalty.MSat         // by arc, less what is locked
	staked   map[arcID]penalty.MSat // in the burn output, by the node that the arc leaves
	outcome  Outcome
}

func (g *Graph) newCampaign(attack Attack, attacker nodeID) *campaign {
	c := &campaign{Attack: attack, g: g, attacker: attacker, balances: make([]penalty.MSat, len(g.arcs)), staked: map[arcID]penalty.MSat{}}
	for a := range g.arcs {
		c.balances[a] = g.arcs[a].balance
	}
	c.outcome.Attacker = g.describe(attacker)
	return c
}

// newChannel stands in a loop for a channel that the attacker opens as large as
// it needs.
const newChannel arcID = -1

// loop is the route of a self-payment.
type loop struct {
	arcs     []arcID
	policies []graphfile.Policy
}

// fit prices a self-payment, and reports whether budget, balances and burn caps
// bear it. An attacker has no use for a mask, so ψ is zero.
func (c *campaign) fit(l loop, amount penalty.MSat) (q quote, ok bool) {
	q, err := c.g.quote(l.arcs, l.policies, price(l.policies, amount, c.FinalExpiry), c.Gamma, c.Rent, penalty.Mask{})
	if err != nil || q.legs[0].Blocks > penalty.MaxExpiry || q.payer(0).Plus(q.payee(q.last())) > c.Budget-c.outcome.Committed {
		return q, false
	}
	for i, a := range l.arcs {
		if a != newChannel && (q.payer(i) > c.balances[a] || q.payee(i) > c.balances[a.reverse()] || !c.underBurnCap(a, q.terms[i].Stake)) {
			return q, false
		}
	}
	return q, true
}

func (c *campaign) underBurnCap(a arcID, stake penalty.MSat) bool {
	return c.Rent == nil || max(c.staked[a].Plus(stake), c.staked[a.reverse()].Plus(stake.Times(2))) <= c.Rent.scarcity(c.g, a).MaxBurn
}

// hold locks the largest self-payment that fits, and reports whether one did.
func (c *campaign) hold(l loop) bool {
	if _, ok := c.fit(l, leastSelfPayment); !ok {
		return false
	}
	low, high := leastSelfPayment, c.Budget
	for low < high {
		middle := high - (high-low)/2
		if _, ok := c.fit(l, middle); ok {
			low = middle
		} else {
			high = middle - 1
		}
	}
	q, _ := c.fit(l, low)
	c.lock(l, q)
	return true
}

func (c *campaign) lock(l loop, q quote) {
	var total penalty.MSat
	for i, a := range l.arcs {
		total = total.Plus(q.payer(i) - q.terms[i].Fee).Plus(q.payee(i))
		if a != newChannel {
			c.balances[a] -= q.payer(i)
			c.balances[a.reverse()] -= q.payee(i)
			c.staked[a] += q.terms[i].Stake
			c.staked[a.reverse()] += 2 * q.terms[i].Stake
		}
	}
	first, last := q.terms[0], q.terms[q.last()]
	own := q.payer(0) + q.payee(q.last())
	o := &c.outcome
	o.SelfPayments++
	o.Hops += len(q.legs)
	o.Sent += q.legs[0].Amount
	o.Committed += own
	o.Frozen = o.Frozen.Plus(total.Minus(own - first.Fee))
	// As sender the attacker is paid what it pays as receiver, less what the forwarders keep.
	o.Penalty += last.Deposit - first.Deposit
	o.AttemptFees += first.Fee - last.Fee
	o.RentPaid += c.rent(last.Lease).Minus(c.rent(first.Lease))
}

// rent is what a lease owes when the attacker releases late.
func (c *campaign) rent(l penalty.Lease) penalty.MSat {
	if c.Rent == nil {
		return 0
	}
	return min(l.Stake, c.Rent.Rho.Rent(l.Total, c.LateHold()-l.Grace))
}

// divert books an attack on one victim. before is the traffic that it carried,
// after is its network now, and detour adds the attacker's links to that.
func (c *campaign) divert(before penalty.MSat, after *flowNet, detour func()) {
	stranded := before.Minus(after.grow())
	detour()
	c.outcome.Diverted += min(stranded, after.grow())
	c.outcome.Victims++
}

// income is the paper's profit_processed. As there, the number of payments need
// not be whole.
func (c *campaign) income() penalty.MSat {
	payments := float64(c.outcome.Diverted) / float64(c.PaymentSize)
	fee := float64(penalty.Fee(c.PaymentSize, c.BaseFee, c.FeePPM))
	return penalty.MSat(min(payments*fee, float64(penalty.MaxMSat)))
}
