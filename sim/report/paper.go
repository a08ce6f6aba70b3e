package report

import (
	"cmp"

	"github.com/htlc-gp/gpd/sim"
)

// Paper gives the paper's eight figures in its order, and then the experiments
// that it leaves out. One size, budget or γ in p replaces the paper's wherever
// a figure of returns holds that parameter fixed.
func (s Study) Paper(p Params) ([]*Figure, error) {
	_, errSize := single("size", p.Sizes, paperSize)
	_, errBudget := single("budget", p.Budgets, paperBudget)
	_, errGamma := single("gamma", p.Gammas, paperGamma)
	if err := cmp.Or(errSize, errBudget, errGamma); err != nil {
		return nil, err
	}
	type step struct {
		run    func(Params) ([]*Figure, error)
		params Params
	}
	var steps []step
	for _, strategy := range bothStrategies {
		for _, vary := range []string{"size", "budget", "gamma"} {
			params := p.varying(vary)
			params.Strategies = []sim.Strategy{strategy}
			steps = append(steps, step{s.Returns, params})
		}
	}
	ownSizes := p.varying("size")
	steps = append(steps,
		step{s.Ratios, ownSizes.varying("hops")}, step{s.Ratios, ownSizes.varying("gamma")},
		step{s.Late, p.varying("gamma")}, step{s.Honest, ownSizes.varying("gamma")}, step{s.Privacy, p.varying("gamma")},
		step{s.LateRent, p}, step{s.HonestRent, ownSizes},
	)
	var figures []*Figure
	for _, step := range steps {
		more, err := step.run(step.params)
		if err != nil {
			return nil, err
		}
		figures = append(figures, more...)
	}
	return figures, nil
}

// varying lets one parameter run over an experiment's own range.
func (p Params) varying(name string) Params {
	p.Vary = name
	switch name {
	case "size":
		p.Sizes = nil
	case "budget":
		p.Budgets = nil
	case "gamma":
		p.Gammas = nil
	case "hops":
		p.Hops = nil
	}
	return p
}
