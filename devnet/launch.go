package devnet

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/htlc-gp/gpd/devnet/internal/ports"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/netdir"
	"github.com/htlc-gp/gpd/internal/regtest"
)

const tailLines = 15

// ProcessError reports a process that did not start, or that died during Up.
type ProcessError struct {
	Name string
	Err  error
	// Log is the end of its log.
	Log string
}

func (e *ProcessError) Error() string {
	text := fmt.Sprintf("%s failed: %v", e.Name, e.Err)
	if log := strings.TrimSpace(e.Log); log != "" {
		text += "\nThe end of its log:\n    " + strings.ReplaceAll(log, "\n", "\n    ")
	}
	return text
}

func (e *ProcessError) Unwrap() error { return e.Err }

func (n *Network) failure(name string, err error) error {
	log, _, _ := process(n.Dir, name).Tail(tailLines) // there is none if it never ran
	return &ProcessError{Name: name, Err: err, Log: log}
}

// NodeOptions are the gpd flags of a node, except for its paths and addresses.
func NodeOptions(t *topology.Topology, name string) topology.Options {
	options := topology.Options{
		"alias":           name,
		"protocol":        t.Protocol.String(),
		"gamma":           t.Gamma.String(),
		"allowmisbehave":  "true",
		"maxcontribution": fmt.Sprint(topology.MaxCapacity),
	}
	maps.Copy(options, t.Options)
	if node := t.Node(name); node != nil {
		maps.Copy(options, node.Options)
	}
	return options
}

func (c Config) find(program string) (string, error) {
	var candidates []string
	if c.BinDir != "" {
		candidates = append(candidates, filepath.Join(c.BinDir, program))
	}
	if self, err := os.Executable(); err == nil && program != Btcd {
		candidates = append(candidates, filepath.Join(filepath.Dir(self), program), program)
	}
	for _, candidate := range candidates {
		if path, err := exec.LookPath(candidate); err == nil {
			return filepath.Abs(path)
		}
	}
	if program == Btcd {
		return regtest.FindBinary()
	}
	return "", errors.New("gpd is neither beside this program nor in PATH: install it with `make install` in the source tree")
}

// launch starts stopped processes, and waits until each has the whole chain.
func (n *Network) launch(ctx context.Context, names []string) error {
	if err := n.update(func(layout *netdir.Network) error { return n.assignPorts(layout, names) }); err != nil {
		return err
	}
	if i := slices.Index(names, Btcd); i >= 0 {
		if err := n.launchBtcd(ctx); err != nil {
			return err
		}
		names = slices.Delete(slices.Clone(names), i, i+1)
	}
	return forEach(ctx, names, func(ctx context.Context, _ int, name string) error { return n.launchNode(ctx, n.Node(name)) })
}

// assignPorts keeps each address of the named processes that is still free, and
// replaces the others.
func (n *Network) assignPorts(layout *netdir.Network, names []string) error {
	// While any process runs, the lease that Keep cannot get is the network's own.
	alive := slices.ContainsFunc(processNames(layout), n.running)
	var addresses []*string
	if slices.Contains(names, Btcd) {
		if alive {
			n.lease.Keep(layout.Btcd) // running nodes would not find btcd anywhere else
		} else {
			addresses = append(addresses, &layout.Btcd)
		}
	}
	for i := range layout.Nodes {
		if node := &layout.Nodes[i]; slices.Contains(names, node.Name) {
			addresses = append(addresses, &node.Peer, &node.RPC, &node.Metrics)
		}
	}
	lost := slices.DeleteFunc(addresses, func(address *string) bool {
		return (n.lease.Keep(*address) || alive) && ports.Free(*address)
	})
	for _, address := range lost {
		next, err := n.lease.Next()
		if err != nil {
			return err
		}
		if *address != "" {
			n.config.Narrator.Detail("%s is taken: using %s instead", *address, next)
		}
		*address = next
	}
	return nil
}

// run starts a process and calls ready, which is cut short if the process ends.
func (n *Network) run(ctx context.Context, name string, cmd *exec.Cmd, ready func(context.Context) error) error {
	cmd.ExtraFiles = n.lease.Files()
	life, err := process(n.Dir, name).Start(cmd, n.config.Detach)
	if err != nil {
		return n.failure(name, err)
	}
	starting, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(life, cancel)()
	switch err := ready(starting); {
	case life.Err() != nil:
		return n.failure(name, context.Cause(life))
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case err != nil:
		return n.failure(name, err)
	}
	return nil
}

func (n *Network) launchBtcd(ctx context.Context) error {
	binary, err := n.config.find(Btcd)
	if err != nil {
		return err
	}
	setup, err := regtest.Prepare(regtest.Config{Dir: filepath.Join(n.Dir, Btcd), Listen: n.snapshot().Btcd})
	if err != nil {
		return err
	}
	if err := n.connectChain(); err != nil {
		return err
	}
	return n.run(ctx, Btcd, setup.Command(binary), func(ctx context.Context) error {
		if err := Wait(ctx, "its RPC server", n.Chain().WaitReady); err != nil {
			return err
		}
		if !n.snapshot().Provisioned {
			// The faucet needs these blocks, and nodes that start after them never read them.
			return n.MineAtOnce(ctx, int(chaincfg.RegressionNetParams.CoinbaseMaturity))
		}
		return n.Chain().Replay(ctx)
	})
}

func (n *Network) launchNode(ctx context.Context, node *Node) error {
	binary, err := n.config.find("gpd")
	if err != nil {
		return err
	}
	btcd, err := n.btcdEndpoint()
	if err != nil {
		return err
	}
	entry, options := node.entry(), NodeOptions(n.Topology, node.Name)
	maps.Copy(options, topology.Options{
		"datadir": entry.DataDir, "listen": entry.Peer, "rpclisten": entry.RPC, "metricslisten": entry.Metrics,
		"btcd.rpchost": btcd.Host, "btcd.rpcuser": btcd.User, "btcd.rpccert": btcd.CertPath,
	})
	cmd := exec.Command(binary)
	for _, name := range slices.Sorted(maps.Keys(options)) {
		cmd.Args = append(cmd.Args, "--"+name+"="+options[name])
	}
	// Settings meant for the user's own daemon must not change the network.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "GPD_") })
	cmd.Env = append(cmd.Env, "GPD_BTCD_RPCPASS="+btcd.Password) // keeps it out of ps
	return n.run(ctx, node.Name, cmd, node.waitSynced)
}

func (n *Node) waitSynced(ctx context.Context) error {
	return Wait(ctx, n.Name+" to catch up with the chain", func(ctx context.Context) error {
		info, err := n.Info(ctx)
		if err != nil {
			n.link.reset()
			return err
		}
		if !info.GetSyncedToChain() {
			return fmt.Errorf("it is at block %d, and its wallet at %d", info.GetBlockHeight(), info.GetWalletHeight())
		}
		return nil
	})
}

// watching runs f, and if a process dies meanwhile, reports that instead of what
// it does to f.
func (n *Network) watching(ctx context.Context, f func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	names := n.processNames()
	dead := func() int { return slices.IndexFunc(names, func(name string) bool { return !n.running(name) }) }
	go func() {
		for long := (time.Time{}); pause(ctx, long) && dead() < 0; {
			continue
		}
		cancel()
	}()
	err := f(ctx)
	if i := dead(); i >= 0 {
		return n.failure(names[i], errors.New("it ended unexpectedly"))
	}
	return err
}
