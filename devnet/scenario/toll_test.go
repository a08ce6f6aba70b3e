package scenario

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
)

func TestTariffGivesTheProtocolsTable(t *testing.T) {
	s, err := Find("late-release")
	require.NoError(t, err)
	s, err = s.Under(channel.HTLCGPRent)
	require.NoError(t, err)
	prices := tariff{s.Network()}

	var got [][6]int64
	for _, c := range prices.price(example) {
		got = append(got, [6]int64{c.amount, c.weight, c.stake, c.deposit, c.fee, prices.due(c, mined(39))})
	}
	require.Equal(t, [][6]int64{
		{100_002_200, 101_202_227, 24_289, 1_248_605, 18, 7_489},
		{100_001_100, 102_249_705, 32_553, 2_313_711, 12, 15_056},
		{100_000_000, 103_313_711, 32_553, 3_378_817, 6, 22_701},
	}, got)
}

func TestEachPromiseFailsOneMsatBeyondItsEdge(t *testing.T) {
	const owed, capAndOwed = 10, 200_000_010
	dave := func(gain, paid int64) Toll {
		return Toll{Paid: paid, Gains: map[string]int64{"dave": gain, "bob": -paid}, honest: map[string]int64{"dave": owed}}
	}
	for _, test := range []struct {
		promise      promise
		kept, broken Toll
	}{
		{noFreeJam, Toll{Paid: 5, Due: 5}, Toll{Paid: 4, Due: 5, LetGo: 1}},
		{noFreeJam, Toll{Paid: 1, Due: 1}, Toll{Paid: 1}},
		{noGain, Toll{Paid: -5, LetGo: 5}, Toll{Paid: -6, LetGo: 5}},
		{leftWhole, dave(0, 9), dave(-1, 9)},
		{mutual, dave(-10, 5), dave(-11, 5)},
		{mutual, dave(-capAndOwed, capAndOwed), dave(-capAndOwed-1, capAndOwed)},
		{nothingBurns, dave(5, 5), dave(4, 5)},
	} {
		require.True(t, test.promise.holds(&test.kept), test.promise.text)
		require.False(t, test.promise.holds(&test.broken), test.promise.text)
	}
}
