package penalty

import (
	"fmt"
	"math/big"
	"math/bits"
	"strings"
)

// Gamma is the penalty rate (γ) per minute, in parts per billion.
type Gamma uint32

const (
	// DefaultGamma is 0.001 per minute.
	DefaultGamma Gamma = 1_000_000
	// MaxGamma is a penalty of the whole amount every minute.
	MaxGamma Gamma = billion

	billion         = 1_000_000_000
	minutesPerBlock = 10
)

// ParseGamma reads a rate per minute such as "0.001" or "1e-3", exactly.
func ParseGamma(text string) (Gamma, error) {
	rate, err := parseRate("gamma", "0.001", text)
	return Gamma(rate), err
}

// parseRate gives parts per billion.
func parseRate(name, example, text string) (uint32, error) {
	text = strings.TrimSpace(text)
	_, exponent, _ := strings.Cut(strings.ToLower(text), "e")
	rate, ok := new(big.Rat), false
	// A long exponent would make big.Rat allocate without bound.
	if len(exponent) <= 3 && strings.Trim(text, "0123456789.eE+-") == "" {
		_, ok = rate.SetString(text)
	}
	if !ok {
		return 0, fmt.Errorf("%s %q is not a number such as %s", name, text, example)
	}
	if rate.Sign() < 0 || rate.Cmp(big.NewRat(1, 1)) > 0 {
		return 0, fmt.Errorf("%s %s is not between 0 and 1", name, text)
	}
	if !rate.Mul(rate, big.NewRat(billion, 1)).IsInt() {
		return 0, fmt.Errorf("%s %s is finer than one part per billion", name, text)
	}
	return uint32(rate.Num().Uint64()), nil
}

// String gives the rate as a decimal that ParseGamma reads back.
func (g Gamma) String() string {
	text := fmt.Sprintf("%d.%09d", g/billion, g%billion)
	return strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
}

// Compensation is what a node is owed when amount is held up for blocks,
// rounded up.
func (g Gamma) Compensation(amount MSat, blocks Blocks) MSat {
	hi, rate := bits.Mul64(uint64(g)*minutesPerBlock, uint64(blocks))
	if hi != 0 && amount != 0 {
		return Overflow
	}
	return mulDivCeil(amount, rate, billion)
}
