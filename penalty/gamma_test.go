package penalty

import (
	"math"
	"math/big"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// exactCompensation is ceil(γ · amount · 10 · blocks).
func exactCompensation(g Gamma, amount *big.Int, blocks Blocks) *big.Int {
	n := sum(product(exact(g), amount, big.NewInt(10), exact(blocks)), big.NewInt(1e9-1))
	return n.Div(n, big.NewInt(1e9))
}

func TestCompensationIsExactOrSaturates(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g, amount := anyGamma.Draw(t, "gamma"), between(0, Overflow-1).Draw(t, "amount")
		blocks := between[Blocks](0, 1<<30).Draw(t, "blocks")
		require.Equal(t, saturated(exactCompensation(g, exact(amount), blocks)), g.Compensation(amount, blocks))
	})
}

func TestCompensationNeverWrapsToLess(t *testing.T) {
	require.Zero(t, MaxGamma.Compensation(0, math.MaxUint32))
	rapid.Check(t, func(t *rapid.T) {
		g, amount, blocks := Gamma(rapid.Uint32().Draw(t, "gamma")), anyMSat.Draw(t, "amount"), anyBlocks.Draw(t, "blocks")
		require.GreaterOrEqual(t, g.Compensation(amount, blocks), saturated(exactCompensation(g, exact(amount), blocks)))
	})
}

func TestParseGamma(t *testing.T) {
	for text, want := range map[string]Gamma{
		"0.001": 1_000_000, "1e-3": 1_000_000, " 1E-8\n": 10, ".5": 500_000_000, "0": 0, "1": 1_000_000_000,
		"0.000000001": 1, "0.0010000000000": 1_000_000, "010e-4": 1_000_000,
	} {
		got, err := ParseGamma(text)
		require.NoError(t, err, text)
		require.Equal(t, want, got, text)
	}
	for cause, texts := range map[string][]string{
		"not a number":    {"", "abc", "NaN", "inf", "0,001", "1/1000", "0x1p-4", "0_1", "0.1%", "1e-999999999", "1e", "--1"},
		"between 0 and 1": {"-0.001", "1.000000001", "1e99"},
		"finer than":      {"1e-10", "0.0000000015"},
	} {
		for _, text := range texts {
			_, err := ParseGamma(text)
			require.ErrorContains(t, err, cause, text)
		}
	}
}

func TestGammaStringReadsBack(t *testing.T) {
	for g, want := range map[Gamma]string{0: "0", 10: "0.00000001", DefaultGamma: "0.001", MaxGamma: "1"} {
		require.Equal(t, want, g.String())
	}
	rapid.Check(t, func(t *rapid.T) {
		g := anyGamma.Draw(t, "gamma")
		again, err := ParseGamma(g.String())
		require.NoError(t, err)
		require.Equal(t, g, again)
	})
}

func FuzzParseGamma(f *testing.F) {
	for _, seed := range []string{"0.001", "1e-3", "+.5", "1e99", "1/3", "0e0"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		g, err := ParseGamma(text)
		if err != nil {
			return
		}
		rate, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
		require.NoError(t, err)
		require.LessOrEqual(t, g, MaxGamma)
		require.InDelta(t, rate*1e9, float64(g), 1e-3)
	})
}
