package sim

import (
	"github.com/htlc-gp/gpd/internal/graphfile"
	"github.com/htlc-gp/gpd/penalty"
)

// Rent selects htlc-gp-rent. Every channel has a daemon's default limits.
type Rent struct {
	Rho penalty.Rho
	// BurnShare is the burn cap in parts per million of the capacity. Zero is the default.
	BurnShare uint32
}

// A daemon's defaults.
const (
	slots                = 240
	maxDust penalty.MSat = 5_000_000
)

func (r *Rent) scarcity(g *Graph, a arcID) penalty.Scarcity {
	if a == newChannel {
		// The attacker sets its limits so that only the money weighs.
		return penalty.Scarcity{Slots: slots, MaxDust: penalty.MaxMSat, MaxBurn: penalty.MaxMSat}
	}
	capacity, share := g.arcs[a].balance.Times(2), r.BurnShare
	if share == 0 {
		share = penalty.DefaultBurnShare
	}
	return penalty.Scarcity{Capacity: capacity, Slots: slots, MaxDust: maxDust, MaxBurn: penalty.Fee(capacity, 0, share)}
}

// quote is what a payment locks and pays on each channel of a route. Without
// rent, its terms hold only deposits.
type quote struct {
	legs  []penalty.Leg
	terms []penalty.Terms
}

// quote prices legs, which run over arcs under policies. rent may be nil.
func (g *Graph) quote(arcs []arcID, policies []graphfile.Policy, legs []penalty.Leg, gamma penalty.Gamma, rent *Rent, mask penalty.Mask) (quote, error) {
	if rent != nil {
		leased := make([]penalty.LeasedLeg, len(legs))
		for i, a := range arcs {
			leased[i] = penalty.LeasedLeg{Leg: legs[i], Scarcity: rent.scarcity(g, a), FeePPM: policies[i].FeePPM}
		}
		terms, err := penalty.Tariff{Gamma: gamma, Rho: rent.Rho}.Price(leased, mask)
		return quote{legs, terms}, err
	}
	deposits, err := gamma.Deposits(legs, mask.Psi(legs[len(legs)-1].Amount, legs[0].Blocks, penalty.DefaultExpiryDelta))
	terms := make([]penalty.Terms, len(deposits))
	for i, deposit := range deposits {
		terms[i].Deposit = deposit
	}
	return quote{legs, terms}, err
}

func (q quote) last() int { return len(q.legs) - 1 }

// payer is what channel i takes of its payer's balance.
func (q quote) payer(i int) penalty.MSat {
	return q.legs[i].Amount.Plus(q.terms[i].Stake).Plus(q.terms[i].Fee)
}

// payee is what channel i takes of its payee's balance.
func (q quote) payee(i int) penalty.MSat { return q.terms[i].Deposit.Plus(q.terms[i].Stake.Times(2)) }
