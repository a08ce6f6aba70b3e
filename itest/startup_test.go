package itest

import (
	"fmt"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/shareddata"
)

// BenchmarkFirstPayment goes from an empty directory to a payment over three nodes.
func BenchmarkFirstPayment(b *testing.B) {
	for b.Loop() {
		h := start(b, line(b, 3))
		h.pay("alice", "bob", 10_000)
		b.StopTimer()
		h.must(h.Close())
		b.StartTimer()
	}
}

// BenchmarkMine150 mines a block at a time under the paper's line.
func BenchmarkMine150(b *testing.B) {
	h := start(b, nil)
	for b.Loop() {
		h.must(h.Mine(h.ctx, 150))
	}
}

// BenchmarkFiftyNodes brings up a cut of a real graph, and measures its idle nodes.
func BenchmarkFiftyNodes(b *testing.B) {
	network, _, err := topology.Load(shareddata.Path(b, "graphs/warnet-100.json.gz"), 50)
	require.NoError(b, err)
	var largest, sum float64
	for b.Loop() {
		h := start(b, network)
		b.StopTimer()
		h.must(h.Settle(h.ctx))
		for _, node := range h.Nodes() {
			size := residentMiB(b, h.PID(node.Name))
			largest, sum = max(largest, size), sum+size
		}
		h.must(h.Close())
		b.StartTimer()
	}
	b.ReportMetric(float64(len(network.Channels)), "channels")
	b.ReportMetric(sum/float64(b.N*len(network.Nodes)), "mean-MiB/node")
	b.ReportMetric(largest, "max-MiB/node")
}

func residentMiB(t testing.TB, pid int) float64 {
	text, err := exec.Command("ps", "-o", "rss=", "-p", fmt.Sprint(pid)).Output()
	require.NoError(t, err)
	kib, err := strconv.ParseFloat(strings.TrimSpace(string(text)), 64)
	require.NoError(t, err)
	return kib / 1024
}
