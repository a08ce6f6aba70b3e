package sim

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/shareddata"
	"github.com/htlc-gp/gpd/penalty"
)

const graph2019 = "graphs/mainnet-2019-03-09.json.gz"

// The expected values are those of the authors' own program on this graph.
func TestAuthorsReferenceValues(t *testing.T) {
	g, err := Load(shareddata.Path(t, graph2019))
	require.NoError(t, err)

	t.Run("preprocessing", func(t *testing.T) {
		require.Equal(t, 2410, g.Nodes())
		require.Equal(t, 17_244, g.Pairs())
	})
	t.Run("betweenness", func(t *testing.T) {
		keys, scores := []string{"0331f806", "0279c22e", "0395033b"}, []float64{0.117909, 0.100218, 0.093057}
		for i, node := range g.Central(3) {
			require.Equal(t, keys[i], node.Key[:8])
			require.InDelta(t, scores[i], node.Betweenness, 5e-7)
		}
	})
	t.Run("budget ratio", func(t *testing.T) {
		for hops, want := range map[int]float64{4: 4.90, 8: 7.42, 12: 9.94, 16: 12.46, 20: 14.98} {
			ratio, err := g.BudgetRatio(SelfPayment{Hops: hops, Amount: 50_000 * sat, Gamma: penalty.DefaultGamma, Delta: 40, FinalExpiry: 40})
			require.NoError(t, err)
			require.InDelta(t, want, ratio.Authors, 0.005)
			require.Equal(t, hops, ratio.AuthorsHops)
		}
	})
	t.Run("sign of the return", func(t *testing.T) {
		for _, strategy := range []Strategy{NewChannels, ExistingChannels} {
			require.Positive(t, attack(t, g, Attack{Strategy: strategy, Budget: 3_000_000 * sat}).Return())
			require.Negative(t, attack(t, g, Attack{Strategy: strategy, Budget: 3_000_000 * sat, Gamma: penalty.DefaultGamma}).Return())
		}
	})
}

// The target is under 2 s on 2 cores.
func BenchmarkLoadAndBetweenness2019(b *testing.B) {
	path := shareddata.Path(b, graph2019)
	for b.Loop() {
		g, err := Load(path)
		require.NoError(b, err)
		require.Len(b, g.Central(3), 3)
	}
}
