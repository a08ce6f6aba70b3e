package labfile

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/internal/spelling"
	"github.com/htlc-gp/gpd/internal/yamlfile"
	"github.com/htlc-gp/gpd/penalty"
)

type defence struct {
	lab.Choice
	topology *topology.Topology
	// patience is the shortest peertimeout of its nodes.
	patience time.Duration
}

func (r *reader) defences(n *yaml.Node, w network) []defence {
	variants := []variant{{at: w.fields["topology"]}}
	if n != nil {
		variants = r.mappings(n, "defence", r.defenceFields)
	}
	return parseEach(r, variants, "defence", func(v variant) (defence, string) {
		t := r.defended(v.fields, w.Topology)
		d := defence{Choice: choice(t.Protocol.String(), v.fields), topology: t}
		if r.Err != nil {
			return d, ""
		}
		d.patience = r.checkNodes(v, t)
		return d, identity(d.Kind, normalised(d.Settings))
	})
}

func (r *reader) defenceFields(n *yaml.Node) (fields, []string) {
	if n.Kind == yaml.ScalarNode {
		return fields{"kind": n}, []string{"kind"}
	}
	f, keys := fields{}, []string{"kind"}
	r.Each(n, "a defence", func(key string, at, value *yaml.Node) {
		r.checkKey(at, key)
		_, notProtocol := channel.ParseProtocol(key)
		switch key = strings.TrimLeft(key, "-"); {
		case key == "protocol" || notProtocol == nil:
			r.Failf(at, "a defence names its protocol under kind, as in {kind: htlc-gp-rent, rent: 2e-7}")
		case f[key] != nil:
			r.Failf(at, "%q appears twice in a defence", key)
		case yamlfile.IsEmpty(value):
			r.Failf(at, "%s has no value", key)
		case key != "kind":
			keys = append(keys, key)
		}
		f[key] = value
	})
	return f, keys
}

// defended gives a copy of base that is set to a defence.
func (r *reader) defended(f fields, base *topology.Topology) *topology.Topology {
	t := new(*base)
	if n := f["kind"]; n != nil {
		name := r.Word(n, "kind")
		protocol, err := channel.ParseProtocol(name)
		if err != nil {
			r.Failf(n, "%w%s", err, spelling.Hint(name, strings.Fields(strings.NewReplacer(",", "", " or ", " ").Replace(channel.ProtocolChoices()))))
		}
		t.SetProtocol(protocol)
	}
	t.NoRentBlocks = t.Protocol.Leases()
	options := topology.Options{}
	maps.Copy(options, t.Options)
	for _, key := range slices.Sorted(maps.Keys(f)) {
		switch n := f[key]; key {
		case "kind", "program":
		case "gamma":
			r.Check(n, config.CheckDefenceFlag(key, t.Protocol))
			if t.Gamma = parse(r, f, key, t.Gamma, penalty.ParseGamma); !t.Protocol.Deposits() {
				r.Failf(n, "gamma needs a protocol with deposits, and the protocol is %v", t.Protocol)
			}
		case "rent":
			t.Rent = new(parse(r, f, key, 0, penalty.ParseRho))
			r.Check(n, t.NeedsRent(key))
		default:
			r.Check(n, options.Set(key, r.Text(n, key)))
			t.Options = options
		}
	}
	return t
}

// checkNodes loads each node's flags as its daemon would, and gives the shortest peertimeout.
// Where γ follows from those flags, it sets t's.
func (r *reader) checkNodes(v variant, t *topology.Topology) (patience time.Duration) {
	var plain *config.Config // of the nodes without options, which differ only in name
	var first config.Payments
	for i, node := range t.Nodes {
		c := plain
		if c == nil || len(node.Options) > 0 {
			var err error
			if c, err = lab.ConfigOf(t, node.Name); err != nil && len(node.Options) > 0 {
				err = fmt.Errorf("node %s: %w", node.Name, err)
			}
			if err != nil {
				r.Check(blame(v, err), err)
				return 0
			}
		}
		if len(node.Options) == 0 {
			plain = c
		}
		if p := c.Payments; i == 0 {
			first, t.Gamma = p, p.Gamma
		} else if p.Upfront != first.Upfront || p.Zeta != first.Zeta || p.Gamma != first.Gamma {
			r.Failf(v.at, "under this defence %s and %s would not connect, since their own options give them different rates", t.Nodes[0].Name, node.Name)
		}
		patience = min(cmp.Or(patience, c.Peers.Timeout), c.Peers.Timeout)
		if delta := leastDelta(t, node.Name); delta < c.Chain.LeastExpiry() {
			r.Failf(cmp.Or(v.fields["confirmations"], v.at), "confirmations %d needs a time_lock_delta of at least %d, and %s has one of %d",
				c.Chain.Confirmations, c.Chain.LeastExpiry(), node.Name, delta)
		}
	}
	return patience
}

func leastDelta(t *topology.Topology, name string) penalty.Blocks {
	least := penalty.MaxExpiry
	for _, c := range t.Channels {
		if side := slices.Index(c.Nodes[:], name); side >= 0 && c.Policies[side].Delta != nil {
			least = min(least, *c.Policies[side].Delta)
		}
	}
	return least
}

// blame finds the first setting that the daemon's error names.
func blame(v variant, err error) *yaml.Node {
	for word := range strings.FieldsSeq(err.Error()) {
		if n := v.fields[strings.Trim(word, `:,"-`)]; n != nil {
			return n
		}
	}
	return v.at
}

// normalised spells valid settings as the daemon prints them.
func normalised(settings map[string]string) map[string]string {
	flags := pflag.NewFlagSet("gpd", pflag.ContinueOnError)
	config.Bind(flags)
	values := map[string]string{}
	for name, text := range settings {
		if flags.Set(name, text) == nil {
			text = flags.Lookup(name).Value.String()
		}
		values[name] = text
	}
	return values
}
