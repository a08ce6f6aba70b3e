// Package keeper ends the processes of a network whose directory is deleted, after
// which nothing else could find them.
//
// The keeper is the running program started again under another name, which this
// package's init looks for. So it needs no program of its own, nor the help of
// btcd or gpd.
package keeper

import (
	"context"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/htlc-gp/gpd/devnet/internal/proc"
	"github.com/htlc-gp/gpd/internal/flock"
	"github.com/htlc-gp/gpd/internal/netdir"
)

const (
	name         = "gpnet-keeper"
	pollInterval = 250 * time.Millisecond
	// grace is short, since there is little left to save.
	grace = time.Second
)

func init() {
	if len(os.Args) > 2 && os.Args[0] == name {
		var processes []proc.Process
		for _, path := range os.Args[2:] {
			processes = append(processes, proc.Process{Dir: filepath.Dir(path), Program: filepath.Base(path)})
		}
		keep(processes)
		os.Exit(0)
	}
}

// Command is the keeper of the processes of the network in dir, not yet started.
// Start it under the directory's lock: it ends when that is free and nothing runs.
func Command(dir string, processes []proc.Process) (*exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	// The directory is named for ps. The keeper works in it, and so follows a move.
	cmd := &exec.Cmd{Path: self, Args: []string{name, dir}, Dir: dir}
	for _, p := range processes {
		if err := p.Reserve(); err != nil {
			return nil, err
		}
		cmd.Args = append(cmd.Args, filepath.Join(filepath.Base(p.Dir), p.Program))
	}
	return cmd, nil
}

// watched is a pid file, which is kept open so that it can be read once deleted.
type watched struct {
	*proc.PIDFile
	process proc.Process
	// doubted says that it could not be found at the last poll.
	doubted bool
}

func keep(processes []proc.Process) {
	var files []*watched
	for ; ; time.Sleep(pollInterval) {
		files = endLost(openNew(files, processes))
		if anyRuns(files) {
			continue
		}
		// Whoever has the lock may be about to start something. Once we have it, we
		// keep it to the end, so that nobody counts on a keeper that is leaving.
		ctx, cancel := context.WithTimeout(context.Background(), 0)
		unlock, err := flock.Dir(ctx, ".")
		cancel()
		if err != nil && !os.IsNotExist(err) {
			continue
		}
		if files = openNew(files, processes); err != nil || !anyRuns(files) {
			return
		}
		unlock()
	}
}

func anyRuns(files []*watched) bool {
	return slices.ContainsFunc(files, func(w *watched) bool { return w.PID() != 0 })
}

func openNew(files []*watched, processes []proc.Process) []*watched {
	have := map[proc.Process]bool{}
	for _, w := range files {
		have[w.process] = true
	}
	for _, p := range processes {
		if have[p] {
			continue
		}
		if file := p.Open(); file != nil {
			files = append(files, &watched{PIDFile: file, process: p})
		}
	}
	return files
}

// endLost waits for a second poll, so that a file can be replaced by an editor, and
// so that no last write gets in the way of the deletion.
func endLost(files []*watched) (left []*watched) {
	_, err := os.Stat(netdir.FileName)
	var group sync.WaitGroup
	for _, w := range files {
		if lost := os.IsNotExist(err) || w.Lost(); !lost || !w.doubted {
			w.doubted, left = lost, append(left, w)
			continue
		}
		group.Go(func() {
			defer w.Close()
			if pid := w.PID(); pid != 0 {
				log.Printf("ending %s (pid %d), since %s or %s is gone", w.process.Dir, pid, w.process.PIDPath(), netdir.FileName)
				if err := w.Stop(grace); err != nil {
					log.Print(err)
				}
			}
		})
	}
	group.Wait()
	return left
}
