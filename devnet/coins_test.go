package devnet

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/penalty"
)

func TestStartingCoinsCoverFullChannels(t *testing.T) {
	// left is a hub's wallet once its channels are open, fees apart.
	left := func(channels int, balances [2]penalty.Sat) (sum penalty.Sat) {
		star := &topology.Topology{
			Channels: slices.Repeat([]topology.Channel{{Nodes: [2]string{"spoke", "hub"}, Balances: balances}}, channels),
		}
		for _, coin := range startingCoins(star, "hub") {
			sum += coin
		}
		return sum - penalty.Sat(channels)*balances[1]
	}
	const full = 2_200_000 + 240*50_000
	for _, channels := range []int{1, 5, 6, 8, 199} {
		require.Greater(t, left(channels, [2]penalty.Sat{10_000_000, 10_000_000}), penalty.Sat(channels)*full)
		require.Greater(t, left(channels, [2]penalty.Sat{20_000_000, 0}), penalty.Sat(channels)*full)
	}
	require.EqualValues(t, 100_000_000, left(5, [2]penalty.Sat{20_000_000, 0}))
	require.EqualValues(t, 100_000_000, left(199, [2]penalty.Sat{100_000, 0}), "little is at stake in small channels")
}
