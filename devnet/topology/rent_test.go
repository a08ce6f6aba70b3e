package topology

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
)

func load(t *testing.T, text string) *Topology {
	t.Helper()
	file := filepath.Join(t.TempDir(), "net.yaml")
	require.NoError(t, os.WriteFile(file, []byte(text), 0o600))
	topology, _, err := Load(file, 0)
	require.NoError(t, err)
	return topology
}

func TestRentKeys(t *testing.T) {
	plain := load(t, "{protocol: htlc-gp-rent, nodes: [a]}")
	require.Equal(t, []any{"0.00001", "0.0000002", true}, []any{plain.Gamma.String(), plain.Rho().String(), plain.RentBlocks()})
	requireRoundTrip(t, plain)

	set := load(t, "{protocol: htlc-gp-rent, gamma: 0.002, rent: 0, rentblocks: off, options: {maxburn: 2%}, nodes: [a]}")
	require.Equal(t, []any{"0.002", "0", false}, []any{set.Gamma.String(), set.Rho().String(), set.RentBlocks()})
	requireRoundTrip(t, set)

	for text, want := range map[string]string{
		"rent: 1e-6":                                    "f:2: rent needs protocol htlc-gp-rent, and the protocol is htlc-gp",
		"rentblocks: true":                              "f:2: rentblocks needs protocol htlc-gp-rent",
		"options: {rentallowance: 5}":                   "f:2: option rentallowance needs protocol htlc-gp-rent",
		"protocol: htlc-gp-rent\nrent: 10%":             `f:3: rent "10%" is not a number`,
		"protocol: htlc-gp-rent\noptions: {rent: 1e-6}": "f:3: gpnet sets rent itself",
	} {
		_, err := Parse("f", []byte("nodes: [a]\n"+text))
		require.ErrorContains(t, err, want)
	}
}

func TestGammaFollowsTheProtocolUnlessChosen(t *testing.T) {
	for _, c := range []struct {
		file string
		to   channel.Protocol
		want string
	}{
		{"", channel.HTLCGPRent, "0.00001"},
		{"", channel.HTLC, "0.001"},
		{"protocol: htlc", channel.HTLCGPRent, "0.00001"},
		{"gamma: 0.001", channel.HTLCGPRent, "0.001"},
		{"gamma: 0.002", channel.HTLCGPRent, "0.002"},
		{"protocol: htlc-gp-rent", channel.HTLC, "0.001"},
		{"protocol: htlc-gp-rent\ngamma: 0.00001", channel.HTLCGP, "0.00001"},
	} {
		topology := load(t, "nodes: [a]\n"+c.file)
		topology.SetProtocol(c.to)
		require.Equal(t, c.want, topology.Gamma.String(), "%q under %v", c.file, c.to)
	}
}

func TestAnotherProtocolDropsRent(t *testing.T) {
	original := load(t, "{protocol: htlc-gp-rent, rent: 1e-6, rentblocks: no, nodes: [{name: a, options: {maxburn: 2%, maxdust: 7}}]}")
	changed := *original
	changed.SetProtocol(channel.HTLCGP)
	require.Equal(t, load(t, "nodes: [{name: a, options: {maxdust: 7}}]"), &changed)
	require.Contains(t, original.Nodes[0].Options, "maxburn")
}
