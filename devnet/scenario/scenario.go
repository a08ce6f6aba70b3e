// Package scenario plays stories on real daemons, and checks each node's gain or
// loss against what the protocol promises.
package scenario

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/devnet/topology"
)

// Scenario is one story.
type Scenario struct {
	Name    string `json:"name"`
	Summary string `json:"summary"`
	// Topology gives the network. Nil is the paper's line.
	Topology func() *topology.Topology `json:"-"`
	// Play acts the story out, and tells the stage what to expect.
	Play func(context.Context, *Stage) error `json:"-"`
}

var registry = []Scenario{pay, payeeGriefs}

// All lists the scenarios.
func All() []Scenario { return slices.Clone(registry) }

// Find looks a scenario up by name.
func Find(name string) (Scenario, error) {
	var names []string
	for _, s := range registry {
		if strings.EqualFold(s.Name, name) {
			return s, nil
		}
		names = append(names, s.Name)
	}
	return Scenario{}, fmt.Errorf("unknown scenario %q: use one of %s", name, strings.Join(names, ", "))
}

// Network gives the topology that the scenario needs.
func (s Scenario) Network() *topology.Topology {
	if s.Topology == nil {
		return topology.Default()
	}
	return s.Topology()
}

// Run plays the scenario on a network of its own, which is stopped when it
// returns. config says where; its topology is replaced.
func (s Scenario) Run(ctx context.Context, config devnet.Config) (*Result, error) {
	config.Topology, config.Detach = s.Network(), false
	network, err := devnet.Up(ctx, config)
	if err != nil {
		return nil, err
	}
	result, err := s.RunOn(ctx, network, config.Narrator)
	return result, errors.Join(err, network.Close())
}

// RunOn plays the scenario, closes every channel and audits the chain. An error
// means that the story could not be told. An outcome other than the expected one
// is in the Result.
func (s Scenario) RunOn(ctx context.Context, network *devnet.Network, narrator *report.Narrator) (*Result, error) {
	stage, err := newStage(ctx, network, narrator)
	if err != nil {
		return nil, err
	}
	if err := s.Play(ctx, stage); err != nil {
		return nil, err
	}
	stage.Step("Closing every channel, and mining until all coins are back in the wallets")
	if err := stage.clear(ctx); err != nil {
		return nil, err
	}
	return stage.result(ctx, s.Name)
}
