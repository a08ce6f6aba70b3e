// Package scenario plays stories on real daemons, and checks each node's gain or
// loss against what the protocol promises.
package scenario

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/htlc-gp/gpd/channel"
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
	// Protocols are those that it can be played under, the main one first.
	Protocols []string `json:"protocols"`

	// network is nil for the paper's line.
	network func(Variant) *topology.Topology
	// play acts the story out, and tells the stage what to expect.
	play func(context.Context, *Stage) error
	// withRent replaces play where rent makes it another story.
	withRent func(context.Context, *Stage) error
	// promises are those of htlc-gp-rent that the story is about.
	promises []promise
	// paperGamma keeps γ at 0.001 with rent too, for a story that needs large deposits.
	paperGamma bool

	chosen   *Variant
	protocol *channel.Protocol
}

func named(protocols ...channel.Protocol) (names []string) {
	for _, p := range protocols {
		names = append(names, p.String())
	}
	return names
}

var (
	twoRounds   = named(channel.HTLCGP, channel.HTLCGPRent)
	rentOnly    = named(channel.HTLCGPRent)
	anyProtocol = named(channel.HTLCGPRent, channel.HTLCGP, channel.HTLC, channel.HTLC1)
)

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
	all := []Scenario{
		pay, cancel, payeeGriefs, payeeGriefsRoundOne, payeeForfeits, forwarderGriefs, payerVanishes,
		reverseGriefing, onchainSettle, colludingEnds, revokedState, thinWallet, unfinishedRound, feeSpike,
		dustDeposit, lateRelease,
		slotJam, depositFreeze, unansweredLeases, payeeBillsNothing, cancelOnChain, payerOvercharges, timeout, partition,
	}
	for i := range all {
		if all[i].Protocols == nil {
			all[i].Protocols = twoRounds
		}
	}
	return all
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
	case len(s.Variants) == 0 && s.Protocol().Leases():
		return s, fmt.Errorf("%s has no contract that goes on chain, so it has no variants", s.Name)
	case len(s.Variants) == 0:
		return s, fmt.Errorf("%s stays off chain, so it has no variants", s.Name)
	case !v.Awake:
		return s, fmt.Errorf("%s is played only with the %s's commitment", s.Name, s.Variants[0].Commitment)
	}
	return s, fmt.Errorf("%s has no victim to keep awake: only %s does", s.Name, revokedState.Name)
}

// Protocol is the one that Run plays under.
func (s Scenario) Protocol() channel.Protocol {
	if s.protocol != nil {
		return *s.protocol
	}
	if len(s.Protocols) == 0 {
		return channel.HTLCGP
	}
	p, _ := channel.ParseProtocol(s.Protocols[0]) // it is a protocol's own name
	return p
}

// Under chooses a protocol.
func (s Scenario) Under(p channel.Protocol) (Scenario, error) {
	switch {
	case slices.Contains(s.Protocols, p.String()):
		s.protocol = &p
		return s, nil
	case slices.Equal(s.Protocols, rentOnly):
		return s, fmt.Errorf("%s is about rent, which %v does not have: it is played only under %v", s.Name, p, channel.HTLCGPRent)
	}
	return s, fmt.Errorf("%s is played under %s, not %v: `gpnet compare` plays attacks under every protocol", s.Name, strings.Join(s.Protocols, " or "), p)
}

// Network gives the topology that the scenario needs.
func (s Scenario) Network() *topology.Topology {
	build := s.network
	if build == nil {
		build = paperLine
	}
	t := build(s.Variant())
	if t.Protocol = s.Protocol(); t.Protocol.Leases() && !s.paperGamma {
		t.Gamma = t.Protocol.DefaultGamma()
	}
	return t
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
	play := s.play
	if stage.rented() && s.withRent != nil {
		play = s.withRent
	}
	if err := play(ctx, stage); err != nil {
		return nil, err
	}
	if err := stage.watch(ctx); err != nil {
		return nil, err
	}
	stage.expectLeases()
	stage.Step("Closing every channel, and mining until all coins are back in the wallets")
	if err := stage.clear(ctx); err != nil {
		return nil, err
	}
	return stage.result(ctx, s)
}
