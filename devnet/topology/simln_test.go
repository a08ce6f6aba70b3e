package topology

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/shareddata"
)

func TestJamLNNetwork(t *testing.T) {
	got, notes, err := Load(shareddata.Path(t, "graphs/jamln-50.json.gz"), 0)
	require.NoError(t, err)
	require.Len(t, got.Nodes, 50)
	require.Len(t, got.Channels, 78)
	require.Equal(t, &Node{Name: "node-22"}, got.Find("22"))
	require.Nil(t, got.Find("50"))
	// The file's first channel.
	first := got.Channels[0]
	require.Equal(t, [2]string{"node-24", "node-42"}, first.Nodes)
	require.EqualValues(t, 2_000_000, first.Capacity())
	require.EqualValues(t, 1700, *first.Policies[0].FeePPM)
	require.EqualValues(t, 140, *first.Policies[1].Delta)
	require.Equal(t, []string{
		"capacities raised to the safe minimum of 100000 sat: 10",
		"fee rates lowered to the maximum of 1000000 ppm: 5",
	}, notes)
	requireRoundTrip(t, got)
}

func TestLimitsInFlightAreNotedIfTheyWouldBind(t *testing.T) {
	g := star("a", "b")
	sides := g.Channels[0].Policies
	sides[0].MaxCount, sides[0].MaxInFlight = 240, 990_000_990 // 99%, as lnd sets it
	_, notes, err := FromGraph(g, 0)
	require.NoError(t, err)
	require.Empty(t, notes)

	sides[1].MaxCount, sides[1].MaxInFlight = 239, 450_000_000
	_, notes, err = FromGraph(g, 0)
	require.NoError(t, err)
	require.Len(t, notes, 2)
	require.Regexp(t, "max_htlc_count ignored.*: 1$", notes[0])
	require.Regexp(t, "max_in_flight_msat ignored.*: 1$", notes[1])
}
