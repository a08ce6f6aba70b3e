package graphfile

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/shareddata"
)

// One channel, 700000x12x1, as each program prints it.
const (
	oldLnd = `{
"nodes": [{"pub_key": "02aa", "alias": "alice", "addresses": [{"addr": "host:9735"}]}, {"pub_key": "03BB"}],
"edges": [
{"channel_id": "769658139443986433", "node1_pub": "02aa", "node2_pub": "03bb", "capacity": "500000",
 "node1_policy": {"time_lock_delta": 40, "min_htlc": "1000", "max_htlc": "9000", "fee_base_msat": "7", "fee_rate_milli_msat": "3", "disabled": false},
 "node2_policy": {"time_lock_delta": 144, "disabled": true}}
]}`
	newLnd = `{"edges": [
{"scid": 769658139443986433, "scid_str": "700000x12x1", "chan_id": "a1b2c3", "node1_pub": "02aa", "node2_pub": "03bb", "capacity": 5e5,
 "node1_policy": {"time_lock_delta": "40", "min_htlc": 1000, "max_htlc_msat": 9000, "fee_base_msat": 7, "fee_rate_milli_msat": 3.0},
 "node2_policy": {"time_lock_delta": 144, "min_htlc": null, "disabled": true, "custom_records": {}}}
], "nodes": [{"pub_key": "02aa", "alias": "alice"}]}`
	oldCLN = `{"channels": [
{"source": "02aa", "destination": "03bb", "short_channel_id": "700000:12:1", "satoshis": 500000, "active": true, "delay": 40,
 "base_fee_millisatoshi": 7, "fee_per_millionth": 3, "htlc_minimum_msat": "1000msat", "htlc_maximum_msat": "9000msat"},
{"source": "03bb", "destination": "02aa", "short_channel_id": "700000:12:1", "amount_msat": "500000000msat", "active": false, "delay": 144}
]}`
	newCLN = `{"jsonrpc": "2.0", "result": {"channels": [
{"source": "02aa", "destination": "03bb", "short_channel_id": "700000x12x1", "amount_msat": 500000000, "channel_flags": 0, "delay": 40,
 "base_fee_millisatoshi": 7, "fee_per_millionth": 3, "htlc_minimum_msat": 1000, "htlc_maximum_msat": 9000},
{"source": "03bb", "destination": "02aa", "short_channel_id": "700000x12x1", "amount_msat": 500000000, "channel_flags": 3, "delay": 144}
]}}`
)

func TestFormatsAgree(t *testing.T) {
	want := []Channel{{
		ID: 700000<<40 | 12<<16 | 1, Ends: [2]int{0, 1}, Capacity: 500_000,
		Policies: [2]*Policy{{BaseFee: 7, FeePPM: 3, Delta: 40, Min: 1000, Max: 9000}, {Delta: 144, Disabled: true}},
	}}
	for text, alias := range map[string]string{oldLnd: "alice", "\ufeff" + newLnd: "alice", oldCLN: "", newCLN: ""} {
		graph, err := Parse([]byte(text))
		require.NoError(t, err, text)
		require.Equal(t, &Graph{Nodes: []Node{{"02aa", alias}, {"03bb", ""}}, Channels: want}, graph, text)
	}
}

func TestUsable(t *testing.T) {
	on, off := &Policy{}, &Policy{Disabled: true}
	require.True(t, Channel{Capacity: 1, Policies: [2]*Policy{on, on}}.Usable())
	require.False(t, Channel{Policies: [2]*Policy{on, on}}.Usable())
	for _, policies := range [][2]*Policy{{on, nil}, {nil, on}, {on, off}, {off, on}} {
		require.False(t, Channel{Capacity: 1, Policies: policies}.Usable())
	}
}

func TestMissingCapacityIsTheLargerMaximum(t *testing.T) {
	const edge = `{"edges": [{"node1_pub": "02aa", "node2_pub": "03bb", %s "node1_policy": {"max_htlc_msat": %d}, "node2_policy": {"max_htlc_msat": %d}}]}`
	for text, want := range map[string]Channel{
		fmt.Sprintf(edge, `"capacity": "0",`, 4_000_000, 9_000_999): {Capacity: 9000, Estimated: true},
		fmt.Sprintf(edge, ``, 4_000_000, 0):                         {Capacity: 4000, Estimated: true},
		fmt.Sprintf(edge, ``, uint64(1<<64-1), 0):                   {Capacity: 21e14, Estimated: true},
		fmt.Sprintf(edge, `"capacity": "7",`, 4_000_000, 0):         {Capacity: 7},
		fmt.Sprintf(edge, `"capacity": "0",`, 0, 0):                 {},
	} {
		graph, err := Parse([]byte(text))
		require.NoError(t, err, text)
		got := graph.Channels[0]
		require.Equal(t, want, Channel{Capacity: got.Capacity, Estimated: got.Estimated}, text)
	}
}

func TestWhyUnusable(t *testing.T) {
	sizeless, bare := Channel{Policies: [2]*Policy{{}, {}}}, Channel{Capacity: 1}
	for cause, channels := range map[string][]Channel{
		"it lists none":                 nil,
		"none of its 2 has a capacity":  {sizeless, sizeless},
		"1 of its 3 have no capacity":   {sizeless, bare, bare},
		"each of its 1 has a policy th": {bare},
	} {
		require.Contains(t, (&Graph{Channels: channels}).WhyUnusable(), cause)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	edit := func(from, to string) string { return strings.Replace(oldLnd, from, to, 1) }
	for text, cause := range map[string]string{
		" \n":                    "the file is empty",
		"node1,node2\n":          `it begins with "node1,node2"`,
		`[1]`:                    "not the JSON of",
		`{"nodes": []}`:          `no "edges", "channels" or "sim_network"`,
		`{"edges": {}}`:          `"edges" is not a list`,
		`{"edges": [[1, 2]]}`:    "a record is a JSON array",
		`{"nodes": [{"id": 1}]}`: "a node has no pub_key",
		`{"channels": [{"remote_pubkey": "02aa"}]}`: "lacks source, destination",

		oldLnd + "\n{}":                             "line 8: bad JSON",
		edit(`"500000",`, `"500000"`):               "line 5: bad JSON",
		edit(`"500000"`, `"-5"`):                    `line 4: capacity cannot be "-5"`,
		edit(`"500000"`, `"500.000"`):               `capacity cannot be "500.000"`,
		edit(`"500000"`, `1e17`):                    "exceeds 21 million bitcoin",
		edit(`"7"`, `0.5`):                          `node1_policy.fee_base_msat cannot be "0.5"`,
		edit(`"3"`, `"4294967296"`):                 "out of range",
		edit(`false`, `"no"`):                       "disabled cannot be string",
		edit(`"03bb"`, `"02aa"`):                    "joins a node to itself",
		edit(`"node1_pub"`, `"source"`):             "lacks node1_pub",
		edit(`"769658139443986433"`, `"1x2x99999"`): "takes an id such as",
	} {
		_, err := Parse([]byte(text))
		require.ErrorContains(t, err, cause, text)
	}
}

func TestEveryTruncationIsNamed(t *testing.T) {
	for _, text := range []string{oldLnd, newCLN} {
		for end := 1; end < len(text); end++ {
			_, err := Parse([]byte(text[:end]))
			require.ErrorIs(t, err, ErrTruncated, text[:end])
		}
	}
}

func TestMainnetSnapshot(t *testing.T) {
	graph, err := Load(shareddata.Path(t, "graphs/mainnet-2026-02-03.json.gz"))
	require.NoError(t, err)
	require.Len(t, graph.Nodes, 17_324)
	require.Len(t, graph.Channels, 50_808)
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{oldLnd, newLnd, oldCLN, newCLN, `{"edges": null}`} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		graph, err := Parse(data)
		if err != nil {
			return
		}
		for _, c := range graph.Channels {
			require.NotEqual(t, graph.Nodes[c.Ends[0]].Key, graph.Nodes[c.Ends[1]].Key)
			require.GreaterOrEqual(t, int64(c.Capacity), int64(0))
		}
	})
}
