package penalty

import (
	"testing"

	"github.com/stretchr/testify/require"
)

// The rates per block are those in the authors' output-zeta0.25.csv, where D = Δ = 100.
func TestZetaGivesTheAuthorsRatesAndLengths(t *testing.T) {
	for _, row := range []struct {
		least    Fraction
		hops     int
		perBlock float64
	}{{12_500_000, 20, 1.1904761904761907e-05}, {25_000_000, 10, 4.5454545454545465e-05}, {62_500_000, 4, 0.00025}} {
		z := Zeta{Least: row.least, Cap: 250_000_000}
		gamma, err := z.Gamma(100, 100)
		require.NoError(t, err)
		require.InDelta(t, row.perBlock/10*1e9, float64(gamma), 0.5)
		require.Equal(t, row.hops, z.MaxHops())
	}
}

func TestZetaCapHoldsTheLongestRouteAndNoLonger(t *testing.T) {
	const amount = 1_000_000_000
	z := DefaultZeta()
	gamma, err := z.Gamma(DefaultFinalExpiry, DefaultExpiryDelta)
	require.NoError(t, err)
	require.Equal(t, DefaultZetaGamma, gamma)
	last := func(hops int) MSat {
		var legs []Leg
		for i := hops; i > 0; i-- {
			legs = append(legs, Leg{Amount: amount, Blocks: 40 * Blocks(i)})
		}
		deposits, err := gamma.Deposits(legs, 0)
		require.NoError(t, err)
		return deposits[hops-1]
	}
	require.InEpsilon(t, amount/4, float64(last(10)), 1e-4)
	require.LessOrEqual(t, last(10), z.MaxDeposit(amount))
	require.Greater(t, last(11), z.MaxDeposit(amount))

	for _, bad := range []Zeta{{}, {Least: 2, Cap: 1}, {Least: 1, Cap: billion}} {
		_, err := bad.Gamma(40, 40)
		require.Error(t, err, bad)
	}
}

func TestUpfrontIsAPercentage(t *testing.T) {
	for text, ppm := range map[string]Upfront{"1%": 10_000, " 0.25 % ": 2500, "100%": 1_000_000, "0": 0, "0.0001%": 1} {
		got, err := ParseUpfront(text)
		require.NoError(t, err)
		require.Equal(t, ppm, got)
		again, _ := ParseUpfront(got.String())
		require.Equal(t, ppm, again)
	}
	for _, text := range []string{"", "%", "1", "0.01", "-1%", "101%", "0.00001%", "1e9%", "1/2%"} {
		_, err := ParseUpfront(text)
		require.Error(t, err, text)
	}
	require.EqualValues(t, 10, DefaultUpfront.Of(1099))
}
