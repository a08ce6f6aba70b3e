package devnet

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/htlc-gp/gpd/devnet/internal/flock"
	"github.com/htlc-gp/gpd/devnet/internal/proc"
	"github.com/htlc-gp/gpd/internal/netdir"
	"github.com/htlc-gp/gpd/internal/regtest"
)

// stopGrace is how long a process has between SIGTERM and SIGKILL.
const stopGrace = 15 * time.Second

var errExternal = errors.New("gpnet does not run this network's processes: use the tool that does, such as docker compose")

func process(dir, name string) proc.Process {
	p := proc.Process{Dir: filepath.Join(dir, name), Program: "gpd"}
	if name == Btcd {
		p.Program = Btcd
	}
	return p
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
func (n *Network) PID(name string) int { return process(n.Dir, name).PID() }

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
	unlock, err := flock.Dir(ctx, n.Dir)
	if err != nil {
		return err
	}
	defer unlock()
	return f(checked)
}

// Stop sends SIGTERM to nodes or to Btcd, and returns once they have ended.
func (n *Network) Stop(ctx context.Context, names ...string) error {
	return n.control(ctx, names, func(names []string) error { return atOnce(n.Dir, names, stop) })
}

// Kill is Stop with SIGKILL.
func (n *Network) Kill(ctx context.Context, names ...string) error {
	return n.control(ctx, names, n.kill)
}

func (n *Network) kill(names []string) error { return atOnce(n.Dir, names, proc.Process.Kill) }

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
			return errors.Join(err, n.kill(stopped))
		}
		return n.rejoin(ctx, stopped)
	})
}

// stopAll stops btcd last, so that no node sees it go.
func stopAll(layout *netdir.Network) error {
	names := processNames(layout)
	return errors.Join(atOnce(layout.Dir, names[1:], stop), atOnce(layout.Dir, names[:1], stop))
}

func stop(p proc.Process) error {
	if p.Program == Btcd && p.PID() != 0 {
		archive(p.Dir)
	}
	return p.Stop(stopGrace)
}

// archive saves blocks that were mined behind gpnet's back. A btcd that does not
// answer must still be stopped, so failure is no error.
func archive(dir string) {
	setup, err := regtest.Load(dir)
	if err != nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), stopGrace)
	defer cancel()
	chain := regtest.NewClient(setup.Endpoint(), dir)
	defer chain.Close()
	_ = chain.Archive(ctx)
}

func atOnce(dir string, names []string, f func(proc.Process) error) error {
	failures := make([]error, len(names))
	var group sync.WaitGroup
	for i, name := range names {
		group.Go(func() {
			if err := f(process(dir, name)); err != nil {
				failures[i] = fmt.Errorf("%s: %w", name, err)
			}
		})
	}
	group.Wait()
	return errors.Join(failures...)
}

// Logs writes the last lines of the log of a node or of Btcd. With follow it goes
// on, across restarts, until ctx ends.
func (n *Network) Logs(ctx context.Context, name string, out io.Writer, lines int, follow bool) error {
	name, err := n.resolve(name)
	if err != nil {
		return err
	}
	p := process(n.Dir, name)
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
