// Package regtesttest gives a test a btcd of its own.
package regtesttest

import (
	"context"
	"debug/buildinfo"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/regtest"
)

const startTimeout = time.Minute

// Binary is the path of the btcd that go.mod pins: bin/btcd if that is the right
// version, and otherwise one built into Go's cache.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := binary()
	require.NoError(t, err)
	return path
}

var binary = sync.OnceValues(func() (string, error) {
	mod, err := goOutput("env", "GOMOD")
	if err != nil {
		return "", err
	}
	built := filepath.Join(filepath.Dir(mod), "bin", "btcd")
	if info, err := buildinfo.ReadFile(built); err == nil && info.Main.Version == regtest.Version {
		return built, nil
	}
	return goOutput("tool", "-n", "btcd")
})

func goOutput(args ...string) (string, error) {
	var stderr strings.Builder
	cmd := exec.Command("go", args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%v: %w: %s", cmd, err, &stderr)
	}
	return strings.TrimSpace(string(out)), nil
}

// Btcd is a process that ends with its test, and a client for it.
type Btcd struct {
	*regtest.Client
	Setup *regtest.Setup

	t      testing.TB
	cmd    *exec.Cmd
	exited context.Context
}

// New starts a btcd with an empty chain.
func New(t testing.TB) *Btcd {
	t.Helper()
	setup, err := regtest.Prepare(regtest.Config{Dir: t.TempDir()})
	require.NoError(t, err)
	b := &Btcd{Client: regtest.NewClient(setup.Endpoint(), setup.Dir), Setup: setup, t: t}
	t.Cleanup(func() {
		b.Close()
		b.Kill()
	})
	b.Start()
	return b
}

// Start runs btcd again after Kill, on the same port. Its chain is empty until
// Replay.
func (b *Btcd) Start() {
	b.t.Helper()
	log, err := os.Create(filepath.Join(b.Setup.Dir, "output.log"))
	require.NoError(b.t, err)
	defer log.Close()
	cmd := b.Setup.Command(Binary(b.t))
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, diesWithParent()

	exited, markExited := context.WithCancel(context.Background())
	started := make(chan error)
	go func() {
		defer markExited()
		regtest.HideHome()
		started <- cmd.Start()
		_ = cmd.Wait() // it is killed, or its log says why it ended
	}()
	require.NoError(b.t, <-started)
	b.cmd, b.exited = cmd, exited

	ctx, cancel := context.WithTimeout(exited, startTimeout)
	defer cancel()
	if err := b.WaitReady(ctx); err != nil {
		output, _ := os.ReadFile(log.Name())
		b.t.Fatalf("btcd did not start: %v\n%s", err, output)
	}
}

// Kill ends the process, and with it the mempool.
func (b *Btcd) Kill() {
	if b.cmd != nil {
		_ = b.cmd.Process.Kill() // it may have ended already
		<-b.exited.Done()
	}
}

// Restart gives a new process with the same chain and an empty mempool.
func (b *Btcd) Restart() {
	b.t.Helper()
	b.Kill()
	b.Start()
	require.NoError(b.t, b.Replay(b.t.Context()))
}

// MustMine adds n blocks or fails the test.
func (b *Btcd) MustMine(n int) {
	b.t.Helper()
	_, err := b.Mine(b.t.Context(), n)
	require.NoError(b.t, err)
}
