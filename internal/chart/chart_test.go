package chart

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestLogModulus(t *testing.T) {
	for v, want := range map[float64]float64{0: 0, 9: 1, -999: -3} {
		require.InDelta(t, want, LogModulus.position(v), 1e-12)
	}
}

func TestTicksSpanTheData(t *testing.T) {
	for _, c := range []struct {
		scale     Scale
		low, high float64
		want      []string
	}{
		{LogModulus, -500_000, 300, []string{"−1M", "−10k", "−100", "0", "100", "10k"}},
		{LogModulus, 0, 0, []string{"0", "10"}},
		{Log, 1, 1, []string{"1", "10"}},
		{Log, 2e-5, 0.01, []string{"1e-5", "1e-4", "0.001", "0.01"}},
		{Linear, 5, 85, []string{"0", "20", "40", "60", "80", "100"}},
	} {
		var labels []string
		for _, tick := range c.scale.ticksOver(c.low, c.high) {
			labels = append(labels, tick.Label)
		}
		require.Equal(t, c.want, labels)
	}
}

func TestZeroOnALogAxisIsLeftOut(t *testing.T) {
	panel := Panel{X: Axis{Scale: Log}, Y: Axis{Scale: LogModulus}}
	panel.Add(Series{Name: "only"}, 0, 5)
	svg, err := SVG("title", []Row{{Panels: []Panel{panel}}})
	require.NoError(t, err)
	require.NotRegexp(t, "NaN|Inf", string(svg))
}

func TestSignedTicks(t *testing.T) {
	for span, want := range map[[2]float64][]string{
		{-1200, 3000}: {"−2k", "−1k", "0", "1k", "2k", "3k"},
		{0, 0.025}:    {"0", "0.005", "0.01", "0.015", "0.02", "0.025"},
		{-3, 0}:       {"−3", "−2.5", "−2", "−1.5", "−1", "−0.5", "0"},
	} {
		var labels []string
		for _, tick := range signedTicks(span[0], span[1]) {
			labels = append(labels, tick.Label)
		}
		require.Equal(t, want, labels)
	}
}
