package labreport

import (
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/internal/chart"
	"github.com/htlc-gp/gpd/internal/lab"
)

func result(defence, attack string, seed uint64, days float64, cost int64, jammed float64) lab.Result {
	return lab.Result{
		Topology: "line", Defence: defence, Attack: attack, Seed: seed, Seconds: days * 86400, AttackerCost: cost, Jammed: jammed,
		Swept:             map[string]string{"duration": fmt.Sprint(days, "d")},
		AttackerChainFees: 500_000 * int64(seed), PeaceRevenue: 9000, VictimRevenue: 1000,
		HonestPayments: int(100 * days), PeaceSuccess: 0.8, PeaceFee: 2000, PeaceAttemptFee: 20,
	}
}

func TestCheapestJamIsPerDayAndShare(t *testing.T) {
	got := Summarize([]lab.Result{
		result("a", "none", 1, 2, 0, 0),
		result("a", "weak", 1, 2, 0, 0.49),
		result("a", "short", 1, 0.5, 3000, 1), // 6000 a day
		result("a", "long", 1, 2, 4000, 0.25), // 6000 over 2 days at a half: 6000 a day
		result("a", "long", 2, 2, 8000, 0.75),
		result("a", "best", 1, 4, 10_000, 0.5), // 15,000 over 4 days at three quarters: 5000 a day
		result("a", "best", 2, 4, 20_000, 1),
		result("b", "weak", 1, 2, 5, 0.1),
		result("b", "less weak", 1, 2, 9, 0.3),
		result("c", "none", 1, 2, 0, 0),
	})
	text, err := json.Marshal(got)
	require.NoError(t, err)
	const peace = `"topology": "line", "peace_success": 0.8, "peace_fee_msat": 2000, "peace_attempt_fee_msat": 20`
	require.JSONEq(t, `[
{"defence": "a", `+peace+`, "cheapest_attack": {"attack": "best", "duration_s": 345600, "seeds": 2, "jammed": 0.75,
  "cost_per_jammed_day_msat": 5000, "attacker_chain_fees_msat": 750000, "victim_loss_per_day_msat": 2000}},
{"defence": "b", `+peace+`, "cheapest_attack": null, "strongest_attack": {"attack": "less weak", "duration_s": 172800, "seeds": 1, "jammed": 0.3,
  "cost_per_jammed_day_msat": null, "attacker_chain_fees_msat": 500000, "victim_loss_per_day_msat": 4000}},
{"defence": "c", `+peace+`, "cheapest_attack": null}]`, string(text))
}

func TestSummariesAreKeptApartBySettings(t *testing.T) {
	base := result("a", "x", 1, 1, 0, 1)
	runs := []lab.Result{base, base, base, base}
	runs[1].Topology = "diamond"
	runs[2].DefenceSettings = map[string]string{"rent": "2e-6"}
	runs[3].Swept = map[string]string{"duration": "1d", "traffic.per_hour": "5"}
	got := Summarize(runs)
	require.Len(t, got, 4)
	require.Equal(t, map[string]string{"traffic.per_hour": "5"}, got[3].Swept)
	require.Contains(t, runs[3].Swept, "duration")
}

func TestPeaceCountsEachTwinOnceByItsPayments(t *testing.T) {
	short := result("a", "z", 1, 1, 0, 1)
	short.PeaceSuccess, short.PeaceFee = 0.6, 7000
	got := Summarize([]lab.Result{result("a", "x", 1, 3, 0, 1), result("a", "y", 1, 3, 0, 1), short})[0]
	require.InDelta(t, (240.0+60)/400, got.PeaceSuccess, 1e-9)
	require.InDelta(t, (240.0*2000+60*7000)/300, got.PeaceFee, 1e-9)
}

func TestSat(t *testing.T) {
	for msat, want := range map[float64]string{
		0: "0", -0.2: "0", 1: "0.001", -1500: "-1.5", 10_000: "10", 99_990: "100", 100_400: "100", -1_234_567_890: "-1,234,568",
	} {
		require.Equal(t, want, sat(msat))
	}
}

// sweep has every attack against six defences, with costs of every size and sign.
func sweep(attacks []string, seeds uint64) (runs []lab.Played) {
	for seed := range seeds {
		for d := range 6 {
			for a, attack := range attacks {
				cost := int64(math.Pow(10, float64((d*2+a)%13))) * int64((d+a)%3-1)
				r := lab.Played{Result: result(fmt.Sprint("defence-", d), attack, seed, 14, cost, float64(a)/12)}
				r.AttackerLocked, r.VictimRevenue, r.HonestPayments = 5e10, -cost/2, 100_000
				r.DefenceSettings = map[string]string{"rent": "2e-7", "maxburn": "2%"}
				r.AttackSettings = map[string]string{"targets": strings.Repeat("node-é,", a)}
				for i := range 338 {
					p := lab.Point{At: time.Duration(i) * time.Hour, Succeeded: i * 200, Failed: i * i / (d + 3), VictimRevenue: int64(i) * 9000}
					r.Peace = append(r.Peace, p)
					p.AttackerCost, p.VictimRevenue = cost*int64(i)/337, r.VictimRevenue*int64(i)/337
					r.Timeline = append(r.Timeline, p)
				}
				runs = append(runs, r)
			}
		}
	}
	return runs
}

func TestALargeSweepStaysSmall(t *testing.T) {
	runs := sweep(append([]string{lab.NoAttack}, lab.AttackKinds...), 3)
	html, err := HTML(Report{Runs: runs})
	require.NoError(t, err)
	require.Less(t, len(html), 2<<20)
	require.Equal(t, 13, strings.Count(string(html), "<svg"))
	require.NotRegexp(t, `NaN|Inf\b|interrupted`, string(html))

	var results []lab.Result
	for _, r := range runs {
		results = append(results, r.Result)
	}
	tables := Tables(results)
	require.Len(t, tables, 2)
	for _, table := range tables {
		for line := range strings.SplitSeq(table.(report.Table).String(), "\n") {
			require.LessOrEqual(t, utf8.RuneCountInString(line), 130, line)
		}
	}
}

func TestPageEscapesAndRepeats(t *testing.T) {
	const evil = `</text></pre><script>"`
	r := Report{File: evil[13:], Text: evil, Engine: evil, Notes: []string{evil}, Planned: 9, Runs: sweep([]string{evil}, 1)}
	r.Runs[0].Defence, r.Runs[0].Victim, r.Runs[0].ID, r.Runs[1].Topology = evil, evil, evil, evil
	html, err := HTML(r)
	require.NoError(t, err)
	require.NotContains(t, string(html), "<script")
	require.Contains(t, string(html), "only 6 of its 9 runs")
	again, err := HTML(r)
	require.NoError(t, err)
	require.Equal(t, html, again)
}

func TestPagesWithLittleToShow(t *testing.T) {
	for figures, runs := range [][]lab.Played{nil, {{Result: result("a", "x", 1, 1, 0, 0)}}} {
		html, err := HTML(Report{Runs: runs})
		require.NoError(t, err)
		require.Equal(t, figures, strings.Count(string(html), "<svg"))
		require.NotRegexp(t, `NaN|Inf\b`, string(html))
	}
}

func TestLinesAverageSeedsAndEndWithTheLastPoint(t *testing.T) {
	played := func(seed uint64, cost int64, failed int) lab.Played {
		return lab.Played{Result: result("a", "x", seed, 0.25, 0, 1), Timeline: []lab.Point{
			{At: 2 * time.Hour, Succeeded: 10},
			{At: 4 * time.Hour, Succeeded: 10, AttackerCost: cost},
			{At: 6 * time.Hour, Succeeded: 15, Failed: failed, AttackerCost: cost},
			{At: 900 * time.Hour, Succeeded: 15, Failed: 99, AttackerCost: 10 * cost},
		}}
	}
	f := figures([]lab.Played{played(1, 1000, 10), played(2, 3000, 20)}, labels{})[0]
	success := f.panel("", false, f.success).Series[0]
	require.Equal(t, [][]float64{{1, 5}, {1, 0.25}}, [][]float64{success.X, success.Y})
	cost := f.panel("", false, f.sum(func(p lab.Point) int64 { return p.AttackerCost })).Series[0]
	require.Equal(t, [][]float64{{0, 2, 4, 6, chart.After(6)}, {0, 0, 2, 2, 20}}, [][]float64{cost.X, cost.Y})
}

func TestWhatACloseRoundsOffMakesNoJamTheCheapest(t *testing.T) {
	closing := result("a", "closing", 1, 1, -31_000, 1)
	closing.ClosedChannels = 14
	require.Equal(t, "free", Summarize([]lab.Result{closing, result("a", "free", 1, 1, 0, 0.9)})[0].Cheapest.Attack)
	require.Equal(t, "closing", Summarize([]lab.Result{closing, result("a", "dear", 1, 1, 1, 1)})[0].Cheapest.Attack)
}

func TestAShareOfNoPaymentsIsBlank(t *testing.T) {
	r := result("a", "x", 1, 1, 0, 0)
	r.HonestPayments, r.PeaceSuccess = 0, 0
	require.Equal(t, []string{blank, blank, blank}, runsTable([]lab.Result{r}).Rows[1].Cells[6:9])
	require.Equal(t, "nothing to jam in peace", summaryTable([]lab.Result{r}).Rows[0].Cells[1])
}
