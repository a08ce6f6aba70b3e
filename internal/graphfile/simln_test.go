package graphfile

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const simLN = `{"sim_network": [
{"scid": 7, "capacity_msat": 250000999,
 "node_1": {"pubkey": "02aa", "alias": "22", "max_htlc_count": 483, "max_in_flight_msat": 250000000,
  "min_htlc_size_msat": 1, "max_htlc_size_msat": 9000, "cltv_expiry_delta": 40, "base_fee": 2147483647, "fee_rate_prop": 2147483647},
 "node_2": {"pubkey": "03bb", "max_htlc_count": 15, "max_in_flight_msat": 100000,
  "min_htlc_size_msat": 2, "max_htlc_size_msat": 8000, "cltv_expiry_delta": 80, "base_fee": 0, "fee_rate_prop": 5}}
], "exclude": ["03bb"], "activity": []}`

func TestSimLNSidesKeepTheirOwnTerms(t *testing.T) {
	for _, text := range []string{simLN, strings.Replace(simLN, `"22"`, "22", 1)} {
		graph, err := Parse([]byte(text))
		require.NoError(t, err)
		require.Equal(t, &Graph{Nodes: []Node{{"02aa", "22"}, {"03bb", ""}}, Channels: []Channel{{
			ID: 7, Ends: [2]int{0, 1}, Capacity: 250_000,
			Policies: [2]*Policy{
				{BaseFee: 2147483647, FeePPM: 2147483647, Delta: 40, Min: 1, Max: 9000, MaxCount: 483, MaxInFlight: 250_000_000},
				{FeePPM: 5, Delta: 80, Min: 2, Max: 8000, MaxCount: 15, MaxInFlight: 100_000},
			},
		}}}, graph)
	}
}

func TestSimLNLimitOfZeroDisablesASide(t *testing.T) {
	for _, limit := range []string{": 15,", ": 100000,", ": 8000,"} {
		graph, err := Parse([]byte(strings.Replace(simLN, limit, ": 0,", 1)))
		require.NoError(t, err)
		require.False(t, graph.Channels[0].Policies[0].Disabled, limit)
		require.True(t, graph.Channels[0].Policies[1].Disabled, limit)
	}
}

func TestSimLNMistakes(t *testing.T) {
	record := simLN[strings.Index(simLN, `{"scid"`):strings.Index(simLN, "\n]")]
	for _, c := range [][3]string{
		{`"base_fee": 0`, `"base_fee_msat": 0`, "record at line 2: node_2: base_fee is missing"},
		{`"capacity_msat"`, `"capacity"`, "lacks capacity_msat"},
		{`"03bb"`, `"02AA"`, "joins a node to itself"},
		{`"fee_rate_prop": 5`, `"fee_rate_prop": -5`, "fee_rate_prop cannot be"},
		{record, record + ",\n" + record, "record at line 7: two channels have the scid 7"},
	} {
		_, err := Parse([]byte(strings.Replace(simLN, c[0], c[1], 1)))
		require.ErrorContains(t, err, c[2])
	}
}
