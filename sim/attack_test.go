package sim

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/penalty"
)

// attack charges 1 sat for each honest payment of 10,000.
func attack(t *testing.T, g *Graph, a Attack) Outcome {
	a.PaymentSize, a.BaseFee, a.FinalExpiry = 10_000*sat, sat, 40
	outcomes, err := g.Attacks([]Attack{a}, nil)
	require.NoError(t, err)
	outcomes[0].Attacker = Node{}
	return outcomes[0]
}

// Legs of 160, 120, 80 and 40 blocks take deposits of 1.6, 2.8, 3.6 and 4 times
// the amount at the default γ.
func TestNewChannels(t *testing.T) {
	g := new(sketch).join(28_000*sat, "p1-victim").join(56_000*sat, "p2-victim").
		join(1_000_000*sat, "victim-payee", "payee-mallory").graph(t)
	base := Attack{Strategy: NewChannels, Attacker: "mallory", Budget: 50_000 * sat}

	require.Equal(t, Outcome{
		Victims: 1, SelfPayments: 2, Hops: 8, Sent: 50_000 * sat, Committed: 50_000 * sat,
		Frozen: 150_000 * sat, Diverted: 50_000 * sat, Income: 5 * sat,
	}, attack(t, g, base), "under HTLC the whole budget blocks traffic")

	base.Gamma = penalty.DefaultGamma
	outcome := attack(t, g, base)
	require.Equal(t, Outcome{
		Victims: 1, SelfPayments: 1, Hops: 4, Sent: 10_000 * sat, Committed: 50_000 * sat,
		Frozen: 110_000 * sat, Diverted: 10_000 * sat, Income: sat, Penalty: 24_000 * sat,
	}, outcome)
	require.Equal(t, int64(-23_999_000), outcome.Return())

	base.Budget = 1e9 * sat
	require.Equal(t, 30_000*sat, attack(t, g, base).Sent, "the victim's deposits of 2.8 times the amount bound it")
}

func TestExistingChannels(t *testing.T) {
	network := func(hubToMallory penalty.MSat) *Graph {
		return new(sketch).join(100_000*sat, "p1-hub", "p2-hub", "hub-victim").join(hubToMallory, "hub-mallory").
			join(1_000_000*sat, "hub-big", "big-far", "victim-wide", "wide-mallory", "victim-mallory").
			join(5*sat, "victim-narrow", "narrow-mallory").graph(t)
	}
	base := Attack{Strategy: ExistingChannels, Attacker: "mallory", Budget: 1e9 * sat}
	require.Equal(t, Outcome{
		Victims: 1, SelfPayments: 1, Hops: 4, Sent: 100_000 * sat, Committed: 100_000 * sat,
		Frozen: 300_000 * sat, Diverted: 100_000 * sat, Income: 10 * sat,
	}, attack(t, network(500_000*sat), base))

	// The hub's deposit of 40,000 fills its side of the channel to the attacker,
	// so the stranded traffic cannot come that way.
	base.Gamma = penalty.DefaultGamma
	require.Equal(t, Outcome{
		Victims: 1, SelfPayments: 1, Hops: 4, Sent: 25_000 * sat, Committed: 125_000 * sat,
		Frozen: 275_000 * sat, Penalty: 60_000 * sat,
	}, attack(t, network(40_000*sat), base))
}

func TestNoHubMeansNoAttack(t *testing.T) {
	g := new(sketch).join(1e6*sat, "a-b", "b-c", "c-d").graph(t)
	for _, strategy := range []Strategy{NewChannels, ExistingChannels} {
		require.Zero(t, attack(t, g, Attack{Strategy: strategy, Budget: 1e6 * sat}))
	}
}

func TestAttacksStayWithinBudgetAndBalances(t *testing.T) {
	g, err := Synthetic(400, 1)
	require.NoError(t, err)
	var coins penalty.MSat
	for _, a := range g.arcs {
		coins += a.balance
	}
	for _, strategy := range []Strategy{NewChannels, ExistingChannels} {
		for _, gamma := range []penalty.Gamma{0, 1, penalty.DefaultGamma, penalty.MaxGamma} {
			for _, budget := range []penalty.MSat{100_000 * sat, penalty.MaxMSat} {
				o := attack(t, g, Attack{Strategy: strategy, Gamma: gamma, Budget: budget})
				require.Positive(t, o.SelfPayments)
				require.LessOrEqual(t, o.Committed, budget)
				require.LessOrEqual(t, o.Diverted, o.Sent)
				require.LessOrEqual(t, o.Penalty, o.Committed-o.Sent)
				require.Less(t, o.Frozen, coins)
			}
		}
	}
}
