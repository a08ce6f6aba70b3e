package devnet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/htlc-gp/gpd/devnet/internal/proc"
	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/flock"
	"github.com/htlc-gp/gpd/internal/netdir"
	"github.com/htlc-gp/gpd/internal/regtest"
)

// stopGrace is how long a process has between SIGTERM and SIGKILL.
const stopGrace = 15 * time.Second

var errExternal = errors.New("gpnet does not run this network's processes: use the tool that does, such as docker compose")

func process(layout *netdir.Network, name string) proc.Process {
	if name == Btcd {
		return place(layout, name, Btcd)
	}
	return place(layout, name, "gpd")
}

func place(layout *netdir.Network, dir, program string) proc.Process {
	return proc.Process{Dir: filepath.Join(layout.Dir, dir), Program: program, Disowned: layout.Borrows(filepath.Join(dir, program+".pid"))}
}

func processNames(layout *netdir.Network) []string {
	names := []string{Btcd}
	for _, node := range layout.Nodes {
		names = append(names, node.Name)
	}
	return names
}

func (n *Network) processNames() []string { return processNames(n.snapshot()) }

// PID is the process id of a node or of Btcd. It is zero if the process is
// stopped, or if something else runs the network.
func (n *Network) PID(name string) int { return process(n.snapshot(), name).PID() }

func (n *Network) running(name string) bool { return n.PID(name) != 0 }

// resolve checks the name of a process, and gives its usual spelling.
func (n *Network) resolve(name string) (string, error) {
	layout := n.snapshot()
	if layout.External {
		return "", errExternal
	}
	if strings.EqualFold(name, Btcd) {
		return Btcd, nil
	}
	node, err := layout.Node(name)
	return node.Name, err
}

// control runs f on checked names, while no other command starts or stops anything.
func (n *Network) control(ctx context.Context, names []string, f func(names []string) error) error {
	var checked []string
	seen := map[string]bool{}
	for _, name := range names {
		name, err := n.resolve(name)
		if err != nil {
			return err
		}
		if !seen[name] {
			checked, seen[name] = append(checked, name), true
		}
	}
	unlock, err := lock(ctx, n.Dir, n.config.Narrator)
	if err != nil {
		return err
	}
	defer unlock()
	if _, err := n.reload(); err != nil {
		return err
	}
	return f(checked)
}

// lock keeps other commands from starting or stopping anything in dir.
func lock(ctx context.Context, dir string, tell *report.Narrator) (unlock func(), err error) {
	defer time.AfterFunc(time.Second, func() { tell.Step("Waiting for another gpnet command that is at work in %s", dir) }).Stop()
	return flock.Dir(ctx, dir)
}

// Stop sends SIGTERM to nodes or to Btcd, and returns once they have ended.
func (n *Network) Stop(ctx context.Context, names ...string) error {
	return n.control(ctx, names, func(names []string) error { return stop(ctx, n.snapshot(), n.release(names), n.config.Narrator) })
}

// Kill is Stop with SIGKILL.
func (n *Network) Kill(ctx context.Context, names ...string) error {
	return n.control(ctx, names, n.kill)
}

func (n *Network) kill(names []string) error {
	return end(n.snapshot(), n.release(names), proc.Process.Kill)
}

// abandon kills those of the processes that this handle started. It needs no pid
// file, which may be gone by now, or another network's.
func (n *Network) abandon(names []string) {
	children := n.started()
	n.release(names)
	var group sync.WaitGroup
	for _, name := range names {
		if child := children[name]; child != nil {
			group.Go(child.Kill)
		}
	}
	group.Wait()
}

// Start starts those of the nodes, or Btcd, that are stopped. It returns once
// they have caught up with the chain and their running peers.
func (n *Network) Start(ctx context.Context, names ...string) error {
	return n.control(ctx, names, func(names []string) error {
		if !n.snapshot().Provisioned {
			return errors.New("the network's first start did not finish: run `gpnet up`")
		}
		var stopped []string
		chain := n.running(Btcd)
		for _, name := range names {
			if chain = chain || name == Btcd; !n.running(name) {
				stopped = append(stopped, name)
			}
		}
		if !chain {
			return errors.New("btcd is not running: start it with `gpnet start btcd`, or everything with `gpnet up`")
		}
		if err := n.launch(ctx, stopped); err != nil {
			n.abandon(stopped)
			return errors.Join(err, dismiss(n.snapshot()))
		}
		return n.rejoin(ctx, stopped)
	})
}

// stop stops btcd last, so that no node sees it go.
func stop(ctx context.Context, layout *netdir.Network, names []string, tell *report.Narrator) error {
	gently := func(p proc.Process) error {
		defer time.AfterFunc(stopGrace/3, func() {
			tell.Detail("%s is slow to stop, and is killed after %v", filepath.Base(p.Dir), stopGrace)
		}).Stop()
		return p.Stop(stopGrace)
	}
	err := end(layout, slices.DeleteFunc(slices.Clone(names), func(name string) bool { return name == Btcd }), gently)
	if btcd := process(layout, Btcd); slices.Contains(names, Btcd) && btcd.PID() != 0 {
		// A btcd that does not answer must still be stopped, but not one that was interrupted in saving.
		if failure := archive(ctx, btcd.Dir, tell); failure != nil && ctx.Err() != nil {
			return errors.Join(err, context.Cause(ctx))
		} else if failure != nil {
			tell.Step("Warning: any blocks that gpnet did not mine itself are lost: %v", failure)
		}
		err = errors.Join(err, end(layout, []string{Btcd}, gently))
	}
	return err
}

// archive saves the blocks that were mined behind gpnet's back.
func archive(ctx context.Context, dir string, tell *report.Narrator) error {
	setup, err := regtest.Load(dir)
	if err != nil {
		return err
	}
	chain := regtest.NewClient(setup.Endpoint(), dir)
	defer chain.Close()
	return newHeadway(tell).follow(ctx, func(ctx context.Context) string {
		// The height rises instead if a command that still mines has the turn.
		tip, err := chain.Tip(ctx)
		if err != nil {
			return ""
		}
		return fmt.Sprintf("saving btcd's %s blocks: %s bytes so far", amount.Group(tip.Height), amount.Group(setup.ArchiveSize()))
	}, chain.Archive)
}

// end ends processes at once, and with the last of them their keeper.
func end(layout *netdir.Network, names []string, how func(proc.Process) error) error {
	failures := make([]error, len(names))
	var group sync.WaitGroup
	for i, name := range names {
		group.Go(func() {
			if err := how(process(layout, name)); err != nil {
				failures[i] = fmt.Errorf("%s: %w", name, err)
			}
		})
	}
	group.Wait()
	return errors.Join(errors.Join(failures...), dismiss(layout))
}

// Logs writes the last lines of the log of a node or of Btcd. With follow it goes
// on, across restarts, until ctx ends.
func (n *Network) Logs(ctx context.Context, name string, out io.Writer, lines int, follow bool) error {
	name, err := n.resolve(name)
	if err != nil {
		return err
	}
	p := process(n.snapshot(), name)
	text, size, err := p.Tail(lines)
	if err != nil {
		return fmt.Errorf("%s has no log: %w", name, err)
	}
	if _, err := io.WriteString(out, text); err != nil || !follow {
		return err
	}
	log, err := os.Open(p.LogPath())
	if err != nil {
		return err
	}
	defer log.Close()
	_, err = log.Seek(size, io.SeekStart)
	for began := time.Now(); err == nil && pause(ctx, began); {
		_, err = io.Copy(out, log)
	}
	return err
}
