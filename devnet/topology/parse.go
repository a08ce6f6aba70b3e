package topology

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/misbehave"
	"github.com/htlc-gp/gpd/internal/textfile"
	"github.com/htlc-gp/gpd/internal/yamlfile"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	maxFileSize   = 4 << 20
	formatVersion = 1
)

// Parse reads a topology in YAML. A mistake is an *Error that carries file.
func Parse(file string, data []byte) (*Topology, error) { return newReader(file).parse(data) }

func (r *reader) parse(data []byte) (*Topology, error) {
	file := r.File
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s: a topology file holds at most %d MiB", file, maxFileSize>>20)
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	var t *Topology
	if root := r.Document(text, "network"); root != nil {
		t = r.topology(root)
	}
	if r.Err != nil {
		return nil, (*Error)(r.Err)
	}
	return t, nil
}

func (r *reader) topology(root *yaml.Node) *Topology {
	f := r.Fields(root, "a topology", "nodes", "channels", "protocol", "gamma", "rent", "rentblocks", "options", "version")
	if v := yamlfile.Number[uint32](r.Reader, f, "version", 1, math.MaxUint32); v != nil && *v != formatVersion {
		r.Failf(f["version"], "this program reads version %d of the format, not %d", formatVersion, *v)
	}
	t := &Topology{}
	var err error
	if n := f["protocol"]; n != nil {
		t.Protocol, err = channel.ParseProtocol(r.Text(n, "protocol"))
		r.Check(n, err)
	}
	t.Gamma = defaultGamma(t.Protocol)
	if n := f["gamma"]; n != nil {
		t.Gamma, err = penalty.ParseGamma(r.Text(n, "gamma"))
		r.Check(n, err)
		r.Check(n, config.CheckDefenceFlag("gamma", t.Protocol))
		r.sawGamma = true
	}
	r.rent(f, t)
	t.Options = r.options(f["options"], t)
	for _, n := range r.List(f["nodes"], "nodes") {
		if len(t.Nodes) == MaxNodes {
			r.Failf(n, "a network has at most %d nodes", MaxNodes)
			break
		}
		t.Nodes = append(t.Nodes, r.node(n, t))
	}
	if len(t.Nodes) == 0 {
		r.Failf(root, "there are no nodes: add a line such as `nodes: [alice, bob]`")
	}
	r.Check(cmp.Or(f["options"], root), t.agreeOnDefence())
	for _, n := range r.List(f["channels"], "channels") {
		t.Channels = append(t.Channels, r.channel(n, t))
	}
	return t
}

func (r *reader) node(n *yaml.Node, t *Topology) Node {
	if n.Kind == yaml.ScalarNode {
		return Node{Name: r.newName(n, t)}
	}
	f := r.Fields(n, "a node", "name", "misbehave", "options")
	if f["name"] == nil {
		r.Failf(n, "a node needs a name")
		return Node{}
	}
	node := Node{Name: r.newName(f["name"], t), Options: r.options(f["options"], t)}
	if n := f["misbehave"]; n != nil {
		node.Misbehave = r.misbehaviour(n)
	}
	return node
}

// misbehaviour is empty for an honest node.
func (r *reader) misbehaviour(n *yaml.Node) string {
	mode := strings.Join(strings.Fields(r.Word(n, "misbehave")), " ")
	if name, _, _ := strings.Cut(mode, " "); !slices.Contains(misbehave.Modes(), name) {
		r.Failf(n, "unknown misbehaviour %q: use %s", name, strings.Join(misbehave.Modes(), ", "))
	} else if _, err := misbehave.New(mode); err != nil {
		r.Failf(n, "misbehave: %v", err)
	} else if mode != misbehave.Off {
		return mode
	}
	return ""
}

func (r *reader) newName(n *yaml.Node, t *Topology) string {
	name := r.Word(n, "a name")
	switch {
	case !validName.MatchString(name):
		r.Failf(n, "%q cannot be a name: begin with a letter, and use up to 32 letters and digits, with - or _ between them", name)
	case slices.Contains(reservedNames, name):
		r.Failf(n, "the name %q is taken by a program of the network", name)
	case t.Node(name) != nil:
		r.Failf(n, "there are two nodes named %q", name)
	}
	return name
}

func (r *reader) options(n *yaml.Node, t *Topology) Options {
	var options Options
	r.Each(n, "options", func(key string, at, value *yaml.Node) {
		if options == nil {
			options = Options{}
		}
		key = strings.TrimLeft(key, "-")
		options[key] = r.Text(value, key)
		r.Check(at, checkOption(key, options[key]))
		r.Check(at, config.CheckDefenceFlag(key, t.Protocol))
		if slices.Contains(rentOptions, key) {
			r.Check(at, t.NeedsRent("option "+key))
		}
	})
	return options
}

func (r *reader) channel(n *yaml.Node, t *Topology) Channel {
	c := Channel{Balances: [2]penalty.Sat{DefaultBalance, DefaultBalance}}
	f := map[string]*yaml.Node{"nodes": n}
	if n.Kind == yaml.MappingNode {
		f = r.Fields(n, "a channel", "nodes", "balances", "private", "policies")
	}
	if f["nodes"] == nil {
		r.Failf(n, "a channel needs its two nodes, such as `nodes: [alice, bob]`")
		return c
	}
	for i, end := range r.Pair(f["nodes"], "a channel's nodes", "[alice, bob]") {
		if c.Nodes[i] = r.Word(end, "a name"); t.Node(c.Nodes[i]) == nil {
			r.Failf(end, "%q is not listed under nodes", c.Nodes[i])
		}
	}
	if c.Nodes[0] == c.Nodes[1] {
		r.Failf(f["nodes"], "a channel cannot join %s to itself", c.Nodes[0])
	}
	if n := f["balances"]; n != nil {
		for i, balance := range r.Pair(n, "balances", "[10000000, 500k]") {
			c.Balances[i] = r.Sat(balance, "balance")
		}
		r.Check(n, c.checkBalances())
	}
	if n := f["private"]; n != nil {
		c.Private = r.Flag(n, "private")
	}
	r.Each(f["policies"], "policies", func(name string, at, value *yaml.Node) {
		side := slices.Index(c.Nodes[:], name)
		if side < 0 {
			r.Failf(at, "policies go under %s or %s, not %q", c.Nodes[0], c.Nodes[1], name)
			return
		}
		c.Policies[side] = r.policy(value, c.Capacity().MSat())
	})
	return c
}

func (c Channel) checkBalances() error {
	switch {
	case c.Capacity() < MinCapacity || c.Capacity() > MaxCapacity:
		return fmt.Errorf("the balances add up to %d sat, and a channel holds %d to %d", c.Capacity(), MinCapacity, MaxCapacity)
	case c.Balances[0] < minOpenerBalance:
		return fmt.Errorf("%s comes first and so opens the channel, which takes a balance of %d sat or more: swap the nodes or raise it",
			c.Nodes[0], minOpenerBalance)
	}
	return nil
}

func (r *reader) policy(n *yaml.Node, capacity penalty.MSat) Policy {
	f := r.Fields(n, "a policy", "base_fee_msat", "fee_ppm", "time_lock_delta", "min_msat", "max_msat")
	p := Policy{
		BaseFee: yamlfile.Number(r.Reader, f, "base_fee_msat", 0, maxBaseFee),
		FeePPM:  yamlfile.Number(r.Reader, f, "fee_ppm", 0, uint32(config.MaxFeePPM)),
		Delta:   yamlfile.Number(r.Reader, f, "time_lock_delta", config.MinExpiry, penalty.MaxExpiry),
		Min:     yamlfile.Number(r.Reader, f, "min_msat", 0, capacity),
		Max:     yamlfile.Number(r.Reader, f, "max_msat", 1, capacity),
	}
	if p.Min != nil && p.Max != nil && *p.Min > *p.Max {
		r.Failf(f["min_msat"], "min_msat is above max_msat")
	}
	return p
}
