package penalty

import (
	"fmt"
	"math/big"
)

// Fraction is a share of a payment's amount, in parts per billion.
type Fraction uint32

// ParseFraction reads a number from 0 to 1 such as "0.025", exactly.
func ParseFraction(text string) (Fraction, error) {
	ppb, err := parseRate("the fraction", "0.025", text)
	return Fraction(ppb), err
}

func (f Fraction) String() string { return Gamma(f).String() }

// Zeta holds the two parameters of HTLC-GP^ζ (arXiv 2203.10533), from which its
// longest route and its γ follow. The zero Zeta is another protocol's.
type Zeta struct {
	// Least (ζ) is the compensation for each hop of the longest route, and Cap (k)
	// the most that all of a route's may total.
	Least, Cap Fraction
}

// DefaultZeta is the setting behind the authors' headline result: routes of 10 hops.
func DefaultZeta() Zeta { return Zeta{Least: 25_000_000, Cap: 250_000_000} }

// DefaultZetaGamma is the γ of DefaultZeta at the default expiries.
const DefaultZetaGamma Gamma = 11_364

// MaxHops is the longest route: k/ζ, or what an onion holds.
func (z Zeta) MaxHops() int {
	if z.Least == 0 {
		return MaxHops
	}
	return int(min(z.Cap/z.Least, MaxHops))
}

// Gamma is 2ζ² / (2ζD + Δ(k − ζ)) per block, to the nearest part per billion a minute.
// At that rate the deposits of k/ζ hops total k times the amount.
func (z Zeta) Gamma(final, delta Blocks) (Gamma, error) {
	if z.Least == 0 || z.Cap < z.Least || final == 0 {
		return 0, fmt.Errorf("zeta %v must be above 0, and at most zetacap %v", z.Least, z.Cap)
	}
	product := func(a, b int64) *big.Int { return new(big.Int).Mul(big.NewInt(a), big.NewInt(b)) }
	least := int64(z.Least)
	per := product(2*minutesPerBlock*least, int64(final))
	per.Add(per, product(minutesPerBlock*int64(z.Cap-z.Least), int64(delta)))
	rate := product(2*least, least)
	rate.Add(rate, new(big.Int).Rsh(per, 1)).Div(rate, per)
	if rate.Sign() == 0 {
		return 0, fmt.Errorf("zeta %v and zetacap %v give a gamma below one part per billion: raise zeta", z.Least, z.Cap)
	}
	return Gamma(rate.Uint64()), nil
}

// MaxDeposit bounds a deposit beside a payment of amount. The authors' k leaves out
// routing fees, so the bound is k + ζ: room for those, and too little for one more hop.
func (z Zeta) MaxDeposit(amount MSat) MSat {
	if z.Least == 0 {
		return Overflow
	}
	return mulDivCeil(amount, uint64(z.Cap)+uint64(z.Least), billion)
}
