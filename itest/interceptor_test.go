package itest

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/client"
	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// findPython skips the test if no Python has gRPC, except in CI.
func findPython(t *testing.T) string {
	// Debian's packages are for its own Python, which may not be the first in PATH.
	for _, name := range []string{"python3", "/usr/bin/python3"} {
		if path, err := exec.LookPath(name); err == nil && exec.CommandContext(t.Context(), path, "-c", "import grpc, grpc_tools.protoc").Run() == nil {
			return path
		}
	}
	const reason = "the interceptor's examples need Python's gRPC: install python3-grpcio and python3-grpc-tools"
	if os.Getenv("CI") == "true" {
		t.Fatal(reason)
	}
	t.Skip(reason)
	return ""
}

func (h *harness) exampleCommand(python, script string, args ...string) *exec.Cmd {
	path, err := filepath.Abs(filepath.Join("../examples/interceptor", script))
	h.must(err)
	return h.command(python, append([]string{"-B", path}, args...)...)
}

// example is a Python program that intercepts.
type example struct {
	h     *harness
	cmd   *exec.Cmd
	lines *bufio.Scanner
}

func (h *harness) startExample(python, script string, args ...string) *example {
	cmd := h.exampleCommand(python, script, args...)
	out, err := cmd.StdoutPipe()
	h.must(err)
	cmd.Stderr = cmd.Stdout
	h.must(cmd.Start())
	e := &example{h, cmd, bufio.NewScanner(out)}
	h.t.Cleanup(e.kill)
	e.says("ready")
	return e
}

func (e *example) says(text string) {
	e.h.t.Helper()
	require.True(e.h.t, e.lines.Scan(), "the example ended before it said %q", text)
	require.Contains(e.h.t, e.lines.Text(), text)
}

func (e *example) kill() {
	_ = e.cmd.Process.Kill() // It may have ended already.
	_ = e.cmd.Wait()
}

func (h *harness) send(from, to *devnet.Node, value penalty.Sat) (hash string) {
	h.t.Helper()
	hash, err := from.Send(h.ctx, to, value.MSat(), nil)
	h.must(err)
	return hash
}

func TestInterceptorExamples(t *testing.T) {
	t.Parallel()
	python := findPython(t)
	h := start(t, line(t, 3))
	sender, forwarder, payee := h.Nodes()[0], h.Nodes()[1], h.Nodes()[2]
	home := filepath.Join(h.dir, forwarder.Name)
	address, err := os.ReadFile(filepath.Join(home, "rpc.addr"))
	h.must(err)
	byHand := []string{"--rpcserver", strings.TrimSpace(string(address)), "--tlscertpath", filepath.Join(home, "tls.cert"), "--macaroonpath"}

	attack := h.startExample(python, "hold_large.py", "--node", payee.Name, "--over", "5000", "--seconds", "0")
	defence := h.startExample(python, "limit_per_peer.py", append(byHand, filepath.Join(home, "admin.macaroon"), "--limit", "1")...)
	for want, args := range map[string][]string{
		"ALREADY_EXISTS":    {"--node", payee.Name},
		"PERMISSION_DENIED": append(byHand, filepath.Join(home, "readonly.macaroon")),
		"no node 'nobody'":  {"--node", "nobody"},
	} {
		_, stderr, err := output(h.exampleCommand(python, "hold_large.py", args...))
		require.Error(t, err)
		require.Contains(t, stderr, want)
	}

	h.pay(sender.Name, payee.Name, 5000)
	h.balances()
	large := h.send(sender, payee, 5001)
	attack.says("holding " + large)
	refused, err := sender.Pay(h.ctx, payee, 1_000_000, nil)
	h.must(err)
	require.Equal(t, controlv1.PaymentStatus_PAYMENT_STATUS_FAILED, refused.GetStatus())
	require.Contains(t, refused.GetFailureReason(), "declined")
	defence.says("rejected " + refused.GetPaymentHash() + " from " + sender.PubKey())
	h.must(sender.PaymentIs(large, controlv1.PaymentStatus_PAYMENT_STATUS_IN_FLIGHT)(h.ctx))

	attack.kill()
	h.wait("the dead program's hold to end", sender.PaymentIs(large, succeeded))
	h.balances()

	attack = h.startExample(python, "hold_large.py", "--node", payee.Name, "--seconds", "0.5")
	began := time.Now()
	attack.says("holding " + h.pay(sender.Name, payee.Name, 10_000).GetPaymentHash())
	require.GreaterOrEqual(t, time.Since(began), 500*time.Millisecond)
	h.balances()

	h.must(attack.cmd.Process.Signal(syscall.SIGSTOP))
	h.pay(sender.Name, payee.Name, 10_000)
	h.closeAndAudit()
}

// holdNext has a node hold the next payment that reaches it.
func (h *harness) holdNext(node *devnet.Node, send func() string) (hash string, attempt *controlv1.InterceptedAttempt) {
	h.t.Helper()
	conn, err := client.Dial(client.InDataDir("", filepath.Join(h.dir, node.Name)))
	h.must(err)
	h.t.Cleanup(func() { conn.Close() })
	stream, err := controlv1.NewInterceptorServiceClient(conn.Conn()).Intercept(h.ctx)
	h.must(err)
	setup := &controlv1.InterceptSetup{Watch: controlv1.Watch_WATCH_PAYMENT, TimeoutMs: 10_000}
	h.must(stream.Send(&controlv1.InterceptRequest{Body: &controlv1.InterceptRequest_Setup{Setup: setup}}))
	_, err = stream.Recv()
	h.must(err)
	hash = send()
	next, err := stream.Recv()
	h.must(err)
	attempt = next.GetAttempt()
	require.Equal(h.t, hash, attempt.GetPaymentHash())
	h.must(stream.Send(&controlv1.InterceptRequest{Body: &controlv1.InterceptRequest_Verdict{Verdict: &controlv1.InterceptVerdict{
		Id: attempt.GetId(), Checkpoint: attempt.GetCheckpoint(), Action: controlv1.InterceptAction_INTERCEPT_ACTION_HOLD,
	}}}))
	return hash, attempt
}

func TestInterceptorsHoldEndsByItself(t *testing.T) {
	t.Parallel()
	h := start(t, withRent(line(t, 2)))
	sender, payee := h.Nodes()[0], h.Nodes()[1]
	send := func() string { return h.send(sender, payee, 10_000) }

	hash, _ := h.holdNext(payee, send)
	h.run("gpnet", "kill", payee.Name)
	h.run("gpnet", "start", payee.Name)
	h.wait("the restart to end the hold", sender.PaymentIs(hash, succeeded))

	hash, attempt := h.holdNext(payee, send)
	require.Equal(t, attempt.GetIncoming().GetExpiry()-12, attempt.GetHoldUntilHeight())
	h.run("gpnet", "mine", strconv.Itoa(int(attempt.GetHoldUntilHeight()-attempt.GetHeight()-1)))
	h.must(sender.PaymentIs(hash, controlv1.PaymentStatus_PAYMENT_STATUS_IN_FLIGHT)(h.ctx))
	h.run("gpnet", "mine", "1")
	h.wait("the deadline to end the hold", sender.PaymentIs(hash, succeeded))

	h.run("gpcli", "--node", payee.Name, "misbehave", "hold", "--over", "5k", "--for", "300ms")
	require.Contains(t, h.run("gpcli", "--node", payee.Name, "getinfo"), "hold over=5000 for=300ms")
	require.Contains(t, h.refused("gpcli", "--node", payee.Name, "misbehave", "no-sign", "--for", "1m"), `no-sign takes no "for"`)
	h.balances()
	h.closeAndAudit()
}
