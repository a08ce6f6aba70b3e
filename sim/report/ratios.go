package report

import (
	"cmp"
	"fmt"

	"github.com/htlc-gp/gpd/internal/chart"
	"github.com/htlc-gp/gpd/penalty"
	"github.com/htlc-gp/gpd/sim"
)

// Ratios gives the attacker's budget under HTLC-GP over that under HTLC, counted
// both ways, against path length or γ.
func (s Study) Ratios(p Params) ([]*Figure, error) {
	vary, err := p.axis("hops", "gamma")
	if err != nil {
		return nil, err
	}
	delta := cmp.Or(p.Delta, penalty.DefaultExpiryDelta)
	f := &Figure{
		Name: "ratio-hops", Title: "Budget ratio against path length",
		Note: "The budget to block a path under HTLC-GP, over that under HTLC. The paper's formula charges each hop for its whole " +
			"locktime, and is what daemons lock. The authors' program charges each hop for its own delta alone, along a walk in the graph. " +
			"The walk depends on the amount, and stops early at 2016 blocks. Lines that coincide hide each other.",
	}
	x, y := chart.Axis{Label: "Path length (hops)"}, chart.Axis{Label: "Budget, HTLC-GP ÷ HTLC"}
	hops, gammas := orDefault(p.Hops, []int{4, 8, 12, 16, 20}), orDefault(p.Gammas, paperGamma)
	sizes := orDefault(p.Sizes, []penalty.MSat{50_000 * sat, 70_000 * sat, 90_000 * sat, 110_000 * sat})
	if vary == "gamma" {
		f.Name, f.Title, x, y.Scale = "ratio-gamma", "Budget ratio against γ", gammaAxis, chart.Log
		hops, gammas, sizes = orDefault(p.Hops, []int{5, 10, 15, 20}), orDefault(p.Gammas, paperGammas), orDefault(p.Sizes, sizes[:1])
	}
	formula := chart.Panel{Title: "By the paper's formula, as daemons lock it", X: x, Y: y}
	authors := chart.Panel{Title: "As the authors counted it", X: x, Y: y}
	for _, payment := range selfPayments(sizes, gammas, hops) {
		payment.Delta, payment.FinalExpiry = delta, p.finalExpiry()
		ratio, err := s.Graph.BudgetRatio(payment)
		if err != nil {
			return nil, err
		}
		f.Table.add(s.row(
			field{"amount_sat", "amount (sat)", sats(payment.Amount)},
			field{"gamma", "γ", rate(payment.Gamma)},
			field{"hops", "hops", count(payment.Hops)},
			field{"ratio_formula", "paper's formula", decimal(ratio.Formula, 2)},
			field{"ratio_authors", "authors' count", decimal(ratio.Authors, 2)},
			field{"authors_hops", "hops walked", count(ratio.AuthorsHops)},
		)...)
		if vary == "gamma" && payment.Gamma == penalty.DefaultGamma && payment.Hops == hops[0] {
			f.find("Blocking %d hops takes %.1f times the budget that it does under HTLC, or %.1f times as the authors counted it.",
				payment.Hops, ratio.Formula, ratio.Authors)
		}
		name, at := ratioPoint(payment, vary, len(sizes) > 1, len(gammas) > 1)
		series := chart.Series{Name: name, Color: len(formula.Series)}
		formula.Add(series, at, ratio.Formula)
		authors.Add(series, at, ratio.Authors)
	}
	heading := s.heading(fmt.Sprintf("formula with Δ = %d, final expiry %d and ψ = 0", delta, p.finalExpiry()))
	if len(gammas) == 1 {
		heading += " · γ = " + gammas[0].String()
	}
	f.drawing = []chart.Row{{Heading: heading, Panels: []chart.Panel{formula, authors}}}
	return []*Figure{f}, nil
}

func selfPayments(sizes []penalty.MSat, gammas []penalty.Gamma, hops []int) []sim.SelfPayment {
	var payments []sim.SelfPayment
	for _, size := range sizes {
		for _, gamma := range gammas {
			for _, n := range hops {
				payments = append(payments, sim.SelfPayment{Amount: size, Gamma: gamma, Hops: n})
			}
		}
	}
	return payments
}

// ratioPoint gives the series that a payment belongs to, and its place on the axis.
func ratioPoint(p sim.SelfPayment, vary string, manySizes, manyGammas bool) (series string, x float64) {
	switch {
	case vary == "gamma" && manySizes:
		return fmt.Sprintf("%d hops, %s", p.Hops, inSats(p.Amount)), plotGamma(p.Gamma)
	case vary == "gamma":
		return fmt.Sprintf("%d hops", p.Hops), plotGamma(p.Gamma)
	case manyGammas:
		return fmt.Sprintf("%s, γ = %s", inSats(p.Amount), p.Gamma), float64(p.Hops)
	}
	return inSats(p.Amount), float64(p.Hops)
}
