package live

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/internal/safetext"
)

const (
	// readyTimeout is how long a program may take to print its first line.
	readyTimeout = time.Minute
	keptOutput   = 1000
)

// startPrograms runs the user's interceptors, and waits until each says that it is ready.
func (e *engine) startPrograms(s *lab.Spec) error {
	for i, node := range e.network.Nodes() {
		program := s.Defence.Program()
		if i >= len(s.Topology.Nodes) {
			program = s.Attack.Program()
		}
		if program == "" {
			continue
		}
		select {
		case <-e.startProgram(program, s.Dir, node.Name):
		case <-e.life.Done():
			return context.Cause(e.life)
		case <-time.After(readyTimeout):
			return fmt.Errorf("the program %q at %s has printed no line in %v: it must print one once it intercepts", program, node.Name, readyTimeout)
		}
	}
	return nil
}

// startProgram ends the run if the program ends, since the rest would be measured without it.
func (e *engine) startProgram(program, dir, node string) (ready <-chan struct{}) {
	cmd := shell(e.life, program, "--node", node)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "GPNET_DIR="+e.network.Dir)
	spoke, complaints := make(chan struct{}), new(tail)
	cmd.Stdout, cmd.Stderr = onLine(sync.OnceFunc(func() { close(spoke) })), complaints
	e.begin(func() error {
		leash, held, err := os.Pipe()
		if err != nil {
			return err
		}
		defer leash.Close()
		defer held.Close()
		cmd.ExtraFiles = []*os.File{leash}
		err = cmd.Run()
		return fmt.Errorf("the program %q at %s has ended (%v): %s", program, node, cmp.Or[any](err, "with no error"), safetext.Line(strings.TrimSpace(string(*complaints))))
	})
	return spoke
}

// shell gives a command whose children end with it. All end too once the pipe in its
// first extra file is closed, as it is when this process is killed.
func shell(ctx context.Context, program string, args ...string) *exec.Cmd {
	const watch = "{ read -r _ <&3; kill -s KILL 0; } >/dev/null 2>&1 &\n"
	cmd := exec.CommandContext(ctx, "sh", append([]string{"-c", watch + program + ` "$@"`, "sh"}, args...)...)
	cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Setpgid: true}, time.Second
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	return cmd
}

// onLine is called at the end of each line that is written to it.
type onLine func()

func (f onLine) Write(p []byte) (int, error) {
	if bytes.ContainsRune(p, '\n') {
		f()
	}
	return len(p), nil
}

// tail keeps the end of what is written to it.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	*t = append(*t, p...)
	*t = (*t)[max(len(*t)-keptOutput, 0):]
	return len(p), nil
}
