package itest

import (
	"bufio"
	"context"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// copied gives a harness on a copy of the network's directory.
func (h *harness) copied(flags string) *harness {
	h.t.Helper()
	other := newHarness(h.t)
	out, err := exec.Command("cp", flags, h.dir, other.dir).CombinedOutput()
	require.NoError(h.t, err, "%s", out)
	return other
}

// resume runs `gpnet up`, which must have nothing to warn of.
func (h *harness) resume(args ...string) (status devnet.Status) {
	h.t.Helper()
	require.NotContains(h.t, h.run("gpnet", append([]string{"up"}, args...)...), "Warning")
	h.attach()
	h.runJSON(&status, "gpnet", "status")
	return status
}

// paysAlone requires that a payment settles, and that no channel has begun to close.
func (h *harness) paysAlone() {
	h.t.Helper()
	before := h.balances()
	h.pay("alice", "bob", 1000)
	require.Equal(h.t, before["bob"]+1_000_000, h.balances()["bob"])
	h.must(h.Mine(h.ctx, 1))
	h.requireNoClose()
}

// countCalls listens where a network did, and counts who comes.
func countCalls(t *testing.T, calls *atomic.Int32, addresses ...string) {
	for _, address := range addresses {
		listener, err := net.Listen("tcp", address)
		if err != nil {
			continue // another test's network has the port
		}
		t.Cleanup(func() { listener.Close() })
		go func() {
			for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
				calls.Add(1)
				conn.Close()
			}
		}()
	}
}

func TestCopiesOfANetworkStayApart(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	h.resume("--line", "2")
	h.run("gpnet", "down")
	stale, linked := h.copied("-a"), h.copied("-al")
	running := h.resume()
	h.paysAlone()
	h.must(h.Settle(h.ctx))
	live, liveLinks := h.copied("-a"), h.copied("-al")

	// Until it starts, a copy has the original's pids, addresses and credentials.
	for _, other := range []*harness{stale, live, liveLinks} {
		var status devnet.Status
		other.runJSON(&status, "gpnet", "status")
		require.Zero(t, status.Height)
		require.Zero(t, status.Nodes[0].PID)
		for _, command := range []string{"mine", "fund bob 1m", "traffic"} {
			require.Contains(t, other.refused("gpnet", strings.Fields(command)...), "is not running: start it with `gpnet up`")
		}
		require.Contains(t, other.refused("gpcli", "--node", "bob", "stop"), "is stopped")
		require.Contains(t, other.refused("gpcli", "--datadir", status.Nodes[0].DataDir, "stop"), "is stopped")
		other.attach()
		_, err := other.Node("bob").Stop(h.ctx, &controlv1.StopRequest{})
		require.EqualError(t, err, "bob: not running: start it with `gpnet start bob`")
		require.Error(t, other.MineAtOnce(h.ctx, 1))
		require.Contains(t, other.run("gpnet", "kill", "alice", "btcd"), "was already stopped")
		require.Contains(t, other.run("gpnet", "down"), "Stopped 0 processes")
	}
	liveLinks.run("gpnet", "down", "--wipe")
	require.Equal(t, running.Height+1, h.height())
	require.Equal(t, running.Nodes[0].PID, h.PID("alice"))

	// With bob away, the original's alice would take any bob who calls.
	h.run("gpnet", "stop", "bob")
	for _, other := range []*harness{stale, linked, live} {
		other.resume()
		other.paysAlone()
		other.run("gpnet", "down")
	}
	require.Contains(t, h.refused("gpcli", "--node", "alice", "connect", "bob"), "bob is not running")
	h.run("gpnet", "start", "bob")
	h.paysAlone()

	// Whoever has a network's old ports hears nothing from it.
	h.run("gpnet", "down")
	var calls atomic.Int32
	countCalls(t, &calls, running.Btcd.RPC, running.Nodes[0].Peer, running.Nodes[0].RPC, running.Nodes[1].Peer, running.Nodes[1].RPC)
	require.Contains(t, h.refused("gpcli", "--node", "bob", "getinfo"), "is stopped")
	h.run("gpnet", "start", "btcd")
	h.run("gpnet", "start", "alice")
	h.resume()
	h.paysAlone()
	require.Zero(t, calls.Load())
}

// processesOf lists the command lines that name a directory.
func processesOf(t testing.TB, dir string) (lines []string) {
	out, err := exec.Command("ps", "-ww", "-Ao", "args=").Output()
	require.NoError(t, err)
	for line := range strings.Lines(string(out)) {
		if strings.Contains(line, dir) {
			lines = append(lines, line)
		}
	}
	return lines
}

func (h *harness) waitForProcesses(dir string, count int) {
	h.t.Helper()
	h.wait(fmt.Sprintf("%d processes of %s", count, dir), func(context.Context) error {
		if found := processesOf(h.t, dir); len(found) != count {
			return fmt.Errorf("there are %q", found)
		}
		return nil
	})
}

func TestProcessesFollowTheirDirectoryAndEndWithIt(t *testing.T) {
	t.Parallel()
	const processes = 4 // two nodes, btcd and the keeper
	h, moved := newHarness(t), newHarness(t)
	h.resume("--line", "2")
	require.Len(t, processesOf(t, h.dir), processes)

	h.must(os.Rename(h.dir, moved.dir))
	moved.attach()
	moved.run("gpnet", "kill", "btcd")
	require.Contains(t, moved.refused("gpnet", "traffic"), "btcd is not running: start it with `gpnet start btcd`")
	require.Contains(t, moved.run("gpnet", "status"), "`gpnet start btcd`")
	moved.run("gpnet", "start", "btcd")
	moved.paysAlone()
	require.NoDirExists(t, h.dir)

	h.must(os.RemoveAll(filepath.Join(moved.dir, "bob")))
	h.waitForProcesses(filepath.Join(h.dir, "bob"), 0)
	require.Contains(t, moved.refused("gpnet", "start", "bob"), "bob has lost its seed")
	require.NotZero(t, moved.PID("alice"))

	h.must(os.RemoveAll(moved.dir))
	moved.run("gpnet", "up", "--line", "2")
	// What still works on the old network, such as a long `gpnet mine`, must leave the new one alone.
	require.Error(t, moved.MineAtOnce(h.ctx, 1))
	require.ErrorContains(t, moved.Kill(h.ctx, "alice"), "another has taken its place")
	moved.attach()
	h.waitForProcesses(h.dir, 0)
	h.waitForProcesses(moved.dir, processes)
	moved.paysAlone()

	moved.run("gpnet", "down")
	require.Empty(t, processesOf(t, moved.dir))
	moved.run("gpnet", "start", "btcd")
	h.must(os.RemoveAll(moved.dir))
	h.waitForProcesses(moved.dir, 0)
}

func TestANetworkStaysInsideADirectoryOfAnyName(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	work := filepath.Dir(h.dir)
	name := "-net$2 ${HOME}%s#;='\"*[a]?\\~é\xff"
	long := name + strings.Repeat("d", 200)
	h.dir = filepath.Join(work, long)
	bystander := filepath.Join(work, "-net ")
	h.must(os.Mkdir(bystander, 0o700))
	h.must(os.Symlink(long, filepath.Join(work, "link")))

	h.run("gpnet", "--dir", long+"/", "up", "--line", "2")
	require.DirExists(t, filepath.Join(h.dir, "btcd", "data", "regtest"))
	require.Contains(t, h.run("gpnet", "--dir", "link", "down"), "Stopped 3 processes")
	require.NotContains(t, h.run("gpnet", "--dir", "link", "up"), "copy")
	h.run("gpcli", "--dir", long, "--node", "alice", "getinfo")

	require.Contains(t, h.refused("gpnet", "--dir", "", "down", "--wipe"), "--dir is empty")
	require.Contains(t, h.refused("gpcli", "--dir", "", "--node", "alice", "stop"), "--dir is empty")
	inner := filepath.Join(h.dir, "alice", "backup", "network.json")
	h.must(os.Mkdir(filepath.Dir(inner), 0o700))
	h.must(os.WriteFile(inner, nil, 0o600))
	require.Contains(t, h.refused("gpnet", "down", "--wipe"), "holds another network")
	h.must(os.Remove(inner))

	require.Contains(t, h.run("gpnet", "--dir", "link", "down", "--wipe"), "Stopped 3 processes")
	var left []string
	h.must(filepath.WalkDir(work, func(path string, _ fs.DirEntry, err error) error {
		left = append(left, path)
		return err
	}))
	require.ElementsMatch(t, []string{work, bystander, filepath.Join(work, "link"), h.dir}, left)
}

func TestAnotherBtcdWorksOrSaysWhyNot(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	up := func(script string) (string, error) {
		path := filepath.Join(t.TempDir(), "my-btcd")
		if script != "" {
			// A shell writes it, since a file that this process had open may still be busy.
			h.must(exec.Command("sh", "-c", `printf '#!/bin/sh\n%s\n' "$1" > "$0" && chmod +x "$0"`, path, script).Run())
		}
		cmd := h.command("gpnet", "up", "--line", "2")
		cmd.Env = append(cmd.Env, "GPD_BTCD="+path)
		_, stderr, err := output(cmd)
		return stderr, err
	}
	for script, want := range map[string]string{
		"":       "GPD_BTCD names no program",
		"exit 0": "does not answer --version as btcd does",
		`[ $1 = --version ] && echo btcd version 0.23.4-beta; exit 1`: "is btcd v0.23.4, and gpnet is tested with v0.26.2",
	} {
		stderr, err := up(script)
		require.Error(t, err)
		require.Contains(t, stderr, want)
	}
	stderr, err := up(filepath.Join(binDir, "btcd") + ` "$@"; echo ended`)
	require.NoError(t, err, stderr)
	require.NotContains(t, h.run("gpnet", "down"), "slow to stop")
	require.Empty(t, processesOf(t, h.dir))
}

func TestBenchNamesAProcessThatDies(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	cmd := h.command("gpnet", "bench", "--hops", "1", "--concurrency", "1", "--seconds", "600")
	var stderr strings.Builder
	cmd.Stderr = &stderr
	stdout, err := cmd.StdoutPipe()
	h.must(err)
	h.must(cmd.Start())
	for lines := bufio.NewScanner(stdout); !strings.HasPrefix(lines.Text(), "Paying"); {
		require.True(t, lines.Scan(), "the benchmark ended early")
	}
	h.run("gpnet", "--dir", h.temporaryNetworks()[0], "kill", "bob")
	require.Error(t, cmd.Wait())
	require.Contains(t, stderr.String(), "bob failed: it ended unexpectedly")
	require.Empty(t, h.temporaryNetworks())
}

// A node outside the network has its channels with the original.
func TestACopyDoesNotDialOutsiders(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	h.resume("--line", "2")
	dir := t.TempDir()
	outsider := h.command("gpd", h.daemonFlags(dir)...)
	h.must(outsider.Start())
	var uri string
	h.wait("the outsider", func(context.Context) error {
		stdout, _, err := output(h.command("gpcli", "--datadir", dir, "getinfo", "--json"))
		if err == nil {
			uri = h.reply(stdout).str("uris.0")
		}
		return err
	})
	h.run("gpcli", "--node", "alice", "connect", uri)
	h.run("gpnet", "down")
	h.must(outsider.Process.Kill())
	require.Error(t, outsider.Wait())

	var calls atomic.Int32
	_, address, _ := strings.Cut(uri, "@")
	countCalls(t, &calls, address)
	other := h.copied("-a")
	other.resume()
	other.paysAlone()
	require.Zero(t, calls.Load())

	h.resume()
	key, _, _ := strings.Cut(uri, "@")
	h.run("gpcli", "--node", "alice", "disconnect", key) // fails for a peer that she has forgotten
}
