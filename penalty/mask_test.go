package penalty

import (
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// masks reports whether ψ pays for k+1 legs that last t0, t0+Δ, … t0+kΔ.
func masks(psi, amount MSat, k uint8, t0, delta Blocks) bool {
	blocks := new(big.Int)
	for l := range k + 1 {
		blocks = sum(blocks, sum(exact(t0), product(exact(l), exact(delta))))
	}
	return product(exact(psi), exact(t0)).Cmp(product(exact(amount), blocks)) >= 0
}

func TestPsiIsTheLeastThatMasks(t *testing.T) {
	// (5·120 + 40·10) / 120 times the amount, rounded up.
	require.Equal(t, MSat(833_333_334), Mask{Hops: 4}.Psi(100_000_000, 120, 40))
	rapid.Check(t, func(t *rapid.T) {
		amount, k := between(1, MaxMSat).Draw(t, "amount"), rapid.Uint8Range(MinMaskHops, MaxMaskHops).Draw(t, "k")
		t0, delta := between(1, MaxExpiry).Draw(t, "t0"), between(0, MaxExpiry).Draw(t, "delta")
		psi := Mask{Hops: k}.Psi(amount, t0, delta)
		require.True(t, psi == Overflow || masks(psi, amount, k, t0, delta))
		require.False(t, masks(psi-1, amount, k, t0, delta))
	})
}

func TestSlackStaysWithinOneMoreHop(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		amount, k := between[MSat](1, 1e13).Draw(t, "amount"), rapid.Uint8Range(MinMaskHops, MaxMaskHops).Draw(t, "k")
		t0, delta := between(1, MaxExpiry).Draw(t, "t0"), between(0, MaxExpiry).Draw(t, "delta")
		psi := Mask{Hops: k, Slack: rapid.Uint32Min(1).Draw(t, "slack")}.Psi(amount, t0, delta)
		require.True(t, masks(psi-1, amount, k, t0, delta), "any slack moves ψ off the formula")
		require.False(t, masks(psi-1, amount, k+1, t0, delta))
	})
}

func TestDrawMaskTakesFourToEightHops(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	hops, slacks := map[uint8]int{}, map[uint32]bool{}
	for range 1000 {
		mask := DrawMask(random)
		hops[mask.Hops]++
		slacks[mask.Slack] = true
	}
	require.InDeltaMapValues(t, map[uint8]int{4: 200, 5: 200, 6: 200, 7: 200, 8: 200}, hops, 50)
	require.Len(t, slacks, 1000)
}

func TestFixedMask(t *testing.T) {
	require.Equal(t, MSat(77), FixedMask(77).Psi(1000, 120, 40))
	require.Zero(t, Mask{}.Psi(1000, 120, 40))
}

func TestLightenedMaskIsStillAMask(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		mask := Mask{Hops: rapid.Uint8Range(MinMaskHops, MaxMaskHops).Draw(t, "k"), Slack: rapid.Uint32().Draw(t, "slack")}
		psi := mask.Lightened().Psi(100_000_000, 120, 40)
		require.True(t, masks(psi, 100_000_000, MinMaskHops, 120, 40))
		require.LessOrEqual(t, psi, mask.Psi(100_000_000, 120, 40))
		// k = 4 gives 833,333,334 and k = 5 gives 1,100,000,000.
		require.LessOrEqual(t, psi, MSat(833_333_334+266_666_666/16+1))
	})
}
