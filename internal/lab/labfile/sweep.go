package labfile

import (
	"fmt"
	"maps"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/yamlfile"
)

// nameLists are the keys whose one value may be a list.
var nameLists = []string{"payers", "payees", "targets"}

// variant is a mapping in which each sweep has been narrowed to one of its values.
type variant struct {
	at     *yaml.Node
	fields fields
}

// choices gives the values that a setting takes in turn.
func (r *reader) choices(n *yaml.Node, key string) []*yaml.Node {
	isList := func(n *yaml.Node) bool { return n.Kind == yaml.SequenceNode }
	if !isList(n) {
		return []*yaml.Node{n}
	}
	items, ofNames := r.List(n, key), slices.Contains(nameLists, key)
	if len(items) == 0 {
		r.Failf(n, "the list for %s is empty", key)
	}
	for _, item := range items {
		if yamlfile.IsEmpty(item) {
			r.Failf(item, "the list for %s has an empty item", key)
		} else if isList(item) && !ofNames {
			r.Failf(item, "the list for %s holds another list", key)
		}
	}
	if ofNames && !slices.ContainsFunc(items, isList) {
		return []*yaml.Node{n}
	}
	return items
}

// combine gives every combination of the values under keys. The last key changes fastest.
func (r *reader) combine(at *yaml.Node, f fields, keys ...string) []variant {
	if r.Err != nil {
		return nil
	}
	variants := []variant{{at, fields{}}}
	for _, key := range keys {
		if f[key] == nil {
			continue
		}
		choices := r.choices(f[key], key)
		if r.limit(f[key], len(variants)*len(choices)); r.Err != nil {
			return nil
		}
		var next []variant
		for _, v := range variants {
			for _, choice := range choices {
				narrowed := maps.Clone(v.fields)
				narrowed[key] = choice
				next = append(next, variant{at, narrowed})
			}
		}
		variants = next
	}
	return variants
}

// mappings gives the variants of a mapping, or of a list of them. open gives one's values, and the order of its keys.
func (r *reader) mappings(n *yaml.Node, key string, open func(*yaml.Node) (fields, []string)) (variants []variant) {
	for _, item := range r.choices(n, key) {
		f, keys := open(item)
		variants = append(variants, r.combine(item, f, keys...)...)
		if r.limit(item, len(variants)); r.Err != nil {
			return nil
		}
	}
	return variants
}

func (r *reader) limit(at *yaml.Node, runs int) {
	if runs > maxRuns {
		r.Failf(at, "the lists multiply to more than %s runs, which is all that a file may have", amount.Group(maxRuns))
	}
}

// parseEach refuses two variants for which parse gives the same identity, however they are spelt.
func parseEach[T any](r *reader, variants []variant, what string, parse func(variant) (T, string)) (values []T) {
	seen := map[string]variant{}
	for _, v := range variants {
		value, id := parse(v)
		if first, again := seen[id]; again {
			r.repeated(first, v, what)
		}
		if r.Err != nil {
			return nil
		}
		seen[id], values = v, append(values, value)
	}
	return values
}

func (r *reader) repeated(first, second variant, what string) {
	if first.at == second.at {
		for _, key := range slices.Sorted(maps.Keys(second.fields)) {
			if a, b := first.fields[key], second.fields[key]; a != b {
				r.Failf(b, "the list for %s has the same value twice: %s and %s", key, typed(a), typed(b))
			}
		}
	}
	r.Failf(second.at, "this %s repeats the one at line %d", what, first.at.Line)
}

// identity is equal for equal values, which must hold no pointers.
func identity(values ...any) string { return fmt.Sprintf("%#v", values) }

// setting is a value as it was typed, and its identity.
type setting struct{ text, id string }

// shown has the settings of a run by dotted name.
type shown map[string]setting

// add records a value, which is written as n or, if the file does not give it, as otherwise.
func (s shown) add(name string, n *yaml.Node, otherwise string, value any) {
	if n != nil {
		otherwise = typed(n)
	}
	s[name] = setting{otherwise, identity(value)}
}

// differing keeps the settings that are not the same in all runs. A value has the first spelling that it was given.
func differing(runs []shown) []map[string]string {
	spellings := map[string]map[string]string{}
	for _, run := range runs {
		for name, s := range run {
			if spellings[name] == nil {
				spellings[name] = map[string]string{}
			}
			if _, known := spellings[name][s.id]; !known {
				spellings[name][s.id] = s.text
			}
		}
	}
	swept := make([]map[string]string, len(runs))
	for i, run := range runs {
		for name, s := range run {
			if len(spellings[name]) < 2 {
				continue
			}
			if swept[i] == nil {
				swept[i] = map[string]string{}
			}
			swept[i][name] = spellings[name][s.id]
		}
	}
	return swept
}
