package report

import (
	"cmp"
	"fmt"

	"github.com/htlc-gp/gpd/internal/chart"
	"github.com/htlc-gp/gpd/penalty"
	"github.com/htlc-gp/gpd/sim"
)

var (
	bothStrategies = []sim.Strategy{sim.NewChannels, sim.ExistingChannels}

	htlcSeries = chart.Series{Name: "HTLC", Color: 0}
	gpSeries   = chart.Series{Name: "HTLC-GP", Color: 1}
	lateSeries = chart.Series{Name: "HTLC-GP, late release", Color: 2}

	returnAxis = chart.Axis{Label: "Return on investment (sat, log-modulus)", Scale: chart.LogModulus}
)

// trial is one attack under both protocols.
type trial struct {
	sim.Attack
	htlc, gp sim.Outcome
}

// sweep is attacks that differ in one parameter.
type sweep struct {
	vary, subject string
	axis          chart.Axis
	x             func(sim.Attack) float64
	attacks       []sim.Attack
}

func (p Params) sweep(strategy sim.Strategy, vary string) (sweep, error) {
	sizes, budgets, gammas := orDefault(p.Sizes, paperSize), orDefault(p.Budgets, paperBudget), orDefault(p.Gammas, paperGamma)
	w := sweep{vary: vary}
	var varied int
	switch vary {
	case "size":
		sizes = orDefault(p.Sizes, paperSizes)
		varied, w.subject, w.axis = len(sizes), "payment size", chart.Axis{Label: "Honest payment size (sat)", Scale: chart.Log}
		w.x = func(a sim.Attack) float64 { return plotSats(a.PaymentSize) }
	case "budget":
		budgets = orDefault(p.Budgets, paperBudgets)
		varied, w.subject, w.axis = len(budgets), "budget", chart.Axis{Label: "Attacker's budget (sat)", Scale: chart.Log}
		w.x = func(a sim.Attack) float64 { return plotSats(a.Budget) }
	default:
		gammas = orDefault(p.Gammas, paperGammas)
		varied, w.subject, w.axis = len(gammas), "γ", gammaAxis
		w.x = func(a sim.Attack) float64 { return plotGamma(a.Gamma) }
	}
	if len(sizes)*len(budgets)*len(gammas) != varied {
		return w, fmt.Errorf("while %s varies, give the other parameters one value each", vary)
	}
	for i := range varied {
		w.attacks = append(w.attacks, sim.Attack{
			Strategy: strategy, Attacker: p.Attacker, FinalExpiry: p.finalExpiry(),
			PaymentSize: sizes[i%len(sizes)], Budget: budgets[i%len(budgets)], Gamma: gammas[i%len(gammas)],
			BaseFee: *cmp.Or(p.BaseFee, new(penalty.DefaultBaseFee)), FeePPM: *cmp.Or(p.FeePPM, new(penalty.DefaultFeePPM)),
		})
	}
	return w, nil
}

// facts names what a sweep holds fixed.
func (w sweep) facts(first trial) []string {
	facts := []string{"attacker " + label(first.gp.Attacker)}
	if w.vary != "budget" {
		facts = append(facts, "budget "+inSats(first.Budget))
	}
	if w.vary != "size" {
		facts = append(facts, "payments of "+inSats(first.PaymentSize))
	}
	if w.vary != "gamma" {
		facts = append(facts, "γ = "+first.Gamma.String())
	}
	return facts
}

func (s Study) trials(stage string, p Params, strategy sim.Strategy, vary string) (sweep, []trial, error) {
	w, err := p.sweep(strategy, vary)
	if err != nil {
		return w, nil, err
	}
	var pairs []sim.Attack
	for _, attack := range w.attacks {
		plain := attack
		plain.Gamma = 0
		pairs = append(pairs, plain, attack)
	}
	outcomes, err := s.Graph.Attacks(pairs, s.stage(stage))
	if err != nil {
		return w, nil, err
	}
	trials := make([]trial, len(w.attacks))
	for i, attack := range w.attacks {
		trials[i] = trial{Attack: attack, htlc: outcomes[2*i], gp: outcomes[2*i+1]}
	}
	return w, trials, nil
}

// settings starts the row of a trial. People see the varied parameter only.
func (s Study) settings(w sweep, t trial, results ...field) []field {
	titles := map[string]string{w.vary: map[string]string{"size": "payment", "budget": "budget", "gamma": "γ"}[w.vary]}
	return s.row(append([]field{
		{"strategy", "", text(string(t.Strategy))},
		{"attacker", "", text(t.gp.Attacker.Key)},
		{"attacker_alias", "", text(t.gp.Attacker.Alias)},
		{"payment_size_sat", titles["size"], sats(t.PaymentSize)},
		{"budget_sat", titles["budget"], sats(t.Budget)},
		{"gamma", titles["gamma"], rate(t.Gamma)},
	}, results...)...)
}

// Returns gives a figure for each strategy: the attacker's return on investment
// under HTLC and HTLC-GP, against payment size, budget or γ.
func (s Study) Returns(p Params) ([]*Figure, error) {
	vary, err := p.axis("size", "budget", "gamma")
	if err != nil {
		return nil, err
	}
	if vary == "" {
		vary, p.Gammas = "gamma", orDefault(p.Gammas, paperGamma)
	}
	return eachStrategy(p, func(strategy sim.Strategy) (*Figure, error) {
		name := fmt.Sprintf("roi-%s-%s", strategy, vary)
		w, trials, err := s.trials(name, p, strategy, vary)
		if err != nil {
			return nil, err
		}
		f := &Figure{
			Name: name, Title: fmt.Sprintf("Return on investment against %s, with %s channels", w.subject, strategy),
			Note: "Amounts are in sat. The return is the fees on the traffic that the attacker wins, less its penalties. " +
				"In the table, the columns after the two returns describe the attack under HTLC-GP." + noVictim(trials),
		}
		panel := chart.Panel{X: w.axis, Y: returnAxis}
		for _, t := range trials {
			f.Table.add(s.settings(w, t, returnFields(t)...)...)
			panel.Add(htlcSeries, w.x(t.Attack), plotSats(t.htlc.Return()))
			panel.Add(gpSeries, w.x(t.Attack), plotSats(t.gp.Return()))
		}
		f.drawing = []chart.Row{{Heading: s.heading(w.facts(trials[0])...), Panels: []chart.Panel{panel}}}
		return f, nil
	})
}

func returnFields(t trial) []field {
	return []field{
		{"htlc_roi_sat", "HTLC", gain(t.htlc.Return())},
		{"htlc_gp_roi_sat", "HTLC-GP", gain(t.gp.Return())},
		{"htlc_committed_sat", "", sats(t.htlc.Committed)},
		{"htlc_diverted_sat", "", sats(t.htlc.Diverted)},
		{"htlc_gp_committed_sat", "budget used", sats(t.gp.Committed)},
		{"htlc_gp_diverted_sat", "traffic won", sats(t.gp.Diverted)},
		{"htlc_gp_income_sat", "fees", sats(t.gp.Income)},
		{"htlc_gp_penalty_sat", "penalty", sats(t.gp.Penalty)},
		{"htlc_gp_victims", "victims", count(t.gp.Victims)},
		{"htlc_gp_mean_hops", "hops", decimal(quotient(t.gp.Hops, t.gp.SelfPayments), 1)},
	}
}

// noVictim explains returns that are all zero.
func noVictim(trials []trial) string {
	for _, t := range trials {
		if t.htlc.Victims+t.gp.Victims > 0 {
			return ""
		}
	}
	return " The attacker found nothing to block: it needs a hub with two or more pendant peers, and a budget that covers a route through it."
}

// Late gives a figure for each strategy: the attacker that cancels one block
// before expiry and so pays no penalty, against γ.
func (s Study) Late(p Params) ([]*Figure, error) {
	return eachStrategy(p, func(strategy sim.Strategy) (*Figure, error) {
		name := fmt.Sprintf("late-%s", strategy)
		w, trials, err := s.trials(name, p, strategy, "gamma")
		if err != nil {
			return nil, err
		}
		f := &Figure{
			Name: name, Title: fmt.Sprintf("The attacker that releases late, with %s channels", strategy),
			Note: "Amounts are in sat. An attacker that cancels just before expiry pays no penalty. Deposits take up its budget, " +
				"so it wins less traffic, but they also freeze the forwarders' money." + noVictim(trials),
		}
		frozen := chart.Panel{Title: "What it freezes", X: gammaAxis, Y: chart.Axis{Label: "Other nodes' locked money (sat)"}}
		for _, t := range trials {
			f.Table.add(s.settings(w, t,
				field{"htlc_roi_sat", "HTLC", gain(t.htlc.Return())},
				field{"htlc_gp_roi_sat", "HTLC-GP, timeout", gain(t.gp.Return())},
				field{"late_roi_sat", "HTLC-GP, late", gain(int64(t.gp.Income))},
				field{"htlc_frozen_sat", "frozen, HTLC", sats(t.htlc.Frozen)},
				field{"htlc_gp_frozen_sat", "frozen, HTLC-GP", sats(t.gp.Frozen)},
			)...)
			if t.Gamma == penalty.DefaultGamma {
				f.find("With %s channels and a budget of %s, the attacker's return is %s sat under HTLC and %s under HTLC-GP, or %s if it releases late.",
					strategy, inSats(t.Budget), gain(t.htlc.Return()).shown, gain(t.gp.Return()).shown, gain(int64(t.gp.Income)).shown)
			}
			x := w.x(t.Attack)
			frozen.Add(htlcSeries, x, plotSats(t.htlc.Frozen))
			frozen.Add(lateSeries, x, plotSats(t.gp.Frozen))
		}
		returns := returnsPanel("What the attacker earns", trials)
		f.drawing = []chart.Row{{Heading: s.heading(w.facts(trials[0])...), Panels: []chart.Panel{returns, frozen}}}
		return f, nil
	})
}

// returnsPanel plots all three returns against γ.
func returnsPanel(title string, trials []trial) chart.Panel {
	panel := chart.Panel{Title: title, X: gammaAxis, Y: returnAxis}
	for _, t := range trials {
		x := plotGamma(t.Gamma)
		panel.Add(htlcSeries, x, plotSats(t.htlc.Return()))
		panel.Add(gpSeries, x, plotSats(t.gp.Return()))
		panel.Add(lateSeries, x, plotSats(t.gp.Income))
	}
	return panel
}

func eachStrategy(p Params, figure func(sim.Strategy) (*Figure, error)) ([]*Figure, error) {
	var figures []*Figure
	for _, strategy := range orDefault(p.Strategies, bothStrategies) {
		f, err := figure(strategy)
		if err != nil {
			return nil, err
		}
		figures = append(figures, f)
	}
	return figures, nil
}
