package cli

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/client"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/internal/netdir"
)

const pubKeyLength = 66

// target holds the flags that choose a node.
type target struct {
	node, dir, dataDir      string
	address, cert, macaroon string
}

func (t *target) define(root *cobra.Command) {
	f := root.PersistentFlags()
	f.StringVar(&t.node, "node", "", "`name` of a node of a gpnet network [$GPCLI_NODE]")
	f.Var(directory{&t.dir}, "dir", "the gpnet network's `directory` [$GPNET_DIR]")
	f.StringVar(&t.dataDir, "datadir", "", "a node's data `directory`, which gives its address and credentials [$GPCLI_DATADIR, $GPD_DATADIR] (default ~/.gpd)")
	f.StringVar(&t.address, "rpcserver", "", "`host:port` of the control API [$GPCLI_RPCSERVER]")
	f.StringVar(&t.cert, "tlscertpath", "", "the node's TLS certificate `file` [$GPCLI_TLSCERTPATH]")
	f.StringVar(&t.macaroon, "macaroonpath", "", "macaroon `file` [$GPCLI_MACAROONPATH]")
	_ = root.RegisterFlagCompletionFunc("node", t.completeNode) // fails only for an unknown flag
}

// directory is a flag that cannot be set to nothing.
type directory struct{ path *string }

func (d directory) String() string { return *d.path }
func (d directory) Type() string   { return "string" }

func (d directory) Set(text string) error {
	if *d.path = text; text == "" {
		return netdir.ErrEmptyDir
	}
	return nil
}

// resolve applies the environment unless a flag names the node: variables that
// describe one node must not redirect a command that is meant for another.
func (t target) resolve() (client.Target, error) {
	if t.node != "" && t.dataDir != "" {
		return client.Target{}, errExclusive("node", "datadir")
	}
	if t.node == "" && t.dataDir == "" {
		t.node = os.Getenv("GPCLI_NODE")
		t.dataDir = cmp.Or(os.Getenv("GPCLI_DATADIR"), os.Getenv(config.EnvName("datadir")))
		t.address = cmp.Or(t.address, os.Getenv("GPCLI_RPCSERVER"))
		t.cert = cmp.Or(t.cert, os.Getenv("GPCLI_TLSCERTPATH"))
		t.macaroon = cmp.Or(t.macaroon, os.Getenv("GPCLI_MACAROONPATH"))
	}
	found, err := t.find()
	if err != nil {
		return found, err
	}
	// A copy of the network may have the address by now, and would accept the credentials.
	if dir := filepath.Dir(found.CertPath); t.address == "" && netdir.Stopped(dir) {
		return found, fmt.Errorf("cannot reach the node in %s, which is stopped: is gpd running? Start it with `gpnet start %s` or `gpnet up`", dir, filepath.Base(dir))
	}
	found.Address = cmp.Or(t.address, found.Address, config.Default().RPC.Listen)
	if found.CertPath, err = config.ExpandHome(cmp.Or(t.cert, found.CertPath)); err != nil {
		return found, err
	}
	found.MacaroonPath, err = config.ExpandHome(cmp.Or(t.macaroon, found.MacaroonPath))
	return found, err
}

func (t target) find() (client.Target, error) {
	if t.node != "" {
		node, err := t.lookup(t.node)
		return client.InDataDir(node.RPC, node.DataDir), err
	}
	dir, err := config.ExpandHome(cmp.Or(t.dataDir, config.Default().DataDir))
	if t.cert != "" && t.macaroon != "" && t.address != "" {
		return client.Target{}, nil
	} else if err != nil {
		return client.Target{}, err
	}
	found := client.InDataDir("", dir)
	if found.Address == "" && t.cert == "" && t.dataDir == "" {
		example := "--node NAME"
		if names := t.names(); len(names) > 0 {
			example = "--node " + names[0]
		}
		return found, fmt.Errorf("no node has run in %s: choose one with %s or --datadir", dir, example)
	}
	return found, nil
}

func (t target) lookup(name string) (netdir.Node, error) {
	network, err := netdir.Load(t.dir)
	if err != nil {
		return netdir.Node{}, err
	}
	return network.Node(name)
}

// names lists the nodes of the network, if there is one.
func (t target) names() (names []string) {
	if network, err := netdir.Load(t.dir); err == nil {
		for _, node := range network.Nodes {
			names = append(names, node.Name)
		}
	}
	return names
}

func (t *target) completeNode(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
	return t.names(), cobra.ShellCompDirectiveNoFileComp
}

// peer reads a public key, or the name of a running node of the network. Only a
// name gives an address.
func (t target) peer(text string) (key, address string, err error) {
	node, err := t.named(text)
	if err == nil && node.DataDir != "" && netdir.Stopped(node.DataDir) {
		err = fmt.Errorf("%s is not running: start it with `gpnet start %[1]s`", node.Name)
	}
	return node.PubKey, node.Peer, err
}

func (t target) key(text string) (string, error) {
	node, err := t.named(text)
	return node.PubKey, err
}

func (t target) named(text string) (netdir.Node, error) {
	text = strings.TrimSpace(text)
	if text == "" || len(text) == pubKeyLength {
		return netdir.Node{PubKey: strings.ToLower(text)}, nil
	}
	node, err := t.lookup(text)
	if err != nil || node.PubKey == "" {
		return netdir.Node{}, fmt.Errorf("unknown node %q: give a public key of %d hex digits, or the name of a gpnet node", text, pubKeyLength)
	}
	return node, nil
}
