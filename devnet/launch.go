package devnet

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/btcsuite/btcd/chaincfg/v2"

	"github.com/htlc-gp/gpd/devnet/internal/proc"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/regtest"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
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
	log, _, _ := process(n.snapshot(), name).Tail(tailLines) // there is none if it never ran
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
	if t.Protocol.Capped() {
		delete(options, "gamma")
	}
	if t.Protocol.Leases() {
		options["rent"], options["rentblocks"] = t.Rho().String(), fmt.Sprint(t.RentBlocks())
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
	if err := n.claim(names); err != nil {
		return err
	}
	if err := n.keep(); err != nil {
		return err
	}
	if i := slices.Index(names, Btcd); i >= 0 {
		if err := n.launchBtcd(ctx); err != nil {
			return err
		}
		names = slices.Delete(slices.Clone(names), i, i+1)
	} else if len(names) > 0 {
		if _, err := n.Height(ctx); err != nil {
			return err
		}
	}
	return forEach(ctx, names, func(ctx context.Context, _ int, name string) error { return n.launchNode(ctx, n.Node(name)) })
}

// run starts a process and calls ready, which is cut short if the process ends.
func (n *Network) run(ctx context.Context, name string, cmd *exec.Cmd, ready func(context.Context) error) error {
	cmd.ExtraFiles = n.lease.Files()
	options := proc.Options{Detach: n.config.Detach}
	if name == Btcd {
		options.Confine = regtest.HideHome
	}
	child, err := process(n.snapshot(), name).Start(cmd, options)
	if err != nil {
		return n.failure(name, err)
	}
	n.mu.Lock()
	n.children[name] = child
	n.mu.Unlock()
	life := child.Life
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
	// Prepare would make a deleted directory anew.
	if _, err := n.reload(); err != nil {
		return err
	}
	setup, err := regtest.Prepare(regtest.Config{Dir: filepath.Join(n.Dir, Btcd), Listen: n.snapshot().Btcd})
	if err != nil {
		return err
	}
	if err := n.connectChain(); err != nil {
		return err
	}
	unusual := regtest.CheckBinary(ctx, binary)
	if unusual != nil {
		n.config.Narrator.Step("Warning: %v", unusual)
	}
	err = n.run(ctx, Btcd, setup.Command(binary), n.restoreChain)
	var failure *ProcessError
	switch {
	case !errors.As(err, &failure):
	case unusual != nil:
		failure.Err = fmt.Errorf("%w. %w: get that with `%s`, and name it in GPD_BTCD", failure.Err, unusual, regtest.InstallCommand)
	case strings.Contains(failure.Log, "Failed to create home directory"):
		failure.Err = fmt.Errorf("%w. It insists on a directory in the home of this user's account, and only Linux with Landlock can keep it from that: make the directory that its log names", failure.Err)
	}
	return err
}

func (n *Network) restoreChain(ctx context.Context) error {
	if err := Wait(ctx, "its RPC server", func(ctx context.Context) error { return n.Chain().WaitReady(ctx) }); err != nil {
		return err
	}
	if !n.snapshot().Provisioned {
		// The faucet needs these blocks, and nodes that start after them never read them.
		return n.MineAtOnce(ctx, int(chaincfg.RegressionNetParams.CoinbaseMaturity))
	}
	return newHeadway(n.config.Narrator).follow(ctx, func(ctx context.Context) string {
		height, err := n.Height(ctx)
		if err != nil {
			return ""
		}
		return fmt.Sprintf("btcd is replaying its chain: at block %s", amount.Group(height))
	}, n.Chain().Replay)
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
	if _, err := os.Stat(filepath.Join(entry.DataDir, "seed")); entry.PubKey != "" && errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s has lost its seed, and would start as another node: put %s back, start only the others with `gpnet start`, or begin anew with `gpnet down --wipe`",
			node.Name, entry.DataDir)
	}
	book := bookOf(n.snapshot())
	if err := book.readdress(entry); err != nil {
		return &ProcessError{Name: node.Name, Err: err}
	}
	// Relative paths keep the node with its directory if that is moved, and out of
	// another that takes its place. The first --datadir is only for ps to show.
	cmd := exec.Command(binary, "--datadir="+entry.DataDir)
	cmd.Dir = n.Dir
	maps.Copy(options, topology.Options{
		"datadir": entry.Name, "listen": entry.Peer, "rpclisten": entry.RPC, "metricslisten": entry.Metrics,
		"btcd.rpchost": btcd.Host, "btcd.rpcuser": btcd.User, "btcd.rpccert": filepath.Join(Btcd, filepath.Base(btcd.CertPath)),
	})
	for _, name := range slices.Sorted(maps.Keys(options)) {
		cmd.Args = append(cmd.Args, "--"+name+"="+options[name])
	}
	// Settings meant for the user's own daemon must not change the network.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "GPD_") })
	cmd.Env = append(cmd.Env, "GPD_BTCD_RPCPASS="+btcd.Password) // keeps it out of ps
	if err := n.run(ctx, node.Name, cmd, node.waitSynced); err != nil || entry.PubKey == "" {
		return err
	}
	return book.save(entry)
}

// waitSynced waits for as long as the node gains on the chain.
func (n *Node) waitSynced(ctx context.Context) error {
	network := n.link.network
	var last atomic.Pointer[controlv1.GetInfoResponse]
	synced := func(ctx context.Context) error {
		info, err := n.Info(ctx)
		if err != nil {
			n.link.reset()
			return err
		}
		if last.Store(info); info.GetSyncedToChain() {
			return nil
		}
		if _, err := network.Height(ctx); err != nil {
			return err
		}
		return fmt.Errorf("it is at block %d, and its wallet at %d", info.GetBlockHeight(), info.GetWalletHeight())
	}
	return newHeadway(network.config.Narrator).follow(ctx, func(ctx context.Context) string {
		info := last.Load()
		tip, err := network.Height(ctx)
		if info == nil || err != nil || tip <= heightOf(info) {
			return ""
		}
		return fmt.Sprintf("%s is catching up: at block %s of %s, and its wallet at %s",
			n.Name, amount.Group(info.GetBlockHeight()), amount.Group(tip), amount.Group(info.GetWalletHeight()))
	}, func(ctx context.Context) error { return until(ctx, n.Name+" to catch up with the chain", synced) })
}
