package compose

import (
	"context"
	"errors"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/btcrpc"
	"github.com/htlc-gp/gpd/internal/netdir"
	"github.com/htlc-gp/gpd/internal/regtest"
)

// rejoinPatience bounds the wait for channels when a network resumes. One with a
// misbehaving peer may never come back.
const rejoinPatience = 15 * time.Second

// RunNode is a node's container. It waits until btcd has the whole chain, and
// then replaces this process with gpd. It returns only on failure.
func RunNode(ctx context.Context, dir, name string) error {
	binary, err := exec.LookPath("gpd")
	if err != nil {
		return err
	}
	network, err := devnet.Open(dir)
	if err != nil {
		return err
	}
	defer network.Close()
	env, err := nodeEnvironment(network, name, os.Environ())
	if err != nil {
		return err
	}
	// Health checks order only `up`, and not `restart` or `docker start`.
	if err := awaitChain(ctx, network.Chain()); err != nil {
		return err
	}
	return syscall.Exec(binary, []string{"gpd"}, env)
}

// awaitChain puts no limit on the replay, which grows with the chain, and begins
// again if btcd restarts meanwhile.
func awaitChain(ctx context.Context, chain *regtest.Client) error {
	for {
		if err := devnet.Wait(ctx, "btcd", chain.WaitReady); err != nil {
			return err
		}
		if err := chain.Replay(ctx); !errors.Is(err, btcrpc.ErrUnavailable) {
			return err
		}
	}
}

// nodeEnvironment adds a node's settings to env. Those that env has already win,
// so that an override file can change them.
func nodeEnvironment(network *devnet.Network, name string, env []string) ([]string, error) {
	layout, err := netdir.Load(network.Dir)
	if err != nil {
		return nil, err
	}
	node, err := layout.Node(name)
	if err != nil {
		return nil, err
	}
	setup, err := regtest.Load(filepath.Join(layout.Dir, devnet.Btcd))
	if err != nil {
		return nil, err
	}
	btcd, options := setup.Endpoint(), devnet.NodeOptions(network.Topology, node.Name)
	maps.Copy(options, topology.Options{
		"datadir": node.DataDir, "externaladdr": node.Peer,
		"listen": address(everywhere, peerPort), "rpclisten": address(everywhere, rpcPort), "metricslisten": address(everywhere, metricsPort),
		"btcd.rpchost": layout.Btcd, "btcd.rpcuser": btcd.User, "btcd.rpcpass": btcd.Password, "btcd.rpccert": btcd.CertPath,
	})
	if options["tlsextradomain"] == "" {
		options["tlsextradomain"] = node.Name
	}
	for flag, value := range options {
		prefix := config.EnvName(flag) + "="
		if !slices.ContainsFunc(env, func(variable string) bool { return strings.HasPrefix(variable, prefix) }) {
			env = append(env, prefix+value)
		}
	}
	return env, nil
}

// Setup is the container that runs once the nodes are healthy. It funds them and
// opens their channels or, if that was done before, waits for those to resume.
func Setup(ctx context.Context, network *devnet.Network, tell *report.Narrator) error {
	layout, err := netdir.Load(network.Dir)
	if err != nil {
		return err
	}
	if !layout.Provisioned {
		return network.Provision(ctx)
	}
	patience, cancel := context.WithTimeout(ctx, rejoinPatience+time.Duration(len(layout.Nodes))*time.Second/2)
	defer cancel()
	if err := network.WaitRoutable(patience); err != nil && ctx.Err() == nil {
		tell.Step("Warning: %v", err)
	}
	return context.Cause(ctx)
}
