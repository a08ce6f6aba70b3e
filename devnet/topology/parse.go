package topology

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/misbehave"
	"github.com/htlc-gp/gpd/internal/textfile"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	maxFileSize   = 4 << 20
	formatVersion = 1
)

// Parse reads a topology in YAML. A mistake is an *Error that carries file.
func Parse(file string, data []byte) (*Topology, error) { return (&reader{file: file}).parse(data) }

func (r *reader) parse(data []byte) (*Topology, error) {
	file := r.file
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s: a topology file holds at most %d MiB", file, maxFileSize>>20)
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", file, err)
	}
	// Text that is copied from a web page has no-break spaces, which YAML takes for letters.
	root, mistake := document(bytes.ReplaceAll(text, []byte("\u00a0"), []byte(" ")))
	if mistake != nil {
		mistake.File = file
		return nil, mistake
	}
	t := r.topology(root)
	if r.err != nil {
		return nil, r.err
	}
	return t, nil
}

var yamlError = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`)

// document gives the root of the one YAML document in text.
func document(text []byte) (*yaml.Node, *Error) {
	var root *yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var doc yaml.Node
		err := decoder.Decode(&doc)
		switch {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, &Error{Line: 1, Err: errors.New("the file is empty")}
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxError(text, err)
		case isEmpty(doc.Content[0]):
		case root != nil:
			return nil, &Error{Line: doc.Line, Err: errors.New("a second document begins here: a file holds one network")}
		default:
			root = doc.Content[0]
		}
	}
}

func syntaxError(text []byte, err error) *Error {
	// For a tab, the parser names the line before it and not the cause.
	if at := regexp.MustCompile(`(?m)^ *\t+[^\s#]`).FindIndex(text); at != nil {
		return &Error{Line: textfile.Line(text, at[0]), Err: errors.New("YAML is indented with spaces, and this line has a tab")}
	}
	parts := yamlError.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(parts[1]) // the parser leaves out line 1
	return &Error{Line: max(line, 1), Err: fmt.Errorf("not valid YAML: %s", parts[2])}
}

func (r *reader) topology(root *yaml.Node) *Topology {
	f := r.fields(root, "a topology", "nodes", "channels", "protocol", "gamma", "rent", "rentblocks", "options", "version")
	if v := number[uint32](r, f, "version", 1, math.MaxUint32); v != nil && *v != formatVersion {
		r.failf(f["version"], "this program reads version %d of the format, not %d", formatVersion, *v)
	}
	t := &Topology{}
	var err error
	if n := f["protocol"]; n != nil {
		t.Protocol, err = channel.ParseProtocol(r.text(n, "protocol"))
		r.check(n, err)
	}
	t.Gamma = defaultGamma(t.Protocol)
	if n := f["gamma"]; n != nil {
		t.Gamma, err = penalty.ParseGamma(r.text(n, "gamma"))
		r.check(n, err)
		r.sawGamma = true
	}
	r.rent(f, t)
	t.Options = r.options(f["options"], t)
	for _, n := range r.list(f["nodes"], "nodes") {
		if len(t.Nodes) == MaxNodes {
			r.failf(n, "a network has at most %d nodes", MaxNodes)
			break
		}
		t.Nodes = append(t.Nodes, r.node(n, t))
	}
	if len(t.Nodes) == 0 {
		r.failf(root, "there are no nodes: add a line such as `nodes: [alice, bob]`")
	}
	for _, n := range r.list(f["channels"], "channels") {
		t.Channels = append(t.Channels, r.channel(n, t))
	}
	return t
}

func (r *reader) node(n *yaml.Node, t *Topology) Node {
	if n.Kind == yaml.ScalarNode {
		return Node{Name: r.newName(n, t)}
	}
	f := r.fields(n, "a node", "name", "misbehave", "options")
	if f["name"] == nil {
		r.failf(n, "a node needs a name")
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
	mode := strings.Join(strings.Fields(r.word(n, "misbehave")), " ")
	if name, _, _ := strings.Cut(mode, " "); !slices.Contains(misbehave.Modes(), name) {
		r.failf(n, "unknown misbehaviour %q: use %s", name, strings.Join(misbehave.Modes(), ", "))
	} else if _, err := misbehave.New(mode); err != nil {
		r.failf(n, "misbehave: %v", err)
	} else if mode != misbehave.Off {
		return mode
	}
	return ""
}

func (r *reader) newName(n *yaml.Node, t *Topology) string {
	name := r.word(n, "a name")
	switch {
	case !validName.MatchString(name):
		r.failf(n, "%q cannot be a name: begin with a letter, and use up to 32 letters and digits, with - or _ between them", name)
	case slices.Contains(reservedNames, name):
		r.failf(n, "the name %q is taken by a program of the network", name)
	case t.Node(name) != nil:
		r.failf(n, "there are two nodes named %q", name)
	}
	return name
}

func (r *reader) options(n *yaml.Node, t *Topology) Options {
	var options Options
	r.each(n, "options", func(key string, at, value *yaml.Node) {
		if options == nil {
			options = Options{}
		}
		key = strings.TrimLeft(key, "-")
		options[key] = r.text(value, key)
		r.check(at, checkOption(key, options[key]))
		if slices.Contains(rentOptions, key) {
			r.check(at, t.NeedsRent("option "+key))
		}
	})
	return options
}

func (r *reader) channel(n *yaml.Node, t *Topology) Channel {
	c := Channel{Balances: [2]penalty.Sat{DefaultBalance, DefaultBalance}}
	f := map[string]*yaml.Node{"nodes": n}
	if n.Kind == yaml.MappingNode {
		f = r.fields(n, "a channel", "nodes", "balances", "private", "policies")
	}
	if f["nodes"] == nil {
		r.failf(n, "a channel needs its two nodes, such as `nodes: [alice, bob]`")
		return c
	}
	for i, end := range r.pair(f["nodes"], "a channel's nodes", "[alice, bob]") {
		if c.Nodes[i] = r.word(end, "a name"); t.Node(c.Nodes[i]) == nil {
			r.failf(end, "%q is not listed under nodes", c.Nodes[i])
		}
	}
	if c.Nodes[0] == c.Nodes[1] {
		r.failf(f["nodes"], "a channel cannot join %s to itself", c.Nodes[0])
	}
	if n := f["balances"]; n != nil {
		for i, balance := range r.pair(n, "balances", "[10000000, 500k]") {
			c.Balances[i] = r.sat(balance, "balance")
		}
		r.check(n, c.checkBalances())
	}
	if n := f["private"]; n != nil {
		c.Private = r.flag(n, "private")
	}
	r.each(f["policies"], "policies", func(name string, at, value *yaml.Node) {
		side := slices.Index(c.Nodes[:], name)
		if side < 0 {
			r.failf(at, "policies go under %s or %s, not %q", c.Nodes[0], c.Nodes[1], name)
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
	f := r.fields(n, "a policy", "base_fee_msat", "fee_ppm", "time_lock_delta", "min_msat", "max_msat")
	p := Policy{
		BaseFee: number(r, f, "base_fee_msat", 0, maxBaseFee),
		FeePPM:  number(r, f, "fee_ppm", 0, uint32(config.MaxFeePPM)),
		Delta:   number(r, f, "time_lock_delta", config.MinExpiry, penalty.MaxExpiry),
		Min:     number(r, f, "min_msat", 0, capacity),
		Max:     number(r, f, "max_msat", 1, capacity),
	}
	if p.Min != nil && p.Max != nil && *p.Min > *p.Max {
		r.failf(f["min_msat"], "min_msat is above max_msat")
	}
	return p
}
