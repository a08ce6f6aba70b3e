// Package devnet starts networks of real gpd processes on a btcd regtest chain,
// and drives them through their control API.
//
// Up starts or resumes a network, and Open attaches to one. Only Up, Down, Start,
// Stop, Kill and Logs deal with processes. All else works as well on a network
// that something else runs, such as Docker: see Describe and Provision.
package devnet

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/htlc-gp/gpd/devnet/internal/ports"
	"github.com/htlc-gp/gpd/devnet/internal/proc"
	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/netdir"
	"github.com/htlc-gp/gpd/internal/regtest"
)

const (
	// Btcd names the chain's process wherever a node's name is taken. It is
	// also btcd's directory inside the network's.
	Btcd = "btcd"

	topologyFile = "network.topology.yaml"
)

// Network is a handle on one network. It is safe for concurrent use.
type Network struct {
	// Dir is the network's directory.
	Dir string
	// Topology is what the network was built from. Channels may have changed since.
	Topology *topology.Topology

	nodes []*Node
	// config is what Up was given, or after Open, says to detach.
	config Config
	// lease is used under the directory's lock.
	lease ports.Lease
	// building is the directory that Up is at work in.
	building atomic.Pointer[netdir.Place]
	updating sync.Mutex

	mu     sync.Mutex
	layout netdir.Network
	chain  *regtest.Client
	// endpoint is that of chain, and was last checked when btcd had chainPID.
	endpoint regtest.Endpoint
	chainPID int
	// children are the processes that this handle has started, and has not ended.
	children map[string]*proc.Child
}

// Open attaches to the network in dir, running or not. An empty dir means
// GPNET_DIR, else ./.gpnet if it exists, else ~/.gpnet.
func Open(dir string) (*Network, error) {
	layout, err := netdir.Load(dir)
	if err != nil {
		return nil, err
	}
	t, _, err := topology.Load(filepath.Join(layout.Dir, topologyFile), 0)
	if err != nil {
		return nil, err
	}
	if !slices.EqualFunc(t.Nodes, layout.Nodes, func(a topology.Node, b netdir.Node) bool { return a.Name == b.Name }) {
		return nil, fmt.Errorf("%s and %s in %s name different nodes", netdir.FileName, topologyFile, layout.Dir)
	}
	n := &Network{Dir: layout.Dir, Topology: t, config: Config{Detach: true}, layout: *layout, children: map[string]*proc.Child{}}
	for _, node := range layout.Nodes {
		n.nodes = append(n.nodes, newNode(n, node.Name))
	}
	return n, n.connectChain()
}

// Describe writes the files that Open reads. btcd's directory must be prepared
// inside layout.Dir, and layout must list the topology's nodes in order.
func Describe(layout *netdir.Network, t *topology.Topology) error {
	text, err := t.YAML()
	if err != nil {
		return err
	}
	// network.json comes first, so that a wipe knows whatever follows as ours.
	if err := layout.Save(); err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(layout.Dir, topologyFile), text, 0o600)
}

// Close ends the connections. If Up started the network without Detach, Close
// also kills it, and removes it if it was Temporary.
func (n *Network) Close() error {
	n.disconnect()
	if n.config.Detach {
		return nil
	}
	n.abandon(n.processNames())
	// Others may have started processes too, unless the path is another network's by now.
	if _, err := n.reload(); errors.Is(err, errReplaced) {
		return nil
	}
	err := n.kill(n.processNames())
	if n.config.Temporary {
		err = errors.Join(err, os.RemoveAll(n.Dir))
	}
	return err
}

func (n *Network) disconnect() {
	for _, node := range n.nodes {
		node.link.reset()
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.chain.Close()
	n.lease.Close()
}

// Nodes lists the nodes in the topology's order.
func (n *Network) Nodes() []*Node { return slices.Clone(n.nodes) }

// Node finds a node by name. If there is none, every call on the result says so.
func (n *Network) Node(name string) *Node {
	for _, node := range n.nodes {
		if strings.EqualFold(node.Name, name) {
			return node
		}
	}
	return newNode(n, name)
}

// NameOf gives the name of the node with a public key, or else the key.
func (n *Network) NameOf(pubKey string) string {
	for _, node := range n.snapshot().Nodes {
		if node.PubKey == pubKey {
			return node.Name
		}
	}
	return pubKey
}

// Chain reaches btcd directly: blocks, the mempool, reorgs and the faucet. Ask for
// it anew after the network was down.
func (n *Network) Chain() *regtest.Client {
	if layout := n.snapshot(); !layout.External {
		n.mu.Lock()
		known := n.chainPID
		n.mu.Unlock()
		switch pid := n.PID(Btcd); {
		case pid == 0 && !alive(layout):
			// The lease has ended, so the address may be that of a copy's btcd.
			return noChain()
		case pid != known && n.connectChain() != nil:
			return noChain()
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.chain
}

// noChain is a client that dials nothing, and whose calls all fail.
func noChain() *regtest.Client {
	closed := regtest.NewClient(regtest.Endpoint{}, "")
	closed.Close()
	return closed
}

func (n *Network) btcdEndpoint() (regtest.Endpoint, error) {
	setup, err := regtest.Load(filepath.Join(n.Dir, Btcd))
	if err != nil {
		return regtest.Endpoint{}, fmt.Errorf("cannot read btcd's credentials: %w", err)
	}
	layout, err := n.reload()
	if err != nil {
		return regtest.Endpoint{}, err
	}
	endpoint := setup.Endpoint()
	endpoint.Host = layout.Btcd
	return endpoint, nil
}

// connectChain gives the network a client for where btcd is now.
func (n *Network) connectChain() error {
	pid := n.PID(Btcd)
	endpoint, err := n.btcdEndpoint()
	if err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.chainPID = pid; n.chain != nil && n.endpoint == endpoint {
		return nil
	} else if n.chain != nil {
		n.chain.Close()
	}
	n.chain, n.endpoint = regtest.NewClient(endpoint, filepath.Join(n.Dir, Btcd)), endpoint
	return nil
}

// snapshot gives network.json as last read or written. Its Nodes are never changed in place.
func (n *Network) snapshot() *netdir.Network {
	n.mu.Lock()
	defer n.mu.Unlock()
	return new(n.layout)
}

var (
	errGone     = errors.New("deleted or moved")
	errReplaced = fmt.Errorf("%w, and another has taken its place", errGone)
)

// reload reads network.json as it is now, unless the path no longer leads to this network.
func (n *Network) reload() (*netdir.Network, error) {
	// In this order, and with update's, the file is never older than what we know.
	known := n.snapshot()
	layout, err := netdir.Load(n.Dir)
	// Keys tell two networks apart. Until there are any, Up has the directory open.
	same := func(was, is netdir.Node) bool {
		return was.Name == is.Name && (was.PubKey == "" || was.PubKey == is.PubKey)
	}
	switch building := n.building.Load(); {
	case errors.Is(err, netdir.ErrNoNetwork):
		err = errGone
	case err != nil:
		return nil, err
	case !slices.EqualFunc(known.Nodes, layout.Nodes, same), building != nil && building.Inode != layout.Here().Inode:
		err = errReplaced
	default:
		return layout, nil
	}
	return nil, fmt.Errorf("the network in %s was %w", n.Dir, err)
}

// update changes network.json, starting from what is on disk.
func (n *Network) update(change func(*netdir.Network) error) error {
	n.updating.Lock()
	defer n.updating.Unlock()
	layout, err := n.reload()
	if err != nil {
		return err
	}
	if err := change(layout); err != nil {
		return err
	}
	if err := layout.Save(); err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.layout = *layout
	return nil
}

// Narrate makes the network tell its slow steps. Call it before any other method.
func (n *Network) Narrate(narrator *report.Narrator) { n.config.Narrator = narrator }
