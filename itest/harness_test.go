package itest

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/netdir"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const (
	succeeded = controlv1.PaymentStatus_PAYMENT_STATUS_SUCCEEDED
	griefed   = controlv1.PaymentStatus_PAYMENT_STATUS_GRIEFED

	testTimeout = 5 * time.Minute
	logLines    = 40
)

var (
	// binDir holds gpd, gpcli, gpnet, gpsim and btcd.
	binDir string
	// interrupted ends at SIGINT or SIGTERM, so that tests fail and clean up.
	interrupted context.Context
)

func TestMain(m *testing.M) {
	var stop func()
	interrupted, stop = signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	remove, err := provideBinaries()
	defer remove()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		remove()
		os.Exit(1)
	}
	m.Run()
}

func provideBinaries() (remove func(), err error) {
	if dir := os.Getenv("GPD_BIN"); dir != "" {
		binDir, err = filepath.Abs(dir)
		return func() {}, err
	}
	if binDir, err = os.MkdirTemp("", "gpd-itest-"); err != nil {
		return func() {}, err
	}
	build := exec.CommandContext(interrupted, "go", "build", "-o", binDir+"/",
		"../cmd/gpd", "../cmd/gpcli", "../cmd/gpnet", "../cmd/gpsim", "github.com/btcsuite/btcd")
	build.Stderr = os.Stderr
	return func() { os.RemoveAll(binDir) }, build.Run()
}

// watchSources makes `go test` drop a cached result when a program's source
// changes. It knows only of the files that the test process itself looks at.
var watchSources = sync.OnceValue(func() error {
	return filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != ".." && strings.HasPrefix(entry.Name(), ".") {
			return filepath.SkipDir
		}
		return err // reading a directory records the size and time of each file in it
	})
})

// harness is one test's network directory, and the network in it once there is one.
type harness struct {
	*devnet.Network
	t   testing.TB
	ctx context.Context
	dir string
	// bin holds the programs that the test runs.
	bin string
}

// newHarness gives an empty directory for gpnet. Whatever runs there when the
// test ends is stopped, and a test that failed shows the logs.
func newHarness(t testing.TB) *harness {
	t.Helper()
	require.NoError(t, watchSources())
	ctx, cancel := context.WithTimeout(interrupted, testTimeout)
	h := &harness{t: t, ctx: ctx, dir: filepath.Join(t.TempDir(), "net"), bin: binDir}
	t.Cleanup(func() {
		cancel()
		if t.Failed() {
			h.showLogs()
		}
		if h.Network != nil {
			require.NoError(t, h.Close())
		}
		if _, err := devnet.Down(context.Background(), h.dir, false); !errors.Is(err, netdir.ErrNoNetwork) {
			require.NoError(t, err)
		}
	})
	return h
}

// start brings up a network that the test owns. Nil is the paper's line.
func start(t testing.TB, network *topology.Topology) *harness {
	t.Helper()
	h := newHarness(t)
	h.up(network)
	return h
}

func (h *harness) up(network *topology.Topology) {
	h.t.Helper()
	var err error
	h.Network, err = devnet.Up(h.ctx, devnet.Config{Dir: h.dir, Topology: network, BinDir: binDir})
	require.NoError(h.t, err)
}

// attach opens a network that gpnet started.
func (h *harness) attach() {
	h.t.Helper()
	if h.Network != nil {
		require.NoError(h.t, h.Close())
	}
	var err error
	h.Network, err = devnet.Open(h.dir)
	require.NoError(h.t, err)
}

// using is a view of the same network through other programs.
func (h *harness) using(programs string) *harness {
	other := *h
	other.bin = programs
	return &other
}

func (h *harness) showLogs() {
	network, err := devnet.Open(h.dir)
	if err != nil {
		return
	}
	defer network.Close()
	for _, node := range network.Nodes() {
		var log strings.Builder
		if network.Logs(context.Background(), node.Name, &log, logLines, false) == nil {
			h.t.Logf("the end of %s's log:\n%s", node.Name, &log)
		}
	}
}

func line(t testing.TB, nodes int) *topology.Topology {
	t.Helper()
	network, err := topology.Line(nodes)
	require.NoError(t, err)
	return network
}

// withRent puts a network under htlc-gp-rent, at its defaults.
func withRent(network *topology.Topology) *topology.Topology {
	network.SetProtocol(channel.HTLCGPRent)
	return network
}

// must fails the test on an error.
func (h *harness) must(err error) {
	h.t.Helper()
	require.NoError(h.t, err)
}

func (h *harness) wait(what string, condition func(context.Context) error) {
	h.t.Helper()
	h.must(devnet.Wait(h.ctx, what, condition))
}

// pay sends a payment with the usual mask, which must succeed.
func (h *harness) pay(from, to string, value penalty.Sat) *controlv1.Payment {
	h.t.Helper()
	payment, err := h.Node(from).Pay(h.ctx, h.Node(to), value.MSat(), nil)
	h.must(err)
	require.Equal(h.t, succeeded, payment.GetStatus(), payment.GetFailureReason())
	return payment
}

// balances waits until no contract, lease or bill is left, and gives each node's sum over its channels.
func (h *harness) balances() map[string]penalty.MSat {
	h.t.Helper()
	balances := map[string]penalty.MSat{}
	for _, node := range h.Nodes() {
		h.wait("every contract to end", node.HasContracts(0))
		h.wait("every lease to end", node.HasNoLeases)
		balance, err := node.Balance(h.ctx)
		h.must(err)
		balances[node.Name] = balance.Channels
	}
	return balances
}

// closeAndAudit ends a test: every coin must be in a wallet or have gone to miners.
func (h *harness) closeAndAudit() *devnet.Audit {
	h.t.Helper()
	h.must(h.CloseAll(h.ctx))
	audit, err := h.Audit(h.ctx)
	h.must(err)
	h.must(audit.Check())
	return audit
}

// command is one of the programs, pointed at the test's network.
func (h *harness) command(program string, args ...string) *exec.Cmd {
	if !filepath.IsAbs(program) {
		program = filepath.Join(h.bin, program)
	}
	cmd := exec.CommandContext(h.ctx, program, args...)
	cmd.Dir = filepath.Dir(h.dir)
	cmd.Env = append(os.Environ(), netdir.EnvVar+"="+h.dir, "TMPDIR="+cmd.Dir)
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	return cmd
}

func output(cmd *exec.Cmd) (stdout, stderr string, err error) {
	var out, diagnostics strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &diagnostics
	err = cmd.Run()
	return out.String(), diagnostics.String(), err
}

// run runs a program that must succeed, and gives its output.
func (h *harness) run(program string, args ...string) string {
	h.t.Helper()
	stdout, stderr, err := output(h.command(program, args...))
	require.NoError(h.t, err, "%s %v\n%s%s", program, args, stdout, stderr)
	return stdout
}

// runJSON is run with --json, decoded into result.
func (h *harness) runJSON(result any, program string, args ...string) {
	h.t.Helper()
	stdout := h.run(program, append(args, "--json")...)
	require.NoError(h.t, json.Unmarshal([]byte(stdout), result), stdout)
}

// refused runs a program that must fail with one line, and gives that line.
func (h *harness) refused(program string, args ...string) string {
	h.t.Helper()
	stdout, stderr, err := output(h.command(program, args...))
	require.Error(h.t, err, "%s %v\n%s", program, args, stdout)
	require.Equal(h.t, 1, strings.Count(stderr, "\n"), stderr)
	return stderr
}
