package devnet

import (
	"fmt"
	"slices"

	"github.com/htlc-gp/gpd/devnet/internal/keeper"
	"github.com/htlc-gp/gpd/devnet/internal/proc"
	"github.com/htlc-gp/gpd/internal/netdir"
)

// keeperOf is the process that ends the others if the directory is deleted. It
// also holds the lease on the ports for as long as any of them runs.
func keeperOf(layout *netdir.Network) proc.Process { return place(layout, Btcd, "keeper") }

// keep starts the keeper of a network that outlives this process, unless it runs.
func (n *Network) keep() error {
	layout := n.snapshot()
	if !n.config.Detach || keeperOf(layout).PID() != 0 {
		return nil
	}
	var processes []proc.Process
	for _, name := range processNames(layout) {
		processes = append(processes, process(layout, name))
	}
	cmd, err := keeper.Command(n.Dir, processes)
	if err == nil {
		cmd.ExtraFiles = n.lease.Files()
		_, err = keeperOf(layout).Start(cmd, proc.Options{Detach: true})
	}
	if err != nil {
		return fmt.Errorf("cannot start the network's keeper: %w", err)
	}
	return nil
}

// dismiss ends the keeper if nothing is left to keep.
func dismiss(layout *netdir.Network) error {
	if alive(layout) {
		return nil
	}
	return keeperOf(layout).Kill()
}

// alive reports whether btcd or any node runs.
func alive(layout *netdir.Network) bool {
	return slices.ContainsFunc(processNames(layout), func(name string) bool { return process(layout, name).PID() != 0 })
}
