package topology

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
)

func TestDefenceOptions(t *testing.T) {
	network := load(t, "{protocol: htlc-gp-zeta, options: {zeta: 0.0625, finalexpiry: 100, timelockdelta: 100}, nodes: [a, b]}")
	require.Equal(t, "0.000025", network.Gamma.String())
	text, err := network.YAML()
	require.NoError(t, err)
	require.NotContains(t, string(text), "gamma")

	network.SetProtocol(channel.HTLCGP)
	require.Equal(t, "0.001", network.Gamma.String())
	require.NotContains(t, network.Options, "zeta")
	require.Contains(t, network.Options, "finalexpiry")

	for file, complaint := range map[string]string{
		"nodes: [a]\nprotocol: htlc-gp-zeta\ngamma: 0.001":                           "f:3: gamma cannot be set",
		"nodes: [a]\noptions: {upfrontfee: 2%}":                                      "f:2: upfrontfee needs protocol upfront",
		"protocol: upfront\nnodes: [a, {name: b, options: {upfrontfee: 2%}}]":        "a and b differ in upfrontfee",
		"protocol: htlc-gp-zeta\nnodes: [a, {name: b, options: {finalexpiry: 100}}]": "a and b differ in zeta, zetacap, finalexpiry",
	} {
		_, err := Parse("f", []byte(file))
		require.ErrorContains(t, err, complaint)
	}
}
