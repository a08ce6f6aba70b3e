package devnet

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/netdir"
	"github.com/htlc-gp/gpd/internal/regtest"
)

func TestANetworkThatLearnsItsKeysIsNotTakenForAnother(t *testing.T) {
	line, err := topology.Line(50)
	require.NoError(t, err)
	layout := &netdir.Network{Dir: t.TempDir()}
	for _, node := range line.Nodes {
		layout.Nodes = append(layout.Nodes, netdir.Node{Name: node.Name})
	}
	require.NoError(t, Describe(layout, line))
	_, err = regtest.Prepare(regtest.Config{Dir: filepath.Join(layout.Dir, Btcd)})
	require.NoError(t, err)
	n, err := Open(layout.Dir)
	require.NoError(t, err)
	defer n.Close()

	var updates errgroup.Group
	for i := range layout.Nodes {
		updates.Go(func() error {
			return n.update(func(layout *netdir.Network) error {
				layout.Nodes[i].PubKey = fmt.Sprintf("02%064x", i)
				return nil
			})
		})
	}
	ended := make(chan error, 1)
	go func() { ended <- updates.Wait() }()
	for err == nil && len(ended) == 0 {
		_, err = n.reload()
	}
	require.NoError(t, <-ended)
	require.NoError(t, err)
}
