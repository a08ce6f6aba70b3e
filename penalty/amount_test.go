package penalty

import (
	"flag"
	"math"
	"math/big"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// Properties run on a fixed seed, unless -rapid.seed gives another.
func init() {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "2000"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
}

var (
	anyMSat   = rapid.Map(rapid.Uint64(), func(n uint64) MSat { return MSat(n) })
	anyBlocks = rapid.Map(rapid.Uint32(), func(n uint32) Blocks { return Blocks(n) })
	anyGamma  = between[Gamma](0, MaxGamma)
)

func between[N ~uint32 | ~uint64](low, high N) *rapid.Generator[N] {
	return rapid.Map(rapid.Uint64Range(uint64(low), uint64(high)), func(n uint64) N { return N(n) })
}

func exact[N ~uint8 | ~uint32 | ~uint64](n N) *big.Int { return new(big.Int).SetUint64(uint64(n)) }

func product(factors ...*big.Int) *big.Int {
	result := big.NewInt(1)
	for _, factor := range factors {
		result.Mul(result, factor)
	}
	return result
}

func sum(a, b *big.Int) *big.Int { return new(big.Int).Add(a, b) }

func saturated(n *big.Int) MSat {
	if n.IsUint64() {
		return MSat(n.Uint64())
	}
	return Overflow
}

func TestArithmeticSaturates(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, b := anyMSat.Draw(t, "a"), anyMSat.Draw(t, "b")
		require.Equal(t, saturated(sum(exact(a), exact(b))), a.Plus(b))
		require.Equal(t, saturated(product(exact(a), exact(b))), a.Times(uint64(b)))
		difference := new(big.Int).Sub(exact(a), exact(b))
		if difference.Sign() < 0 {
			difference.SetInt64(0)
		}
		require.Equal(t, saturated(difference), a.Minus(b))
	})
}

func TestFeeFollowsBOLT7(t *testing.T) {
	// The routing example of BOLT 7.
	require.Equal(t, MSat(10_199), Fee(4_999_999, 200, 2000))
	rapid.Check(t, func(t *rapid.T) {
		amount, base, ppm := between(0, Overflow-1).Draw(t, "amount"), anyMSat.Draw(t, "base"), rapid.Uint32().Draw(t, "ppm")
		proportional := new(big.Int).Div(product(exact(amount), exact(ppm)), big.NewInt(1e6))
		require.Equal(t, saturated(sum(exact(base), proportional)), Fee(amount, base, ppm))
	})
	require.Equal(t, Overflow, Fee(Overflow, 0, 1), "an amount that did not fit has no small fee")
}

func TestUnits(t *testing.T) {
	require.Equal(t, Sat(1), MSat(1999).Sat())
	require.Equal(t, MSat(2000), Sat(2).MSat())
	require.Equal(t, Overflow, Sat(-1).MSat())
	require.Equal(t, Overflow, Sat(math.MaxInt64).MSat())

	require.Equal(t, Height(140), Height(100).Plus(40))
	require.Equal(t, Height(math.MaxUint32), Height(math.MaxUint32-1).Plus(40))
	require.Equal(t, Blocks(40), Height(100).Until(140))
	require.Zero(t, Height(141).Until(140))
}
