package topology

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/graphfile"
	"github.com/htlc-gp/gpd/internal/shareddata"
	"github.com/htlc-gp/gpd/penalty"
)

// star joins the first alias to each of the others.
func star(aliases ...string) *graphfile.Graph {
	g := &graphfile.Graph{}
	for i, alias := range aliases {
		g.Nodes = append(g.Nodes, graphfile.Node{Key: fmt.Sprintf("02%02daabbccdd", i), Alias: alias})
		if i > 0 {
			g.Channels = append(g.Channels, graphfile.Channel{
				Ends: [2]int{0, i}, Capacity: 1_000_001,
				Policies: [2]*graphfile.Policy{{BaseFee: 7, FeePPM: 9, Delta: 144, Min: 1000, Max: 5000}, {Delta: 40}},
			})
		}
	}
	return g
}

func TestAnyAliasGivesASafeUniqueName(t *testing.T) {
	got, _, err := FromGraph(star("ACINQ", "acinq", "../../etc", "\x1b[2J", "⚡", "btcd", "1ML.com", "Café", strings.Repeat("x", 99)), 0)
	require.NoError(t, err)
	var names []string
	for _, node := range got.Nodes {
		names = append(names, node.Name)
	}
	require.ElementsMatch(t, []string{
		"acinq", "acinq-2", "etc", "node-2j", "node-0204aabb", "btcd-2", "node-1ml-com", "cafe", strings.Repeat("x", 24),
	}, names)
	requireRoundTrip(t, got)
}

func TestGraphKeepsItsTermsOrSaysWhatChanged(t *testing.T) {
	g := star("a", "b", "c", "d")
	g.Channels[1].Capacity, g.Channels[1].Policies[1].Delta = 20_000, 6
	g.Channels[2].Policies[0].Disabled = true

	got, notes, err := FromGraph(g, 0)
	require.NoError(t, err)
	require.Len(t, got.Channels, 2)
	require.Equal(t, [2]penalty.Sat{500_001, 500_000}, got.Channels[0].Balances)
	require.Equal(t, Policy{
		BaseFee: new(penalty.MSat(7)), FeePPM: new(uint32(9)), Delta: new(penalty.Blocks(144)),
		Min: new(penalty.MSat(1000)), Max: new(penalty.MSat(5000)),
	}, got.Channels[0].Policies[0])
	require.EqualValues(t, 100_000, got.Channels[1].Capacity())
	require.EqualValues(t, 18, *got.Channels[1].Policies[1].Delta)
	require.Equal(t, []string{
		"capacities raised to the safe minimum of 100000 sat: 1",
		"nodes left out, since no usable channel leads to them: 1",
		"time lock deltas raised to the safe minimum of 18 blocks: 1",
	}, notes)

	_, _, err = FromGraph(g, 4)
	require.ErrorContains(t, err, "--nodes must be from 2 to 3")
	_, _, err = FromGraph(star("alone"), 0)
	require.ErrorContains(t, err, "no channel")
}

func TestGraphWithoutCapacitiesTakesThemFromItsPolicies(t *testing.T) {
	got, notes, err := Load(shareddata.Path(t, "graphs/warnet-10-no-capacity.json"), 0)
	require.NoError(t, err)
	whole, _, err := Load(shareddata.Path(t, "graphs/warnet-10.json"), 0)
	require.NoError(t, err)
	require.Equal(t, whole.Nodes, got.Nodes)
	require.Len(t, got.Channels, len(whole.Channels))
	require.EqualValues(t, 495_000, got.Channels[0].Capacity())
	require.Contains(t, notes, fmt.Sprint("capacities taken from max_htlc_msat, since the file has none: ", len(whole.Channels)))
}

func TestCutOfARealGraphIsConnectedAndRepeatable(t *testing.T) {
	path := shareddata.Path(t, "graphs/warnet-100.json.gz")
	got, _, err := Load(path, 50)
	require.NoError(t, err)
	require.Len(t, got.Nodes, 50)
	requireRoundTrip(t, got)

	reached := map[string]bool{got.Nodes[0].Name: true}
	for range got.Nodes {
		for _, c := range got.Channels {
			if reached[c.Nodes[0]] || reached[c.Nodes[1]] {
				reached[c.Nodes[0]], reached[c.Nodes[1]] = true, true
			}
		}
	}
	require.Len(t, reached, 50)

	g, err := graphfile.Load(path)
	require.NoError(t, err)
	slices.Reverse(g.Channels)
	again, _, err := FromGraph(g, 50)
	require.NoError(t, err)
	require.Equal(t, got.Nodes, again.Nodes)
	require.ElementsMatch(t, got.Channels, again.Channels)
}
