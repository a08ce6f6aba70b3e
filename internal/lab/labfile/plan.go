package labfile

import (
	"cmp"
	"maps"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/lab"
)

const (
	maxPayments = 100_000_000
	maxBlocks   = 1_000_000
)

// plan is all that is played on one network.
type plan struct {
	network  network
	timings  []timing
	traffics []traffic
	seeds    []uint64
	defences []defence
	attacks  []attack
}

// plays is false where an attack with its own duration would only be repeated.
func plays(t timing, a attack) bool { return a.duration == 0 || t.firstDuration }

func (p plan) count() float64 {
	var own, first int
	for _, a := range p.attacks {
		if a.duration != 0 {
			own++
		}
	}
	for _, t := range p.timings {
		if t.firstDuration {
			first++
		}
	}
	pairs := own*first + (len(p.attacks)-own)*len(p.timings)
	return float64(pairs) * float64(len(p.traffics)) * float64(len(p.seeds)) * float64(len(p.defences))
}

func (p plan) runs(yield func(run) bool) {
	warms := slices.ContainsFunc(p.defences, func(d defence) bool { return d.topology.Protocol.Accountable() })
	for _, timing := range p.timings {
		for _, traffic := range p.traffics {
			for _, seed := range p.seeds {
				for _, defence := range p.defences {
					for _, attack := range p.attacks {
						if plays(timing, attack) && !yield(run{p.network, timing, traffic, seed, defence, attack, warms}) {
							return
						}
					}
				}
			}
		}
	}
}

type run struct {
	network network
	timing  timing
	traffic traffic
	seed    uint64
	defence defence
	attack  attack
	// warms is set if any defence of the file needs a warm-up. All then get it, since it drains channels too.
	warms bool
}

func (u run) spec() lab.Spec {
	s := lab.Spec{
		Topology: u.defence.topology, Network: u.network.name, Defence: u.defence.Choice,
		Traffic: u.traffic.Traffic, Attack: u.attack.Attack, Seed: u.seed,
		Duration: cmp.Or(u.attack.duration, u.timing.duration), Warmup: u.timing.warmup, History: u.timing.history,
		BlockInterval: u.timing.blockInterval, Delay: u.timing.delay,
	}
	if u.timing.fields["warmup"] == nil && u.warms {
		s.Warmup = min(s.Duration, day)
	}
	return s
}

func (u run) duration() *yaml.Node {
	return cmp.Or(u.attack.fields["duration"], u.timing.fields["duration"])
}

// shown leaves out a default warm-up, which follows from the defences.
func (u run) shown() shown {
	s, t := maps.Clone(u.traffic.shown), u.timing
	s.add("nodes", u.network.fields["nodes"], "", u.network.nodes)
	s.add("duration", u.duration(), "", u.spec().Duration)
	s.add("warmup", t.fields["warmup"], "", t.warmup)
	s.add("history", t.fields["history"], "", t.history)
	s.add("block_interval", t.fields["block_interval"], "", t.blockInterval)
	s.add("delay", t.fields["delay"], "", t.delay)
	return s
}

// checkRun finds values that are each allowed but do not go together.
func (r *reader) checkRun(u run) {
	s, f := u.spec(), u.timing.fields
	whole, span := s.Warmup+s.Duration, typed(u.duration())
	if s.Warmup > 0 {
		span += " and its warm-up"
	}
	if s.Traffic.PerHour*whole.Hours() > maxPayments {
		rate := u.traffic.fields["per_hour"]
		r.Failf(rate, "%s payments an hour for %s are more than the %s that a run may have", typed(rate), span, amount.Group(maxPayments))
	}
	if blocks := whole / s.BlockInterval; blocks > maxBlocks {
		r.Failf(cmp.Or(f["block_interval"], u.duration()), "a block every %v for %s makes %s, and a run may have %s",
			s.BlockInterval, span, amount.Group(int64(blocks)), amount.Group(maxBlocks))
	}
	if 2*s.Delay >= u.defence.patience {
		r.Failf(cmp.Or(f["delay"], u.duration()), "with a delay of %v, no answer comes within the peertimeout of %v", s.Delay, u.defence.patience)
	}
}
