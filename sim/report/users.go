package report

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/htlc-gp/gpd/internal/chart"
	"github.com/htlc-gp/gpd/penalty"
	"github.com/htlc-gp/gpd/sim"
)

// honestGammas is finest around the default, where routes begin to fail.
var honestGammas = []penalty.Gamma{100, 1000, 10_000, 30_000, 100_000, 300_000, 1_000_000, 3_000_000, 10_000_000, 100_000_000}

// Honest gives the share of payments that can be routed as γ grows, beside what
// an attacker with new channels loses.
func (s Study) Honest(p Params) ([]*Figure, error) {
	sizes := orDefault(p.Sizes, []penalty.MSat{10_000 * sat, 100_000 * sat})
	gammas := slices.Concat([]penalty.Gamma{0}, orDefault(p.Gammas, honestGammas))
	gammas = slices.Compact(slices.Sorted(slices.Values(gammas)))
	p.Sizes, p.Gammas = paperSize, gammas
	w, trials, err := s.trials("honest (attacks)", p, sim.NewChannels, "gamma")
	if err != nil {
		return nil, err
	}
	var demands []sim.Demand
	for _, size := range sizes {
		for _, gamma := range gammas {
			demands = append(demands, p.demand(size, gamma, nil))
		}
	}
	shares, err := s.Graph.Routable(demands, s.stage("honest"))
	if err != nil {
		return nil, err
	}
	f := &Figure{
		Name: "honest", Title: "The cost to honest users, beside the attacker's",
		Note: "The share of node pairs with a route that can fund a payment and all its deposits; γ = 0 is HTLC. Daemons mask with ψ " +
			"unless told not to. Beside it, an attacker with new channels: its capital for each sat that it sends, and its return in sat.",
	}
	routable := chart.Panel{Title: "Honest users", X: gammaAxis, Y: chart.Axis{Label: "Payments that can be routed", Scale: chart.Share}}
	for i, d := range demands {
		attack := trials[i%len(gammas)].gp
		f.Table.add(s.row(
			field{"payment_size_sat", "payment (sat)", sats(d.Amount)},
			field{"gamma", "γ", rate(d.Gamma)},
			field{"routable_masked", "routable with ψ", share(shares[i].Masked)},
			field{"routable_unmasked", "routable, ψ = 0", share(shares[i].Unmasked)},
			field{"attacker_capital_ratio", "attacker's capital", decimal(quotient(attack.Committed, attack.Sent), 2)},
			field{"attacker_roi_sat", "attacker's return", gain(attack.Return())},
			field{"late_roi_sat", "if late", gain(int64(attack.Income))},
		)...)
		if d.Gamma == penalty.DefaultGamma {
			f.find("Of honest payments of %s, %s can be routed (%s with ψ = 0), against %s under HTLC.", inSats(d.Amount),
				share(shares[i].Masked).shown, share(shares[i].Unmasked).shown, share(shares[i-i%len(gammas)].Masked).shown)
		}
		color := 3 + i/len(gammas)
		routable.Add(chart.Series{Name: inSats(d.Amount) + " with ψ", Color: color}, plotGamma(d.Gamma), shares[i].Masked)
		routable.Add(chart.Series{Name: inSats(d.Amount) + ", ψ = 0", Color: color, Dashed: true}, plotGamma(d.Gamma), shares[i].Unmasked)
	}
	f.drawing = []chart.Row{{
		Heading: s.heading(w.facts(trials[0])...),
		Panels:  []chart.Panel{routable, returnsPanel("The attacker", trials)},
	}}
	return []*Figure{f}, nil
}

func (p Params) demand(size penalty.MSat, gamma penalty.Gamma, rent *sim.Rent) sim.Demand {
	return sim.Demand{
		Amount: size, Gamma: gamma, Rent: rent, FinalExpiry: p.finalExpiry(), Receivers: cmp.Or(p.Receivers, DefaultReceivers), Seed: p.Seed,
	}
}

// Privacy gives how often forwarders guess their position, with and without ψ.
// Hops lists the longest routes of the lines of daemons that it tries.
func (s Study) Privacy(p Params) ([]*Figure, error) {
	size, errSize := single("size", p.Sizes, paperSize)
	gamma, errGamma := single("gamma", p.Gammas, paperGamma)
	if err := cmp.Or(errSize, errGamma); err != nil {
		return nil, err
	}
	f := &Figure{
		Name: "privacy", Title: "How often a forwarder guesses its position",
		Note: "Forwarders learn from one sample of payments and are scored on another. Under HTLC they see the expiry alone. " +
			"A first forwarder that guesses right has found the sender. A better guesser could only score higher.",
	}
	y := chart.Axis{Label: "Right guesses", Scale: chart.Share}
	all, first := chart.Panel{Title: "All forwarders", Y: y}, chart.Panel{Title: "First forwarders, which find the sender", Y: y}
	lengths := slices.Concat([]int{0}, orDefault(p.Hops, []int{5, 10, 20}))
	for i, hops := range lengths {
		guesses, err := s.Graph.Privacy(sim.Probe{MaxHops: hops, Routes: cmp.Or(p.Routes, DefaultRoutes), Amount: size, Gamma: gamma, Seed: p.Seed})
		s.stage("privacy")(i+1, len(lengths))
		if errors.Is(err, sim.ErrNoForwarder) {
			continue
		}
		if err != nil {
			return nil, err
		}
		routes := fmt.Sprintf("2–%d hops", hops)
		if hops == 0 {
			routes = "this graph"
		}
		if hops == 0 && gamma == penalty.DefaultGamma {
			f.find("A forwarder guesses its position %s of the time (%s with ψ = 0), against %s under HTLC.",
				share(guesses.Masked.Position).shown, share(guesses.Unmasked.Position).shown, share(guesses.Blind.Position).shown)
		}
		f.Table.add(s.row(guessFields(routes, guesses)...)...)
		all.Groups, first.Groups = append(all.Groups, routes), append(first.Groups, routes)
		for color, score := range []sim.Score{guesses.Blind, guesses.Unmasked, guesses.Masked} {
			series := chart.Series{Name: []string{"HTLC", "HTLC-GP, ψ = 0", "HTLC-GP with ψ"}[color], Color: color}
			all.Add(series, 0, score.Position)
			first.Add(series, 0, score.First)
		}
	}
	heading := s.heading("its shortest routes, then lines of daemons with default settings")
	f.drawing = []chart.Row{{Heading: heading, Panels: []chart.Panel{all, first}}}
	return []*Figure{f}, nil
}

func guessFields(routes string, g sim.Guesses) []field {
	return []field{
		{"routes", "routes", text(routes)},
		{"forwarders", "", count(g.Forwarders)},
		{"position_htlc", "HTLC", share(g.Blind.Position)},
		{"position_unmasked", "ψ = 0", share(g.Unmasked.Position)},
		{"position_masked", "with ψ", share(g.Masked.Position)},
		{"first_htlc", "first: HTLC", share(g.Blind.First)},
		{"first_unmasked", "first: ψ = 0", share(g.Unmasked.First)},
		{"first_masked", "first: with ψ", share(g.Masked.First)},
	}
}
