package labreport

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/internal/safetext"
)

// groupBy keeps the order of the items, and orders groups by their first.
func groupBy[T any](items []T, keyOf func(T) string) (groups [][]T) {
	index := map[string]int{}
	for _, item := range items {
		k := keyOf(item)
		if _, known := index[k]; !known {
			index[k], groups = len(groups), append(groups, nil)
		}
		groups[index[k]] = append(groups[index[k]], item)
	}
	return groups
}

func key(parts ...any) string { return fmt.Sprintf("%#v", parts) }

func settingKey(r lab.Result) string { return key(r.Topology, pairs(sweptOf(r))) }
func defenceKey(r lab.Result) string { return key(settingKey(r), r.Defence, pairs(r.DefenceSettings)) }
func attackKey(r lab.Result) string  { return key(r.Attack, pairs(r.AttackSettings), r.Seconds) }

// sweptOf leaves out the duration, which goes with the attack.
func sweptOf(r lab.Result) map[string]string {
	swept := maps.Clone(r.Swept)
	if delete(swept, "duration"); len(swept) == 0 {
		return nil
	}
	return swept
}

func pairs(settings map[string]string) (list []string) {
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		list = append(list, name+"="+settings[name])
	}
	return list
}

// labels names runs by what tells them apart.
type labels struct{ topologies, durations, seeds bool }

func labelsOf(runs []lab.Result) labels {
	differ := func(runs []lab.Result, value func(lab.Result) string) bool { return len(groupBy(runs, value)) > 1 }
	byFile := slices.DeleteFunc(slices.Clone(runs), func(r lab.Result) bool { return r.AttackSettings["duration"] != "" })
	return labels{
		topologies: differ(runs, func(r lab.Result) string { return r.Topology }),
		durations:  differ(byFile, func(r lab.Result) string { return key(r.Seconds) }),
		seeds:      differ(runs, func(r lab.Result) string { return key(r.Seed) }),
	}
}

func words(first string, rest []string) string {
	return safetext.Line(strings.TrimSpace(first + " " + strings.Join(rest, " ")))
}

func defenceLabel(kind string, settings map[string]string) string {
	return words(kind, pairs(settings))
}

func (l labels) attack(r lab.Result) string {
	settings := pairs(r.AttackSettings)
	if l.durations && r.AttackSettings["duration"] == "" {
		settings = append(settings, "duration="+r.Swept["duration"])
	}
	return words(r.Attack, settings)
}

// within adds the topology and the swept values to a label.
func (l labels) within(label, topology string, swept map[string]string) string {
	if !l.topologies {
		topology = ""
	}
	if setting := words(topology, pairs(swept)); setting != "" {
		return label + " (" + setting + ")"
	}
	return label
}
