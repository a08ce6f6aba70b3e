package report

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/htlc-gp/gpd/internal/chart"
	"github.com/htlc-gp/gpd/penalty"
	"github.com/htlc-gp/gpd/sim"
)

var (
	lateRhos = decades[penalty.Rho](2, 5) // 2e-9 to 2e-5
	rhoAxis  = chart.Axis{Label: "Rent ρ (per minute)", Scale: chart.Log}
)

// rival is a protocol at its rates.
type rival struct {
	protocol string
	gamma    penalty.Gamma
	rent     *sim.Rent
	series   chart.Series
}

// rivals gives HTLC, HTLC-GP at its own γ and at rent's, and then rent at each ρ.
// The third shows how much of a difference is due to γ alone.
func (p Params) rivals(rhos ...penalty.Rho) []rival {
	gamma := *cmp.Or(p.RentGamma, new(penalty.DefaultRentGamma))
	rivals := []rival{{protocol: "htlc", series: htlcSeries}}
	for i, g := range slices.Compact([]penalty.Gamma{penalty.DefaultGamma, gamma}) {
		rivals = append(rivals, rival{protocol: "htlc-gp", gamma: g, series: chart.Series{Name: "HTLC-GP, γ = " + g.String(), Color: 1, Dashed: i > 0}})
	}
	for _, rho := range slices.Compact(slices.Sorted(slices.Values(orDefault(p.Rhos, rhos)))) {
		rivals = append(rivals, rival{"htlc-gp-rent", gamma, &sim.Rent{Rho: rho, BurnShare: p.BurnShare}, chart.Series{Name: "Rent, γ = " + gamma.String(), Color: 3}})
	}
	return rivals
}

func (p Params) burnCap() string {
	return fmt.Sprintf("burn cap %g%%", float64(cmp.Or(p.BurnShare, penalty.DefaultBurnShare))/10_000)
}

func (r rival) rho() penalty.Rho { return cmp.Or(r.rent, &sim.Rent{}).Rho }

func (r rival) isDefaultRent() bool {
	return r.rho() == penalty.DefaultRho && r.gamma == penalty.DefaultRentGamma && r.rent.BurnShare == 0
}

func (r rival) fields() []field {
	return []field{{"protocol", "protocol", text(r.protocol)}, {"gamma", "γ", rate(r.gamma)}, {"rho", "ρ", rate(penalty.Gamma(r.rho()))}}
}

// LateRent gives a figure for each strategy: what the attacker that releases late
// pays and locks under htlc-gp-rent, against ρ and beside the other protocols.
func (s Study) LateRent(p Params) ([]*Figure, error) {
	p.Gammas = paperGamma
	rivals := p.rivals(lateRhos...)
	return eachStrategy(p, func(strategy sim.Strategy) (*Figure, error) {
		w, err := p.sweep(strategy, "gamma")
		if err != nil {
			return nil, err
		}
		attacks := slices.Repeat(w.attacks, len(rivals))
		for i, r := range rivals {
			attacks[i].Gamma, attacks[i].Rent = r.gamma, r.rent
		}
		f := &Figure{
			Name: fmt.Sprintf("late-rent-%s", strategy), Title: fmt.Sprintf("The attacker that releases late and pays rent, with %s channels", strategy),
			Note: "Amounts are in sat. Under htlc-gp-rent the same attacker pays rent and attempt fees, here net of what comes back to it. " +
				"It does not shape its payments to save rent. The least rent is ρ on the frozen money alone, with no weight for slots.",
		}
		outcomes, err := s.Graph.Attacks(attacks, s.stage(f.Name))
		if err != nil {
			return nil, err
		}
		for i, r := range rivals {
			o := outcomes[i]
			f.Table.add(s.row(slices.Concat([]field{{"strategy", "", text(string(strategy))}}, r.fields(), lateFields(attacks[i], r, o))...)...)
			if r.isDefaultRent() {
				f.find("Under htlc-gp-rent at its own defaults, the attacker with %s channels that releases late pays %s sat in rent, and its return is %s.",
					strategy, sats(o.RentPaid).shown, gain(o.LateReturn()).shown)
			}
		}
		first := trial{Attack: attacks[0], htlc: outcomes[0], gp: outcomes[1]}
		f.Note += noVictim([]trial{first})
		f.drawing = []chart.Row{{Heading: s.heading(append(w.facts(first), p.burnCap())...), Panels: latePanels(rivals, outcomes)}}
		return f, nil
	})
}

func lateFields(a sim.Attack, r rival, o sim.Outcome) []field {
	return []field{
		{"budget_sat", "", sats(a.Budget)},
		{"self_payments", "", count(o.SelfPayments)},
		{"income_sat", "fees won", sats(o.Income)},
		{"rent_sat", "rent", sats(o.RentPaid)},
		{"least_rent_sat", "least rent", sats(r.rho().Rent(o.Frozen, a.LateHold()))},
		{"attempt_fees_sat", "attempt fees", sats(o.AttemptFees)},
		{"late_roi_sat", "return", gain(o.LateReturn())},
		{"committed_sat", "budget used", sats(o.Committed)},
		{"frozen_sat", "frozen", sats(o.Frozen)},
	}
}

// latePanels draws the protocols that have no ρ as level lines.
func latePanels(rivals []rival, outcomes []sim.Outcome) []chart.Panel {
	returns := chart.Panel{Title: "What the attacker earns", X: rhoAxis, Y: returnAxis}
	frozen := chart.Panel{Title: "What it freezes", X: rhoAxis, Y: chart.Axis{Label: "Other nodes' locked money (sat)"}}
	for i, r := range rivals {
		for _, at := range rivals {
			if at.rent != nil && (r.rent == nil || r.rent == at.rent) {
				x := plotGamma(penalty.Gamma(at.rho()))
				returns.Add(r.series, x, plotSats(outcomes[i].LateReturn()))
				frozen.Add(r.series, x, plotSats(outcomes[i].Frozen))
			}
		}
	}
	return []chart.Panel{returns, frozen}
}

// HonestRent gives the share of payments that can be routed under htlc-gp-rent,
// and what they lock and pay, against their size and beside the other protocols.
func (s Study) HonestRent(p Params) ([]*Figure, error) {
	rivals := p.rivals(penalty.DefaultRho)
	for i, r := range rivals {
		if r.rent != nil {
			rivals[i].series = chart.Series{Name: "Rent, ρ = " + r.rho().String(), Color: max(i, 3)}
		}
	}
	var demands []sim.Demand
	for _, size := range slices.Sorted(slices.Values(orDefault(p.Sizes, decades(100*sat, 5)))) {
		for _, r := range rivals {
			demands = append(demands, p.demand(size, r.gamma, r.rent))
		}
	}
	f := &Figure{
		Name: "honest-rent", Title: "The cost of rent to honest users",
		Note: "Amounts are in sat. A route must fund the payment, its deposits and its stakes, within each channel's burn cap. " +
			"Deposit and stake are the receiver's, and the fees the sender's. Each is the median over the payments that have a route with a mask, " +
			"so rows with fewer routes count shorter ones. A prompt payment pays no rent.",
	}
	costs, err := s.Graph.Costs(demands, s.stage(f.Name))
	if err != nil {
		return nil, err
	}
	sizeAxis := chart.Axis{Label: "Payment size (sat)", Scale: chart.Log}
	routable := chart.Panel{Title: "Routes", X: sizeAxis, Y: chart.Axis{Label: "Payments that can be routed, with a mask", Scale: chart.Share}}
	locked := chart.Panel{Title: "What the receiver locks", X: sizeAxis, Y: chart.Axis{Label: "Median deposit and stake (sat)", Scale: chart.Log}}
	for i, d := range demands {
		r, c := rivals[i%len(rivals)], costs[i]
		f.Table.add(s.row(slices.Concat([]field{{"payment_size_sat", "payment", sats(d.Amount)}}, r.fields(), costFields(c))...)...)
		routable.Add(r.series, plotSats(d.Amount), c.Masked)
		if c.Deposit > 0 {
			locked.Add(r.series, plotSats(d.Amount), plotSats(c.Deposit+c.Stake))
		}
		if r.isDefaultRent() && d.Amount == paperSize[0] {
			f.find("Under htlc-gp-rent at its own defaults, %s of honest payments of %s can be routed, for a median attempt fee of %s.",
				share(c.Masked).shown, inSats(d.Amount), inSats(c.AttemptFee))
		}
	}
	f.drawing = []chart.Row{{Heading: s.heading("rent at γ = "+rivals[len(rivals)-1].gamma.String(), p.burnCap()), Panels: []chart.Panel{routable, locked}}}
	return []*Figure{f}, nil
}

func costFields(c sim.Cost) []field {
	return []field{
		{"routable_masked", "routable", share(c.Masked)},
		{"routable_unmasked", "with no mask", share(c.Unmasked)},
		{"deposit_sat", "deposit", sats(c.Deposit)},
		{"stake_sat", "stake", sats(c.Stake)},
		{"routing_fee_sat", "routing fee", sats(c.RoutingFee)},
		{"attempt_fee_sat", "attempt fee", sats(c.AttemptFee)},
	}
}
