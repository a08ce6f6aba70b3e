package main

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"encoding/xml"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/shareddata"
)

const line = "testdata/line.json"

// quick keeps `gpsim paper` to a fraction of a second.
var quick = []string{"--nodes", "150", "--receivers", "10", "--routes", "200"}

func gpsim(t testing.TB, args ...string) (stdout, stderr string) {
	var out, errs bytes.Buffer
	require.Zero(t, run(args, &out, &errs), errs.String())
	return out.String(), errs.String()
}

func gpsimJSON[T any](t *testing.T, args ...string) (result T) {
	out, _ := gpsim(t, append(args, "--json")...)
	require.NoError(t, json.Unmarshal([]byte(out), &result))
	return result
}

type rows []map[string]any

func (r rows) column(key string) (values []any) {
	for _, row := range r {
		values = append(values, row[key])
	}
	return values
}

type results struct {
	Graphs  rows
	Figures []struct {
		Name string
		Rows rows
	}
	Files []string
}

func readFile(t *testing.T, path ...string) string {
	data, err := os.ReadFile(filepath.Join(path...))
	require.NoError(t, err)
	return string(data)
}

func writeFile(t *testing.T, name, content string) string {
	path := filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestGraph(t *testing.T) {
	got := gpsimJSON[struct {
		Nodes   int
		Pairs   int `json:"node_pairs"`
		Central rows
	}](t, "graph", line, "--top", "3")
	require.Equal(t, 4, got.Nodes)
	require.Equal(t, 3, got.Pairs)
	require.Equal(t, []any{2.0 / 3, 2.0 / 3, 0.0}, got.Central.column("betweenness"))
	require.Equal(t, "02"+strings.Repeat("c", 64), got.Central[0]["pub_key"])
}

func TestRouteGivesTheWorkedExample(t *testing.T) {
	type prediction struct{ Hops, Outcome rows }
	args := []string{"route", line, "--path", "alice,dave,charlie,bob", "--amt", "100k", "--height", "500"}
	got := gpsimJSON[prediction](t, args...)
	require.Equal(t, []any{100_002_200.0, 100_001_100.0, 100_000_000.0}, got.Hops.column("amount_msat"))
	require.Equal(t, []any{620.0, 580.0, 540.0}, got.Hops.column("expiry"))
	require.Equal(t, []any{120_002_640.0, 200_003_520.0, 240_003_520.0}, got.Hops.column("deposit_msat"))
	require.Equal(t, []any{120_002_640.0, 80_000_880.0, 40_000_000.0, -240_003_520.0}, got.Outcome.column("gain_msat"))

	got = gpsimJSON[prediction](t, append(args, "--griefer", "2")...)
	require.Equal(t, []any{120_002_640.0, 200_003_520.0, 0.0, 0.0}, got.Outcome.column("compensation_received_msat"))
	require.Equal(t, []any{0.0, 120_002_640.0, 200_003_520.0, 0.0}, got.Outcome.column("penalty_paid_msat"))

	text, _ := gpsim(t, args...)
	require.Regexp(t, `charlie +bob +100,000,000 +540 +240,003,520`, text)
}

func TestPaperWritesEveryFigure(t *testing.T) {
	dir := t.TempDir()
	_, notice := gpsim(t, append([]string{"paper", "--out", dir}, quick...)...)
	require.Contains(t, notice, "synthetic")
	page := readFile(t, dir, "report.html")
	for name, count := range map[string]int{
		"roi-new-size": 6, "roi-new-budget": 6, "roi-new-gamma": 8, "roi-existing-size": 6, "roi-existing-budget": 6, "roi-existing-gamma": 8,
		"ratio-hops": 20, "ratio-gamma": 32, "late-new": 8, "late-existing": 8, "honest": 22, "privacy": 4,
		"late-rent-new": 8, "late-rent-existing": 8, "honest-rent": 20,
	} {
		records, err := csv.NewReader(strings.NewReader(readFile(t, dir, name+".csv"))).ReadAll()
		require.NoError(t, err)
		require.Len(t, records, count+1, name)
		svg := readFile(t, dir, name+".svg")
		require.NoError(t, xml.Unmarshal([]byte(svg), new(struct{})), name)
		require.Contains(t, svg, "synthetic graph (seed 1)")
		require.Contains(t, page, svg)
	}
	require.NotRegexp(t, `src=|href="[^#]|url\(|<script|<link`, page, "the page stands alone")
}

func TestResultsDoNotDependOnCores(t *testing.T) {
	args := append([]string{"paper", "--json", "--out", t.TempDir()}, quick...)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	first, _ := gpsim(t, args...)
	runtime.GOMAXPROCS(3)
	second, _ := gpsim(t, args...)
	require.Equal(t, first, second)
}

func TestExperimentsTakeTheirOwnParameters(t *testing.T) {
	roi := gpsimJSON[results](t, "roi", "--nodes", "150", "--strategy", "new", "--budget", "10k,20k", "--gamma", "0", "--basefee-msat", "0", "--feeppm", "0")
	require.Len(t, roi.Figures, 1)
	require.Equal(t, "roi-new-budget", roi.Figures[0].Name)
	require.Equal(t, []any{10_000.0, 20_000.0}, roi.Figures[0].Rows.column("htlc_committed_sat"))
	require.Equal(t, []any{0.0, 0.0}, roi.Figures[0].Rows.column("htlc_gp_roi_sat"))
	require.Empty(t, roi.Files)

	ratio := gpsimJSON[results](t, "ratio", line, "--hops", "1", "--size", "1m", "--gamma", "0.001,0.01", "--finalexpiry", "100")
	require.Equal(t, []any{2.0, 11.0}, ratio.Figures[0].Rows.column("ratio_formula"))

	for _, row := range gpsimJSON[results](t, "late", "--nodes", "150", "--strategy", "new", "--gamma", "0.001").Figures[0].Rows {
		require.Negative(t, row["htlc_gp_roi_sat"])
		require.Positive(t, row["late_roi_sat"])
		require.Less(t, row["late_roi_sat"], row["htlc_roi_sat"])
	}

	// Deposits on 1, 2 and 3 hops are 0.4, 1.2 and 2.4 times the amount, and
	// each side holds twice the amount.
	honest := gpsimJSON[results](t, "honest", line, "--size", "5m", "--gamma", "0.001")
	require.Equal(t, []any{1.0, 0.833333}, honest.Figures[0].Rows.column("routable_unmasked"))

	text, _ := gpsim(t, "roi", line)
	require.Contains(t, text, "found nothing to block")
}

func TestRentStandsBesideTheOtherProtocols(t *testing.T) {
	late := gpsimJSON[results](t, "late", "--nodes", "150", "--strategy", "new", "--gamma", "0.001", "--rent", "0,2e-7").Figures
	require.Equal(t, "late-rent-new", late[1].Name)
	got := late[1].Rows
	require.Equal(t, []any{"htlc", "htlc-gp", "htlc-gp", "htlc-gp-rent", "htlc-gp-rent"}, got.column("protocol"))
	require.Equal(t, []any{0.0, 0.001, 0.00001, 0.00001, 0.00001}, got.column("gamma"))
	require.Equal(t, late[0].Rows[0]["late_roi_sat"], got[1]["late_roi_sat"])
	require.Equal(t, []any{0.0, 0.0, 0.0, 0.0}, got[:4].column("rent_sat"))
	require.Positive(t, got[4]["least_rent_sat"])
	require.Greater(t, got[4]["rent_sat"], got[4]["least_rent_sat"])

	// The payee of 100,000 sat stakes 16 sat on one channel, and with a mask several
	// times that. A millionth of the capacity is 20 sat.
	routable := func(args ...string) any {
		got := gpsimJSON[results](t, append([]string{"honest", line, "--size", "100k", "--gamma", "0"}, args...)...).Figures[1].Rows
		return got[len(got)-1]["routable_masked"]
	}
	require.Equal(t, 1.0, routable())
	require.Equal(t, 0.0, routable("--maxburn", "0.0001%"))
	require.Equal(t, 0.0, routable("--rentgamma", "0.1"))
}

func TestSeveralGraphsShareEachFigure(t *testing.T) {
	other := writeFile(t, "line.json", readFile(t, line))
	got := gpsimJSON[results](t, "ratio", line, other, "--hops", "4", "--size", "50k", "--out", t.TempDir())
	require.Len(t, got.Figures, 1)
	require.Equal(t, []any{line, other}, got.Figures[0].Rows.column("graph"))
	require.Len(t, got.Files, 3)
}

func TestAliasesStayText(t *testing.T) {
	const alias = "=1<script>&\"\x1b[2J\uffff"
	quoted, err := json.Marshal(alias)
	require.NoError(t, err)
	file, dir := writeFile(t, "g.json", strings.Replace(readFile(t, line), `"charlie"`, string(quoted), 1)), t.TempDir()
	text, _ := gpsim(t, "roi", file, "--out", dir)
	listing, _ := gpsim(t, "graph", file)
	require.NotContains(t, text+listing, "\x1b")

	page, svg := readFile(t, dir, "report.html"), readFile(t, dir, "roi-new-gamma.svg")
	require.NotContains(t, page, "<script")
	require.Contains(t, svg, "=1&lt;script&gt;")
	require.NoError(t, xml.Unmarshal([]byte(svg), new(struct{})))
	records, err := csv.NewReader(strings.NewReader(readFile(t, dir, "roi-new-gamma.csv"))).ReadAll()
	require.NoError(t, err)
	require.Regexp(t, `^'=1<script>`, records[1][slices.Index(records[0], "attacker_alias")])
	require.Equal(t, alias, gpsimJSON[results](t, "roi", file).Figures[0].Rows[0]["attacker_alias"])
}

func TestBadInputGetsOneLine(t *testing.T) {
	graph := readFile(t, line)
	for cause, args := range map[string][]string{
		"truncated":                 {"graph", writeFile(t, "cut.json", graph[:400])},
		"not the JSON of":           {"paper", writeFile(t, "a.csv", "a,b\n")},
		"no usable channel":         {"roi", writeFile(t, "off.json", strings.ReplaceAll(graph, "false", "true"))},
		"no such file":              {"graph", "absent.json"},
		"between 0 and 1":           {"roi", line, "--gamma", "2"},
		"commas separate amounts":   {"roi", line, "--budget", "3,000,000"},
		"budget must be above zero": {"roi", line, "--budget", "0"},
		"one value each":            {"roi", line, "--size", "1,2", "--gamma", "0.1,0.2"},
		"takes one value":           {"paper", line, "--gamma", "0.1,0.2"},
		`cannot vary "hops"`:        {"roi", line, "--vary", "hops"},
		"rent 2 is not":             {"late", line, "--rent", "2"},
		"not a share":               {"honest", line, "--maxburn", "5"},
		"unknown strategy":          {"late", line, "--strategy", "old"},
		`no node "eve"`:             {"roi", line, "--attacker", "eve"},
		"1 to 20 hops":              {"ratio", line, "--hops", "21"},
		"no deposit to guess from":  {"privacy", line, "--gamma", "0"},
		"no enabled channel joins":  {"route", line, "--path", "alice,bob"},
		"2 to 21 nodes":             {"route", line, "--path", "alice"},
		"position must be 1 to 1":   {"route", line, "--path", "alice,dave", "--griefer", "2"},
		"above the limit of 2016":   {"route", line, "--path", "alice,dave,charlie", "--finalexpiry", "2000"},
		"synthetic graph takes":     {"graph", "--nodes", "1"},
		"not a directory":           {"ratio", line, "--out", line},
		"unknown command":           {"papr"},
	} {
		var out, errs bytes.Buffer
		require.Equal(t, 1, run(args, &out, &errs), args)
		require.Contains(t, errs.String(), cause)
		require.Equal(t, 1, strings.Count(errs.String(), "\n"), errs.String())
		require.Empty(t, out.String())
	}
}

func TestProgressIsSparseInALog(t *testing.T) {
	var log bytes.Buffer
	var p progress
	report := p.start(&log, "graph.json")
	p.last = p.last.Add(time.Hour)
	report("honest", 1, 22)
	p.last = time.Time{}
	report("honest", 2, 22)
	require.Equal(t, "graph.json: honest 2/22\n", log.String())
}

// The targets on 2 cores are 30 s for 2019, and 3 minutes and 1 GiB for 2026.
func BenchmarkPaper(b *testing.B) {
	for _, date := range []string{"2019-03-09", "2026-02-03"} {
		b.Run(date, func(b *testing.B) {
			file := shareddata.Path(b, "graphs/mainnet-"+date+".json.gz")
			for b.Loop() {
				gpsim(b, "paper", file, "--out", b.TempDir())
			}
			// Sys never falls, so it bounds the peak.
			var memory runtime.MemStats
			runtime.ReadMemStats(&memory)
			b.ReportMetric(float64(memory.Sys)/(1<<20), "peak-MiB")
		})
	}
}

func TestGraphWithoutCapacitiesIsReadWithANote(t *testing.T) {
	file := shareddata.Path(t, "graphs/warnet-10-no-capacity.json")
	out, notes := gpsim(t, "graph", file)
	require.Contains(t, out, "9 nodes")
	require.Contains(t, notes, "capacities taken from max_htlc_msat")
	_, notes = gpsim(t, "graph", shareddata.Path(t, "graphs/warnet-10.json"))
	require.Empty(t, notes)
}
