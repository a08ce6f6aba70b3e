// Package netdir reads and writes the directory that describes a test network:
// network.json, and a data directory for each node.
package netdir

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/htlc-gp/gpd/internal/durable"
)

const (
	// EnvVar selects a network when no flag does.
	EnvVar = "GPNET_DIR"
	// FileName is the description's name inside the directory.
	FileName = "network.json"

	format  = "gpnet"
	version = 1
)

// ErrNoNetwork reports a directory without a network.json.
var ErrNoNetwork = errors.New("no network")

// Network is the content of network.json. Nothing is found by a path in it, so the
// directory can be moved or mounted elsewhere.
type Network struct {
	// Dir is the directory that holds the file.
	Dir string `json:"-"`
	// External says that something other than gpnet runs the processes.
	External bool `json:"external,omitempty"`
	// Provisioned says that the topology's channels have been opened.
	Provisioned bool `json:"provisioned"`
	// Btcd is the address of btcd's RPC server.
	Btcd  string `json:"btcd"`
	Nodes []Node `json:"nodes"`
	// Place is where gpnet last started the network.
	Place Place `json:"place,omitzero"`
	// CopyID tells a copy from the network that it was made from. It is empty for an original.
	CopyID string `json:"copy_id,omitempty"`
}

// Node says how to reach one daemon. Addresses are host:port.
type Node struct {
	Name    string `json:"name"`
	PubKey  string `json:"pub_key,omitempty"` // empty until the node has run
	RPC     string `json:"rpc"`
	Peer    string `json:"peer"`
	Metrics string `json:"metrics,omitempty"`
	// DataDir is the node's directory, inside the network's.
	DataDir string `json:"-"`
}

// CertPath is the certificate of the node's control API.
func (n Node) CertPath() string { return filepath.Join(n.DataDir, "tls.cert") }

// MacaroonPath is the node's admin macaroon.
func (n Node) MacaroonPath() string { return filepath.Join(n.DataDir, "admin.macaroon") }

type file struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
	*Network
}

// Load reads the network in the directory that Resolve gives for dir.
func Load(dir string) (*Network, error) {
	dir, err := Resolve(dir)
	if err != nil {
		return nil, err
	}
	path := filepath.Join(dir, FileName)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w in %s: start one with `gpnet up`", ErrNoNetwork, dir)
	} else if errors.Is(err, syscall.ENOTDIR) {
		return nil, fmt.Errorf("%s is not a directory: --dir names the directory that holds %s", dir, FileName)
	} else if err != nil {
		return nil, err
	}
	network, err := parse(dir, data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return network, nil
}

func parse(dir string, data []byte) (*Network, error) {
	f := file{Network: &Network{Dir: dir}}
	if err := json.Unmarshal(data, &f); err != nil {
		return nil, fmt.Errorf("not a gpnet network: %w", err)
	}
	if f.Format != format {
		return nil, errors.New("not a gpnet network")
	}
	if f.Version != version {
		return nil, fmt.Errorf("written in format version %d, and this program reads version %d", f.Version, version)
	}
	for i, node := range f.Nodes {
		if node.Name == "." || !filepath.IsLocal(node.Name) || filepath.Base(node.Name) != node.Name {
			return nil, fmt.Errorf("%q cannot be a node's name", node.Name)
		}
		f.Nodes[i].DataDir = filepath.Join(dir, node.Name)
	}
	return f.Network, nil
}

// Node finds a node by name, in any case.
func (n *Network) Node(name string) (Node, error) {
	const listed = 12
	var names []string
	for _, node := range n.Nodes {
		if strings.EqualFold(node.Name, name) {
			return node, nil
		}
		names = append(names, node.Name)
	}
	if len(names) > listed {
		names = append(names[:listed], fmt.Sprintf("and %d more", len(names)-listed))
	}
	return Node{}, fmt.Errorf("unknown node %q: the network in %s has %s", name, n.Dir, strings.Join(names, ", "))
}

// Save replaces network.json.
func (n *Network) Save() error {
	return WriteJSON(filepath.Join(n.Dir, FileName), file{Format: format, Version: version, Network: n})
}

// WriteJSON replaces a file so that a reader, or a crash, sees either the old
// content or the new. Only the owner can read it.
func WriteJSON(path string, value any) error {
	data, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return durable.WriteFile(path, append(data, '\n'))
}
