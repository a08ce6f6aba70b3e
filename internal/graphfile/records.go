package graphfile

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/htlc-gp/gpd/penalty"
)

type nodeRecord struct {
	PubKey string `json:"pub_key"`
	NodeID string `json:"nodeid"` // Core Lightning's listnodes
	Alias  string `json:"alias"`
}

// edgeRecord is a channel of describegraph. lncli has renamed the id over time.
type edgeRecord struct {
	ChannelID channelID     `json:"channel_id"`
	ChanID    channelID     `json:"chan_id"`
	SCID      channelID     `json:"scid"`
	SCIDText  channelID     `json:"scid_str"`
	Node1     string        `json:"node1_pub"`
	Node2     string        `json:"node2_pub"`
	Capacity  number        `json:"capacity"`
	Policy1   *policyRecord `json:"node1_policy"`
	Policy2   *policyRecord `json:"node2_policy"`
}

type policyRecord struct {
	Delta    number `json:"time_lock_delta"`
	Min      msat   `json:"min_htlc"`
	MinMSat  msat   `json:"min_htlc_msat"`
	Max      msat   `json:"max_htlc"`
	MaxMSat  msat   `json:"max_htlc_msat"`
	BaseFee  msat   `json:"fee_base_msat"`
	FeeRate  number `json:"fee_rate_milli_msat"`
	Disabled bool   `json:"disabled"`
}

// directionRecord is one direction of a channel of listchannels.
type directionRecord struct {
	Source      string    `json:"source"`
	Destination string    `json:"destination"`
	ID          channelID `json:"short_channel_id"`
	Satoshis    number    `json:"satoshis"`
	Amount      *msat     `json:"amount_msat"`
	Active      *bool     `json:"active"`
	Flags       number    `json:"channel_flags"`
	BaseFee     msat      `json:"base_fee_millisatoshi"`
	FeeRate     number    `json:"fee_per_millionth"`
	Delay       number    `json:"delay"`
	Min         msat      `json:"htlc_minimum_msat"`
	Max         msat      `json:"htlc_maximum_msat"`
}

// disableFlag is BOLT 7's bit in channel_flags.
const disableFlag = 2

func (p *parser) addNode(r *nodeRecord) error {
	key := cmp.Or(r.PubKey, r.NodeID)
	if blank(key) {
		return fmt.Errorf("%w: a node has no pub_key", ErrFormat)
	}
	index := p.node(key)
	p.graph.Nodes[index].Alias = r.Alias
	return nil
}

func (p *parser) addEdge(r *edgeRecord) error {
	if blank(r.Node1) || blank(r.Node2) {
		return fmt.Errorf("%w: an edge lacks node1_pub or node2_pub", ErrFormat)
	}
	c := Channel{
		ID:   uint64(cmp.Or(r.SCID, r.SCIDText, r.ChannelID, r.ChanID)),
		Ends: [2]int{p.node(r.Node1), p.node(r.Node2)},
	}
	var err error
	if c.Capacity, err = capacity(r.Capacity); err != nil {
		return err
	}
	for side, policy := range [2]*policyRecord{r.Policy1, r.Policy2} {
		if c.Policies[side], err = policy.convert(); err != nil {
			return err
		}
	}
	return p.addChannel(c)
}

func (p *parser) addDirection(r *directionRecord) error {
	if blank(r.Source) || blank(r.Destination) || r.ID == 0 {
		return fmt.Errorf("%w: a channel lacks source, destination or short_channel_id", ErrFormat)
	}
	if r.Amount != nil {
		r.Satoshis = number(*r.Amount / 1000)
	}
	c := Channel{ID: uint64(r.ID), Ends: [2]int{p.node(r.Source), p.node(r.Destination)}}
	var err error
	if c.Capacity, err = capacity(r.Satoshis); err != nil {
		return err
	}
	policy := policyRecord{
		Delta: r.Delay, Min: r.Min, Max: r.Max, BaseFee: r.BaseFee, FeeRate: r.FeeRate,
		Disabled: r.Flags&disableFlag != 0 || (r.Active != nil && !*r.Active),
	}
	if c.Policies[0], err = policy.convert(); err != nil {
		return err
	}
	return p.addChannel(c)
}

func (r *policyRecord) convert() (*Policy, error) {
	switch {
	case r == nil:
		return nil, nil
	case r.Delta > math.MaxUint32:
		return nil, fmt.Errorf("a timelock delta of %d blocks is out of range", r.Delta)
	case r.FeeRate > math.MaxUint32:
		return nil, fmt.Errorf("a fee rate of %d ppm is out of range", r.FeeRate)
	}
	return &Policy{
		BaseFee: penalty.MSat(r.BaseFee), FeePPM: uint32(r.FeeRate), Delta: penalty.Blocks(r.Delta),
		Min: penalty.MSat(cmp.Or(r.MinMSat, r.Min)), Max: penalty.MSat(cmp.Or(r.MaxMSat, r.Max)),
		Disabled: r.Disabled,
	}, nil
}

// capacity takes a missing one for zero, which protobuf's JSON leaves out.
func capacity(sat number) (penalty.Sat, error) {
	if sat > number(penalty.MaxMSat.Sat()) {
		return 0, fmt.Errorf("a capacity of %d sat exceeds 21 million bitcoin", sat)
	}
	return penalty.Sat(sat), nil
}

func blank(key string) bool { return strings.TrimSpace(key) == "" }

// number is a whole number, written bare or as a string.
type number uint64

func (n *number) UnmarshalJSON(raw []byte) error { return n.parse(raw, "") }

func (n *number) parse(raw []byte, unit string) error {
	text := strings.TrimSuffix(unquote(raw), unit)
	if value, err := strconv.ParseUint(text, 10, 64); err == nil || string(raw) == "null" {
		*n = number(value)
		return nil
	}
	// Tools that pass JSON through floating point write 1000.0 or 1e+21. In a
	// string, 1.000 might be a thousand.
	value, err := strconv.ParseFloat(string(raw), 64)
	if err != nil || value < 0 || value >= math.MaxUint64 || value != math.Trunc(value) {
		return &json.UnmarshalTypeError{Value: fmt.Sprintf("%.40q: it takes a whole number, zero or more", text)}
	}
	*n = number(value)
	return nil
}

// msat is a number that older Core Lightning writes as "1000msat".
type msat uint64

func (m *msat) UnmarshalJSON(raw []byte) error { return (*number)(m).parse(raw, "msat") }

// channelID is a short channel id: a number, or block, transaction and output
// joined by x or by colons. Ids of another kind count as none.
type channelID uint64

func (id *channelID) UnmarshalJSON(raw []byte) error {
	text := unquote(raw)
	if value, err := strconv.ParseUint(text, 10, 64); err == nil {
		*id = channelID(value)
		return nil
	}
	parts := strings.Split(strings.ReplaceAll(text, ":", "x"), "x")
	if len(parts) != 3 {
		return nil
	}
	for i, bits := range [3]int{24, 24, 16} {
		part, err := strconv.ParseUint(parts[i], 10, bits)
		if err != nil {
			return &json.UnmarshalTypeError{Value: fmt.Sprintf("%.40q: it takes an id such as 700000x12x0", text)}
		}
		*id = *id<<bits | channelID(part)
	}
	return nil
}

func unquote(raw []byte) string { return strings.TrimSpace(strings.Trim(string(raw), `"`)) }
