package misbehave

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/daemon/forwarding"
)

func TestMistakesInAModeAreNamed(t *testing.T) {
	for mode, want := range map[string]string{
		"":                      `unknown mode ""`,
		"steal over=1":          `unknown mode "steal"`,
		"hold 5000":             `unknown word "5000"`,
		"hold over":             `over: "" is not an amount`,
		"hold over=-1":          "is negative",
		"hold for=0":            `for: "0" is not a duration above zero`,
		"hold for=soon":         `for: "soon"`,
		"hold for=1s for=2s":    `"for" is given twice`,
		"withhold accountable":  `mode withhold takes no "accountable"`,
		"hold accountable=no":   `unknown word "accountable=no"`,
		"off over=1":            `mode off takes no "over"`,
		"no-sign for=1s":        `mode no-sign takes no "for": it acts on a whole channel`,
		"swallow over=1":        `mode swallow takes no "over"`,
		"refuse-cancel over=0":  `mode refuse-cancel takes no "over"`,
		"overcharge over=1k":    `mode overcharge takes no "over"`,
		"no-answer for=1m":      `mode no-answer takes no "for"`,
		"no-rent over=1 for=1m": `mode no-rent takes no "over"`,
	} {
		_, err := New(mode)
		require.ErrorContains(t, err, want, mode)
	}
}

func TestTermsEndAtTheirBounds(t *testing.T) {
	conduct, err := New("withhold for=2d over=5k")
	require.NoError(t, err)
	for s, want := range map[situation]release{
		{Amount: 5_000_000}:                        forwarding.Settle,
		{Amount: 5_000_001}:                        forwarding.Hold,
		{Amount: 5_000_001, Age: 48*time.Hour - 1}: forwarding.Hold,
		{Amount: 5_000_001, Age: 48 * time.Hour}:   forwarding.Settle,
	} {
		require.Equal(t, want, conduct.Release(s, forwarding.Settle), "%+v", s)
	}
}
