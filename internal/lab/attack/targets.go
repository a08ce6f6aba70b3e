package attack

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/penalty"
)

// target is a channel into the victim. Nothing is forwarded once all are full.
type target struct {
	// channel numbers it in the topology.
	channel  int
	peer     string
	capacity penalty.Sat
	// inward is the peer's policy and outward the victim's.
	inward, outward routing.Policy
	// delta is the blocks that the two add to a route's expiry.
	delta penalty.Blocks
}

func (t target) reversed() target {
	t.inward, t.outward = t.outward, t.inward
	return t
}

// policyOf is what one end of a channel asks.
func policyOf(t *topology.Topology, c topology.Channel, name string) (routing.Policy, error) {
	cfg, err := lab.ConfigOf(t, name)
	if err != nil {
		return routing.Policy{}, err
	}
	own := routing.Policy{BaseFee: cfg.Policy.BaseFee, FeePPM: cfg.Policy.FeePPM, Delta: cfg.Policy.ExpiryDelta}
	return lab.Updated(own, c.Policies[slices.Index(c.Nodes[:], name)]), nil
}

// price ranks policies by their fee for 100,000 sat.
func price(p routing.Policy) penalty.MSat { return p.Fee(100_000_000) }

// deterrent reports a fee of a tenth of that, which real nodes ask to keep traffic off a channel.
func deterrent(p routing.Policy) bool { return price(p) > 10_000_000 }

// findTargets lists the largest first.
func findTargets(s *lab.Spec, victim string) (targets []target, err error) {
	for i, c := range s.Topology.Channels {
		peer := lab.Across(c, victim)
		if !slices.Contains(c.Nodes[:], victim) || len(s.Attack.Targets) != 0 && !slices.Contains(s.Attack.Targets, peer) {
			continue
		}
		t := target{channel: i, peer: peer, capacity: c.Capacity()}
		if t.inward, err = policyOf(s.Topology, c, peer); err != nil {
			return nil, err
		}
		if t.outward, err = policyOf(s.Topology, c, victim); err != nil {
			return nil, err
		}
		// The attacker sees only the graph.
		if t.delta = t.inward.Delta + t.outward.Delta; !deterrent(t.inward) && !c.Private {
			targets = append(targets, t)
		}
	}
	if len(targets) == 0 {
		return nil, fmt.Errorf("no public channel with a usable fee leads into %s, so there is nothing to attack: name another victim", victim)
	}
	slices.SortStableFunc(targets, func(a, b target) int { return cmp.Compare(b.capacity, a.capacity) })
	return targets, nil
}

// median is the middle one of an honest node's policies, by price. It asks that of the attacker.
func (p *plan) median(name string) routing.Policy {
	var all []routing.Policy
	for _, c := range p.spec.Topology.Channels {
		if slices.Contains(c.Nodes[:], name) {
			policy, err := policyOf(p.spec.Topology, c, name)
			if p.err = cmp.Or(p.err, err); !deterrent(policy) {
				all = append(all, policy)
			}
		}
	}
	if len(all) == 0 {
		return routing.Policy{BaseFee: penalty.DefaultBaseFee, FeePPM: penalty.DefaultFeePPM, Delta: penalty.DefaultExpiryDelta}
	}
	slices.SortStableFunc(all, func(a, b routing.Policy) int { return cmp.Compare(price(a), price(b)) })
	return all[len(all)/2]
}

func terms(p routing.Policy) topology.Policy {
	return topology.Policy{BaseFee: &p.BaseFee, FeePPM: &p.FeePPM, Delta: &p.Delta}
}
