package routing_test

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

// limitsOf are a channel's at the default settings.
func limitsOf(capacity penalty.Sat) penalty.Scarcity {
	return penalty.Scarcity{Capacity: capacity.MSat(), Slots: 240, MaxDust: 5_000_000, MaxBurn: capacity.MSat() / 100}
}

// limit sets a channel's limits in both its policies, and among the sender's own figures.
func (w *world) limit(id channel.ShortID, limits penalty.Scarcity) {
	c, _ := w.graph.Channel(id)
	for side, p := range c.Policies {
		policy := *p
		policy.Scarcity = limits
		w.graph.SetPolicy(routing.Update{Channel: id, From: c.Nodes[side], Policy: policy})
	}
	if i := slices.IndexFunc(w.req.Local, func(l routing.LocalChannel) bool { return l.ID == id }); i >= 0 {
		w.req.Local[i].Scarcity = limits
	}
}

func (w *world) withLimits(limits func(penalty.Sat) penalty.Scarcity) {
	for _, c := range w.graph.Channels() {
		w.limit(c.ID, limits(c.Capacity))
	}
}

func (w *world) underRent() *world {
	w.withLimits(limitsOf)
	w.req.Gamma, w.req.Rent = penalty.DefaultRentGamma, new(penalty.DefaultRho)
	return w
}

// change alters one of the default limits.
func (w *world) change(id channel.ShortID, f func(*penalty.Scarcity)) {
	limits := limitsOf(roomy)
	f(&limits)
	w.limit(id, limits)
}

var linePath = []routing.Step{{Node: dave}, {Node: charlie}, {Node: bob}}

func TestRentTableComesOutOfTheRouter(t *testing.T) {
	w := line().underRent()
	route := requireRoute(t, w, w.req, 1, 2, 3)
	require.Equal(t, []routing.Hop{
		{Node: dave, Channel: 1, Amount: 100_002_200, Expiry: height + 120, Weight: 101_202_227, Deposit: 1_248_605,
			Lease: penalty.Lease{Total: 101_202_227, Stake: 24_289, Fee: 18, Grace: 19 * time.Second}},
		{Node: charlie, Channel: 2, Amount: 100_001_100, Expiry: height + 80, Weight: 102_249_705, Deposit: 2_313_711,
			Lease: penalty.Lease{Total: 203_451_932, Stake: 32_553, Fee: 12, Grace: 17 * time.Second}},
		{Node: bob, Channel: 3, Amount: 100_000_000, Expiry: height + 40, Weight: 103_313_711, Deposit: 3_378_817,
			Lease: penalty.Lease{Total: 306_765_643, Stake: 32_553, Fee: 6, Grace: 15 * time.Second}},
	}, route.Hops)
	built, err := w.Build(w.req, linePath)
	require.NoError(t, err)
	require.Equal(t, route, built)
}

func TestOneSatoshiRoutesUnderRent(t *testing.T) {
	w := line().underRent()
	w.req.Amount, w.req.Local[0].DepositMultiple, w.req.Mask = 1000, 250, penalty.DrawMask(rand.New(rand.NewPCG(1, 1)))
	route := requireRoute(t, w, w.req, 1, 2, 3)
	require.Greater(t, route.Last().Deposit, 250*route.Amount())
	require.Empty(t, w.Unreceivable(w.req))
}

func TestPsiIsTheWeightBehindTheSender(t *testing.T) {
	w := line().underRent()
	w.req.Mask = penalty.FixedMask(7_000_000)
	require.EqualValues(t, 7_000_000, requireRoute(t, w, w.req, 1, 2, 3).Psi)
	// Four channels like the first, each a little heavier than the payment.
	w.req.Mask, w.req.Gamma = penalty.Mask{Hops: 4}, 0
	require.InEpsilon(t, 4*100_000_000, uint64(requireRoute(t, w, w.req, 1, 2, 3).Psi), 0.05)
}

func TestSmallLimitsMakeAChannelDearer(t *testing.T) {
	w := line()
	w.open(4, dave, charlie, roomy, routing.Policy{BaseFee: 1500, Delta: 40})
	w.underRent()
	requireRoute(t, w, w.req, 1, 2, 3)
	// One slot weighs 20,000,000 sat, whose 17 seconds cost 1.13 sat.
	w.change(2, func(s *penalty.Scarcity) { s.Slots = 1 })
	route := requireRoute(t, w, w.req, 1, 4, 3)
	built, err := w.Build(w.req, linePath)
	require.NoError(t, err)
	require.Equal(t, route, built)
}

func TestLeaseFitsTheFirstChannelToTheMillisatoshi(t *testing.T) {
	for reason, tighten := range map[routing.Reason]func(*routing.Request, penalty.MSat){
		routing.PaymentLiquidity: func(r *routing.Request, by penalty.MSat) { r.Local[0].Send = 100_002_200 + 24_289 + 18 - by },
		routing.DepositLiquidity: func(r *routing.Request, by penalty.MSat) { r.Local[0].Receive = 1_248_605 + 2*24_289 - by },
		routing.BurnCap:          func(r *routing.Request, by penalty.MSat) { r.Local[0].PeerFunds.Staked = 200_000_000 - 2*24_289 + by },
		routing.FeeLimit:         func(r *routing.Request, by penalty.MSat) { r.FeeLimit = new(2200 + 18 - by) },
	} {
		w := line().underRent()
		tighten(&w.req, 0)
		requireRoute(t, w, w.req, 1, 2, 3)
		tighten(&w.req, 1)
		if err := requireFailure(t, w, w.req, reason); reason != routing.FeeLimit {
			require.EqualValues(t, 1, err.Missing)
		}
	}
}

func TestHintsCarryLimits(t *testing.T) {
	public := line().underRent()
	w := line().underRent()
	w.graph.RemoveChannel(3)
	w.req.Hints = [][]invoices.HintHop{{{Node: charlie, Channel: 3, BaseFee: 1000, FeePPM: 1, ExpiryDelta: 40}}}
	require.ErrorContains(t, w.NewSession().Diagnose(w.req, nil), "(charlie → bob) states no limits")

	w.req.HintLimits = map[channel.ShortID]penalty.Scarcity{3: limitsOf(roomy)}
	require.Equal(t, requireRoute(t, public, public.req, 1, 2, 3), requireRoute(t, w, w.req, 1, 2, 3))

	// A policy from an onion error has the limits, and the hint keeps the capacity.
	session, policy := w.NewSession(), standard
	policy.Scarcity = penalty.Scarcity{Slots: 10, MaxBurn: 200_000_000}
	session.Reprice(routing.Update{Channel: 3, From: charlie, Policy: policy})
	require.Equal(t, roomy.MSat()/10, requireRoute(t, session, w.req, 1, 2, 3).Last().Weight)
}

var (
	advisedAmount = regexp.MustCompile(`an amount of (?:up to )?(\d+) sat`)
	advisedPsi    = regexp.MustCompile(`--psi-msat (\d+) or less`)
)

func TestDiagnosesUnderRentNameTheCauseAndAdviseWhatFits(t *testing.T) {
	for name, c := range map[string]struct {
		spoil func(*world)
		says  []string
	}{
		"no limits": {func(w *world) { w.limit(2, penalty.Scarcity{}) }, []string{"dave → charlie", "states no limits"}},
		"dust": {func(w *world) {
			w.req.Amount = 1000
			w.change(3, func(s *penalty.Scarcity) { s.MaxDust = 0 })
		}, []string{"charlie → bob", "gpd --maxdust", "an amount of 354 sat"}},
		"burn cap": {func(w *world) {
			w.req.Amount = 5_000_000_000
			w.change(1, func(s *penalty.Scarcity) { s.MaxBurn = 1_000_000 })
		}, []string{"hop 1", "cannot carry the stake", "burn cap is 1000 sat", "gpd --maxburn", "an amount of up to"}},
		"high rent": {func(w *world) { w.req.Rent, w.req.Amount = new(penalty.Rho(20_000)), 3_000_000_000 },
			[]string{"gpd --maxburn", "0.00002 a minute", "gpd --rent", "an amount of up to"}},
		"mask": {func(w *world) { w.req.Rent, w.req.Mask = new(penalty.Rho(20_000)), penalty.Mask{Hops: 4} },
			[]string{"the mask ψ", "deposits and stakes", "gpd --rent", "--psi-msat"}},
		"absurd rent": {func(w *world) { w.req.Rent, w.req.Mask = new(penalty.Rho(100_000_000)), penalty.Mask{Hops: 4} },
			[]string{"21 million", "gpd --rent", "no smaller amount fits"}},
		"own stake": {func(w *world) { w.req.Local[0].Send = 100_002_200 },
			[]string{"this node is missing 24.307 sat", "a stake of 24.289 sat and an attempt fee of 0.018 sat", "an amount of up to 99900 sat"}},
		"fee limit": {func(w *world) { w.req.FeeLimit = new(penalty.MSat(2200)) },
			[]string{"a fee of 2.200 sat and an attempt fee of 0.018 sat", "--fee_limit 2.218"}},
		"attempt fee": {func(w *world) {
			w.req.AttemptFeeLimit = new(penalty.MSat(1000))
			w.change(2, func(s *penalty.Scarcity) { s.Slots = 1 })
		}, []string{"risks at most 1 sat", "weighs 20000000 sat on hop 2", "what would fit: --fee_limit"}},
	} {
		for _, path := range [][]routing.Step{nil, linePath} {
			w := line().underRent()
			c.spoil(w)
			err := w.NewSession().Diagnose(w.req, path)
			for _, text := range c.says {
				require.ErrorContains(t, err, text, name)
			}
			follow := func(advice *regexp.Regexp, set func(*routing.Request, penalty.MSat)) {
				if m := advice.FindStringSubmatch(err.Error()); m != nil {
					req := w.req
					n, _ := strconv.ParseUint(m[1], 10, 64)
					set(&req, penalty.MSat(n))
					requireRoute(t, w, req, 1, 2, 3)
				}
			}
			follow(advisedAmount, func(r *routing.Request, sat penalty.MSat) { r.Amount = sat * 1000 })
			follow(advisedPsi, func(r *routing.Request, psi penalty.MSat) { r.Mask = penalty.FixedMask(psi) })
		}
	}
}

func TestUnreceivableCountsTheStakes(t *testing.T) {
	w := line().underRent()
	// 100,000 sat for 40 blocks weigh 101,000 sat, whose stake is 8.08 sat.
	c := &w.req.Local[0]
	c.Send, c.OwnDeposit = 1_000_000+4*8080, 1_000_000+4*8080
	require.Empty(t, w.Unreceivable(w.req))
	c.Send--
	require.Contains(t, w.Unreceivable(w.req), "this node is missing 0.001 sat; that counts a stake of 16.160 sat")
	c.Send, c.Scarcity.MaxBurn = plenty, 2*8080-1
	require.Contains(t, w.Unreceivable(w.req), "gpd --maxburn")
	c.Scarcity.MaxDust, w.req.Amount = 0, 1000
	require.Contains(t, w.Unreceivable(w.req), "gpd --maxdust")
}

func TestVerdictsOnLeases(t *testing.T) {
	const atDave, atCharlie, atBob = 0, 1, 2
	for _, c := range []struct {
		hop     int
		failure onion.Failure
		verdict routing.Verdict
		says    string
		// usable says whether the line may be tried again.
		usable bool
	}{
		{atCharlie, onion.Failure{Code: onion.GraceSpent, Height: height}, routing.Wait, "used up its grace at charlie", true},
		{atBob, onion.Failure{Code: onion.GraceSpent}, routing.Wait, "used up its grace at bob", true},
		{atCharlie, onion.Failure{Code: onion.LeaseRefused, Height: height - 3}, routing.Wait, "charlie is at height 997", true},
		{atBob, onion.Failure{Code: onion.LeaseRefused, Height: height - 3}, routing.Wait, "bob is at height 997", true},
		{atBob, onion.Failure{Code: onion.LeaseRefused, Height: height}, routing.Retry, "hop 3 (charlie → bob", false},
		{atDave, onion.Failure{Code: onion.LeaseUnderpriced, Height: height + 3}, routing.Wait, "hop 2", true},
		{atDave, onion.Failure{Code: onion.LeaseUnderpriced, Height: height, Update: []byte{1}}, routing.Retry, "does not fit the outgoing channel", true},
		{atDave, onion.Failure{Code: onion.LeaseUnderpriced, Height: height}, routing.Retry, "hop 2", false},
		{atDave, onion.Failure{Code: onion.StakeTooLarge, Detail: onion.BurnCap, Limit: 200_000_000, Missing: 5000}, routing.Wait, "other leases and disputes leave 5 sat too little", true},
		{atDave, onion.Failure{Code: onion.StakeTooLarge, Detail: onion.BurnCap, Limit: 60_000, Missing: 5106}, routing.Retry, "the burn cap is 60 sat", false},
		{atDave, onion.Failure{Code: onion.PaymentLiquidity, Missing: 1}, routing.Retry, "counts a stake of 32.553 sat", false},
		{atDave, onion.Failure{Code: onion.NextDepositLiquidity, Missing: 1}, routing.Retry, "counts a stake of 65.106 sat", false},
		{atBob, onion.Failure{Code: onion.RentLimit}, routing.GiveUp, "its limit on rent", true},
	} {
		w := line().underRent()
		session := w.NewSession()
		route := requireRoute(t, session, w.req, 1, 2, 3)
		require.Contains(t, w.Explain(route, c.hop, &c.failure), c.says)
		require.Equal(t, c.verdict, session.Learn(start, route, c.hop, &c.failure), c.says)
		_, err := session.Find(w.req)
		require.Equal(t, c.usable, err == nil, c.says)
		_, err = session.Build(w.req, linePath)
		require.Equal(t, c.usable, err == nil, c.says)
	}
}

// Every path between two corners costs about the same, and there are far too many to try.
func TestSearchUnderRentEndsOnAGrid(t *testing.T) {
	const side = 10
	w, id := newWorld(), channel.ShortID(1)
	w.open(id, alice, key(10), roomy, standard)
	for i := range side * side {
		for _, next := range []int{i + 1, i + side} {
			if id++; next < side*side && (next == i+side || next%side != 0) {
				w.open(id, key(10+i), key(10+next), roomy, routing.Policy{Delta: 18})
			}
		}
	}
	w.underRent().req.Target = key(10 + side*side - 1)
	route, err := w.Find(w.req)
	require.NoError(t, err)
	require.Len(t, route.Hops, 2*side-1)
	w.req.AttemptFeeLimit = new(route.AttemptFee() - 1)
	requireFailure(t, w, w.req, routing.FeeLimit)
}
