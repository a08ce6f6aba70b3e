package scenario

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
)

// Toll sets what attackers paid under htlc-gp-rent beside what they held up.
type Toll struct {
	Attackers []string `json:"attackers"`
	// Paid is what their Gains come to, as a loss.
	Paid int64 `json:"attackers_paid_msat"`
	// ChainCosts is what they paid beside that, to miners and for anchors.
	ChainCosts penalty.Sat `json:"attackers_chain_costs_sat"`
	// Due is the sum of the Holds' ρ · weight · time.
	Due   int64  `json:"rho_weight_time_msat"`
	Holds []Hold `json:"holds"`
	// LetGo is what honest nodes gave up by themselves, out of their allowance.
	LetGo int64 `json:"allowance_used_msat"`
	// Gains are each node's, from its balances and its coins. They leave out payments
	// that went through, with their routing fees, and the costs of the chain.
	Gains    map[string]int64 `json:"gains_msat"`
	Promises []Claim          `json:"promises"`

	// honest has the rent that each honest node owed upstream.
	honest map[string]int64
	// rounding bounds what whole satoshis on chain take from the Gains.
	rounding int64
}

// Hold is what a story's leases took of one channel between honest nodes.
type Hold struct {
	Payer  string `json:"payer"`
	Payee  string `json:"payee"`
	Leases int    `json:"leases"`
	// Weight is their sum, and Blocks and Seconds are the longest. Seconds count
	// each block after the second as ten minutes.
	Weight  int64   `json:"weight_msat"`
	Blocks  int     `json:"blocks"`
	Seconds float64 `json:"seconds"`
	Due     int64   `json:"rho_weight_time_msat"`

	weightMillis int64
}

// promise is one of the protocol's, as a story's measurements can test it.
type promise struct {
	text  string
	holds func(*Toll) bool
}

// burnCap is that of a channel of the default size.
const burnCap = 2 * int64(topology.DefaultBalance) * 1000 / burnShare

var (
	noFreeJam = promise{"No free jam: the attackers lose at least ρ · weight · time.", func(t *Toll) bool {
		return t.Due > 0 && t.Paid >= t.Due
	}}
	noGain = promise{"No gain: the attackers end with no more than they began with, but for the allowance.", func(t *Toll) bool {
		return t.Paid+t.LetGo >= 0
	}}
	leftWhole = promise{"A timeout leaves honest nodes whole.", func(t *Toll) bool { return t.honestLoss() == 0 }}
	mutual    = promise{"An honest node loses at most the burn cap and the rent that it owed, and the attackers at least half as much.", func(t *Toll) bool {
		for name, owed := range t.honest {
			if -t.Gains[name] > burnCap+owed {
				return false
			}
		}
		return 2*t.Paid >= t.honestLoss()
	}}
	nothingBurns = promise{"A dispute that operators end burns nothing: what one node loses, another gains.", func(t *Toll) bool {
		var sum int64
		for _, gain := range t.Gains {
			sum += gain
		}
		return max(sum, -sum) <= t.rounding
	}}
)

// honestLoss sums the honest nodes that lost.
func (t *Toll) honestLoss() (loss int64) {
	for name := range t.honest {
		loss += max(-t.Gains[name], 0)
	}
	return loss
}

// holds sums the leases of each channel between honest nodes.
func (s *Stage) holds() (holds []Hold, due int64) {
	holds = []Hold{}
	for _, l := range s.leases {
		if s.actors[l.payer].dishonest || s.actors[l.payee].dishonest {
			continue
		}
		i := slices.IndexFunc(holds, func(h Hold) bool { return h.Payer == l.payer && h.Payee == l.payee })
		if i < 0 {
			i, holds = len(holds), append(holds, Hold{Payer: l.payer, Payee: l.payee})
		}
		h := &holds[i]
		h.Leases, h.Weight = h.Leases+1, h.Weight+l.weight
		h.Blocks, h.Seconds = max(h.Blocks, l.blocks()), max(h.Seconds, l.held().Seconds())
		h.weightMillis += l.weight * l.held().Milliseconds()
	}
	for i := range holds {
		holds[i].Due = s.tariff().rent(holds[i].weightMillis, time.Millisecond)
		due += holds[i].Due
	}
	return holds, due
}

// toll is nil if there is nothing to weigh, or if a node has lost its ledger of miners' fees.
func (s *Stage) toll(nodes []NodeResult, promises []promise) *Toll {
	if !s.rented() || slices.ContainsFunc(nodes, func(n NodeResult) bool { return n.Restored }) {
		return nil
	}
	t := &Toll{Attackers: []string{}, LetGo: s.letGo, Gains: map[string]int64{}, honest: map[string]int64{}}
	t.Holds, t.Due = s.holds()
	for _, n := range nodes {
		t.Gains[n.Name], t.rounding = n.net-n.Expected.Payments, t.rounding+n.netRounding()
		if n.Honest {
			t.honest[n.Name] = n.rentPaid
			continue
		}
		t.Attackers, t.Paid, t.ChainCosts = append(t.Attackers, n.Name), t.Paid-t.Gains[n.Name], t.ChainCosts+penalty.Sat(n.chainCosts/1000)
	}
	if len(t.Attackers) == 0 && len(promises) == 0 {
		return nil
	}
	t.judge(promises)
	return t
}

func (t *Toll) judge(promises []promise) {
	t.Promises = []Claim{}
	for _, p := range promises {
		t.Promises = append(t.Promises, Claim{p.text, p.holds(t)})
	}
}

// String lays the toll out for people.
func (t *Toll) String() string {
	var parts []string
	if len(t.Holds) > 0 {
		holds := report.Table{{"BETWEEN HONEST NODES", "LEASES", "WEIGHT msat", "BLOCKS", "TIME min", "ρ·WEIGHT·TIME msat"}}
		for _, h := range t.Holds {
			holds.Add(h.Payer+" → "+h.Payee, fmt.Sprint(h.Leases), amount.Group(h.Weight), fmt.Sprint(h.Blocks), fmt.Sprintf("%.2f", h.Seconds/60), amount.Group(h.Due))
		}
		parts = append(parts, holds.String())
	}
	who := "There is no attacker, so attackers"
	if len(t.Attackers) > 0 {
		who = "The attackers (" + strings.Join(t.Attackers, ", ") + ")"
	}
	text := fmt.Sprintf("%s paid %s msat, beside ρ · weight · time = %s msat.", who, amount.Group(t.Paid), amount.Group(t.Due))
	if len(t.Attackers) > 0 {
		text += fmt.Sprintf("\nThat is from their balances and coins, without payments that went through or their %s sat of miners' fees and anchors.", amount.Group(t.ChainCosts))
	}
	if t.LetGo != 0 {
		text += fmt.Sprintf("\nHonest nodes let %s msat go, out of their allowance.", amount.Group(t.LetGo))
	}
	if parts = append(parts, text); len(t.Promises) > 0 {
		parts = append(parts, claimTable("PROMISE", t.Promises).String())
	}
	return strings.Join(parts, "\n\n")
}
