package amount

import (
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/penalty"
)

var accepted = map[string]penalty.MSat{
	"100000":            100_000_000,
	"100k":              100_000_000,
	"100K sats":         100_000_000,
	"100_000":           100_000_000,
	"100,000":           100_000_000,
	" 0.001btc\n":       100_000_000,
	".001 BTC":          100_000_000,
	"1500msat":          1500,
	"1500 msat":         1500,
	"1.5":               1500,
	"1.5m":              1_500_000_000,
	"0":                 0,
	"010":               10_000,
	"0.00000000001btc":  1,
	"0.29btc":           29_000_000_000, // 0.29 has no exact float
	"21_000_000btc":     penalty.MaxMSat,
	"1,234,567.891 sat": 1_234_567_891,
}

var refused = map[string]string{
	"":                      "not an amount",
	"k":                     "not an amount",
	"1,5":                   "not an amount",
	"0,001btc":              "not an amount",
	"1e3":                   "not an amount",
	"0x10":                  "not an amount",
	"1/2":                   "not an amount",
	"1__0":                  "not an amount",
	"10 usd":                "not an amount",
	"١٢٣":                   "not an amount",
	"-5":                    "negative",
	"1mbtc":                 "ambiguous",
	"1m sat":                "ambiguous",
	"0.5msat":               "finer than one millisatoshi",
	"21000000.00000001btc":  "more than 21 million",
	"18446744073709551616":  "more than 21 million",
	strings.Repeat("9", 99): "too long",
}

func TestParse(t *testing.T) {
	for text, want := range accepted {
		got, err := Parse(text)
		require.NoError(t, err, text)
		require.Equal(t, want, got, text)
	}
	for text, want := range refused {
		_, err := Parse(text)
		require.ErrorContains(t, err, want, text)
	}
}

func TestDefaultUnits(t *testing.T) {
	for text, want := range map[string]penalty.MSat{"1500": 1500, "2k": 2000, "2sat": 2000} {
		got, err := ParseMSat(text)
		require.NoError(t, err)
		require.Equal(t, want, got, text)
	}
	sat, err := ParseSat("2000msat")
	require.NoError(t, err)
	require.Equal(t, penalty.Sat(2), sat)
	_, err = ParseSat("1500msat")
	require.ErrorContains(t, err, "whole number of satoshis")
}

func TestFormat(t *testing.T) {
	require.Equal(t, "999", Group(999))
	require.Equal(t, "-100,000", Group(-100_000))
	require.Equal(t, "100,000", Sats(penalty.MSat(100_000_000)))
	require.Equal(t, "120,002.640", Sats(uint64(120_002_640)))
	require.Equal(t, "+40,000", SignedSats(40_000_000))
	require.Equal(t, "-0.005", SignedSats(-5))
	require.Equal(t, "0", SignedSats(0))
	require.Equal(t, "-9,223,372,036,854,775.808", SignedSats(math.MinInt64))
}

func FuzzParse(f *testing.F) {
	for text := range accepted {
		f.Add(text)
	}
	for text := range refused {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		value, err := Parse(text)
		if err != nil {
			return
		}
		require.LessOrEqual(t, value, penalty.MaxMSat)
		again, err := Parse(Sats(value))
		require.NoError(t, err)
		require.Equal(t, value, again)
	})
}
