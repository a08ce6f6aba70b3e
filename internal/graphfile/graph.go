// Package graphfile reads snapshots of a Lightning network: the JSON of
// `lncli describegraph` and of Core Lightning's `listchannels`. It never
// returns a node's network address.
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
	ErrFormat    = errors.New("not the JSON of `lncli describegraph` or `lightning-cli listchannels`")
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
}

// Usable reports whether the channel has coins and both ends have announced a
// policy that is not disabled.
func (c Channel) Usable() bool {
	a, b := c.Policies[0], c.Policies[1]
	return c.Capacity > 0 && a != nil && b != nil && !a.Disabled && !b.Disabled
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
