package sim

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/graphfile"
	"github.com/htlc-gp/gpd/penalty"
)

// canPay tries every simple path that extends path to the receiver.
func canPay(g *Graph, d Demand, mask penalty.Mask, visited []nodeID, path []arcID, receiver nodeID) bool {
	here := visited[len(visited)-1]
	if here != receiver {
		return slices.ContainsFunc(g.out[here], func(a arcID) bool {
			to := g.arcs[a].to
			return !slices.Contains(visited, to) && canPay(g, d, mask, append(visited, to), append(path, a), receiver)
		})
	}
	legs := price(g.policies(path), d.Amount, d.FinalExpiry)
	deposits, err := d.Gamma.Deposits(legs, mask.Psi(d.Amount, legs[0].Blocks, penalty.DefaultExpiryDelta))
	for i, a := range path {
		if err != nil || legs[i].Amount > g.arcs[a].balance || deposits[i] > min(g.arcs[a.reverse()].balance, 250*d.Amount) {
			return false
		}
	}
	return true
}

func TestRoutableAgreesWithTryingEveryPath(t *testing.T) {
	const nodes = 8
	seen := map[Routable]bool{}
	for seed := range uint64(12) {
		g, err := Synthetic(nodes, seed)
		require.NoError(t, err)
		for a := range g.arcs {
			g.arcs[a].policy.BaseFee, g.arcs[a].policy.FeePPM = 0, 0
		}
		for _, gamma := range []penalty.Gamma{0, 100_000, penalty.DefaultGamma, 30_000_000} {
			d := Demand{Amount: 30_000 * sat, Gamma: gamma, FinalExpiry: 40, Receivers: nodes}
			share := func(mask penalty.Mask) (paid float64) {
				for pair := range nodeID(nodes * nodes) {
					if from, to := pair/nodes, pair%nodes; from != to && canPay(g, d, mask, []nodeID{from}, nil, to) {
						paid++
					}
				}
				return paid / (nodes * (nodes - 1))
			}
			got, err := g.Routable([]Demand{d}, nil)
			require.NoError(t, err)
			require.Equal(t, Routable{Unmasked: share(penalty.Mask{}), Masked: share(middleMask)}, got[0], "seed %d, gamma %s", seed, gamma)
			seen[got[0]] = true
		}
	}
	require.Greater(t, len(seen), 20, "the cases differ")
}

func TestRoutableObeysPolicies(t *testing.T) {
	// Of the six payments on a-b-c, two cross from b to c.
	for name, c := range map[string]struct {
		policy graphfile.Policy
		paid   float64
	}{
		"open":    {graphfile.Policy{}, 6},
		"minimum": {graphfile.Policy{Min: 10_001 * sat}, 4},
		"maximum": {graphfile.Policy{Max: 9999 * sat}, 4},
		"fee":     {graphfile.Policy{BaseFee: 501 * sat}, 5},
		"expiry":  {graphfile.Policy{Delta: 1977}, 5},
	} {
		s := new(sketch).join(1e6*sat, "a-b", "b-c")
		s.Channels[1].Policies[0] = &c.policy
		got, err := s.graph(t).Routable([]Demand{{Amount: 10_000 * sat, FinalExpiry: 40, Receivers: 3}}, nil)
		require.NoError(t, err)
		require.InDelta(t, c.paid/6, got[0].Unmasked, 1e-9, name)
	}
}

func TestMaskHidesMuchButNotAll(t *testing.T) {
	g := new(sketch).join(sat, "a-b").graph(t)
	probe := Probe{MaxHops: 5, Routes: 4000, Amount: 10_000 * sat, Gamma: penalty.DefaultGamma}
	guesses, err := g.Privacy(probe)
	require.NoError(t, err)
	// Routes of 2 to 5 hops have 10 forwarders among them. The expiry sorts these
	// into 4 groups, in each of which one guess is right.
	require.InDelta(t, 0.4, guesses.Blind.Position, 0.02)
	require.Equal(t, Score{Position: 1, First: 1}, guesses.Unmasked)
	require.Greater(t, guesses.Masked.Position, 0.45)
	require.Less(t, guesses.Masked.Position, 0.6)

	probe.MaxHops = 0
	_, err = g.Privacy(probe)
	require.ErrorIs(t, err, ErrNoForwarder)
	guesses, err = new(sketch).join(sat, "a-b", "b-c").graph(t).Privacy(probe)
	require.NoError(t, err)
	require.InDelta(t, 4000/3, guesses.Forwarders, 300, "two of the six routes have one")
	require.Equal(t, Score{Position: 1, First: 1}, guesses.Masked)
}
