package sim

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/graphfile"
	"github.com/htlc-gp/gpd/penalty"
)

func TestRouteUsesEachForwardersOutgoingPolicy(t *testing.T) {
	s := new(sketch).join(1e7*sat, "a-b", "b-c", "d-c")
	s.Channels[0].Policies[0] = &graphfile.Policy{BaseFee: 999, Delta: 999}
	s.Channels[1].Policies[0] = &graphfile.Policy{BaseFee: 200, FeePPM: 2000, Delta: 20}
	s.Channels[2].Policies[1] = &graphfile.Policy{BaseFee: 1000, Delta: 30}
	hops, err := s.graph(t).Route(Payment{
		Path: []string{"a", "b", "c", "d"}, Amount: 999_000, Gamma: penalty.DefaultGamma, Psi: 7800, FinalExpiry: 10,
	})
	require.NoError(t, err)
	var legs []penalty.Leg
	var deposits []penalty.MSat
	for _, hop := range hops {
		legs, deposits = append(legs, hop.Leg), append(deposits, hop.Deposit)
	}
	require.Equal(t, []penalty.Leg{{Amount: 1_002_200, Blocks: 60}, {Amount: 1_000_000, Blocks: 40}, {Amount: 999_000, Blocks: 10}}, legs)
	require.Equal(t, []penalty.MSat{606_000, 1_006_000, 1_105_900}, deposits)
}

func TestBudgetRatioBothWays(t *testing.T) {
	g := new(sketch).join(1e6*sat, "a-b").graph(t)
	for hops, want := range map[int]Ratio{4: {5, 2.6, 4}, 20: {85, 9, 20}} {
		got, err := g.BudgetRatio(SelfPayment{Hops: hops, Amount: 1e6 * sat, Gamma: penalty.DefaultGamma, Delta: 40, FinalExpiry: 40})
		require.NoError(t, err)
		require.InEpsilon(t, want.Formula, got.Formula, 1e-4, "fees make up the difference")
		require.InEpsilon(t, want.Authors, got.Authors, 1e-9)
	}
	got, err := g.BudgetRatio(SelfPayment{Hops: 4, Amount: 2e6 * sat, Gamma: penalty.DefaultGamma, Delta: 40, FinalExpiry: 40})
	require.NoError(t, err)
	require.Zero(t, got.AuthorsHops, "no channel carries the amount")
}
