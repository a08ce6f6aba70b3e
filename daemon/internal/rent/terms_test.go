package rent

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

const height = 1000

var (
	tariff = penalty.Tariff{Gamma: penalty.DefaultRentGamma, Rho: penalty.DefaultRho}
	rules  = channel.Rules{
		Params: channel.Params{Capacity: 20_000_000},
		Limits: channel.Limits{MaxLocks: 240, MaxDust: 5_000_000, MaxBurn: 200_000_000},
	}
)

// charlie is the last forwarder in the table of docs/rent.md.
func charlie() *Forward {
	return &Forward{
		In: channel.Lease{
			Asked: channel.Lock{Amount: 100_001_100, Deposit: 2_313_711, Expiry: height + 80},
			Terms: penalty.Lease{Total: 203_451_932, Stake: 32_553, Fee: 12, Grace: 17 * time.Second},
		},
		Out: channel.Lease{
			Asked: channel.Lock{Amount: 100_000_000, Deposit: 3_378_817, Expiry: height + 40},
			Terms: penalty.Lease{Total: 306_765_643, Stake: 32_553, Fee: 6, Grace: 15 * time.Second},
		},
		Scarcity: rules.Scarcity(), FeePPM: 1, Height: height,
	}
}

func TestWhatEveryPayeeAsks(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*channel.Lease)
		ok     bool
	}{
		"the table":            {func(*channel.Lease) {}, true},
		"the least grace":      {func(l *channel.Lease) { l.Terms.Grace = 5 * time.Second }, true},
		"less":                 {func(l *channel.Lease) { l.Terms.Grace = 5*time.Second - time.Millisecond }, false},
		"the most grace":       {func(l *channel.Lease) { l.Terms.Grace, l.Terms.Fee = 120*time.Second, 8 }, true},
		"more":                 {func(l *channel.Lease) { l.Terms.Grace, l.Terms.Fee = 121*time.Second, 9 }, false},
		"a fee for less total": {func(l *channel.Lease) { l.Terms.Grace, l.Terms.Fee = 120*time.Second, 7 }, false},
		"a stake of 38 blocks": {func(l *channel.Lease) { l.Terms.Stake = 23_315 }, true},
		"a smaller stake":      {func(l *channel.Lease) { l.Terms.Stake = 23_314 }, false},
		"the least deposit":    {func(l *channel.Lease) { l.Asked.Deposit = 1_065_106 }, true},
		"a smaller deposit":    {func(l *channel.Lease) { l.Asked.Deposit = 1_065_105 }, false},
	} {
		l := charlie().Out
		c.change(&l)
		require.Equal(t, c.ok, Acceptable(tariff.Rho, &l, height), name)
	}
}

func TestALastNodeAsksThePriceOfItsOwnChannel(t *testing.T) {
	l := charlie().Out
	require.True(t, PaysLastNode(tariff.Rho, &l, &rules))
	l.Terms.Fee--
	require.True(t, Acceptable(tariff.Rho, &l, height))
	require.False(t, PaysLastNode(tariff.Rho, &l, &rules))
}

func TestWhatAForwarderAsks(t *testing.T) {
	f := charlie()
	require.True(t, f.Insured(tariff) && f.Priced(tariff))
	f.Out.Asked.Deposit--
	require.False(t, f.Insured(tariff))

	for name, change := range map[string]func(*Forward){
		"too little weight":         func(f *Forward) { f.Out.Terms.Total-- },
		"a falling stake":           func(f *Forward) { f.Out.Terms.Stake, f.Out.Asked.Deposit = 32_552, 3_378_815 },
		"a stake that nobody needs": func(f *Forward) { f.Out.Terms.Stake, f.Out.Asked.Deposit = 32_554, 3_378_819 },
		"too little fee":            func(f *Forward) { f.In.Terms.Fee-- },
		"a longer grace":            func(f *Forward) { f.Out.Terms.Grace = 18 * time.Second },
		"money moved for nothing":   func(f *Forward) { f.In.Terms.Fee, f.Out.Terms.Fee = 1_000_006, 1_000_000 },
		"no fee for the next node":  func(f *Forward) { f.Out.Terms.Fee = 0 },
	} {
		f := charlie()
		change(f)
		require.True(t, f.Insured(tariff), name)
		require.False(t, f.Priced(tariff), name)
	}
}
