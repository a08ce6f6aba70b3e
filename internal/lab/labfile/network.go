package labfile

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/spelling"
	"github.com/htlc-gp/gpd/internal/yamlfile"
)

// source is where a topology comes from.
type source struct {
	variant
	name, path string
	nodes      int
}

type network struct {
	source
	*topology.Topology
	notes []string
}

func (r *reader) sources(f fields) []source {
	return parseEach(r, r.combine(f["topology"], f, "topology", "nodes"), "topology", func(v variant) (source, string) {
		s := source{variant: v, name: r.Text(v.fields["topology"], "topology")}
		if s.name == "" {
			r.Failf(v.fields["topology"], "topology is empty")
		}
		if n := yamlfile.Number[uint32](r.Reader, v.fields, "nodes", 2, topology.MaxNodes); n != nil {
			s.nodes = int(*n)
		}
		s.path = s.name
		beside := filepath.Join(filepath.Dir(r.File), s.name)
		if info, err := os.Stat(beside); err == nil && !info.IsDir() && !filepath.IsAbs(s.name) {
			s.path = beside
		}
		return s, identity(filepath.Clean(s.path), s.nodes)
	})
}

func (r *reader) network(s source) network {
	at := s.fields["topology"]
	t, notes, err := topology.Load(s.path, s.nodes)
	if err != nil {
		if strings.Contains(err.Error(), "--nodes") {
			at = cmp.Or(s.fields["nodes"], at)
		}
		r.Failf(at, "%s", strings.ReplaceAll(err.Error(), "--nodes", "`nodes`"))
		return network{}
	}
	if len(t.Channels) == 0 {
		r.Failf(at, "%s has no channels", s.name)
	}
	label := s.name
	if s.nodes != 0 {
		label = fmt.Sprintf("%s (%d nodes)", s.name, s.nodes)
	}
	for i, note := range notes {
		notes[i] = label + ": " + note
	}
	return network{s, t, notes}
}

// neighbours has a name for each of a node's channels.
func (w network) neighbours(name string) (names []string) {
	for _, c := range w.Channels {
		if side := slices.Index(c.Nodes[:], name); side >= 0 {
			names = append(names, c.Nodes[1-side])
		}
	}
	return names
}

// node reads a node's name or alias, and gives its name.
func (r *reader) node(n *yaml.Node, what string, w network) string {
	text := r.Text(n, what)
	if node := w.Find(text); node != nil {
		return node.Name
	}
	var names []string
	for _, node := range w.Nodes {
		names = append(names, node.Name)
	}
	r.Failf(n, "%s: %s has no node %q, only %s%s", what, w.name, text, some(names), spelling.Hint(strings.ToLower(text), names))
	return ""
}

// nodes reads a name or a list of names, if n is not nil.
func (r *reader) nodes(n *yaml.Node, what string, w network) (names []string) {
	switch {
	case n == nil:
		return nil
	case n.Kind != yaml.SequenceNode:
		return []string{r.node(n, what, w)}
	case len(n.Content) == 0:
		r.Failf(n, "the list for %s is empty", what)
	}
	for _, item := range r.List(n, what) {
		names = append(names, r.node(item, what, w))
	}
	return names
}

func some(names []string) string {
	const most = 12
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}

func sorted(names []string) []string { return slices.Sorted(slices.Values(names)) }
