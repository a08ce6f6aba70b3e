// Package proc starts programs, and finds and stops them again from any process.
//
// A program inherits a lock on its pid file and holds it until it ends. The lock
// says whether it runs, so neither a zombie nor a stranger that was given the
// same pid is ever taken for it.
package proc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/htlc-gp/gpd/devnet/internal/flock"
)

const (
	killWait     = 10 * time.Second
	pollInterval = 2 * time.Millisecond
)

// Process is the place of one program, which may or may not be running.
type Process struct {
	// Dir holds PROGRAM.pid and PROGRAM.log.
	Dir, Program string
}

// children maps the pid file of each program that this process started last to
// a channel that closes once it is reaped.
var children sync.Map

// LogPath is the file to which the program's output is appended.
func (p Process) LogPath() string { return filepath.Join(p.Dir, p.Program+".log") }

func (p Process) pidPath() string { return filepath.Join(p.Dir, p.Program+".pid") }

// PID is the program's pid, or zero if it is not running.
func (p Process) PID() int {
	if !flock.Held(p.pidPath()) {
		return 0
	}
	text, _ := os.ReadFile(p.pidPath())
	pid, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return max(pid, 0)
}

// Start runs cmd. A detached program outlives this process; any other is, on
// Linux, killed with it. Start returns a context that ends when the program
// does, with its exit status as the cause.
func (p Process) Start(cmd *exec.Cmd, detach bool) (life context.Context, err error) {
	pidFile, err := p.claim()
	if err != nil {
		return nil, err
	}
	defer pidFile.Close()
	log, err := os.OpenFile(p.LogPath(), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd.Dir, cmd.Stdout, cmd.Stderr = p.Dir, log, log
	cmd.ExtraFiles = append(cmd.ExtraFiles, pidFile)
	// A session of its own keeps the terminal's Ctrl-C from the program.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if !detach {
		dieWithParent(cmd.SysProcAttr)
	}
	if life, err = supervise(cmd); err != nil {
		return nil, err
	}
	children.Store(p.pidPath(), life.Done())
	if _, err := fmt.Fprintln(pidFile, cmd.Process.Pid); err != nil {
		return nil, errors.Join(err, cmd.Process.Kill())
	}
	return life, nil
}

// claim gives the pid file, locked and empty.
func (p Process) claim() (*os.File, error) {
	if err := os.MkdirAll(p.Dir, 0o700); err != nil {
		return nil, err
	}
	file, err := os.OpenFile(p.pidPath(), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	// Whoever asks for the pid holds the lock for an instant.
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if err = flock.Wait(ctx, file); err == nil {
		err = file.Truncate(0)
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

func supervise(cmd *exec.Cmd) (context.Context, error) {
	life, end := context.WithCancelCause(context.Background())
	started := make(chan error)
	go func() {
		// Linux sends the parent-death signal when the starting thread ends.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		started <- err
		if err == nil {
			_ = cmd.Wait() // the state below says the same
			err = errors.New(cmd.ProcessState.String())
		}
		end(err)
	}()
	return life, <-started
}

// Stop sends SIGTERM, then SIGKILL after grace, and returns once the program is gone.
func (p Process) Stop(grace time.Duration) error {
	if p.signal(syscall.SIGTERM, grace) == nil {
		return nil
	}
	return p.Kill()
}

// Kill sends SIGKILL, and returns once the program is gone.
func (p Process) Kill() error { return p.signal(syscall.SIGKILL, killWait) }

func (p Process) signal(signal syscall.Signal, wait time.Duration) error {
	pid := p.PID()
	if pid != 0 {
		if err := syscall.Kill(pid, signal); err != nil && !errors.Is(err, syscall.ESRCH) {
			return fmt.Errorf("cannot signal %s (pid %d): %w", p.Program, pid, err)
		}
	}
	deadline := time.Now().Add(wait)
	for pid != 0 && p.PID() == pid {
		if time.Now().After(deadline) {
			return fmt.Errorf("%s (pid %d) still runs after %v", p.Program, pid, wait)
		}
		time.Sleep(pollInterval)
	}
	if reaped, ours := children.LoadAndDelete(p.pidPath()); ours {
		select {
		case <-reaped.(<-chan struct{}):
		case <-time.After(time.Until(deadline)):
		}
	}
	return nil
}

// Tail gives the last lines of the log, and the log's size.
func (p Process) Tail(lines int) (text string, size int64, err error) {
	const lineSize = 1024
	file, err := os.Open(p.LogPath())
	if err != nil {
		return "", 0, err
	}
	defer file.Close()
	if size, err = file.Seek(0, io.SeekEnd); err != nil {
		return "", 0, err
	}
	length := min(size, min(int64(lines), size)*lineSize)
	data, err := io.ReadAll(io.NewSectionReader(file, size-length, length))
	all := strings.SplitAfter(string(data), "\n")
	if all[len(all)-1] == "" {
		all = all[:len(all)-1]
	}
	return strings.Join(all[max(len(all)-lines, 0):], ""), size, err
}
