package lab

import (
	"cmp"
	"maps"
	"os"
	"slices"

	"github.com/spf13/pflag"

	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
)

// ConfigOf reads the flags that gpnet gives a node, as its daemon would.
func ConfigOf(t *topology.Topology, name string) (*config.Config, error) {
	flags := pflag.NewFlagSet("gpd", pflag.ContinueOnError)
	loader, options := config.Bind(flags), devnet.NodeOptions(t, name)
	// No file of the user's may be read.
	options["config"], options["datadir"], options["btcd.rpccert"] = os.DevNull, ".", "."
	for _, flag := range slices.Sorted(maps.Keys(options)) {
		if err := flags.Set(flag, options[flag]); err != nil {
			return nil, err
		}
	}
	return loader.Load(func(string) string { return "" })
}

// Updated is a node's policy, with what a topology says of one channel.
func Updated(p routing.Policy, with topology.Policy) routing.Policy {
	p.BaseFee, p.FeePPM, p.Delta = *cmp.Or(with.BaseFee, &p.BaseFee), *cmp.Or(with.FeePPM, &p.FeePPM), *cmp.Or(with.Delta, &p.Delta)
	p.MinAmount, p.MaxAmount = *cmp.Or(with.Min, &p.MinAmount), *cmp.Or(with.Max, &p.MaxAmount)
	return p
}

// Across names the other end of a channel.
func Across(c topology.Channel, from string) string {
	if c.Nodes[0] == from {
		return c.Nodes[1]
	}
	return c.Nodes[0]
}
