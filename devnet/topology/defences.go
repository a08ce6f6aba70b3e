package topology

import (
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/pflag"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/config"
)

// dropOtherDefences removes the options that mean something now, and nothing under p.
func (t *Topology) dropOtherDefences(p channel.Protocol) {
	without := func(o Options) Options {
		o = maps.Clone(o)
		maps.DeleteFunc(o, func(name, _ string) bool {
			return config.CheckDefenceFlag(name, t.Protocol) == nil && config.CheckDefenceFlag(name, p) != nil
		})
		return o
	}
	t.Options, t.Nodes = without(t.Options), slices.Clone(t.Nodes)
	for i, node := range t.Nodes {
		t.Nodes[i].Options = without(node.Options)
	}
}

// agreeOnDefence refuses nodes that would not connect for their options, and sets a γ that follows from them.
func (t *Topology) agreeOnDefence() error {
	if !t.Protocol.Upfront() && !t.Protocol.Capped() {
		return nil
	}
	var first config.Payments
	for i, node := range t.Nodes {
		options := Options{"protocol": t.Protocol.String()}
		maps.Copy(options, t.Options)
		maps.Copy(options, node.Options)
		p, err := options.payments()
		switch {
		case err != nil:
			return err
		case i == 0:
			first = p
		case p.Upfront != first.Upfront:
			return fmt.Errorf("%s and %s differ in upfrontfee, which must be the same on every node", t.Nodes[0].Name, node.Name)
		case p.Zeta != first.Zeta || p.Gamma != first.Gamma:
			return fmt.Errorf("%s and %s differ in zeta, zetacap, finalexpiry or timelockdelta, which under %v must be the same on every node",
				t.Nodes[0].Name, node.Name, t.Protocol)
		}
		if t.Protocol.Capped() {
			t.Gamma = p.Gamma
		}
	}
	return nil
}

// payments is what a daemon makes of the options.
func (o Options) payments() (config.Payments, error) {
	flags := pflag.NewFlagSet("gpd", pflag.ContinueOnError)
	loader := config.Bind(flags)
	for name, value := range o {
		_ = flags.Set(name, value) // checkOption reports a mistake, at its line
	}
	return loader.Payments()
}
