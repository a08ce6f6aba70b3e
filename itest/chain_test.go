package itest

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/internal/btcrpc"
	"github.com/htlc-gp/gpd/internal/regtest"
	"github.com/htlc-gp/gpd/penalty"
)

func TestMiningAndFundingThroughReorgsAndOutages(t *testing.T) {
	t.Parallel()
	h := start(t, briefLine(t, 3))
	h.chapter("a large fund", checkLargeFund)
	h.chapter("processes that are away", checkMiningWhileAway)
	h.chapter("a node starts without btcd", checkStartWithoutBtcd)
	h.chapter("a shorter chain", checkShorterChain)
	h.chapter("a forced close is reorged", checkReorgedClose)
	h.chapter("an interrupted run", checkInterruptedMining)
}

func checkLargeFund(h *harness) {
	p, before := h.hold(), h.height()
	require.Regexp(h.t, `must mine \d+ more blocks.*deadline of a contract.*fund at most [\d,]+ sat`, h.refused("gpnet", "fund", "alice", "5000btc"))
	require.Contains(h.t, h.refused("gpnet", "fund", "alice", "20000btc"), "it can pay at most 1,49")
	require.Contains(h.t, h.refused("gpnet", "fund", "alice", "293"), "at least 294 sat")
	require.Equal(h.t, before, h.height())
	p.settle()
	h.wait("the payment to succeed", p.is(succeeded))
	h.balances()

	stdout, stderr, err := output(h.command("gpnet", "fund", "alice", "1000btc", "--json"))
	h.must(err)
	require.EqualValues(h.t, 100_000_000_000, h.reply(stdout).num("amount_sat"))
	require.Contains(h.t, stderr, fmt.Sprintf("must mine %d more blocks", h.height()-before-1))
	h.requireNoClose()
}

func checkMiningWhileAway(h *harness) {
	h.must(h.Stop(h.ctx, "bob"))
	require.Contains(h.t, h.refused("gpnet", "fund", "bob", "1btc"), "bob is not running: start it with `gpnet start bob`")
	h.must(h.Stop(h.ctx, "charlie"))
	require.Contains(h.t, h.refused("gpnet", "fund", "alice", "2000btc"), "charlie and bob do not answer")
	h.must(h.Start(h.ctx, "charlie", "bob"))

	pid := h.PID(devnet.Btcd)
	h.must(syscall.Kill(pid, syscall.SIGSTOP))
	require.Contains(h.t, h.refused("gpnet", "mine"), fmt.Sprintf("btcd is not answering, though its process %d exists", pid))
	h.must(h.Kill(h.ctx, devnet.Btcd))
	for _, args := range [][]string{{"mine"}, {"mine", "--at-once"}, {"fund", "bob", "1btc"}} {
		require.Contains(h.t, h.refused("gpnet", args...), "btcd is not running: start it with `gpnet start btcd`")
	}
	h.must(h.Start(h.ctx, devnet.Btcd))
}

func checkStartWithoutBtcd(h *harness) {
	dir := h.as("bob").status().DataDir
	h.must(h.Stop(h.ctx, "bob"))
	seen, flags := h.height(), h.daemonFlags(dir)
	h.must(h.MineAtOnce(h.ctx, 300))
	h.must(h.Stop(h.ctx, devnet.Btcd))

	bob := h.byHand(flags...)
	bob.logs("gpd started")
	require.Equal(h.t, fmt.Sprint(seen, " false"), bob.json("getinfo").row("block_height", "synced_to_chain"))
	h.must(h.Start(h.ctx, devnet.Btcd))
	bob.until("block_height synced_to_chain", fmt.Sprint(seen+300, " true"), "getinfo")
	bob.logs("waiting for btcd")
	h.must(bob.stop())

	h.must(h.MineAtOnce(h.ctx, 200))
	bob = h.byHand(flags...)
	bob.logs(fmt.Sprintf(`"catching up with the chain" follower=blocks height=%d tip=%d`, seen+301, seen+500))
	bob.logs(fmt.Sprintf(`"caught up with the chain" follower=blocks height=%d`, seen+500))
	h.must(bob.stop())
	h.must(h.Start(h.ctx, "bob"))
}

func checkShorterChain(h *harness) {
	h.must(h.Settle(h.ctx))
	h.must(h.Stop(h.ctx, "alice"))
	height := h.height() - 2
	h.must(h.Chain().Invalidate(h.ctx, height+1))
	h.restartBtcd()
	h.must(h.Start(h.ctx, "alice"))
	require.Equal(h.t, height, h.as("alice").status().Height)
	h.pay("alice", "bob", 1000)
}

func checkReorgedClose(h *harness) {
	h.balances()
	before := h.wealth()
	commitment := h.forceClose("bob", h.funding("charlie", "bob"))
	h.run("gpnet", "mine", "1")
	height := h.height()
	// Charlie's sweep needs one confirmation, and stays in the mempool when that is undone.
	h.must(h.Chain().Invalidate(h.ctx, height))
	require.Equal(h.t, fmt.Sprintf("Mined 1. The height is %d.\n", height), h.run("gpnet", "mine", "1"))
	mined, err := h.Chain().Block(h.ctx, height)
	h.must(err)
	require.Equal(h.t, commitment.TxID(), mined.Transactions[1].TxID())
	h.requireGains(before, map[string]penalty.Sat{"alice": 0, "charlie": 0, "bob": 0})
}

func checkInterruptedMining(h *harness) {
	h.must(h.Stop(h.ctx, "alice", "charlie", "bob"))
	cmd := h.command("gpnet", "mine", "100000", "--at-once")
	stdout, err := cmd.StdoutPipe()
	h.must(err)
	h.must(cmd.Start())
	lines := bufio.NewReader(stdout)
	first, err := lines.ReadString('\n')
	h.must(err)
	require.Regexp(h.t, `^Mined [\d,]+ of 100,000 blocks`, first)
	h.must(cmd.Process.Signal(os.Interrupt))
	rest, err := io.ReadAll(lines)
	h.must(err)
	require.Error(h.t, cmd.Wait())
	require.Contains(h.t, string(rest), "Stopped after")

	height := h.height()
	h.must(h.Kill(h.ctx, devnet.Btcd))
	h.must(h.Start(h.ctx, devnet.Btcd))
	require.Equal(h.t, height, h.height())
}

// The steps are those of docs/chain.md, with paths and ports of the test's own.
func TestNodesOnABtcdThatIsRunByHand(t *testing.T) {
	t.Parallel()
	h, dir := newHarness(t), t.TempDir()
	free, err := net.Listen("tcp", "127.0.0.1:0")
	h.must(err)
	address := free.Addr().String()
	h.must(free.Close())
	endpoint := btcrpc.Endpoint{Host: address, User: "user", Password: "secret", CertPath: filepath.Join(dir, "rpc.cert")}
	rpc := btcrpc.NewClient(endpoint, nil)
	defer rpc.Close()
	btcd := func(flags ...string) *handStarted {
		p := h.startProgram("btcd", append(flags, "--regtest", "--rejectnonstd", "--txindex", "--nolisten", "--rpcuser=user", "--rpcpass=secret",
			"--rpclisten="+address, "--datadir="+dir, "--logdir="+dir, "--rpccert="+endpoint.CertPath, "--rpckey="+filepath.Join(dir, "rpc.key"))...)
		p.logs("RPC server listening")
		return p
	}
	generate := func(blocks int) {
		conn, err := rpc.Conn(h.ctx)
		h.must(err)
		h.must(conn.Call(h.ctx, nil, "generate", blocks))
	}
	flags := func(name string) []string {
		return []string{"--datadir", filepath.Join(dir, name), "--listen", "0", "--rpclisten", "0",
			"--btcd.rpchost", address, "--btcd.rpcuser", "user", "--btcd.rpcpass", "secret", "--btcd.rpccert", endpoint.CertPath}
	}
	require.Contains(t, h.refused("gpd", flags("alice")...), "--btcd.rpccert")

	first := btcd()
	alice, bob := h.byHand(flags("alice")...), h.byHand(flags("bob")...)
	alice.logs("gpd started")
	bob.logs("gpd started")
	h.must(first.stop())
	second := btcd("--miningaddr=" + alice.json("newaddress").str("address"))
	generate(101)
	alice.until("confirmed_balance", "10000000000", "walletbalance")
	alice.json("sendcoins", bob.json("newaddress").str("address"), "1m")
	generate(1)
	bob.until("confirmed_balance", "1000000", "walletbalance")
	alice.json("connect", bob.json("getinfo").str("uris.0"))
	alice.json("openchannel", bob.json("getinfo").str("identity_pubkey"), "5m", "2m")
	h.wait("the channel to open", func(context.Context) error {
		if generate(1); alice.json("getinfo").num("num_graph_policies") < 2 {
			return errors.New("alice does not know both its policies")
		}
		return nil
	})
	for _, node := range []*handStarted{alice, bob} {
		node.until("synced_to_chain", "true", "getinfo")
	}
	require.Equal(t, "succeeded", alice.json("payinvoice", bob.json("addinvoice", "--amt", "1000").str("payment_request")).str("status"))

	height := alice.json("getinfo").num("block_height")
	h.must(second.stop())
	btcd("--miningaddr=" + alice.json("newaddress").str("address"))
	alice.logs("does not have all its blocks back")
	generate(int(height))
	alice.logs("btcd is on another chain")
}

// handStarted is a program that the test runs outside any network.
type handStarted struct {
	h       *harness
	logPath string
	dataDir string
	stop    func() error
}

// byHand starts gpd with flags that begin with its --datadir.
func (h *harness) byHand(flags ...string) *handStarted {
	p := h.startProgram("gpd", flags...)
	p.dataDir = flags[1]
	return p
}

func (h *harness) startProgram(program string, args ...string) *handStarted {
	log, err := os.Create(filepath.Join(h.t.TempDir(), "log"))
	h.must(err)
	defer log.Close()
	cmd := h.command(program, args...)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.Env = append(cmd.Env, "HOME="+filepath.Dir(log.Name()), "USER=test")
	started := make(chan error)
	go func() {
		regtest.HideHome()
		started <- cmd.Start()
	}()
	h.must(<-started)
	stop := sync.OnceValue(func() error {
		_ = cmd.Process.Signal(syscall.SIGTERM) // it may have ended
		return cmd.Wait()
	})
	h.t.Cleanup(func() { _ = stop() })
	return &handStarted{h: h, logPath: log.Name(), stop: stop}
}

func (p *handStarted) logs(words string) {
	p.h.t.Helper()
	p.h.wait("the log to say "+words, func(context.Context) error {
		log, err := os.ReadFile(p.logPath)
		if err == nil && !strings.Contains(string(log), words) {
			return fmt.Errorf("it has:\n%s", log)
		}
		return err
	})
}

func (p *handStarted) json(args ...string) reply {
	p.h.t.Helper()
	return p.h.reply(p.h.run("gpcli", append([]string{"--json", "--datadir", p.dataDir}, args...)...))
}

// until repeats a command until its values at paths, which spaces separate, are want.
func (p *handStarted) until(paths, want string, args ...string) {
	p.h.t.Helper()
	p.h.wait(paths+" to be "+want, func(context.Context) error {
		if got := p.json(args...).row(strings.Fields(paths)...); got != want {
			return fmt.Errorf("it is %s", got)
		}
		return nil
	})
}
