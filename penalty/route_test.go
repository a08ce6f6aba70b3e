package penalty

import (
	"math/big"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func legs(most MSat) *rapid.Generator[[]Leg] {
	return rapid.SliceOfN(rapid.Custom(func(t *rapid.T) Leg {
		return Leg{Amount: between(1, most).Draw(t, "amount"), Blocks: between(Tolerance+1, MaxExpiry).Draw(t, "blocks")}
	}), 1, MaxHops)
}

// owed gives each payer's compensation, without bounds.
func owed(g Gamma, route []Leg, psi MSat) []*big.Int {
	var all []*big.Int
	for _, leg := range route {
		all = append(all, exactCompensation(g, sum(exact(leg.Amount), exact(psi)), leg.Blocks))
		psi = 0
	}
	return all
}

func TestDepositsAreExactOrRefused(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g, route, psi := anyGamma.Draw(t, "gamma"), legs(MaxMSat).Draw(t, "route"), between(0, MaxMSat).Draw(t, "psi")
		var want []MSat
		total := new(big.Int)
		for _, compensation := range owed(g, route, psi) {
			total = sum(total, compensation)
			want = append(want, saturated(total))
		}
		deposits, err := g.Deposits(route, psi)
		if total.Cmp(exact(MaxMSat)) > 0 {
			require.ErrorIs(t, err, ErrOverflow)
			return
		}
		require.NoError(t, err)
		require.Equal(t, want, deposits)
	})
}

func TestHugePsiIsRefused(t *testing.T) {
	_, err := Gamma(1).Deposits([]Leg{{Amount: 1000, Blocks: 1}}, Overflow-1)
	require.ErrorIs(t, err, ErrOverflow)
}

func TestCompensationsAddUpToTheGriefersLoss(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g, route, psi := anyGamma.Draw(t, "gamma"), legs(1e12).Draw(t, "route"), between[MSat](0, 1e13).Draw(t, "psi")
		griefer := rapid.IntRange(1, len(route)).Draw(t, "griefer")
		deposits, err := g.Deposits(route, psi)
		require.NoError(t, err)
		want := make([]int64, len(route)+1)
		for i, compensation := range owed(g, route, psi)[:griefer] {
			want[i] = compensation.Int64()
			want[griefer] -= want[i]
		}
		require.Equal(t, want, Outcome(deposits, griefer))
	})
}

func TestForwardDepositToleratesTwoBlocks(t *testing.T) {
	// Dave's terms in the worked example: 80 blocks from Alice's height.
	const upstream, amount, offered MSat = 120_002_640, 100_001_100, 200_003_520
	for left, accepted := range map[Blocks]bool{0: true, 1: true, 79: true, 80: true, 82: true, 83: false} {
		require.Equal(t, accepted, offered >= DefaultGamma.ForwardDeposit(upstream, amount, left), "%d blocks left", left)
	}
	require.Equal(t, offered, DefaultGamma.ForwardDeposit(upstream, amount, 82))
	require.Equal(t, upstream, DefaultGamma.ForwardDeposit(upstream, amount, 1))
	require.Equal(t, Overflow, DefaultGamma.ForwardDeposit(Overflow-1, amount, 80))
}

func TestPhi(t *testing.T) {
	// Bob's terms in the worked example: 240,003,520 / 40,000,000.
	last := Leg{Amount: 100_000_000, Blocks: 40}
	require.Equal(t, Phi(6001), DefaultGamma.Phi(240_003_520, last))
	for left, covered := range map[Blocks]bool{45: true, 40: true, 38: true, 37: false} {
		require.Equal(t, covered, DefaultGamma.PhiCovers(6001, 240_003_520, Leg{last.Amount, left}), "%d blocks left", left)
	}
	require.False(t, DefaultGamma.PhiCovers(5000, 240_003_520, last))

	require.Zero(t, Gamma(0).Phi(0, last))
	require.True(t, Gamma(0).PhiCovers(0, 0, last))
	require.False(t, Gamma(0).PhiCovers(1e9, 1, last))
}

func TestHonestRoutesPassEveryCheck(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g, route := anyGamma.Draw(t, "gamma"), legs(1e10).Draw(t, "route")
		deposits, err := g.Deposits(route, between[MSat](0, 1e11).Draw(t, "psi"))
		require.NoError(t, err)
		skew := rapid.IntRange(-int(Tolerance), int(Tolerance)).Draw(t, "skew")
		seen := func(leg Leg) Leg { return Leg{leg.Amount, Blocks(int(leg.Blocks) + skew)} }
		for i := 1; i < len(route); i++ {
			require.GreaterOrEqual(t, deposits[i], g.ForwardDeposit(deposits[i-1], route[i].Amount, seen(route[i]).Blocks))
		}
		last, deposit := route[len(route)-1], deposits[len(route)-1]
		require.True(t, g.PhiCovers(g.Phi(deposit, last), deposit, seen(last)))
	})
}
