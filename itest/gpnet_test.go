package itest

import (
	"bufio"
	"encoding/json"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/scenario"
	"github.com/htlc-gp/gpd/devnet/topology"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

func TestTheStoryByHand(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	h.run("gpnet", "up")
	h.attach()
	var (
		invoice struct {
			Request string `json:"payment_request"`
		}
		payment struct{ Status string }
		ledger  struct {
			Compensation json.Number `json:"compensation_received_msat"`
		}
	)
	h.runJSON(&invoice, "gpcli", "--node", "bob", "addinvoice", "--amt", "100000")
	h.runJSON(&payment, "gpcli", "--node", "alice", "payinvoice", invoice.Request)
	require.Equal(t, "succeeded", payment.Status)

	h.run("gpcli", "--node", "bob", "misbehave", "withhold")
	h.runJSON(&invoice, "gpcli", "--node", "bob", "addinvoice", "--amt", "100000")
	h.runJSON(&payment, "gpcli", "--node", "alice", "payinvoice", invoice.Request, "--psi-msat", "0", "--async")
	require.Equal(t, "in_flight", payment.Status)
	h.run("gpnet", "mine", "50")
	h.runJSON(&ledger, "gpcli", "--node", "alice", "ledger")
	require.EqualValues(t, "120002640", ledger.Compensation)
}

func TestDownAndUpResumeOnOtherPortsIfNeedBe(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	var before, after devnet.Status
	h.runJSON(&before, "gpnet", "up", "--line", "3")
	h.attach()
	h.pay("alice", "bob", 50_000)
	balances := h.balances()
	require.Contains(t, h.run("gpnet", "up"), "already running")
	require.Contains(t, h.refused("gpnet", "up", "--gamma", "0.002"), "gamma 0.001, not 0.002")

	h.run("gpnet", "down")
	require.Contains(t, h.refused("gpnet", "mine", "1"), "is not running")
	require.Contains(t, h.refused("gpnet", "up", "--line", "4"), "3 nodes, not 4")
	for _, address := range []string{before.Btcd.RPC, before.Nodes[1].Peer, before.Nodes[2].RPC} {
		// If this fails, another test has taken the port, which does as well.
		if squatter, err := net.Listen("tcp", address); err == nil {
			defer squatter.Close()
		}
	}

	require.NotContains(t, h.run("gpnet", "up"), "Warning")
	h.runJSON(&after, "gpnet", "status")
	require.Equal(t, before.Height, after.Height)
	require.Equal(t, before.Nodes[1].PubKey, after.Nodes[1].PubKey)
	require.NotEqual(t, before.Nodes[1].Peer, after.Nodes[1].Peer)
	h.attach()
	require.Equal(t, balances, h.balances())
	h.pay("bob", "alice", 20_000)
	h.closeAndAudit()

	notes := filepath.Join(h.dir, "notes.txt")
	h.must(os.WriteFile(notes, nil, 0o600))
	h.run("gpnet", "down", "--wipe")
	left, err := filepath.Glob(filepath.Join(h.dir, "*"))
	h.must(err)
	require.Equal(t, []string{notes}, left)
}

func TestProcessesComeAndGoWhileMining(t *testing.T) {
	t.Parallel()
	h := start(t, line(t, 3))
	h.run("gpnet", "kill", "charlie")
	require.Contains(t, h.run("gpnet", "stop", "charlie"), "was already stopped")
	require.Contains(t, h.refused("gpnet", "stop", "eve"), `unknown node "eve"`)
	require.Contains(t, h.refused("gpnet", "mine", "-3"), "-3 is below zero")
	h.run("gpnet", "mine", "3")
	height := h.height()

	h.run("gpnet", "kill", "btcd")
	require.Contains(t, h.refused("gpnet", "start", "charlie"), "btcd is not running")
	h.run("gpnet", "start", "btcd", "charlie")
	require.Equal(t, height, h.height())

	before, err := h.Node("bob").Balance(h.ctx)
	h.must(err)
	h.run("gpnet", "fund", "bob", "0.5btc")
	after, err := h.Node("bob").Balance(h.ctx)
	h.must(err)
	require.EqualValues(t, 50_000_000, after.Wallet-before.Wallet)

	var traffic devnet.TrafficReport
	h.runJSON(&traffic, "gpnet", "traffic", "--count", "20", "--seconds", "60")
	require.Equal(t, 20, traffic.Succeeded, traffic.Failures)
	require.NotEmpty(t, h.run("gpnet", "logs", "charlie", "--follow=false"))
}

func TestFailedStartNamesTheProcessAndLeavesNothingRunning(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	network := line(t, 3)
	// Each is allowed alone, so only the daemon finds the mistake.
	network.Node("charlie").Options = topology.Options{"confirmations": "100"}
	_, err := devnet.Up(h.ctx, devnet.Config{Dir: h.dir, Topology: network, BinDir: binDir, Detach: true})

	var failure *devnet.ProcessError
	require.ErrorAs(t, err, &failure)
	require.Equal(t, "charlie", failure.Name)
	require.ErrorContains(t, err, "confirmations 100")
	stopped, err := devnet.Down(h.ctx, h.dir, false)
	h.must(err)
	require.Zero(t, stopped)

	h.up(line(t, 2))
	h.pay("alice", "bob", 1000)
}

func TestMistakesStartNothing(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	file := filepath.Join(t.TempDir(), "net.yaml")
	h.must(os.WriteFile(file, []byte("nodes: [alice, bob]\nchannels:\n  - [alice, eve]\n"), 0o600))
	for args, want := range map[string]string{
		"up --topology " + file:                `net.yaml:3: "eve" is not listed`,
		"up --line 1":                          "2 to 200 nodes",
		"up --line 3 --topology diamond":       "not both",
		"up --nodes 5":                         "--nodes cuts a graph",
		"up --protocol ptlc":                   "unknown protocol",
		"up --gamma 2":                         "not between 0 and 1",
		"up --rent 1e-6":                       "--rent needs protocol htlc-gp-rent, and the protocol is htlc-gp",
		"compose --protocol htlc --rentblocks": "--rentblocks needs protocol htlc-gp-rent",
		"status":                               "no network in",
		"scenario heist":                       "unknown scenario",
	} {
		require.Contains(t, h.refused("gpnet", strings.Fields(args)...), want)
	}

	// gpnet and gpd alone, as after an install that left btcd out.
	alone := t.TempDir()
	h.must(exec.Command("cp", filepath.Join(binDir, "gpnet"), filepath.Join(binDir, "gpd"), alone).Run())
	cmd := h.command(filepath.Join(alone, "gpnet"), "up")
	cmd.Env = append(cmd.Env, "PATH="+alone, "GOBIN=", "GOPATH="+alone, "GPD_BTCD=")
	_, stderr, err := output(cmd)
	require.Error(t, err)
	require.Contains(t, stderr, "go install github.com/btcsuite/btcd@v0.26.2")
	require.NoDirExists(t, h.dir)
}

func TestTopologyFileIsFollowed(t *testing.T) {
	t.Parallel()
	network, err := topology.Parse("test", []byte(`
gamma: 0.0001
options: {confirmations: 1}
nodes: [alice, hub, bob, loner, {name: eve, misbehave: withhold}]
channels:
  - [alice, hub]
  - {nodes: [hub, eve], balances: [300k, 0]}
  - {nodes: [hub, eve], balances: [200k, 100k]}
  - nodes: [bob, hub]
    balances: [1m, 2m]
    private: true
    policies:
      hub: {base_fee_msat: 7000, fee_ppm: 0, time_lock_delta: 25}
`))
	require.NoError(t, err)
	h := start(t, network)

	balances := h.balances()
	require.EqualValues(t, 12_500_000_000, balances["hub"])
	require.EqualValues(t, 100_000_000, balances["eve"])
	info, err := h.Node("eve").Info(h.ctx)
	h.must(err)
	require.Equal(t, []string{"withhold", "0.0001"}, []string{info.GetMisbehave(), info.GetGamma()})
	graph, err := h.Node("alice").DescribeGraph(h.ctx, &controlv1.DescribeGraphRequest{})
	h.must(err)
	require.Len(t, graph.GetEdges(), 3)

	payment := h.pay("alice", "bob", 10_000)
	hops := payment.GetRoute().GetHops()
	require.EqualValues(t, 7000, payment.GetFeeMsat())
	require.EqualValues(t, 25, hops[0].GetExpiry()-hops[1].GetExpiry())
}

func TestDemoLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	var result scenario.Result
	h.runJSON(&result, "gpnet", "demo")
	require.True(t, result.OK)
	require.Equal(t, scenario.Gain{Payments: 100_000_000, Disputes: -240_003_520}, result.Nodes[3].Expected)
	require.Len(t, result.Transactions, 3)
	require.Empty(t, h.temporaryNetworks())
}

func TestInterruptedDemoLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	cmd := h.command("gpnet", "demo")
	stdout, err := cmd.StdoutPipe()
	h.must(err)
	h.must(cmd.Start())
	for lines := bufio.NewScanner(stdout); !strings.HasPrefix(lines.Text(), "Opening"); {
		require.True(t, lines.Scan(), "the demo ended early")
	}
	network, err := devnet.Open(h.temporaryNetworks()[0])
	h.must(err)
	defer network.Close()
	pids := []int{network.PID(devnet.Btcd), network.PID("alice"), network.PID("bob")}
	require.NotContains(t, pids, 0)

	h.must(cmd.Process.Signal(os.Interrupt))
	require.Error(t, cmd.Wait())
	for _, pid := range pids {
		require.ErrorIs(t, syscall.Kill(pid, 0), syscall.ESRCH)
	}
	require.Empty(t, h.temporaryNetworks())
}

func (h *harness) temporaryNetworks() []string {
	dirs, err := filepath.Glob(filepath.Join(filepath.Dir(h.dir), "gpnet-*"))
	h.must(err)
	return dirs
}

// Provision must be safe to repeat, since a container may die in the middle of it.
func TestProvisionCarriesOnWhereItStopped(t *testing.T) {
	t.Parallel()
	h := start(t, line(t, 3))
	before, err := h.Audit(h.ctx)
	h.must(err)
	path := filepath.Join(h.dir, "network.json")
	text, err := os.ReadFile(path)
	h.must(err)
	require.Contains(t, string(text), `"provisioned": true`)
	text = []byte(strings.Replace(string(text), `"provisioned": true`, `"external": true`, 1))
	elsewhere := t.TempDir()
	h.must(os.WriteFile(filepath.Join(elsewhere, "network.json"), text, 0o600))
	for _, name := range []string{"network.topology.yaml", "btcd", "alice", "charlie", "bob"} {
		h.must(os.Symlink(filepath.Join(h.dir, name), filepath.Join(elsewhere, name)))
	}

	external, err := devnet.Open(elsewhere)
	h.must(err)
	defer external.Close()
	h.must(external.Provision(h.ctx))
	after, err := external.Audit(h.ctx)
	h.must(err)
	require.Equal(t, before, after)
	require.ErrorContains(t, external.Stop(h.ctx, "bob"), "does not run this network's processes")
}

func TestBenchCountsWhatItPaid(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	for _, shape := range [][]string{{"--after", "20"}, {"--hub", "4", "--protocol", "htlc"}, {"--protocol", "htlc-gp-rent"}} {
		r := h.reply(h.run("gpnet", append([]string{"bench", "--json", "--concurrency", "1,10", "--seconds", "0.3"}, shape...)...))
		require.Equal(t, "true 0 0", r.row("payee_balance_verified", "phases.1.failed", "phases.10.failed"))
		// One payment comes before all others, and one after the restart.
		require.Equal(t, r.num("payments_before")+r.num("phases.1.settled")+r.num("phases.10.settled")+2, r.num("settled_total"))
	}
	require.Contains(t, h.refused("gpnet", "bench", "--hops", "21"), "1 to 20 hops")
	require.Contains(t, h.refused("gpnet", "bench", "--held", "240"), "0 to 239 payments can be held")
	require.Contains(t, h.refused("gpnet", "bench", "--held", "1", "--hub", "4"), "not on a hub")
}

func TestBenchCountsTheSignaturesOfAJam(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	r := h.reply(h.run("gpnet", "bench", "--json", "--concurrency", "1", "--seconds", "0.2", "--held", "10"))
	require.Equal(t, "true 0 10", r.row("payee_balance_verified", "phases.1.failed", "payments_held"))
	// Each of two channels has three rounds. A round signs both commitments and five second stages for
	// each held payment, and the three together seven for the honest one. The invoice is one more.
	require.EqualValues(t, 2*(3*(2+5*10)+7)+1, r.num("phases.1.signatures_per_payment"))
}
