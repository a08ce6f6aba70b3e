package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/internal/btcrpc"
	"github.com/htlc-gp/gpd/internal/netdir"
)

// chainAway says why there is no btcd, and is nil if its process runs or is not gpnet's.
func chainAway(network *devnet.Network) error {
	runs := func(node *devnet.Node) bool { return network.PID(node.Name) != 0 }
	stranger := func(node netdir.Node) bool {
		known := network.Node(node.Name).PubKey()
		return known != "" && known != node.PubKey
	}
	switch layout, err := netdir.Load(network.Dir); {
	case errors.Is(err, netdir.ErrNoNetwork), err == nil && slices.ContainsFunc(layout.Nodes, stranger):
		return fmt.Errorf("the network in %s was deleted or moved", network.Dir)
	case err != nil || layout.External || network.PID(devnet.Btcd) != 0:
		return nil
	case slices.ContainsFunc(network.Nodes(), runs):
		return errors.New("btcd is not running: start it with `gpnet start btcd`")
	}
	return fmt.Errorf("the network in %s is not running: start it with `gpnet up`", network.Dir)
}

// withChainNote adds to a result why there is no btcd, if there is none.
func withChainNote(network *devnet.Network, paragraphs ...any) []any {
	if away := chainAway(network); away != nil {
		return append(paragraphs, "Note: "+away.Error()+".")
	}
	return paragraphs
}

// explainChain replaces a failure to reach btcd by its cause.
func explainChain(network *devnet.Network, err error) error {
	if errors.Is(err, btcrpc.ErrUnavailable) && !errors.As(err, new(*devnet.ProcessError)) {
		return cmp.Or(chainAway(network), err)
	}
	return err
}
