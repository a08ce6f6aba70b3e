package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/internal/btcrpc"
	"github.com/htlc-gp/gpd/internal/netdir"
)

// withChainNote adds to a result that btcd is away, if it has no process.
func withChainNote(ctx context.Context, network *devnet.Network, paragraphs ...any) []any {
	if network.PID(devnet.Btcd) != 0 {
		return paragraphs
	}
	if _, err := network.Height(ctx); errors.Is(err, btcrpc.ErrUnavailable) {
		return append(paragraphs, "Note: "+err.Error()+".")
	}
	return paragraphs
}

// explainChain says so if btcd is away because the network's directory is.
func explainChain(network *devnet.Network, err error) error {
	if !errors.Is(err, btcrpc.ErrUnavailable) {
		return err
	}
	stranger := func(node netdir.Node) bool {
		known := network.Node(node.Name).PubKey()
		return known != "" && known != node.PubKey
	}
	if layout, missing := netdir.Load(network.Dir); errors.Is(missing, netdir.ErrNoNetwork) || missing == nil && slices.ContainsFunc(layout.Nodes, stranger) {
		return fmt.Errorf("the network in %s was deleted or moved", network.Dir)
	}
	return err
}
