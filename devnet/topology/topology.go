// Package topology describes a test network: its nodes, its channels and the
// rules that they run by. It reads YAML files and cuts of real Lightning graphs.
package topology

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/examples/topologies"
	"github.com/htlc-gp/gpd/internal/graphfile"
	"github.com/htlc-gp/gpd/internal/textfile"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// DefaultBalance is what each side puts into a channel unless told otherwise.
	DefaultBalance penalty.Sat = 10_000_000
	// MinCapacity leaves room for fees, anchors, the reserve and a deposit.
	MinCapacity penalty.Sat = 100_000
	// MaxCapacity is 100 BTC.
	MaxCapacity penalty.Sat = 100 * 100_000_000
	// MaxNodes bounds the number of processes.
	MaxNodes = 200

	// minOpenerBalance covers the commitment's fee and anchors, which the opener pays.
	minOpenerBalance penalty.Sat = 20_000
)

// Topology is a network to build.
type Topology struct {
	Protocol channel.Protocol
	Gamma    penalty.Gamma
	// Rent is ρ, for a protocol with rent. Nil is the default.
	Rent *penalty.Rho
	// NoRentBlocks keeps mining from counting as time.
	NoRentBlocks bool
	// Options go to every node.
	Options  Options
	Nodes    []Node
	Channels []Channel

	// gammaChosen says that the file which Load read names γ, although it is the default.
	gammaChosen bool
}

// Options are gpd flags, named without their dashes.
type Options map[string]string

// Node is one daemon.
type Node struct {
	Name string
	// Misbehave is a mode of `gpcli misbehave`, or empty for an honest node.
	Misbehave string
	// Options win over the topology's.
	Options Options
}

// Channel joins two nodes. The first opens it.
type Channel struct {
	Nodes    [2]string
	Balances [2]penalty.Sat
	Private  bool
	// Policies[i] is what Nodes[i] asks for forwarding over this channel.
	Policies [2]Policy
}

// Capacity is the sum of both balances.
func (c Channel) Capacity() penalty.Sat { return c.Balances[0] + c.Balances[1] }

// Policy holds a side's terms. A nil field keeps the daemon's own setting.
type Policy struct {
	BaseFee *penalty.MSat   `yaml:"base_fee_msat,omitempty"`
	FeePPM  *uint32         `yaml:"fee_ppm,omitempty"`
	Delta   *penalty.Blocks `yaml:"time_lock_delta,omitempty"`
	Min     *penalty.MSat   `yaml:"min_msat,omitempty"`
	Max     *penalty.MSat   `yaml:"max_msat,omitempty"`
}

// Node finds a node by name, or gives nil.
func (t *Topology) Node(name string) *Node {
	if i := slices.IndexFunc(t.Nodes, func(n Node) bool { return n.Name == name }); i >= 0 {
		return &t.Nodes[i]
	}
	return nil
}

// A name is also a directory, an alias and a container's host name.
var (
	validName     = regexp.MustCompile(`^[a-z]([a-z0-9_-]{0,30}[a-z0-9])?$`)
	reservedNames = []string{"btcd", "gpnet"}
)

// forwarders are named from the payee backward, as in the paper.
var forwarders = strings.Fields(`charlie dave erin frank grace heidi ivan judy karl lena
	mike nina oscar peggy quinn rupert sybil trent ursula`)

// Default is the paper's line: alice, dave, charlie, bob.
func Default() *Topology { return line(4) }

// Line joins n nodes in a row, from alice to bob.
func Line(n int) (*Topology, error) {
	if n < 2 || n > MaxNodes {
		return nil, fmt.Errorf("a line has 2 to %d nodes, not %d", MaxNodes, n)
	}
	return line(n), nil
}

func line(n int) *Topology {
	t := &Topology{Gamma: penalty.DefaultGamma, Nodes: []Node{{Name: "alice"}}}
	for i := 1; i < n; i++ {
		name := fmt.Sprintf("hop%d", i)
		if fromEnd := n - 1 - i; fromEnd == 0 {
			name = "bob"
		} else if fromEnd <= len(forwarders) {
			name = forwarders[fromEnd-1]
		}
		t.Channels = append(t.Channels, Channel{
			Nodes:    [2]string{t.Nodes[i-1].Name, name},
			Balances: [2]penalty.Sat{DefaultBalance, DefaultBalance},
		})
		t.Nodes = append(t.Nodes, Node{Name: name})
	}
	return t
}

// Examples names the topologies that are built in.
func Examples() []string {
	files, _ := fs.Glob(topologies.Files, "*.yaml") // the pattern is valid
	for i, file := range files {
		files[i] = strings.TrimSuffix(file, ".yaml")
	}
	return files
}

// Example gives a built-in topology, whatever files the working directory has.
func Example(name string) (*Topology, error) {
	text, err := topologies.Files.ReadFile(name + ".yaml")
	if err != nil {
		return nil, err
	}
	return Parse(name, text)
}

// Load reads a topology file, a graph snapshot or, if there is no such file,
// the example of that name. If nodes is not zero, it cuts that many out of a
// graph. The notes say what had to be changed.
func Load(name string, nodes int) (t *Topology, notes []string, err error) {
	text, err := read(name)
	if err != nil {
		return nil, nil, err
	}
	if !isGraph(text) {
		if nodes != 0 {
			return nil, nil, fmt.Errorf("%s: --nodes cuts a graph snapshot, and this is a topology file", name)
		}
		r := newReader(name)
		if t, err = r.parse(text); err == nil {
			t.gammaChosen = r.sawGamma && t.Gamma == defaultGamma(t.Protocol)
		}
		return t, nil, err
	}
	graph, err := graphfile.Parse(text)
	if err == nil {
		t, notes, err = FromGraph(graph, nodes)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", name, err)
	}
	return t, notes, nil
}

func read(name string) ([]byte, error) {
	info, err := os.Stat(name)
	missing := errors.Is(err, fs.ErrNotExist)
	if missing || (err == nil && info.IsDir()) {
		if text, err := topologies.Files.ReadFile(strings.TrimSuffix(name, ".yaml") + ".yaml"); err == nil {
			return text, nil
		}
	}
	if missing {
		return nil, fmt.Errorf("%s: no such file, and not one of the examples (%s)", name, strings.Join(Examples(), ", "))
	}
	return textfile.Read(name, graphfile.MaxSize)
}

// isGraph tells a snapshot from a topology, which may be written as JSON too.
func isGraph(text []byte) bool {
	if !bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) {
		return false
	}
	return len(text) > maxFileSize || slices.ContainsFunc([]string{`"edges"`, `"pub_key"`, `"short_channel_id"`, `"sim_network"`},
		func(key string) bool { return bytes.Contains(text, []byte(key)) })
}
