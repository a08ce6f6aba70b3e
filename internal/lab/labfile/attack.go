package labfile

import (
	"slices"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/internal/yamlfile"
)

const (
	maxExits = 500
	slotJam  = "slot-jam"
)

var (
	attackKeys = []string{"kind", "victim", "targets", "budget", "hold", "amount", "exits", "speed", "duration", "program"}
	// peaceKeys are those that mean something without an attacker.
	peaceKeys = []string{"kind", "victim", "duration"}
)

type attack struct {
	variant
	lab.Attack
	// duration replaces the file's, unless it is zero.
	duration time.Duration
}

func (r *reader) attacks(n *yaml.Node, w network) []attack {
	if n == nil {
		return []attack{{Attack: lab.Attack{Choice: lab.Choice{Kind: lab.NoAttack}}}}
	}
	variants := r.mappings(n, "attack", func(item *yaml.Node) (fields, []string) {
		if item.Kind == yaml.ScalarNode {
			return fields{"kind": item}, attackKeys
		}
		f := r.fields(item, "an attack", attackKeys...)
		if f["kind"] == nil {
			r.Failf(item, "an attack needs its kind, such as `kind: slot-jam`")
		}
		return f, attackKeys
	})
	return parseEach(r, variants, "attack", func(v variant) (attack, string) {
		a := attack{v, r.attack(v.fields, w), parse(r, v.fields, "duration", 0, positive(parseDuration))}
		r.checkVictim(a, w)
		return a, identity(a.Kind, a.Victim, sorted(a.Targets), a.Budget, a.Hold, a.Amount, a.Exits, a.Fast, a.duration, a.Program())
	})
}

func (r *reader) attack(f fields, w network) lab.Attack {
	kind := r.oneOf(f["kind"], "attack", append(slices.Clone(lab.AttackKinds), lab.NoAttack)...)
	for _, key := range attackKeys {
		if f[key] != nil && kind == lab.NoAttack && !slices.Contains(peaceKeys, key) {
			r.Failf(f[key], "%s needs an attacker, and the attack is %s", key, kind)
		}
	}
	a := lab.Attack{
		Choice:  choice(kind, f),
		Targets: r.nodes(f["targets"], "targets", w),
		Budget:  parse(r, f, "budget", 0, amount.ParseSat),
		Hold:    parse(r, f, "hold", 0, positive(parseDuration)),
		Amount:  parse(r, f, "amount", 0, positive(amount.Parse)),
	}
	if n := f["victim"]; n != nil {
		a.Victim = r.node(n, "victim", w)
	}
	if n := yamlfile.Number[uint32](r.Reader, f, "exits", 1, maxExits); n != nil {
		a.Exits = int(*n)
	}
	if n := f["speed"]; n != nil {
		if a.Fast = r.oneOf(n, "speed", "slow", "fast") == "fast"; kind != slotJam {
			r.Failf(n, "speed is only for %s, and the attack is %s", slotJam, kind)
		}
	}
	switch {
	case f["budget"] == nil:
	case a.Budget < lab.LeastBudget:
		r.Failf(f["budget"], "budget must be at least %s sat, for the attacker's two smallest channels", amount.Group(lab.LeastBudget))
	case a.Amount > a.Budget.MSat():
		r.Failf(f["amount"], "amount is %s sat, which is above the budget, %s sat", amount.Sats(a.Amount), amount.Group(a.Budget))
	}
	if a.Amount > topology.MaxCapacity.MSat() {
		r.Failf(f["amount"], "amount is %s sat, and no channel holds more than %s sat", amount.Sats(a.Amount), amount.Group(topology.MaxCapacity))
	}
	return a
}

func (r *reader) checkVictim(a attack, w network) {
	if a.Victim == "" {
		if len(a.Targets) > 0 {
			r.Failf(a.fields["targets"], "targets are a victim's neighbours, so name the victim too")
		}
		if a.Kind != lab.NoAttack && !slices.ContainsFunc(w.Nodes, func(n topology.Node) bool { return len(w.neighbours(n.Name)) >= 2 }) {
			r.Failf(a.at, "a victim needs two channels to forward, and no node of %s has two", w.name)
		}
		return
	}
	neighbours := w.neighbours(a.Victim)
	if len(neighbours) < 2 {
		r.Failf(a.fields["victim"], "a victim needs two channels to forward, and %s has %d", a.Victim, len(neighbours))
	}
	for i, target := range a.Targets {
		at := a.fields["targets"]
		if at.Kind == yaml.SequenceNode {
			at = at.Content[i]
		}
		if !slices.Contains(neighbours, target) {
			r.Failf(at, "targets: %s has no channel with %s, only with %s", a.Victim, target, some(slices.Compact(sorted(neighbours))))
		} else if slices.Contains(a.Targets[:i], target) {
			r.Failf(at, "targets has %s twice", target)
		}
	}
}
