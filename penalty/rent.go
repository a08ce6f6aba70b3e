package penalty

import (
	"math/bits"
	"time"
)

// Rho is the rent (ρ) per minute, in parts per billion of a weight.
type Rho uint32

const (
	// DefaultRho is 0.0000002 per minute, or 10.5% a year.
	DefaultRho Rho = 200
	// DefaultRentGamma is γ where rent is paid, so that deposits need not deter alone.
	DefaultRentGamma Gamma = 10_000
)

// ParseRho reads a rate per minute such as "0.0000002" or "2e-7", exactly.
func ParseRho(text string) (Rho, error) {
	rate, err := parseRate("rent", "0.0000002", text)
	return Rho(rate), err
}

// String gives the rate as a decimal that ParseRho reads back.
func (r Rho) String() string { return Gamma(r).String() }

// Rent is what it costs to hold weight for d, rounded up. Time counts in whole
// milliseconds.
func (r Rho) Rent(weight MSat, d time.Duration) MSat {
	hi, rate := bits.Mul64(uint64(r), uint64(max(d.Milliseconds(), 0)))
	if hi != 0 && weight != 0 {
		return Overflow
	}
	return mulDivCeil(weight, rate, billion*uint64(time.Minute.Milliseconds()))
}

// Duration counts a block as ten minutes. It stops at two centuries.
func (b Blocks) Duration() time.Duration {
	return time.Duration(min(b, 10_000_000)) * minutesPerBlock * time.Minute
}
