// Package graphfile reads snapshots of a Lightning network: the JSON of
// `lncli describegraph`, of Core Lightning's `listchannels`, and sim-ln's
// `sim_network`. It never returns a node's network address.
package graphfile

import (
	"errors"
	"fmt"

	"github.com/htlc-gp/gpd/internal/textfile"
	"github.com/htlc-gp/gpd/penalty"
)

// MaxSize bounds a file, unpacked. All of mainnet takes about a tenth of it.
const MaxSize = 1 << 30

// Errors that callers may tell apart.
var (
	ErrFormat    = errors.New("not the JSON of `lncli describegraph` or `lightning-cli listchannels`, nor a sim-ln `sim_network`")
	ErrTruncated = errors.New("the file is truncated")
)

// Graph is a file's content, in the file's order. Nodes has each key once and
// includes both ends of every channel. No channel joins a node to itself.
type Graph struct {
	Nodes    []Node
	Channels []Channel
}

// Node is one participant.
type Node struct {
	// Key is the public key in lower case. It is not checked, since snapshots
	// often hold stand-ins.
	Key string
	// Alias is untrusted text, and may be empty.
	Alias string
}

// Channel joins two nodes.
type Channel struct {
	// ID is the short channel id, or zero if the file has none.
	ID uint64
	// Ends are indexes into Graph.Nodes.
	Ends     [2]int
	Capacity penalty.Sat
	// Estimated marks a capacity that the file lacks, and that is the larger of
	// the two policies' maximums instead.
	Estimated bool
	// Policies[i] is what Ends[i] asks for forwarding over this channel, or nil.
	Policies [2]*Policy
}

// Policy holds the terms of one direction of a channel.
type Policy struct {
	BaseFee  penalty.MSat
	FeePPM   uint32
	Delta    penalty.Blocks
	Min      penalty.MSat
	Max      penalty.MSat // zero if the file gives none
	Disabled bool
	// MaxCount and MaxInFlight bound the payments in flight, and are zero if the file does not.
	MaxCount    uint32
	MaxInFlight penalty.MSat
}

// Usable reports whether the channel has coins and both ends have announced a
// policy that is not disabled.
func (c Channel) Usable() bool {
	a, b := c.Policies[0], c.Policies[1]
	return c.Capacity > 0 && a != nil && b != nil && !a.Disabled && !b.Disabled
}

// EstimateNote tells the user of Estimated channels. Their count follows it.
const EstimateNote = "capacities taken from max_htlc_msat, since the file has none"

// estimate fills in a capacity of zero. lnd on neutrino writes those, since it
// never looks up the funding output.
func (c *Channel) estimate() {
	if c.Capacity > 0 {
		return
	}
	for _, policy := range c.Policies {
		if policy != nil {
			c.Capacity = max(c.Capacity, min(policy.Max, penalty.MaxMSat).Sat())
		}
	}
	c.Estimated = c.Capacity > 0
}

// WhyUnusable says why none of the graph's channels is Usable.
func (g *Graph) WhyUnusable() string {
	sizeless := 0
	for _, c := range g.Channels {
		if c.Capacity == 0 {
			sizeless++
		}
	}
	switch all := len(g.Channels); {
	case all == 0:
		return "it lists none"
	case sizeless == all:
		return fmt.Sprintf("none of its %d has a capacity, or a max_htlc_msat to take one from", all)
	case sizeless > 0:
		return fmt.Sprintf("%d of its %d have no capacity, and the rest a policy that is missing or disabled", sizeless, all)
	default:
		return fmt.Sprintf("each of its %d has a policy that is missing or disabled", all)
	}
}

// Load reads a file, which may be gzipped or zipped. Errors begin with its name.
func Load(path string) (*Graph, error) {
	text, err := textfile.Read(path, MaxSize)
	if err != nil {
		return nil, err
	}
	graph, err := parseText(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return graph, nil
}

// Parse is Load for a file that is already in memory.
func Parse(data []byte) (*Graph, error) {
	data, err := textfile.Unpack(data, MaxSize)
	if err != nil {
		return nil, err
	}
	if data, err = textfile.Decode(data); err != nil {
		return nil, err
	}
	return parseText(data)
}
