package topology

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
)

// Error is a mistake in a topology file.
type Error struct {
	File string
	Line int
	Err  error
}

func (e *Error) Error() string { return fmt.Sprintf("%s:%d: %v", e.File, e.Line, e.Err) }

func (e *Error) Unwrap() error { return e.Err }

// reader takes values out of YAML nodes. It keeps the first mistake, so that
// callers read on without checking at each step.
type reader struct {
	file string
	err  *Error

	sawGamma bool
}

func (r *reader) failf(at *yaml.Node, format string, args ...any) {
	r.check(at, fmt.Errorf(format, args...))
}

func (r *reader) check(at *yaml.Node, err error) {
	if err != nil && r.err == nil {
		r.err = &Error{File: r.file, Line: at.Line, Err: err}
	}
}

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func isEmpty(n *yaml.Node) bool { return n == nil || resolve(n).ShortTag() == "!!null" }

// each visits a mapping's entries in order, with keys in lower case.
func (r *reader) each(n *yaml.Node, what string, visit func(key string, at, value *yaml.Node)) {
	if isEmpty(n) {
		return
	}
	if n = resolve(n); n.Kind != yaml.MappingNode {
		r.failf(n, "%s must be written as `key: value` pairs", what)
		return
	}
	seen := map[string]bool{}
	for i := 0; i < len(n.Content) && r.err == nil; i += 2 {
		at := n.Content[i]
		key := r.word(at, "a key")
		if seen[key] {
			r.failf(at, "%q appears twice in %s", key, what)
		}
		seen[key] = true
		visit(key, at, resolve(n.Content[i+1]))
	}
}

// fields gives a mapping's values by key, without the empty ones.
func (r *reader) fields(n *yaml.Node, what string, known ...string) map[string]*yaml.Node {
	values := map[string]*yaml.Node{}
	r.each(n, what, func(key string, at, value *yaml.Node) {
		if !slices.Contains(known, key) {
			r.failf(at, "unknown key %q in %s: use %s", key, what, strings.Join(known, ", "))
		}
		if !isEmpty(value) {
			values[key] = value
		}
	})
	return values
}

func (r *reader) list(n *yaml.Node, what string) []*yaml.Node {
	if isEmpty(n) {
		return nil
	}
	if n.Kind != yaml.SequenceNode {
		r.failf(n, "%s must be a list", what)
		return nil
	}
	items := make([]*yaml.Node, len(n.Content))
	for i, item := range n.Content {
		items[i] = resolve(item)
	}
	return items
}

// pair gives the items of a list of two, or nothing.
func (r *reader) pair(n *yaml.Node, what, example string) []*yaml.Node {
	if n.Kind != yaml.SequenceNode || len(n.Content) != 2 {
		r.failf(n, "%s must be a list of two, such as %s", what, example)
		return nil
	}
	return r.list(n, what)
}

// text reads any scalar as it was typed, so quoting a number changes nothing.
func (r *reader) text(n *yaml.Node, what string) string {
	if n = resolve(n); n.Kind != yaml.ScalarNode {
		r.failf(n, "%s must be a single value", what)
	}
	return strings.TrimSpace(n.Value)
}

func (r *reader) word(n *yaml.Node, what string) string { return strings.ToLower(r.text(n, what)) }

func (r *reader) flag(n *yaml.Node, what string) bool {
	switch word := r.word(n, what); word {
	case "true", "yes", "on", "1":
		return true
	case "false", "no", "off", "0":
	default:
		r.failf(n, "%s must be true or false, not %q", what, word)
	}
	return false
}

func (r *reader) sat(n *yaml.Node, what string) penalty.Sat {
	value, err := amount.ParseSat(r.text(n, what))
	if err != nil {
		r.failf(n, "%s: %w", what, err)
	}
	return value
}

// number reads the whole number under key, or gives nil if there is none.
func number[T ~uint32 | ~uint64](r *reader, fields map[string]*yaml.Node, key string, least, most T) *T {
	n := fields[key]
	if n == nil {
		return nil
	}
	text := r.text(n, key)
	value, err := strconv.ParseUint(strings.TrimSuffix(strings.ReplaceAll(text, "_", ""), ".0"), 10, 64)
	if err != nil || value < uint64(least) || value > uint64(most) {
		r.failf(n, "%s must be a whole number from %d to %d, not %q", key, least, most, text)
	}
	return new(T(value))
}
