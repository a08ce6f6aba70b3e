package routing_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/penalty"
)

// leasedWorld gives a random world limits and rates that each bind often.
func leasedWorld(r *rand.Rand) *world {
	w := pick(r, randomWorld, randomWorld, ladderWorld)(r)
	w.withLimits(func(capacity penalty.Sat) penalty.Scarcity {
		if r.IntN(30) == 0 {
			return penalty.Scarcity{}
		}
		return penalty.Scarcity{
			Capacity: capacity.MSat(), Slots: pick[uint32](r, 1, 10, 240, 240), MaxDust: pick[penalty.MSat](r, 0, 400_000, 5_000_000, 5_000_000),
			MaxBurn: capacity.MSat() / pick[penalty.MSat](r, 2, 10, 100, 100, 1000),
		}
	})
	for i := range w.req.Local {
		c := &w.req.Local[i]
		c.Funds.Staked, c.PeerFunds.Staked = pick(r, 0, 0, c.Scarcity.MaxBurn/10*9), pick(r, 0, 0, c.Scarcity.MaxBurn/10*9)
		c.DepositMultiple = pick[uint32](r, 1, 250)
	}
	w.req.Amount = pick(r, w.req.Amount, w.req.Amount, w.req.Amount, 1000, 353_000)
	w.req.Rent, w.req.Gamma = new(pick[penalty.Rho](r, 0, 20, 200, 200, 2000)), pick(r, 0, penalty.DefaultRentGamma, penalty.DefaultRentGamma)
	w.req.Mask = pick(r, penalty.Mask{}, w.req.Mask, penalty.DrawMask(r))
	w.req.DepositMultiple = pick[uint32](r, 1, 250)
	w.req.AttemptFeeLimit, w.req.AttemptFeeApart = pick(r, nil, nil, new(penalty.MSat(r.IntN(1000)))), r.IntN(4) == 0
	return w
}

// judgeLeases is judge under rent.
func judgeLeases(req routing.Request, path []crossing, legs []penalty.Leg) (cost penalty.MSat, hops []routing.Hop, ok bool) {
	leased := make([]penalty.LeasedLeg, len(path))
	for i, c := range path {
		p := c.Policies[c.side]
		leased[i] = penalty.LeasedLeg{Leg: legs[i], Scarcity: p.Scarcity, FeePPM: p.FeePPM}
		if p.Scarcity.Slots == 0 || legs[i].Amount < 354_000 && legs[i].Amount > p.Scarcity.MaxDust {
			return 0, nil, false
		}
	}
	terms, err := penalty.Tariff{Gamma: req.Gamma, Rho: *req.Rent}.Price(leased, req.Mask)
	if err != nil {
		return 0, nil, false
	}
	within := func(amount penalty.MSat, limit *penalty.MSat) bool { return limit == nil || amount <= *limit }
	fee, attemptFee := legs[0].Amount-req.Amount, terms[0].Fee
	ok = legs[0].Blocks <= 2016 && within(attemptFee, req.AttemptFeeLimit) && within(terms[len(terms)-1].Deposit, req.DepositLimit) &&
		(within(fee+attemptFee, req.FeeLimit) || req.AttemptFeeApart && within(fee, req.FeeLimit))
	last := len(terms) - 1
	ok = ok && terms[last].Deposit <= max(req.Amount, 1_000_000)*penalty.MSat(req.DepositMultiple)+leased[last].MaxBurn
	cost = (fee + attemptFee) * 100_000
	for i, c := range path {
		t := terms[i]
		cost += t.Deposit
		hops = append(hops, routing.Hop{
			Node: c.Nodes[1-c.side], Channel: c.ID, Amount: legs[i].Amount, Expiry: req.Height.Plus(legs[i].Blocks),
			Deposit: t.Deposit, Weight: t.Weight, Lease: t.Lease,
		})
		ok = ok && leaseFits(req, c, legs[i].Amount, t)
	}
	return cost, hops, ok
}

func leaseFits(req routing.Request, c crossing, amount penalty.MSat, t penalty.Terms) bool {
	limits, capacity := c.Policies[c.side].Scarcity, c.Capacity.MSat()
	payer, payee := amount+t.Stake+t.Fee, t.Deposit+2*t.Stake
	weight := limits.Weight(amount, t.Deposit-2*t.Stake, penalty.Lease{})
	if !slices.Contains(c.Nodes[:], req.Source) {
		return payer+payee <= capacity && t.Deposit*100 <= capacity*penalty.MSat(req.DepositShare) &&
			2*t.Stake <= limits.MaxBurn && t.Deposit <= weight*penalty.MSat(req.DepositMultiple)
	}
	i := slices.IndexFunc(req.Local, func(l routing.LocalChannel) bool { return l.ID == c.ID })
	if i < 0 {
		return false
	}
	l := req.Local[i]
	if l.DepositMultiple != 0 && t.Deposit > weight*penalty.MSat(l.DepositMultiple) {
		return false
	}
	if c.Nodes[c.side] == req.Source {
		return payer <= l.Send && payee <= l.Receive && t.Deposit <= l.PeerDeposit &&
			max(l.Funds.Staked+t.Stake, l.PeerFunds.Staked+2*t.Stake) <= limits.MaxBurn
	}
	return amount <= capacity && payer <= l.Receive && payee <= l.Send && t.Deposit <= l.OwnDeposit &&
		max(l.PeerFunds.Staked+t.Stake, l.Funds.Staked+2*t.Stake) <= limits.MaxBurn
}

func TestFindMatchesExhaustiveSearchUnderRent(t *testing.T) {
	compareWithExhaustiveSearch(t, 2000, leasedWorld)
}
