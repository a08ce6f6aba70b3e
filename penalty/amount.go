// Package penalty holds the arithmetic of HTLC-GP: amounts, the penalty rate,
// the sender's mask and the deposits along a route. It uses integers only.
package penalty

import (
	"math"
	"math/bits"
)

// MSat is an amount in millisatoshis.
type MSat uint64

// Sat is an amount in satoshis. It is signed, as in a transaction output.
type Sat int64

// Height is the position of a block in the chain.
type Height uint32

// Blocks is a span of time counted in blocks.
type Blocks uint32

const (
	// MaxMSat is all the bitcoin there will ever be.
	MaxMSat MSat = 21_000_000 * 100_000_000 * 1000

	// Overflow is where arithmetic saturates. It exceeds every real balance,
	// so a result that did not fit fails any later limit.
	Overflow MSat = math.MaxUint64
)

// Sat rounds down to whole satoshis, as an output on chain does.
func (m MSat) Sat() Sat { return Sat(m / 1000) }

// MSat converts exactly. A negative or impossibly large amount gives Overflow.
func (s Sat) MSat() MSat {
	if s < 0 {
		return Overflow
	}
	return MSat(s).Times(1000)
}

// Plus adds, saturating at Overflow.
func (m MSat) Plus(n MSat) MSat {
	if sum := m + n; sum >= m {
		return sum
	}
	return Overflow
}

// Minus subtracts, stopping at zero.
func (m MSat) Minus(n MSat) MSat { return m - min(m, n) }

// Times multiplies, saturating at Overflow.
func (m MSat) Times(n uint64) MSat { return mulDiv(m, n, 1, 0) }

// Over divides, rounding up. Overflow stays Overflow.
func (m MSat) Over(n uint64) MSat { return mulDivCeil(m, 1, n) }

// Plus is the height b blocks later.
func (h Height) Plus(b Blocks) Height {
	return Height(min(uint64(h)+uint64(b), math.MaxUint32))
}

// Until counts the blocks from h to later, or zero once later has passed.
func (h Height) Until(later Height) Blocks { return Blocks(later - min(h, later)) }

// Fee is what a forwarder charges to send amount on: BOLT 7's base plus parts
// per million, rounded down.
func Fee(amount, base MSat, ppm uint32) MSat {
	return base.Plus(mulDiv(amount, uint64(ppm), 1_000_000, 0))
}

// mulDiv is (m·n + bias) / d in 128 bits. Overflow stays Overflow.
func mulDiv(m MSat, n, d, bias uint64) MSat {
	hi, lo := bits.Mul64(uint64(m), n)
	lo, carry := bits.Add64(lo, bias, 0)
	if hi += carry; hi >= d || (m == Overflow && n != 0) {
		return Overflow
	}
	q, _ := bits.Div64(hi, lo, d)
	return MSat(q)
}

func mulDivCeil(m MSat, n, d uint64) MSat { return mulDiv(m, n, d, d-1) }
