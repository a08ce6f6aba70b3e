package topology

import (
	"fmt"
	"maps"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// rentOptions are the flags of rent that may differ between nodes.
var rentOptions = []string{"maxburn", "rentallowance"}

// Rho is the rent that the nodes run with, and zero in a protocol without rent.
func (t *Topology) Rho() penalty.Rho {
	switch {
	case !t.Protocol.Leases():
		return 0
	case t.Rent == nil:
		return penalty.DefaultRho
	}
	return *t.Rent
}

// RentBlocks reports whether the nodes count mining as time.
func (t *Topology) RentBlocks() bool { return t.Protocol.Leases() && !t.NoRentBlocks }

// SetProtocol changes the protocol. A γ that nobody chose becomes the new
// protocol's default, and the settings of rent or of another defence are dropped
// unless the new protocol has them.
func (t *Topology) SetProtocol(p channel.Protocol) {
	if t.Protocol.Capped() || !t.gammaChosen && t.Gamma == defaultGamma(t.Protocol) {
		t.Gamma = defaultGamma(p)
	}
	if t.Protocol.Leases() && !p.Leases() {
		t.Rent, t.NoRentBlocks = nil, false
		t.Options, t.Nodes = t.Options.withoutRent(), slices.Clone(t.Nodes)
		for i, node := range t.Nodes {
			t.Nodes[i].Options = node.Options.withoutRent()
		}
	}
	t.dropOtherDefences(p)
	t.Protocol = p
	if p.Capped() {
		_ = t.agreeOnDefence() // sets γ; a mistake is reported when the topology is parsed
	}
}

// defaultGamma is gpd's. Peers compare γ even in a protocol that has no use for it.
func defaultGamma(p channel.Protocol) penalty.Gamma {
	if !p.Deposits() {
		return penalty.DefaultGamma
	}
	return p.DefaultGamma()
}

func (o Options) withoutRent() Options {
	o = maps.Clone(o)
	maps.DeleteFunc(o, func(name, _ string) bool { return slices.Contains(rentOptions, name) })
	return o
}

// NeedsRent refuses a setting of rent, called what, unless the protocol has rent.
func (t *Topology) NeedsRent(what string) error {
	if t.Protocol.Leases() {
		return nil
	}
	return fmt.Errorf("%s needs protocol %v, and the protocol is %v", what, channel.HTLCGPRent, t.Protocol)
}

func (r *reader) rent(f map[string]*yaml.Node, t *Topology) {
	if t.Protocol.Leases() {
		t.Rent = new(penalty.DefaultRho)
	}
	if n := f["rent"]; n != nil {
		rho, err := penalty.ParseRho(r.Text(n, "rent"))
		r.Check(n, err)
		r.Check(n, t.NeedsRent("rent"))
		t.Rent = &rho
	}
	if n := f["rentblocks"]; n != nil {
		if r.Flag(n, "rentblocks") {
			r.Check(n, t.NeedsRent("rentblocks"))
		} else {
			t.NoRentBlocks = t.Protocol.Leases()
		}
	}
}
