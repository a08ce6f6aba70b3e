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
	// Variants are the ways to play it, the main one first. A story that stays
	// off chain has none.
	Variants []Variant `json:"variants,omitempty"`

	// network is nil for the paper's line.
	network func(Variant) *topology.Topology
	// play acts the story out, and tells the stage what to expect.
	play   func(context.Context, *Stage) error
	chosen *Variant
}

// Side is one end of the channel in dispute.
type Side string

// The payer is upstream, and the payee places the deposit.
const (
	Payer Side = "payer"
	Payee Side = "payee"
)

// Variant is one way to play a story.
type Variant struct {
	// Commitment says whose commitment goes on chain.
	Commitment Side `json:"commitment,omitempty"`
	// Awake keeps the victim of a revoked commitment running.
	Awake bool `json:"awake,omitempty"`
}

func (v Variant) String() string {
	if v.Awake {
		return string(v.Commitment) + "-awake"
	}
	return string(v.Commitment)
}

var (
	payerFirst = []Variant{{Commitment: Payer}, {Commitment: Payee}}
	payeeFirst = []Variant{{Commitment: Payee}, {Commitment: Payer}}
)

// All lists the scenarios.
func All() []Scenario {
	return []Scenario{
		pay, cancel, payeeGriefs, payeeGriefsRoundOne, payeeForfeits, forwarderGriefs, payerVanishes,
		reverseGriefing, onchainSettle, colludingEnds, revokedState, thinWallet, unfinishedRound, feeSpike,
		dustDeposit, lateRelease,
	}
}

// Find looks a scenario up by name.
func Find(name string) (Scenario, error) {
	var names []string
	for _, s := range All() {
		if strings.EqualFold(s.Name, name) {
			return s, nil
		}
		names = append(names, s.Name)
	}
	return Scenario{}, fmt.Errorf("unknown scenario %q: use one of %s", name, strings.Join(names, ", "))
}

// Variant is the one that Run plays.
func (s Scenario) Variant() Variant {
	switch {
	case s.chosen != nil:
		return *s.chosen
	case len(s.Variants) > 0:
		return s.Variants[0]
	}
	return Variant{}
}

// With chooses a variant. An empty Commitment is the main variant's.
func (s Scenario) With(v Variant) (Scenario, error) {
	if v.Commitment == "" {
		v.Commitment = s.Variant().Commitment
	}
	switch {
	case v == s.Variant() || slices.Contains(s.Variants, v):
		s.chosen = &v
		return s, nil
	case v.Commitment != "" && v.Commitment != Payer && v.Commitment != Payee:
		return s, fmt.Errorf("a commitment is the %s's or the %s's, not %q", Payer, Payee, v.Commitment)
	case len(s.Variants) == 0:
		return s, fmt.Errorf("%s stays off chain, so it has no variants", s.Name)
	case !v.Awake:
		return s, fmt.Errorf("%s is played only with the %s's commitment", s.Name, s.Variants[0].Commitment)
	}
	return s, fmt.Errorf("%s has no victim to keep awake: only %s does", s.Name, revokedState.Name)
}

// Network gives the topology that the scenario needs.
func (s Scenario) Network() *topology.Topology {
	if s.network == nil {
		return paperLine(s.Variant())
	}
	return s.network(s.Variant())
}

// Run plays the scenario on a network of its own, which is stopped when it
// returns. config says where; its topology is replaced.
func (s Scenario) Run(ctx context.Context, config devnet.Config) (*Result, error) {
	config.Topology, config.Detach = s.Network(), false
	network, err := devnet.Up(ctx, config)
	if err != nil {
		return nil, err
	}
	var result *Result
	err = network.Watch(ctx, func(ctx context.Context) (err error) {
		result, err = s.RunOn(ctx, network, config.Narrator)
		return err
	})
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
	stage.variant = s.Variant()
	if err := s.play(ctx, stage); err != nil {
		return nil, err
	}
	stage.Step("Closing every channel, and mining until all coins are back in the wallets")
	if err := stage.clear(ctx); err != nil {
		return nil, err
	}
	return stage.result(ctx, s.Name)
}
