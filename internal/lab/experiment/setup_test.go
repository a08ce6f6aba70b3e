package experiment

import (
	"encoding/csv"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/lab"
)

var defences = []string{"htlc", "upfront", "reputation", "htlc-gp", "htlc-gp-zeta", "htlc-gp-rent"}

// line is alice, victim and bob, in channels of 20,000,000 sat. Each forwards for 2 sat and 100 ppm.
const line = `
nodes: [alice, victim, bob]
options: {maxlocks: 20, basefee-msat: 2000, feeppm: 100, toselfdelay: 6}
channels: [[alice, victim], [bob, victim]]
`

// fileOf puts an experiment file beside line.yaml.
func fileOf(t testing.TB, text string) string {
	dir := t.TempDir()
	for name, text := range map[string]string{"line.yaml": line, "experiment.yaml": text} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	return filepath.Join(dir, "experiment.yaml")
}

// onLine has alice and bob pay each other 10,000 sat, which earns the victim 3 sat.
func onLine(text string) string {
	return "topology: line.yaml\ntraffic: {per_hour: 10, min: 10000, max: 10000, payers: [alice, bob], payees: [alice, bob], psi_msat: 0}\n" + text
}

func play(t testing.TB, text string) (runs []lab.Result, out string) {
	out = t.TempDir()
	results, err := Run(t.Context(), fileOf(t, text), Options{Out: out, Engine: Simulated})
	require.NoError(t, err)
	return results.Runs, out
}

// records reads a run's CSV file by its headings.
func records(t *testing.T, out, id, name string) (all []map[string]string) {
	text, err := os.ReadFile(filepath.Join(out, "runs", id, name))
	require.NoError(t, err)
	rows, err := csv.NewReader(strings.NewReader(string(text))).ReadAll()
	require.NoError(t, err)
	for _, row := range rows[1:] {
		record := map[string]string{}
		for i, heading := range rows[0] {
			record[heading] = row[i]
		}
		all = append(all, record)
	}
	return all
}
