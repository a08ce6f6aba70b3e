package itest

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/internal/lab/experiment"
)

// In this star the attack is on carol's channel, and honest payments keep to the other two.
// So neither waits for the other, and time does not enter.
const starNetwork = `
nodes: [victim, alice, bob, carol]
options: {maxlocks: 4, toselfdelay: 6}
channels:
  - {nodes: [alice, victim], policies: {victim: {base_fee_msat: 700, fee_ppm: 333}}}
  - {nodes: [bob, victim], policies: {victim: {base_fee_msat: 1900, fee_ppm: 77}}}
  - {nodes: [carol, victim], policies: {carol: {base_fee_msat: 3100}}}
`

const starTraffic = `
topology: star.yaml
traffic: {per_hour: 7200, min: 1000, max: 50000, payers: [alice, bob], payees: [alice, bob], psi_msat: 0}
`

// experimentFile writes one on the star, in the directory in which programs run.
func (h *harness) experimentFile(text string) string {
	for name, text := range map[string]string{"star.yaml": starNetwork, "experiment.yaml": starTraffic + text} {
		h.must(os.WriteFile(filepath.Join(filepath.Dir(h.dir), name), []byte(text), 0o600))
	}
	return "experiment.yaml"
}

func (h *harness) experiment(file, engine string) []lab.Result {
	var results experiment.Results
	h.runJSON(&results, "gpnet", "experiment", file, "--out", "out", "--engine", engine, "--jobs", "4")
	return results.Runs
}

// rows are those of a run's CSV file, without the heading.
func (h *harness) rows(id, name string) [][]string {
	text, err := os.ReadFile(filepath.Join(filepath.Dir(h.dir), "out", "runs", id, name))
	h.must(err)
	rows, err := csv.NewReader(strings.NewReader(string(text))).ReadAll()
	h.must(err)
	return rows[1:]
}

func TestTheEnginesAgree(t *testing.T) {
	t.Parallel()
	for name, text := range map[string]string{
		"fees":     "defence: [upfront, htlc-gp-rent]\nattack: {kind: slot-jam, victim: victim, targets: carol, exits: 1, amount: 5000}",
		"deposits": "defence: htlc-gp\nattack: {kind: timeout, victim: victim, targets: carol, exits: 1, amount: 200k}",
	} {
		t.Run(name, func(t *testing.T) {
			h := newHarness(t)
			file := h.experimentFile("duration: 4s\n" + text)
			simulated, processes := h.experiment(file, "sim"), h.experiment(file, "real")
			require.Len(t, processes, len(simulated))
			for i, want := range simulated {
				got := processes[i]
				require.Positive(t, want.AttackerCost)
				require.Greater(t, want.VictimRevenue, want.PeaceRevenue)
				for _, ids := range [][2]string{{want.ID, got.ID}, {want.PeaceID, got.PeaceID}} {
					require.Len(t, h.rows(ids[0], "payments.csv"), 8)
					require.ElementsMatch(t, timeless(h.rows(ids[0], "payments.csv")), timeless(h.rows(ids[1], "payments.csv")))
				}
				// A signature's length varies, and with it a fee.
				require.InEpsilon(t, want.AttackerChainFees, got.AttackerChainFees, 0.1)
				for _, r := range []*lab.Result{&want, &got} {
					r.ID, r.PeaceID, r.AttackerChainFees, r.HonestChainFees = "", "", 0, 0
					r.AttackerPayments, r.AttackerLocked, r.HonestLocked = 0, 0, 0
				}
				require.Equal(t, want, got)
			}
		})
	}
}

func timeless(rows [][]string) (rest [][]string) {
	for _, row := range rows {
		rest = append(rest, row[2:])
	}
	return rest
}

func TestARealExperimentHasItsDelayAndItsBlocks(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	// The least expiry is 18 blocks, and the attacker lets go of a hold in the last.
	run := h.experiment(h.experimentFile(`
defence: htlc
duration: 8s
delay: 5ms
block_interval: 250ms
attack: {kind: late-release, victim: victim, targets: carol, exits: 1, amount: 200k, hold: 1s}`), "real")[0]
	seconds := func(text string) float64 {
		s, err := strconv.ParseFloat(text, 64)
		h.must(err)
		return s
	}
	for _, row := range h.rows(run.PeaceID, "payments.csv") {
		// Each of two channels takes three messages to lock, and one to show the preimage.
		require.GreaterOrEqual(t, seconds(row[1]), 8*0.005)
	}
	require.True(t, slices.ContainsFunc(h.rows(run.ID, "attack.csv"), func(row []string) bool {
		return seconds(row[0]) < 1 && seconds(row[1]) > 15*0.25 && seconds(row[0])+seconds(row[1]) < 8
	}), "blocks ended no hold during the run")
}

func TestAnExperimentRunsTheUsersProgram(t *testing.T) {
	t.Parallel()
	python := findPython(t)
	script, err := filepath.Abs("../examples/interceptor/limit_per_peer.py")
	require.NoError(t, err)
	h := newHarness(t)
	file := h.experimentFile(fmt.Sprintf("duration: 1s\ndefence: {kind: htlc, program: \"'%s' -B '%s' --limit 0\"}", python, script))
	require.Contains(t, h.refused("gpnet", "experiment", file, "--out", "out"), "add --engine real")
	run := h.experiment(file, "real")[0]
	require.Zero(t, run.HonestSuccess)
	require.Contains(t, h.rows(run.ID, "payments.csv")[0][11], "declined")

	h.experimentFile("duration: 1s\ndefence: {kind: htlc, program: 'echo no such luck >&2; exit 3; :'}")
	require.Contains(t, h.refused("gpnet", "experiment", file, "--out", "out", "--engine", "real"), "has ended (exit status 3): no such luck")
}

func TestAnInterruptedExperimentKeepsWhatItFinished(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	const first = "defence: htlc\nduration: 1m\nattack:\n  - {kind: slot-jam}\n"
	cmd := h.command("gpnet", "experiment", h.experimentFile(first+"  - {kind: slot-jam, duration: 500d}"), "--out", "out", "--jobs", "1", "--json")
	var out strings.Builder
	cmd.Stdout = &out
	h.must(cmd.Start())
	runs := filepath.Join(filepath.Dir(h.dir), "out", "runs")
	matching := func(pattern string) []string {
		names, err := filepath.Glob(filepath.Join(runs, pattern))
		h.must(err)
		return names
	}
	h.wait("the long twin to begin", func(context.Context) error {
		if len(matching("*slot-jam*/measures.json")) == 0 || len(matching("*peace*.partial")) == 0 {
			return errors.New("it has not")
		}
		return nil
	})
	h.must(cmd.Process.Signal(syscall.SIGINT))
	require.Error(t, cmd.Wait())
	var results experiment.Results
	h.must(json.Unmarshal([]byte(out.String()), &results))
	require.Equal(t, []int{2, 1}, []int{results.Planned, len(results.Runs)})
	require.Empty(t, matching("*.partial"))
	require.FileExists(t, filepath.Join(runs, "..", "report.html"))

	again := h.run("gpnet", "experiment", h.experimentFile(first), "--out", "out")
	require.Equal(t, 2, strings.Count(again, "kept from before"), again)
	require.NotContains(t, again, "played in")
}
