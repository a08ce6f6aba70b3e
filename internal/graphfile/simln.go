package graphfile

import (
	"encoding/json"
	"fmt"
	"math"

	"github.com/htlc-gp/gpd/penalty"
)

// simChannel is a channel of sim-ln's sim_network.
type simChannel struct {
	ID       channelID `json:"scid"`
	Capacity *msat     `json:"capacity_msat"`
	Node1    *simSide  `json:"node_1"`
	Node2    *simSide  `json:"node_2"`
}

// simSide is a node, and the terms on which it sends over the channel. sim-ln's
// README calls the limits restrictions on the counterparty, but its
// check_outgoing_addition holds the node's own HTLCs to them.
type simSide struct {
	PubKey      string  `json:"pubkey"`
	Alias       label   `json:"alias"`
	MaxCount    *number `json:"max_htlc_count"`
	MaxInFlight *msat   `json:"max_in_flight_msat"`
	Min         *msat   `json:"min_htlc_size_msat"`
	Max         *msat   `json:"max_htlc_size_msat"`
	Delta       *number `json:"cltv_expiry_delta"`
	BaseFee     *msat   `json:"base_fee"`
	FeeRate     *number `json:"fee_rate_prop"`
}

func (p *parser) addSimChannel(r *simChannel) error {
	if r.Capacity == nil || r.Node1 == nil || r.Node2 == nil {
		return fmt.Errorf("%w: a channel lacks capacity_msat, node_1 or node_2", ErrFormat)
	}
	if _, taken := p.channelByID[uint64(r.ID)]; taken && r.ID != 0 {
		return fmt.Errorf("two channels have the scid %d", r.ID)
	}
	c := Channel{ID: uint64(r.ID)}
	var err error
	if c.Capacity, err = capacity(number(*r.Capacity / 1000)); err != nil {
		return err
	}
	for i, side := range [2]*simSide{r.Node1, r.Node2} {
		if c.Policies[i], err = side.policy(); err != nil {
			return fmt.Errorf("node_%d: %w", i+1, err)
		}
		if c.Ends[i] = p.node(side.PubKey); side.Alias != "" {
			p.graph.Nodes[c.Ends[i]].Alias = string(side.Alias)
		}
	}
	return p.addChannel(c)
}

func (s *simSide) policy() (*Policy, error) {
	// sim-ln has no defaults, so a field that is missing is misspelt, and not zero.
	for _, field := range []struct {
		name    string
		missing bool
	}{
		{"pubkey", blank(s.PubKey)}, {"min_htlc_size_msat", s.Min == nil}, {"max_htlc_size_msat", s.Max == nil},
		{"cltv_expiry_delta", s.Delta == nil}, {"base_fee", s.BaseFee == nil}, {"fee_rate_prop", s.FeeRate == nil},
	} {
		if field.missing {
			return nil, fmt.Errorf("%s is missing", field.name)
		}
	}
	policy, err := (&policyRecord{Delta: *s.Delta, Min: *s.Min, Max: *s.Max, BaseFee: *s.BaseFee, FeeRate: *s.FeeRate}).convert()
	if err != nil {
		return nil, err
	}
	// In sim-ln, a limit of zero lets nothing through.
	policy.Disabled = *s.Max == 0
	if s.MaxCount != nil {
		policy.MaxCount = uint32(min(*s.MaxCount, math.MaxUint32))
		policy.Disabled = policy.Disabled || policy.MaxCount == 0
	}
	if s.MaxInFlight != nil {
		policy.MaxInFlight = penalty.MSat(*s.MaxInFlight)
		policy.Disabled = policy.Disabled || policy.MaxInFlight == 0
	}
	return policy, nil
}

// label is text that may be written as a number, as aliases that count nodes often are.
type label string

func (l *label) UnmarshalJSON(raw []byte) error {
	if raw[0] >= '0' && raw[0] <= '9' {
		*l = label(raw)
		return nil
	}
	return json.Unmarshal(raw, (*string)(l))
}
