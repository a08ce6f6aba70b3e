// Package amount reads amounts of bitcoin as people type them, and writes them
// for people to read. It never rounds.
package amount

import (
	"fmt"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/htlc-gp/gpd/penalty"
)

const maxLength = 64

// Commas must group thousands, so that the decimal comma of "1,5" is refused
// rather than read as 15.
var syntax = regexp.MustCompile(`^(\d+(?:_\d+)*|[1-9]\d{0,2}(?:,\d{3})+)?(\.\d+(?:_\d+)*)? ?(k|m)?? ?(msats?|sats?|btc)?$`)

var (
	units    = map[string]int64{"msat": 1, "msats": 1, "sat": 1e3, "sats": 1e3, "btc": 1e11}
	prefixes = map[string]int64{"": 1, "k": 1e3, "m": 1e6}
)

// Parse reads an amount such as 100000, 100k, 1.5m, 100_000, 100,000, 0.001btc
// or 1500msat. A number with no unit is in satoshis.
func Parse(text string) (penalty.MSat, error) { return parse(text, "sat") }

// ParseMSat is Parse, except that a number with no unit is in millisatoshis.
func ParseMSat(text string) (penalty.MSat, error) { return parse(text, "msat") }

// ParseSat is Parse for an amount on chain, which must be whole satoshis.
func ParseSat(text string) (penalty.Sat, error) {
	m, err := Parse(text)
	if err == nil && m.Sat().MSat() != m {
		return 0, fmt.Errorf("amount %q is not a whole number of satoshis", text)
	}
	return m.Sat(), err
}

func parse(text, defaultUnit string) (penalty.MSat, error) {
	text = strings.TrimSpace(text)
	if len(text) > maxLength {
		return 0, fmt.Errorf("amount %q… is too long", text[:maxLength/4])
	}
	if strings.HasPrefix(text, "-") {
		return 0, fmt.Errorf("amount %q is negative", text)
	}
	match := syntax.FindStringSubmatch(strings.ToLower(text))
	if match == nil || match[1]+match[2] == "" {
		return 0, fmt.Errorf("%q is not an amount such as 100000, 100k, 0.001btc or 1500msat", text)
	}
	digits, prefix, unit := match[1]+match[2], match[3], match[4]
	if prefix == "m" && unit != "" || prefix != "" && unit == "btc" {
		// The m of "mbtc" is a thousandth, and that of "1m" a million.
		return 0, fmt.Errorf("amount %q is ambiguous: write it in sat, msat or btc", text)
	}
	if unit == "" {
		unit = defaultUnit
	}
	value, _ := new(big.Rat).SetString("0" + strings.NewReplacer("_", "", ",", "").Replace(digits))
	value.Mul(value, big.NewRat(prefixes[prefix]*units[unit], 1))
	if value.Cmp(big.NewRat(int64(penalty.MaxMSat), 1)) > 0 {
		return 0, fmt.Errorf("amount %q is more than 21 million bitcoin", text)
	}
	if !value.IsInt() {
		return 0, fmt.Errorf("amount %q is finer than one millisatoshi", text)
	}
	return penalty.MSat(value.Num().Uint64()), nil
}

// Group writes a number with commas between thousands.
func Group[N ~int | ~int64 | ~uint32 | ~uint64](n N) string {
	digits := fmt.Sprintf("%d", n)
	first := strings.IndexAny(digits, "0123456789")
	for i := len(digits) - 3; i > first; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// Sats writes millisatoshis as satoshis, with decimals only where they are
// needed: "100,000" or "120,002.640".
func Sats[N ~uint64](msat N) string {
	if msat%1000 == 0 {
		return Group(msat / 1000)
	}
	return Group(msat/1000) + "." + strconv.Itoa(1000 + int(msat%1000))[1:]
}

// SignedSats is Sats for a gain or a loss: "+40,000", "-0.005" or "0".
func SignedSats(msat int64) string {
	switch {
	case msat > 0:
		return "+" + Sats(uint64(msat))
	case msat < 0:
		return "-" + Sats(-uint64(msat))
	}
	return "0"
}
