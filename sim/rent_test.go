package sim

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/penalty"
)

var defaultRent = &Rent{Rho: penalty.DefaultRho}

// With γ = 0 and ρ = 0.00001, a self-payment of 100,000 sat over legs of 160, 120,
// 80 and 40 blocks has, in sat:
//
//	weight       total         stake      deposit
//	101,000      101,000       1,616      4,232
//	323,200      424,200       5,090.4    15,412.8
//	1,018,080    1,442,280     11,538.24  39,489.28
//	140,489.28   1,582,769.28  11,538.24  63,565.76
//
// The burn cap weighs the victim's two channels, at 200 times the stake before.
func TestLateReleasePaysRent(t *testing.T) {
	g := new(sketch).join(1_000_000*sat, "p1-victim", "p2-victim").join(10_000_000*sat, "victim-payee", "payee-mallory").graph(t)
	const (
		stakes   = 1_616_000 + 2*11_538_240
		deposit  = 63_565_760
		ownPrice = 352                      // 15 s of the last weight
		prices   = 1_024 + 2_885 + ownPrice // 19, 17 and 15 s of the last three
		budget   = 100_000*sat + deposit + stakes + prices + ownPrice
	)
	o := attack(t, g, Attack{Strategy: NewChannels, Attacker: "mallory", Budget: budget, Rent: &Rent{Rho: 10_000}})
	require.Equal(t, Outcome{
		Victims: 1, SelfPayments: 1, Hops: 4, Sent: 100_000 * sat, Committed: budget,
		Frozen:   300_000*sat + 4_232_000 + 15_412_800 + 39_489_280 + 2*1_616_000 + 3*5_090_400 + 4*11_538_240,
		Diverted: o.Diverted, Income: o.Income, Penalty: deposit - 4_232_000,
		// 390 minutes, less graces of 15 and 21 s.
		RentPaid: 6_168_844 - 393_547, AttemptFees: prices,
	}, o)
	require.Equal(t, int64(o.Income)-5_775_297-prices, o.LateReturn())

	// The victim stakes twice the second stake, within 1% of 2,000,000 sat.
	o = attack(t, g, Attack{Strategy: NewChannels, Attacker: "mallory", Budget: 1e9 * sat, Rent: &Rent{Rho: 10_000}})
	require.Equal(t, 2, o.SelfPayments)
	require.InEpsilon(t, 2*(10_000/0.0504-1000), float64(o.Sent/sat), 0.0001)
}

// canLease tries every simple path that extends path to the receiver.
func canLease(g *Graph, d Demand, mask penalty.Mask, visited []nodeID, path []arcID, receiver nodeID) bool {
	if here := visited[len(visited)-1]; here != receiver {
		return slices.ContainsFunc(g.out[here], func(a arcID) bool {
			to := g.arcs[a].to
			return !slices.Contains(visited, to) && canLease(g, d, mask, append(visited, to), append(path, a), receiver)
		})
	}
	var legs []penalty.LeasedLeg
	for i, leg := range price(g.policies(path), d.Amount, d.FinalExpiry) {
		capacity := 2 * g.arcs[path[i]].balance
		legs = append(legs, penalty.LeasedLeg{Leg: leg, Scarcity: penalty.Scarcity{Capacity: capacity, Slots: 240, MaxDust: 5000 * sat, MaxBurn: capacity / 100}})
	}
	terms, err := penalty.Tariff{Gamma: d.Gamma, Rho: d.Rent.Rho}.Price(legs, mask)
	for i, t := range terms {
		if half := legs[i].Capacity / 2; d.Amount+t.Stake+t.Fee > half || t.Deposit+2*t.Stake > half || 2*t.Stake > legs[i].MaxBurn {
			return false
		}
	}
	return err == nil
}

func TestRoutableUnderRentIsCloseBelowTryingEveryPath(t *testing.T) {
	const nodes = 7
	var found, possible, failed float64
	for seed := range uint64(8) {
		g, err := Synthetic(nodes, seed)
		require.NoError(t, err)
		for a := range g.arcs {
			g.arcs[a].policy.BaseFee, g.arcs[a].policy.FeePPM = 0, 0
		}
		for _, rho := range []penalty.Rho{penalty.DefaultRho, 2000} {
			d := Demand{Amount: 30_000 * sat, Gamma: penalty.DefaultRentGamma, FinalExpiry: 40, Receivers: nodes, Rent: &Rent{Rho: rho}}
			got, err := g.Routable([]Demand{d}, nil)
			require.NoError(t, err)
			for mask, share := range map[penalty.Mask]float64{{}: got[0].Unmasked, middleMask: got[0].Masked} {
				var paid float64
				for pair := range nodeID(nodes * nodes) {
					if from, to := pair/nodes, pair%nodes; from != to && canLease(g, d, mask, []nodeID{from}, nil, to) {
						paid++
					}
				}
				paid /= nodes * (nodes - 1)
				require.LessOrEqual(t, share, paid, "seed %d, rho %s", seed, rho)
				found, possible, failed = found+share, possible+paid, failed+1-paid
			}
		}
	}
	require.Greater(t, found, 0.98*possible)
	require.Greater(t, failed, 1.0, "the limits bind")
}

func TestSmallPaymentsNeedTheDepositFloor(t *testing.T) {
	// Each channel adds 1,000 sat to the deposit, and so does each that a mask pretends.
	g := new(sketch).join(1500*sat, "a-b", "b-c").graph(t)
	d := Demand{Amount: 400 * sat, Gamma: penalty.DefaultRentGamma, FinalExpiry: 40, Receivers: 3}
	rented := d
	rented.Rent = defaultRent
	got, err := g.Routable([]Demand{d, rented}, nil)
	require.NoError(t, err)
	require.Equal(t, []Routable{{Unmasked: 1, Masked: 1}, {Unmasked: 4.0 / 6}}, got)
}

func TestCostsAreThoseOfTheRoute(t *testing.T) {
	g := new(sketch).join(10_000_000*sat, "a-b").graph(t)
	got, err := g.Costs([]Demand{{Amount: 100_000 * sat, FinalExpiry: 40, Receivers: 2, Rent: defaultRent}}, nil)
	require.NoError(t, err)
	leg := penalty.LeasedLeg{
		Leg:      penalty.Leg{Amount: 100_000 * sat, Blocks: 40},
		Scarcity: penalty.Scarcity{Capacity: 20_000_000 * sat, Slots: 240, MaxDust: 5000 * sat, MaxBurn: 200_000 * sat},
	}
	terms, err := penalty.Tariff{Rho: penalty.DefaultRho}.Price([]penalty.LeasedLeg{leg}, middleMask)
	require.NoError(t, err)
	require.Equal(t, Cost{Routable: Routable{Unmasked: 1, Masked: 1}, Deposit: terms[0].Deposit, Stake: 2 * terms[0].Stake, AttemptFee: terms[0].Fee}, got[0])
	require.Greater(t, got[0].Deposit, 7000*sat, "the mask pretends six channels or more")
}
