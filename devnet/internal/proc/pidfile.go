package proc

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/htlc-gp/gpd/internal/flock"
)

// PIDFile is an open pid file. It finds its program even after it was deleted.
// A nil PIDFile stands for a program that is not running.
type PIDFile struct {
	file    *os.File
	program string
}

// Close leaves the program running.
func (f *PIDFile) Close() {
	if f != nil {
		f.file.Close()
	}
}

// PID is the program's pid, or zero if it is not running.
func (f *PIDFile) PID() int {
	if f == nil || !flock.Taken(f.file) {
		return 0
	}
	text, _ := io.ReadAll(io.NewSectionReader(f.file, 0, 32))
	pid, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	if pid <= 1 { // a signal to group 1 would go to everyone
		return 0
	}
	return pid
}

// Lost reports that the path by which the file was opened no longer leads to it.
func (f *PIDFile) Lost() bool {
	same, err := f.is(f.file.Name())
	return errors.Is(err, os.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || err == nil && !same
}

func (f *PIDFile) is(path string) (bool, error) {
	ours, err := f.file.Stat()
	if err != nil {
		return false, err
	}
	other, err := os.Stat(path)
	return err == nil && os.SameFile(ours, other), err
}

// Stop sends SIGTERM, then SIGKILL after grace, and returns once the program is gone.
func (f *PIDFile) Stop(grace time.Duration) error {
	if f.signal(syscall.SIGTERM, grace) == nil {
		return nil
	}
	return f.Kill()
}

// Kill sends SIGKILL, and returns once the program is gone.
func (f *PIDFile) Kill() error { return f.signal(syscall.SIGKILL, killWait) }

func (f *PIDFile) signal(signal syscall.Signal, wait time.Duration) error {
	pid := f.PID()
	if pid == 0 {
		return nil
	}
	var err error = syscall.ESRCH
	if !f.stranger(pid) {
		// To the group, since the program may be a script around the real one.
		err = syscall.Kill(-pid, signal)
	}
	if err != nil && !errors.Is(err, syscall.ESRCH) {
		return fmt.Errorf("cannot signal %s (pid %d): %w", f.program, pid, err)
	}
	for deadline := time.Now().Add(wait); f.PID() == pid; time.Sleep(pollInterval) {
		switch {
		case time.Now().Before(deadline):
		case err != nil:
			return fmt.Errorf("%s runs in another container or on another machine, as pid %d: stop it there", f.program, pid)
		default:
			return fmt.Errorf("%s (pid %d) still runs after %v", f.program, pid, wait)
		}
	}
	return nil
}

// stranger reports a process that is seen to have files open, but not this one.
func (f *PIDFile) stranger(pid int) bool {
	open, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	seen := false
	for _, path := range open {
		same, err := f.is(path)
		if same {
			return false
		}
		seen = seen || err == nil
	}
	return seen
}
