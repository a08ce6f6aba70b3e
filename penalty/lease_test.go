package penalty

import (
	"math/big"
	"math/rand/v2"
	"sort"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var (
	defaultTariff = Tariff{DefaultRentGamma, DefaultRho}
	defaultLimits = Scarcity{Capacity: 20_000_000_000, Slots: 240, MaxDust: 5_000_000, MaxBurn: 200_000_000}
	exampleRoute  = []LeasedLeg{
		{Leg{100_002_200, 120}, defaultLimits, 1}, {Leg{100_001_100, 80}, defaultLimits, 1}, {Leg{100_000_000, 40}, defaultLimits, 1},
	}
)

// The figures are those of the protocol's specification, and of docs/rent.md.
func TestTheRentTable(t *testing.T) {
	terms, err := defaultTariff.Price(exampleRoute, Mask{})
	require.NoError(t, err)
	for i, want := range []struct{ weight, stake, deposit, fee, rent MSat }{
		{101_202_227, 24_289, 1_248_605, 18, 7_489},
		{102_249_705, 32_553, 2_313_711, 12, 15_056},
		{103_313_711, 32_553, 3_378_817, 6, 22_701},
	} {
		got := terms[i]
		require.Equal(t, []MSat{want.weight, want.stake, want.deposit, want.fee}, []MSat{got.Weight, got.Stake, got.Deposit, got.Fee})
		require.Equal(t, want.rent, DefaultRho.Rent(got.Total, (39-Tolerance).Duration()))
		require.Equal(t, time.Duration(19-2*i)*time.Second, got.Grace)
	}
}

func TestWeightIsTheLargestShare(t *testing.T) {
	for name, c := range map[string]struct {
		amount, base MSat
		before       Lease
		want         MSat
	}{
		"a slot":          {amount: 354_000, base: 1_000_000, want: 83_333_334},
		"money":           {amount: 90_000_000, base: 1_000_000, want: 91_000_000},
		"the burn cap":    {amount: 354_000, before: Lease{Stake: 1_000_000}, want: 200_000_000},
		"the total":       {amount: 354_000, before: Lease{Total: 16_000_000_001}, want: 1_000_000_001},
		"the dust cap":    {amount: 353_999, want: 1_415_996_000},
		"a speck of dust": {amount: 1000, want: 83_333_334},
	} {
		require.Equal(t, c.want, defaultLimits.Weight(c.amount, c.base, c.before), name)
	}
	require.Equal(t, Overflow, Scarcity{Capacity: 1}.Weight(1_000_000, 0, Lease{}), "a channel with no slot")
}

func TestRentIsExact(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		rho, weight, ms := Rho(r.Uint32N(billion)>>r.IntN(30)), MSat(r.Uint64N(uint64(MaxMSat))>>r.IntN(60)), r.Int64N(1<<33)>>r.IntN(33)
		want := new(big.Int).SetUint64(uint64(weight))
		want.Mul(want, big.NewInt(int64(rho)*ms)).Add(want, big.NewInt(60_000*billion-1)).Div(want, big.NewInt(60_000*billion))
		if !want.IsUint64() {
			want.SetUint64(uint64(Overflow))
		}
		require.Equal(t, MSat(want.Uint64()), rho.Rent(weight, time.Duration(ms)*time.Millisecond))
	}
	require.Zero(t, DefaultRho.Rent(MaxMSat, -time.Hour))
}

func TestAMaskPretendsChannelsOnBothSides(t *testing.T) {
	behind := exampleRoute[0]
	var longer []LeasedLeg
	for behind.Blocks = 120 + 4*40; behind.Blocks > 120; behind.Blocks -= 40 {
		longer = append(longer, behind)
	}
	plain, err := defaultTariff.Price(append(longer, exampleRoute...), Mask{})
	require.NoError(t, err)
	masked, err := defaultTariff.Price(exampleRoute, Mask{Hops: 4})
	require.NoError(t, err)
	require.Equal(t, plain[4:], masked)

	r, graces, fees := rand.New(rand.NewPCG(3, 4)), map[time.Duration]bool{}, map[MSat]bool{}
	for range 200 {
		terms, err := defaultTariff.Price(exampleRoute, DrawMask(r))
		require.NoError(t, err)
		last := terms[2]
		require.Greater(t, last.Total, masked[2].Total)
		require.True(t, last.Grace >= 15*time.Second && last.Grace < 31*time.Second)
		require.GreaterOrEqual(t, last.Fee, DefaultRho.Rent(last.Weight, last.Grace))
		graces[last.Grace], fees[last.Fee] = true, true
	}
	require.Greater(t, len(graces), 150)
	require.Greater(t, len(fees), 30)
}

func TestAnAttemptFeePaysTheRoutingRate(t *testing.T) {
	require.Equal(t, MSat(1_000_000+1000+5), defaultTariff.IncomingFee(Lease{Fee: 1_000_000, Grace: 15 * time.Second}, 100_000_000, 1000))
}

func TestPricesThatOverflowAreRefused(t *testing.T) {
	_, err := Tariff{Rho: billion}.Price(exampleRoute, Mask{Hops: MaxMaskHops})
	require.ErrorIs(t, err, ErrOverflow)
}

func TestParseRho(t *testing.T) {
	rho, err := ParseRho("2e-7")
	require.NoError(t, err)
	require.Equal(t, "0.0000002", rho.String())
	_, err = ParseRho("10%")
	require.EqualError(t, err, `rent "10%" is not a number such as 0.0000002`)
}

// A lease shows a total and a deposit, which must not come from one draw.
func TestTheFirstHopCannotTellASenderFromAForwarder(t *testing.T) {
	const draws = 200
	tariff, legs := defaultTariff, exampleRoute
	// looksFirst finds the mask that gives the total, and sees whether it gives the deposit too.
	looksFirst := func(leg LeasedLeg, seen Terms) bool {
		for k := uint8(MinMaskHops); k <= MaxMaskHops; k++ {
			with := func(slack int) Terms {
				return tariff.Next(tariff.Start(leg, Mask{Hops: k, Slack: uint32(slack)}), leg)
			}
			guess := with(sort.Search(1<<32-1, func(slack int) bool { return with(slack).Total >= seen.Total }))
			if max(guess.Deposit, seen.Deposit)-min(guess.Deposit, seen.Deposit) <= 3 {
				return true
			}
		}
		return false
	}
	var named [2]int
	r := rand.New(rand.NewPCG(1, 2))
	for range draws {
		terms, err := tariff.Price(legs, DrawMask(r).Scattered(r))
		require.NoError(t, err)
		for i := range named {
			if looksFirst(legs[i], terms[i]) {
				named[i]++
			}
		}
	}
	require.Less(t, named[0]-named[1], draws/20, "of %d leases each, %d of the sender's look like a sender's, and %d of a forwarder's", draws, named[0], named[1])
}
