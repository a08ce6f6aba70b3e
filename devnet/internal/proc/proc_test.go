package proc

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func start(t *testing.T, script string) (Process, context.Context) {
	p := Process{Dir: t.TempDir(), Program: "sh"}
	child, err := p.Start(exec.Command("sh", "-c", script), Options{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, p.Kill()) })
	return p, child.Life
}

func waitReady(t *testing.T, p Process) {
	require.Eventually(t, func() bool {
		text, _, _ := p.Tail(1)
		return text == "ready\n"
	}, 10*time.Second, time.Millisecond)
}

func TestStopKillsAProgramThatIgnoresSIGTERM(t *testing.T) {
	p, life := start(t, "trap '' TERM; echo ready; exec sleep 60")
	waitReady(t, p)
	require.NotZero(t, p.PID())
	require.NoError(t, p.Stop(10*time.Millisecond))
	require.Zero(t, p.PID())
	require.EqualError(t, context.Cause(life), "signal: killed")
}

func TestReusedPIDIsLeftAlone(t *testing.T) {
	stranger, life := start(t, "exec sleep 60")
	stale := Process{Dir: t.TempDir(), Program: "sh"}
	require.NoError(t, os.WriteFile(stale.PIDPath(), fmt.Appendln(nil, stranger.PID()), 0o600))

	require.Zero(t, stale.PID())
	require.NoError(t, stale.Kill())
	require.NotZero(t, stranger.PID())
	require.NoError(t, life.Err())
}

func TestPIDThatDoesNotHoldTheLockIsLeftAlone(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs /proc")
	}
	stranger, life := start(t, "exec sleep 60")
	// As when the program runs in a container, where it has another pid.
	hidden := Process{Dir: t.TempDir(), Program: "sh"}
	held, err := hidden.claim()
	require.NoError(t, err)
	defer held.Close()
	_, err = fmt.Fprintln(held, stranger.PID())
	require.NoError(t, err)

	file := hidden.Open()
	defer file.Close()
	require.ErrorContains(t, file.signal(syscall.SIGKILL, 50*time.Millisecond), "another container")
	require.NoError(t, life.Err())
}

func TestStopReachesTheProgramBehindAScript(t *testing.T) {
	p, _ := start(t, "sleep 600 & echo ready; wait")
	waitReady(t, p)
	require.NoError(t, p.Stop(time.Minute))
	require.Zero(t, p.PID())
}

func TestExitStatusAndEndOfLog(t *testing.T) {
	p, life := start(t, "seq 5000; exit 3")
	<-life.Done()
	require.EqualError(t, context.Cause(life), "exit status 3")
	text, _, err := p.Tail(2)
	require.NoError(t, err)
	require.Equal(t, "4999\n5000\n", text)
}

// The test runs itself as a parent that starts two programs and exits at once.
func TestOnlyADetachedProgramOutlivesItsParent(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("needs the parent-death signal")
	}
	const parentEnv = "PROC_TEST_PARENT"
	if dir := os.Getenv(parentEnv); dir != "" {
		for _, name := range strings.Fields("owned detached") {
			_, err := Process{Dir: dir, Program: name}.Start(exec.Command("sleep", "60"), Options{Detach: name == "detached"})
			require.NoError(t, err)
		}
		return
	}
	dir := t.TempDir()
	owned, detached := Process{Dir: dir, Program: "owned"}, Process{Dir: dir, Program: "detached"}
	t.Setenv(parentEnv, dir)
	require.NoError(t, exec.Command(os.Args[0], "-test.run", t.Name()).Run())

	require.Eventually(t, func() bool { return owned.PID() == 0 }, 10*time.Second, time.Millisecond)
	require.NotZero(t, detached.PID())
	require.NoError(t, detached.Stop(10*time.Second))
	require.Zero(t, detached.PID())
}
