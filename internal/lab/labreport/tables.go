package labreport

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/lab"
)

// table is what the page and the terminal both show.
type table struct {
	// Head has two lines for each column.
	Head [][2]string
	// Labels is the number of columns, from the left, that hold text.
	Labels int
	Rows   []row
}

// row with one cell is a heading for those below it.
type row struct {
	Cells []string
	// ID is that of the row's run.
	ID string
}

const blank = "-"

func summaryTable(runs []lab.Result) table {
	t, names := table{Labels: 2, Head: [][2]string{
		{"", "defence"}, {"", "cheapest attack"}, {"", "jammed"}, {"cost per day", "of jam, sat"}, {"miners'", "fees, sat"},
		{"victim's loss", "per day, sat"}, {"success", "in peace"}, {"fee in", "peace, sat"}, {"of which", "attempts"},
	}}, labelsOf(runs)
	for _, s := range Summarize(runs) {
		attack := []string{"no attack played", blank, blank, blank, blank}
		if j := s.Strongest; j != nil && j.Jammed == 0 && j.sample.PeaceForwards == 0 {
			attack[0] = "nothing to jam in peace"
		} else if j := s.Cheapest; j != nil {
			attack = []string{names.attack(j.sample), percent(j.Jammed), sat(*j.CostPerDay), sat(j.ChainFees), sat(j.VictimLossPerDay)}
		} else if j := s.Strongest; j != nil {
			attack = []string{"none jams half; most: " + names.attack(j.sample), percent(j.Jammed), blank, sat(j.ChainFees), sat(j.VictimLossPerDay)}
		}
		t.Rows = append(t.Rows, row{Cells: slices.Concat(
			[]string{names.within(defenceLabel(s.Defence, s.DefenceSettings), s.Topology, s.Swept)}, attack,
			[]string{percent(s.PeaceSuccess), sat(s.PeaceFee), sat(s.PeaceAttemptFee)})})
	}
	return t
}

func runsTable(runs []lab.Result) table {
	t, names := table{Labels: 1, Head: [][2]string{
		{"amounts in sat", "defence, attack"}, {"", "seed"}, {"attacker's", "cost"}, {"miners'", "fees"}, {"locked", "capital"},
		{"victim's", "revenue"}, {"in", "peace"}, {"honest", "success"}, {"in", "peace"}, {"", "jammed"}, {"honest", "losses"}, {"", "closed"},
	}}, labelsOf(runs)
	if !names.seeds {
		t.Head = slices.Delete(t.Head, 1, 2)
	}
	for _, group := range groupBy(runs, defenceKey) {
		first := group[0]
		t.Rows = append(t.Rows, row{Cells: []string{names.within(defenceLabel(first.Defence, first.DefenceSettings), first.Topology, sweptOf(first))}})
		for _, r := range slices.Concat(groupBy(group, attackKey)...) {
			cells := []string{
				names.attack(r), fmt.Sprint(r.Seed), sat(r.AttackerCost), sat(r.AttackerChainFees), sat(r.AttackerLocked),
				sat(r.VictimRevenue), sat(r.PeaceRevenue),
				percentOf(r.HonestPayments, r.HonestSuccess), percentOf(r.HonestPayments, r.PeaceSuccess), percentOf(r.PeaceForwards, r.Jammed),
				sat(r.HonestLoss), strconv.Itoa(r.ClosedChannels),
			}
			if !names.seeds {
				cells = slices.Delete(cells, 1, 2)
			}
			t.Rows = append(t.Rows, row{cells, r.ID})
		}
	}
	return t
}

// sat writes msat as whole sat, but with three digits below 100 sat, so that a small sum is not taken for none.
func sat[N int64 | float64](msat N) string {
	value := math.Round(float64(msat)) / 1000
	decimals := 3
	switch size := math.Abs(value); {
	case size == 0:
		return "0"
	case size >= 100:
		return amount.Group(int64(math.Round(value)))
	case size >= 10:
		decimals = 1
	case size >= 1:
		decimals = 2
	}
	return strings.TrimSuffix(strings.TrimRight(strconv.FormatFloat(value, 'f', decimals, 64), "0"), ".")
}

// percentOf is blank for a share of nothing.
func percentOf(whole int, share float64) string {
	if whole == 0 {
		return blank
	}
	return percent(share)
}

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }
