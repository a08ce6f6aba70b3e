// Package report runs the evaluation's experiments over ranges of parameters,
// and sets the results out as tables, SVG, CSV and one HTML page.
package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/chart"
	"github.com/htlc-gp/gpd/penalty"
	"github.com/htlc-gp/gpd/sim"
)

// Study is a graph to experiment on.
type Study struct {
	Name  string
	Graph *sim.Graph
	// Synthetic marks a graph that was made up.
	Synthetic bool
	// Progress hears of each step of a long run. It may be nil.
	Progress func(stage string, done, total int)
}

// Params are an experiment's inputs. An empty list or a zero takes the
// experiment's default, which is the paper's where it has one.
type Params struct {
	// Vary names the parameter on the horizontal axis: size, budget, gamma or
	// hops. By default it is the one with several values.
	Vary       string
	Strategies []sim.Strategy
	Attacker   string
	// Sizes are amounts of single payments.
	Sizes, Budgets []penalty.MSat
	Gammas         []penalty.Gamma
	Hops           []int

	// BaseFee and FeePPM are the attacker's. Nil takes a daemon's default.
	BaseFee *penalty.MSat
	FeePPM  *uint32

	Delta, FinalExpiry penalty.Blocks
	Receivers, Routes  int
	Seed               uint64

	// Rhos and RentGamma are the rates of htlc-gp-rent. Nil takes a daemon's γ.
	Rhos      []penalty.Rho
	RentGamma *penalty.Gamma
	// BurnShare is every channel's burn cap, in parts per million of its capacity.
	BurnShare uint32
}

// Defaults for the samples.
const (
	DefaultReceivers = 200
	DefaultRoutes    = 20_000
)

// Figure is one experiment's results.
type Figure struct {
	// Name is the stem of its files.
	Name  string `json:"name"`
	Title string `json:"title"`
	// Note says how to read it.
	Note  string `json:"note"`
	Table Table  `json:"rows"`

	drawing []chart.Row
	// findings are the results at the default γ, for the top of the page.
	findings []string
}

const sat penalty.MSat = 1000

// The paper's settings and ranges.
var (
	paperSize    = []penalty.MSat{10_000 * sat}
	paperBudget  = []penalty.MSat{3_000_000 * sat}
	paperGamma   = []penalty.Gamma{penalty.DefaultGamma}
	paperSizes   = decades(1*sat, 6)
	paperBudgets = decades(3000*sat, 6)
	paperGammas  = decades[penalty.Gamma](10, 8) // 1e-8 to 0.1

	gammaAxis = chart.Axis{Label: "Penalty rate γ (per minute)", Scale: chart.Log}
)

func decades[N ~uint32 | ~uint64](first N, n int) []N {
	values := []N{first}
	for len(values) < n {
		values = append(values, 10*values[len(values)-1])
	}
	return values
}

func orDefault[T any](given, otherwise []T) []T {
	if len(given) > 0 {
		return given
	}
	return otherwise
}

// single gives the value of a parameter that an experiment does not vary.
func single[T any](name string, given, otherwise []T) (T, error) {
	values := orDefault(given, otherwise)
	if len(values) > 1 {
		return values[0], fmt.Errorf("%s takes one value here, not %d", name, len(values))
	}
	return values[0], nil
}

func (p Params) finalExpiry() penalty.Blocks {
	return cmp.Or(p.FinalExpiry, penalty.DefaultFinalExpiry)
}

// axis gives the parameter to vary, or "" if nothing says which.
func (p Params) axis(choices ...string) (string, error) {
	if p.Vary != "" && !slices.Contains(choices, p.Vary) {
		return "", fmt.Errorf("cannot vary %q: use one of %s", p.Vary, strings.Join(choices, ", "))
	}
	lengths := map[string]int{"size": len(p.Sizes), "budget": len(p.Budgets), "gamma": len(p.Gammas), "hops": len(p.Hops)}
	for _, name := range choices {
		if lengths[name] > 1 {
			return cmp.Or(p.Vary, name), nil
		}
	}
	return p.Vary, nil
}

func (s Study) stage(name string) sim.Progress {
	return func(done, total int) {
		if s.Progress != nil {
			s.Progress(name, done, total)
		}
	}
}

func (f *Figure) find(format string, args ...any) {
	f.findings = append(f.findings, fmt.Sprintf(format, args...))
}

// row starts a table's row with the graph's name, which only programs see.
func (s Study) row(fields ...field) []field {
	return append([]field{{"graph", "", text(s.Name)}}, fields...)
}

func (s Study) heading(facts ...string) string {
	return strings.Join(append([]string{s.Name}, facts...), " · ")
}

// Central lists the n nodes of highest betweenness.
func (s Study) Central(n int) Table {
	var t Table
	for _, node := range s.Graph.Central(n) {
		t.add(s.row(
			field{"pub_key", "key", text(node.Key)},
			field{"betweenness", "betweenness", decimal(node.Betweenness, 6)},
			field{"peers", "peers", count(node.Peers)},
			field{"capacity_sat", "capacity (sat)", count(node.Capacity)},
			field{"alias", "alias", text(node.Alias)},
		)...)
	}
	return t
}

// label is a short name for a node.
func label(node sim.Node) string {
	name := []rune(cmp.Or(strings.TrimSpace(node.Alias), node.Key))
	if len(name) > 32 {
		return string(name[:16]) + "…"
	}
	return string(name)
}

func inSats(msat penalty.MSat) string { return amount.Sats(msat) + " sat" }

func plotSats[N ~int64 | ~uint64](msat N) float64 { return float64(msat) / 1000 }

func plotGamma(g penalty.Gamma) float64 { return float64(g) / float64(penalty.MaxGamma) }
