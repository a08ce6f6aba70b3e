// Package proc starts programs, and finds and stops them again from any process.
//
// A program inherits a lock on its pid file and holds it until it ends. The lock
// says whether it runs, so neither a zombie nor a stranger that was given the
// same pid is ever taken for it.
package proc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/htlc-gp/gpd/internal/flock"
)

const (
	killWait     = 10 * time.Second
	pollInterval = 2 * time.Millisecond
)

// Process is the place of one program, which may or may not be running.
type Process struct {
	// Dir holds PROGRAM.pid and PROGRAM.log.
	Dir, Program string
	// Disowned says that the pid file, if there is one, is that of another's program.
	Disowned bool
}

// Options say how to start a program.
type Options struct {
	// Detach lets it outlive this process. Any other is, on Linux, killed with it.
	Detach bool
	// Confine, if set, runs on the thread that starts the program and does nothing else.
	Confine func()
}

// Child is a program that this process started.
type Child struct {
	// Life ends when the program does, with its exit status as the cause.
	Life context.Context
	pid  int
}

// Kill ends the program whatever became of its pid file, and returns once it is gone.
func (c *Child) Kill() {
	if c.Life.Err() == nil {
		_ = syscall.Kill(-c.pid, syscall.SIGKILL) // fails only if it has just ended
	}
	select {
	case <-c.Life.Done():
	case <-time.After(killWait):
	}
}

// children maps the pid file of each program that this process started last to its Child.
var children sync.Map

// LogPath is the file to which the program's output is appended.
func (p Process) LogPath() string { return filepath.Join(p.Dir, p.Program+".log") }

// PIDPath is the pid file.
func (p Process) PIDPath() string { return filepath.Join(p.Dir, p.Program+".pid") }

// Open gives the pid file, or nil if there is none.
func (p Process) Open() *PIDFile {
	if p.Disowned {
		return nil
	}
	file, err := os.Open(p.PIDPath())
	if err != nil {
		return nil
	}
	return &PIDFile{file: file, program: p.Program}
}

// PID is the program's pid, or zero if it is not running.
func (p Process) PID() int {
	file := p.Open()
	defer file.Close()
	return file.PID()
}

// Start runs cmd, in Dir unless it names a directory.
func (p Process) Start(cmd *exec.Cmd, options Options) (*Child, error) {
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
	cmd.Dir, cmd.Stdout, cmd.Stderr = cmp.Or(cmd.Dir, p.Dir), log, log
	cmd.ExtraFiles = append(cmd.ExtraFiles, pidFile)
	// A session of its own keeps the terminal's Ctrl-C from the program.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if !options.Detach {
		dieWithParent(cmd.SysProcAttr)
	}
	life, err := supervise(cmd, options.Confine)
	if err != nil {
		return nil, err
	}
	child := &Child{Life: life, pid: cmd.Process.Pid}
	children.Store(p.PIDPath(), child)
	if _, err := fmt.Fprintln(pidFile, child.pid); err != nil {
		child.Kill()
		return nil, err
	}
	return child, nil
}

// Reserve makes the pid file, so that it can be opened before the program starts.
func (p Process) Reserve() error {
	file, err := p.create()
	if err != nil {
		return err
	}
	return file.Close()
}

func (p Process) create() (*os.File, error) {
	// The parent is never made: if it is gone, someone has deleted it.
	if err := os.Mkdir(p.Dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	return os.OpenFile(p.PIDPath(), os.O_RDWR|os.O_CREATE, 0o600)
}

// claim gives the pid file, locked and empty.
func (p Process) claim() (*os.File, error) {
	file, err := p.create()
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

func supervise(cmd *exec.Cmd, confine func()) (context.Context, error) {
	life, end := context.WithCancelCause(context.Background())
	started := make(chan error)
	go func() {
		// Linux sends the parent-death signal when the starting thread ends, which
		// it does with this goroutine.
		runtime.LockOSThread()
		if confine != nil {
			confine()
		}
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
	return p.end(func(file *PIDFile) error { return file.Stop(grace) })
}

// Kill sends SIGKILL, and returns once the program is gone.
func (p Process) Kill() error { return p.end((*PIDFile).Kill) }

func (p Process) end(how func(*PIDFile) error) error {
	file := p.Open()
	defer file.Close()
	pid := file.PID()
	if err := how(file); err != nil {
		return err
	}
	if child, ok := children.LoadAndDelete(p.PIDPath()); ok && child.(*Child).pid == pid {
		select {
		case <-child.(*Child).Life.Done(): // reaped
		case <-time.After(killWait):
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
