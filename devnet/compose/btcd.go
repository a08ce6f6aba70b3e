package compose

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/btcrpc"
	"github.com/htlc-gp/gpd/internal/netdir"
	"github.com/htlc-gp/gpd/internal/regtest"
)

const (
	// stopGrace is for the last blocks to be saved, and then for btcd to end.
	// Twice that is within the 10 s that Docker allows.
	stopGrace = 4 * time.Second
	// saveRetry spaces the attempts after a failure to save.
	saveRetry = time.Second
)

// RunBtcd is btcd's container. It sets up the network's directory at first
// start, gives btcd back its chain, and saves every block until ctx ends.
func RunBtcd(ctx context.Context, dir string, log *slog.Logger) error {
	t, err := topologyFrom(os.Getenv)
	if err != nil {
		return err
	}
	binary, err := regtest.FindBinary()
	if err != nil {
		return err
	}
	setup, err := prepare(dir, t)
	if err != nil {
		return err
	}
	// btcd outlives ctx, since the last blocks must be read from it.
	life, end := context.WithCancelCause(context.WithoutCancel(ctx))
	defer end(nil)
	cmd := setup.Command(binary)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	if err := cmd.Start(); err != nil {
		return err
	}
	go func() {
		_ = cmd.Wait() // ProcessState says the same, and also covers a clean exit
		end(fmt.Errorf("btcd ended: %v", cmd.ProcessState))
	}()

	err = keepChain(ctx, life, setup, log)
	if life.Err() != nil {
		return context.Cause(life)
	}
	_ = cmd.Process.Signal(syscall.SIGTERM) // fails only if it has just ended
	defer time.AfterFunc(stopGrace, func() { _ = cmd.Process.Kill() }).Stop()
	<-life.Done()
	return err
}

// prepare makes the network's directory, or checks that it holds this network.
func prepare(dir string, t *topology.Topology) (*regtest.Setup, error) {
	dir, err := netdir.Resolve(dir)
	if err != nil {
		return nil, err
	}
	found, err := holds(dir, t)
	if err != nil {
		return nil, err
	}
	setup, err := regtest.Prepare(regtest.Config{
		Dir: filepath.Join(dir, devnet.Btcd), Listen: address(everywhere, btcdPort), TLSNames: []string{devnet.Btcd},
	})
	if err != nil || found {
		return setup, err
	}
	layout := &netdir.Network{Dir: dir, External: true, Btcd: address(devnet.Btcd, btcdPort)}
	for _, node := range t.Nodes {
		layout.Nodes = append(layout.Nodes, netdir.Node{
			Name: node.Name, RPC: address(node.Name, rpcPort), Peer: address(node.Name, peerPort), Metrics: address(node.Name, metricsPort),
		})
	}
	return setup, devnet.Describe(layout, t)
}

// holds says whether dir has a network. Any but that of t is an error.
func holds(dir string, t *topology.Topology) (bool, error) {
	layout, err := netdir.Load(dir)
	switch {
	case errors.Is(err, netdir.ErrNoNetwork):
		return false, nil
	case err != nil:
		return false, err
	case !layout.External:
		return false, fmt.Errorf("%s holds %w, which `gpnet up` made", dir, devnet.ErrDifferent)
	}
	network, err := devnet.Open(dir)
	if err != nil && !layout.Provisioned {
		return false, nil // a first start was cut short, before any node could run
	} else if err != nil {
		return false, err
	}
	defer network.Close()
	stored, err := network.Topology.YAML()
	if err != nil {
		return false, err
	}
	wanted, err := t.YAML()
	if err == nil && !bytes.Equal(stored, wanted) {
		err = fmt.Errorf("the volume holds %w: delete it with `docker compose down -v`, or name another project with -p", devnet.ErrDifferent)
	}
	return true, err
}

// keepChain replays the archive, then adds to it whenever btcd's chain changes,
// whoever mined. So even a killed container keeps its blocks.
func keepChain(stop, life context.Context, setup *regtest.Setup, log *slog.Logger) error {
	ctx, cancel := context.WithCancel(life)
	defer cancel()
	defer context.AfterFunc(stop, cancel)()

	chain := regtest.NewClient(setup.Endpoint(), setup.Dir)
	defer chain.Close()
	if err := devnet.Wait(ctx, "btcd's RPC server", chain.WaitReady); err != nil {
		return err
	}
	if err := chain.Replay(ctx); err != nil {
		return err
	}
	changed := make(chan struct{}, 1)
	watcher := btcrpc.NewClient(setup.Endpoint(), func() {
		select {
		case changed <- struct{}{}:
		default:
		}
	})
	defer watcher.Close()
	for ctx.Err() == nil {
		if err := saveAndWait(ctx, watcher, chain, changed, log); err != nil && ctx.Err() == nil {
			log.Warn("cannot save the chain", "error", err)
			select {
			case <-time.After(saveRetry):
			case <-ctx.Done():
			}
		}
	}
	last, cancelLast := context.WithTimeout(life, stopGrace)
	defer cancelLast()
	return chain.Archive(last)
}

// saveAndWait subscribes before it saves, so that no block falls in between.
func saveAndWait(ctx context.Context, watcher *btcrpc.Client, chain *regtest.Client, changed <-chan struct{}, log *slog.Logger) error {
	conn, err := watcher.Conn(ctx)
	if err != nil {
		return err
	}
	tip, err := conn.Tip(ctx)
	if err != nil {
		return err
	}
	if err := chain.Archive(ctx); err != nil {
		return err
	}
	log.Info("saved the chain", "height", tip.Height)
	select {
	case <-changed:
	case <-conn.Done():
	case <-ctx.Done():
	}
	return nil
}
