package lab

import (
	"slices"
	"strconv"
)

// Busiest names the node that forwarded most, and the first of several.
func (m *Measures) Busiest() (name string, forwards int) {
	all := m.last().Forwards
	forwards = slices.Max(all)
	return m.Nodes[slices.Index(all, forwards)], forwards
}

func (m *Measures) timeline(victim int) (points []Point) {
	for _, s := range m.Samples {
		points = append(points, Point{
			At: s.At, Succeeded: s.Succeeded, Failed: s.Failed, VictimForwards: s.Forwards[victim], VictimRevenue: s.Revenue[victim],
			AttackerCost: s.AttackerCost, AttackerLocked: s.AttackerLocked, HonestLocked: s.HonestLocked,
		})
	}
	return points
}

func share[N int | int64](part N, whole int) float64 {
	if whole == 0 {
		return 0
	}
	return float64(part) / float64(whole)
}

// Compare sets a run beside its twin.
func Compare(s *Spec, victim string, run, peace *Measures) Played {
	v := slices.Index(run.Nodes, victim)
	p := Played{Timeline: run.timeline(v), Peace: peace.timeline(v)}
	end, calm := run.last(), peace.last()
	p.Result = Result{
		Topology: s.Network, Defence: s.Defence.Kind, DefenceSettings: s.Defence.Settings, Attack: s.Attack.Kind, AttackSettings: s.Attack.Settings,
		Seed: s.Seed, Victim: victim, Seconds: s.Duration.Seconds(), PerHour: s.Traffic.PerHour,

		AttackerCost: run.AttackerCost, AttackerChainFees: run.AttackerChainFees, AttackerCapital: run.AttackerCapital, AttackerPayments: run.AttackerPayments,
		VictimRevenue: end.Revenue[v], VictimRent: run.Rent[v], PeaceRevenue: calm.Revenue[v],
		VictimForwards: end.Forwards[v], PeaceForwards: calm.Forwards[v], Jammed: max(share(calm.Forwards[v]-end.Forwards[v], calm.Forwards[v]), 0),

		HonestPayments: end.Succeeded + end.Failed,
		HonestSuccess:  share(end.Succeeded, end.Succeeded+end.Failed), PeaceSuccess: share(calm.Succeeded, calm.Succeeded+calm.Failed),
		PeaceFee: share(peace.Fees, calm.Succeeded), PeaceAttemptFee: share(peace.AttemptFees, calm.Succeeded),
		HonestChainFees: run.HonestChainFees, ClosedChannels: run.Closed, ClosedHonestChannels: run.ClosedHonest,
	}
	p.Rho, _ = strconv.ParseFloat(s.Topology.Rho().String(), 64) // a decimal
	for _, revenue := range end.Revenue {
		p.HonestLoss -= min(revenue, 0)
	}
	during := run.Samples[1 : len(run.Samples)-1]
	for _, sample := range during {
		p.AttackerLocked, p.HonestLocked = p.AttackerLocked+sample.AttackerLocked/int64(len(during)), p.HonestLocked+sample.HonestLocked/int64(len(during))
	}
	return p
}
