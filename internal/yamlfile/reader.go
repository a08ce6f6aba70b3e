// Package yamlfile reads YAML files that people write, and gives each mistake its line.
package yamlfile

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
)

// Error is a mistake in a file.
type Error struct {
	File string
	Line int
	Err  error
}

func (e *Error) Error() string { return fmt.Sprintf("%s:%d: %v", e.File, e.Line, e.Err) }

func (e *Error) Unwrap() error { return e.Err }

// Reader takes values out of YAML nodes. It keeps the first mistake, so that
// callers read on without checking at each step.
type Reader struct {
	File string
	Err  *Error
}

// Failf records a mistake.
func (r *Reader) Failf(at *yaml.Node, format string, args ...any) {
	r.Check(at, fmt.Errorf(format, args...))
}

// Check records err, if it is one.
func (r *Reader) Check(at *yaml.Node, err error) {
	if err != nil && r.Err == nil {
		r.Err = &Error{File: r.File, Line: at.Line, Err: err}
	}
}

// Resolve follows an alias.
func Resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// IsEmpty reports whether a value is missing or null.
func IsEmpty(n *yaml.Node) bool { return n == nil || Resolve(n).ShortTag() == "!!null" }

// Each visits a mapping's entries in order, with keys in lower case.
func (r *Reader) Each(n *yaml.Node, what string, visit func(key string, at, value *yaml.Node)) {
	if IsEmpty(n) {
		return
	}
	if n = Resolve(n); n.Kind != yaml.MappingNode {
		r.Failf(n, "%s must be written as `key: value` pairs", what)
		return
	}
	seen := map[string]bool{}
	for i := 0; i < len(n.Content) && r.Err == nil; i += 2 {
		at := n.Content[i]
		key := r.Word(at, "a key")
		if seen[key] {
			r.Failf(at, "%q appears twice in %s", key, what)
		}
		seen[key] = true
		visit(key, at, Resolve(n.Content[i+1]))
	}
}

// Fields gives a mapping's values by key, without the empty ones.
func (r *Reader) Fields(n *yaml.Node, what string, known ...string) map[string]*yaml.Node {
	values := map[string]*yaml.Node{}
	r.Each(n, what, func(key string, at, value *yaml.Node) {
		if !slices.Contains(known, key) {
			r.Failf(at, "unknown key %q in %s: use %s", key, what, strings.Join(known, ", "))
		}
		if !IsEmpty(value) {
			values[key] = value
		}
	})
	return values
}

// List gives a list's items.
func (r *Reader) List(n *yaml.Node, what string) []*yaml.Node {
	if IsEmpty(n) {
		return nil
	}
	if n.Kind != yaml.SequenceNode {
		r.Failf(n, "%s must be a list", what)
		return nil
	}
	items := make([]*yaml.Node, len(n.Content))
	for i, item := range n.Content {
		items[i] = Resolve(item)
	}
	return items
}

// Pair gives the items of a list of two, or nothing.
func (r *Reader) Pair(n *yaml.Node, what, example string) []*yaml.Node {
	if n.Kind != yaml.SequenceNode || len(n.Content) != 2 {
		r.Failf(n, "%s must be a list of two, such as %s", what, example)
		return nil
	}
	return r.List(n, what)
}

// Text reads any scalar as it was typed, so quoting a number changes nothing.
func (r *Reader) Text(n *yaml.Node, what string) string {
	if n = Resolve(n); n.Kind != yaml.ScalarNode {
		r.Failf(n, "%s must be a single value", what)
	}
	return strings.TrimSpace(n.Value)
}

// Word is Text in lower case.
func (r *Reader) Word(n *yaml.Node, what string) string { return strings.ToLower(r.Text(n, what)) }

// Flag reads true or false.
func (r *Reader) Flag(n *yaml.Node, what string) bool {
	switch word := r.Word(n, what); word {
	case "true", "yes", "on", "1":
		return true
	case "false", "no", "off", "0":
	default:
		r.Failf(n, "%s must be true or false, not %q", what, word)
	}
	return false
}

// Sat reads an amount on chain.
func (r *Reader) Sat(n *yaml.Node, what string) penalty.Sat {
	value, err := amount.ParseSat(r.Text(n, what))
	if err != nil {
		r.Failf(n, "%s: %w", what, err)
	}
	return value
}

// Number reads the whole number under key, or gives nil if there is none.
func Number[T ~uint32 | ~uint64](r *Reader, fields map[string]*yaml.Node, key string, least, most T) *T {
	n := fields[key]
	if n == nil {
		return nil
	}
	text := r.Text(n, key)
	value, err := strconv.ParseUint(strings.TrimSuffix(strings.ReplaceAll(text, "_", ""), ".0"), 10, 64)
	if err != nil || value < uint64(least) || value > uint64(most) {
		r.Failf(n, "%s must be a whole number from %d to %d, not %q", key, least, most, text)
	}
	return new(T(value))
}
