package experiment

import (
	"flag"
	"fmt"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/shareddata"
)

var benchDuration = flag.String("duration", "14d", "how long BenchmarkSlotJam plays")

// BenchmarkSlotJam plays 300 payments an hour on jam-ln's graph: a run and its twin, side by side.
func BenchmarkSlotJam(b *testing.B) {
	for _, defence := range defences {
		b.Run(defence, func(b *testing.B) {
			file := fileOf(b, fmt.Sprintf(`{topology: %q, defence: %s, duration: %s, traffic: {per_hour: 300}, attack: {kind: slot-jam, victim: 22}}`,
				shareddata.Path(b, "graphs/jamln-50.json.gz"), defence, *benchDuration))
			for b.Loop() {
				results, err := Run(b.Context(), file, Options{Out: b.TempDir(), Engine: Simulated})
				require.NoError(b, err)
				b.ReportMetric(float64(results.Runs[0].HonestPayments), "payments")
				b.ReportMetric(results.Runs[0].Jammed, "jammed")
			}
			var usage syscall.Rusage
			require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
			b.ReportMetric(float64(usage.Maxrss>>10), "peak-MiB") // on Linux, and since the process began
		})
	}
}
