package sim

import (
	"slices"

	"github.com/htlc-gp/gpd/penalty"
)

// Cost is what honest payments need. Each amount is the median over those that
// have a route with a mask, on the route that expires first.
type Cost struct {
	Routable
	// Deposit and Stake are what the receiver locks while the payment is under way.
	Deposit, Stake penalty.MSat
	// RoutingFee is what the sender pays on success, and AttemptFee what it pays in any case.
	RoutingFee, AttemptFee penalty.MSat
}

// pricedRoutes is about the most routes that one median is taken over.
const pricedRoutes = 50_000

// Costs is Routable, with what the routes that it finds lock and pay.
func (g *Graph) Costs(demands []Demand, progress Progress) ([]Cost, error) {
	if err := checkDemands(demands); err != nil {
		return nil, err
	}
	return inParallel(len(demands), progress, func(i int) Cost {
		s, random := g.newSearch(demands[i]), newRandom(demands[i].Seed)
		pairs := min(s.Receivers, len(g.nodes)) * len(g.nodes)
		var deposits, stakes, routingFees, attemptFees []penalty.MSat
		s.found = func(t tail, first arcID) {
			if random.IntN(pairs) >= pricedRoutes {
				return
			}
			if q, err := s.quote(s.route(t, first), middleMask); err == nil {
				last := q.terms[q.last()]
				deposits, stakes = append(deposits, last.Deposit), append(stakes, 2*last.Stake)
				routingFees, attemptFees = append(routingFees, t.amount-s.Amount), append(attemptFees, q.terms[0].Fee)
			}
		}
		routable := s.routable()
		return Cost{Routable: routable, Deposit: median(deposits), Stake: median(stakes), RoutingFee: median(routingFees), AttemptFee: median(attemptFees)}
	}), nil
}

// median sorts amounts, and gives zero for none.
func median(amounts []penalty.MSat) penalty.MSat {
	if len(amounts) == 0 {
		return 0
	}
	slices.Sort(amounts)
	return amounts[len(amounts)/2]
}
