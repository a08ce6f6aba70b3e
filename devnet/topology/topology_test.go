package topology

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

const sample = `protocol: htlc1
gamma: 0.0005
options:
  deposittimeout: 5s
nodes:
  - alice
  - name: Bob
    misbehave: withhold
    options: {maxdust: 1000}
channels:
  - [alice, bob]
  - nodes: [bob, alice]
    balances: [2000000, 0]
    private: true
    policies:
      alice: {base_fee_msat: 0, time_lock_delta: 20}
`

func sampleTopology() *Topology {
	return &Topology{
		Protocol: channel.HTLC1,
		Gamma:    500_000,
		Options:  Options{"deposittimeout": "5s"},
		Nodes:    []Node{{Name: "alice"}, {Name: "bob", Misbehave: "withhold", Options: Options{"maxdust": "1000"}}},
		Channels: []Channel{
			{Nodes: [2]string{"alice", "bob"}, Balances: [2]penalty.Sat{10_000_000, 10_000_000}},
			{
				Nodes: [2]string{"bob", "alice"}, Balances: [2]penalty.Sat{2_000_000, 0}, Private: true,
				Policies: [2]Policy{1: {BaseFee: new(penalty.MSat(0)), Delta: new(penalty.Blocks(20))}},
			},
		},
	}
}

func TestSameNetworkHoweverItIsSaved(t *testing.T) {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sample)
	require.NoError(t, err)
	encoded, err := sampleTopology().YAML()
	require.NoError(t, err)
	for name, text := range map[string]string{
		"plain":   sample,
		"bom":     "\ufeff" + sample,
		"crlf":    strings.ReplaceAll(sample, "\n", "\r\n"),
		"utf16":   utf16,
		"strings": strings.NewReplacer("0.0005", `"0.0005"`, "2000000", `"2000000"`, "20}", `'20'}`, "true", `"yes"`).Replace(sample),
		"units":   strings.Replace(sample, "2000000", "0.02btc", 1),
		"nbsp":    strings.ReplaceAll(sample, " ", "\u00a0"),
		"markers": "---\n" + sample + "---\n",
		"encoded": string(encoded),
	} {
		path := filepath.Join(t.TempDir(), "net.yaml")
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		got, _, err := Load(path, 0)
		require.NoError(t, err, name)
		require.Equal(t, sampleTopology(), got, name)
	}
}

func TestMistakesNameTheirLine(t *testing.T) {
	for _, c := range []struct{ from, to, want string }{
		{"htlc1", "ptlc", `f:1: unknown protocol "ptlc"`},
		{"0.0005", "0,0005", `f:2: gamma "0,0005" is not a number`},
		{"gamma:", "gama:", `f:2: unknown key "gama"`},
		{"gamma: 0.0005", "protocol: htlc", `f:2: "protocol" appears twice`},
		{"gamma: 0.0005", "version: 2", "f:2: this program reads version 1"},
		{"deposittimeout", "rpclisten", "f:4: gpnet sets rpclisten itself"},
		{"deposittimeout", "deposit", `f:4: unknown option "deposit"`},
		{"5s", "soon", "f:4: "},
		{"  - alice", "\t- alice", "f:6: YAML is indented with spaces"},
		{"- alice", "- ../alice", `f:6: "../alice" cannot be a name`},
		{"- alice", "- btcd", `f:6: the name "btcd" is taken`},
		{"Bob", "ALICE", `f:7: there are two nodes named "alice"`},
		{"withhold", "hold for=soon", `f:8: misbehave: for: "soon" is not a duration`},
		{"withhold", "steal", `f:8: unknown misbehaviour "steal"`},
		{"[alice, bob]", "[alice, eve]", `f:11: "eve" is not listed`},
		{"[alice, bob]", "[bob, bob]", "f:11: a channel cannot join bob to itself"},
		{"2000000, 0", "2,000,000, 0", "f:13: balances must be a list of two"},
		{"2000000, 0", "-5, 0", "f:13: balance: "},
		{"2000000, 0", "50000, 0", "f:13: the balances add up to 50000 sat"},
		{"2000000, 0", "0, 2000000", "f:13: bob comes first and so opens the channel"},
		{"true", "maybe", "f:14: private must be true or false"},
		{"true", "a: b", "f:14: not valid YAML"},
		{"alice: {", "eve: {", "f:16: policies go under bob or alice"},
		{"20}", "5}", "f:16: time_lock_delta must be a whole number from 18 to 2016"},
		{"20}", "20}\n---\nnodes: [x]", "f:17: a second document"},
		{sample, "# nothing\n", "f:1: the file is empty"},
		{sample, "gamma: 0.1", "f:1: there are no nodes"},
	} {
		_, err := Parse("f", []byte(strings.Replace(sample, c.from, c.to, 1)))
		require.ErrorContains(t, err, c.want)
	}
}

func TestLinesAndExamples(t *testing.T) {
	require.Equal(t, []Node{{Name: "alice"}, {Name: "dave"}, {Name: "charlie"}, {Name: "bob"}}, Default().Nodes)
	require.Equal(t, []string{"20-hops", "competitor", "diamond", "hub", "line", "rent"}, Examples())
	lines := map[string]*Topology{"line": Default(), "20-hops": line(21)}
	for _, name := range Examples() {
		got, _, err := Load(name, 0)
		require.NoError(t, err)
		if want := lines[name]; want != nil {
			require.Equal(t, want, got)
		}
	}
	requireRoundTrip(t, line(MaxNodes))

	_, err := Line(1)
	require.ErrorContains(t, err, "2 to 200 nodes")
	_, _, err = Load("star", 0)
	require.ErrorContains(t, err, "no such file, and not one of the examples")
	_, _, err = Load("line", 3)
	require.ErrorContains(t, err, "--nodes cuts a graph")
}

func requireRoundTrip(t *testing.T, topology *Topology) {
	t.Helper()
	text, err := topology.YAML()
	require.NoError(t, err)
	again, err := Parse("encoded", text)
	require.NoError(t, err)
	require.Equal(t, topology, again)
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Add("nodes: &a [*a]")
	f.Add("{nodes: [a, b], channels: [{nodes: [a, b], policies: {a: ~}}]}")
	f.Fuzz(func(t *testing.T, text string) {
		if topology, err := Parse("f", []byte(text)); err == nil {
			requireRoundTrip(t, topology)
		}
	})
}
