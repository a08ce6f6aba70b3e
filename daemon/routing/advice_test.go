package routing_test

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

var wholeLine = []routing.Step{{Node: dave}, {Node: charlie}, {Node: bob}}

func (w *world) lastPolicy(change func(*routing.Policy)) {
	p := standard
	change(&p)
	w.graph.SetPolicy(routing.Update{Channel: 3, From: charlie, Policy: p})
}

func (w *world) hinder(i int, why routing.Hindrance) {
	w.req.Unusable = append(w.req.Unusable, routing.UnusableChannel{LocalChannel: w.req.Local[i], Why: why})
	w.req.Local = append(w.req.Local[:i], w.req.Local[i+1:]...)
}

func TestDiagnoseNamesTheCause(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*world)
		// onPath is set if an explicit path gets the same answer.
		onPath bool
		want   []string
	}{
		"maximum": {func(w *world) { w.lastPolicy(func(p *routing.Policy) { p.MaxAmount = 5_000_000 }) }, true,
			[]string{"the maximum that charlie forwards there is 5000 sat", "an amount of up to 5000 sat"}},
		"maximum, just above the minimum": {func(w *world) {
			w.lastPolicy(func(p *routing.Policy) { p.MinAmount, p.MaxAmount = 4_900_000, 5_000_000 })
		}, true, []string{"an amount of up to 5000 sat"}},
		"minimum": {func(w *world) { w.lastPolicy(func(p *routing.Policy) { p.MinAmount = 150_000_000 }) }, true,
			[]string{"the minimum that charlie forwards there is 150000 sat", "what would fit: an amount of 150000 sat"}},
		"disabled": {func(w *world) { w.lastPolicy(func(p *routing.Policy) { p.Disabled = true }) }, true,
			[]string{"channel 0x0x3 (charlie → bob) is disabled"}},
		"no policy": {func(w *world) {
			w.graph.AddChannel(routing.Channel{ID: 3, Capacity: roomy, Nodes: [2]channel.NodeID{charlie, bob}})
		}, true, []string{"charlie's announcement is still to come"}},
		// 45% of 50,000 sat carries a deposit of twice the amount.
		"capacity": {func(w *world) { w.open(2, dave, charlie, 50_000, standard) }, true,
			[]string{"whole capacity is 50000 sat", "up to 11200 sat"}},
		"deposit share": {func(w *world) { w.open(3, charlie, bob, 400_000, standard) }, true,
			[]string{"deposits are capped at 200000 sat there (gpd --depositshare)", "up to 74900 sat"}},
		"own deposit share": {func(w *world) {
			w.req.Local[0].PeerDeposit, w.req.Local[0].PeerFunds = 50_000_000, channel.Funds{Deposits: 150_000_000, DepositCap: 200_000_000}
		}, true, []string{"capped at 200000 sat", "other payments use 150000 sat"}},
		"deposit multiple": {func(w *world) { w.req.DepositMultiple = 2 }, true, []string{"at most 2 times", "no smaller amount fits"}},
		"the peer's multiple": {func(w *world) { w.req.Local[0].DepositMultiple = 1 }, true,
			[]string{"capped at 1 times its payment", "no smaller amount fits"}},
		"own reserve and fee": {func(w *world) {
			w.req.Local[0].Send, w.req.Local[0].Funds = 77_000_000, channel.Funds{Balance: 100_000_000, Reserve: 20_000_000, Fee: 3_000_000}
		}, true, []string{"this node is missing 23002.200 sat, since it has 100000 sat and must keep a reserve of 20000 sat and 3000 sat for the commitment fee", "up to 76900 sat"}},
		"the peer is under its reserve": {func(w *world) {
			w.req.Local[0].PeerDeposit, w.req.Local[0].PeerFunds = 0, channel.Funds{Balance: 5_000_000, Reserve: 20_000_000}
		}, true, []string{"dave is missing 135002.640 sat", "--push_amt"}},
		// Bob's deposit is 1.2·ψ + 2.4·α and a little, and may be 9,000,000 sat.
		"mask": {func(w *world) { w.req.Amount, w.req.Mask = 1_000_000_000, penalty.Mask{Hops: 4} }, true,
			[]string{"the mask ψ", "--psi-msat 5490000000 or less", "up to 725000 sat"}},
		"mask and amount": {func(w *world) { w.req.Amount, w.req.Mask = 5_000_000_000, penalty.Mask{Hops: 4} }, true,
			[]string{"up to 725000 sat, or up to 3740000 sat with --psi-msat 0"}},
		"enormous mask": {func(w *world) { w.req.Mask.Fixed = penalty.Overflow }, true, []string{"the mask ψ", "--psi-msat 7290000000 or less"}},
		"fee limit":     {func(w *world) { w.req.FeeLimit = new(penalty.MSat(0)) }, true, []string{"what would fit: --fee_limit 2.200"}},
		"deposit limit": {func(w *world) { w.req.DepositLimit = new(penalty.MSat(1)) }, true, []string{"what would fit: --deposit_limit 240003.520"}},
		"two limits": {func(w *world) { w.req.FeeLimit, w.req.ExpiryLimit = new(penalty.MSat(0)), 119 }, true,
			[]string{"--fee_limit 2.200 and --cltv_limit 120"}},
		"expiry":   {func(w *world) { w.req.FinalExpiry = 1937 }, true, []string{"2017 blocks, and the limit is 2016", "--cltv_expiry_delta 1936"}},
		"offline":  {func(w *world) { w.hinder(0, routing.PeerOffline) }, true, []string{"channel 0x0x1 with dave is not active: dave is offline", "protocol, γ or rent"}},
		"full":     {func(w *world) { w.hinder(0, routing.SlotsFull) }, true, []string{"--maxlocks"}},
		"closing":  {func(w *world) { w.hinder(0, routing.Closing) }, true, []string{"it is closing"}},
		"pending":  {func(w *world) { w.req.Local[0].ID = 0; w.hinder(0, routing.Unconfirmed) }, true, []string{"the channel with dave is not active: it is still pending"}},
		"lonely":   {func(w *world) { w.req.Local, w.req.Target = nil, key(99) }, false, []string{"this node has no channel; open one"}},
		"stranger": {func(w *world) { w.req.Target = key(99) }, false, []string{"unknown node", "--private", "another γ"}},
		"island":   {func(w *world) { w.req.Target = erin }, false, []string{"no chain of known channels", "--private"}},
		"circle":   {func(w *world) { w.req.Target = alice }, false, []string{"another to come back by"}},
		"the channel that would do is offline": {func(w *world) {
			w.req.Local[0].Send = 0
			w.open(6, alice, bob, roomy, standard)
			w.hinder(1, routing.PeerOffline)
		}, false, []string{"this node is missing", "another route would carry it, but channel 0x0x6 with bob is not active: bob is offline"}},
		"not our channel": {func(w *world) { w.req.Outgoing = 2 }, false, []string{"0x0x2 is not an active channel", "what would fit: --outgoing_chan_id 0x0x1"}},
		"a dead end": {func(w *world) { w.open(6, alice, erin, roomy, standard); w.req.Outgoing = 6 }, false,
			[]string{"no path leads to bob from channel 0x0x6", "--outgoing_chan_id 0x0x1"}},
		"last hop":     {func(w *world) { w.req.LastHop = dave }, false, []string{"with dave as the last hop", "leaving out --last_hop"}},
		"ignored pair": {func(w *world) { w.req.IgnorePairs = [][2]channel.NodeID{{dave, charlie}} }, false, []string{"leaving out --ignore_pair"}},
		"21 hops": {func(w *world) {
			for i := range 18 {
				w.open(channel.ShortID(10+i), w.req.Target, key(100+i), roomy, standard)
				w.req.Target = key(100 + i)
			}
		}, false, []string{"within 20 hops", "the shortest has 21"}},
	} {
		t.Run(name, func(t *testing.T) {
			w := line()
			require.NoError(t, w.NewSession().Diagnose(w.req, nil))
			c.change(w)
			for _, want := range c.want {
				require.ErrorContains(t, w.NewSession().Diagnose(w.req, nil), want)
				if c.onPath {
					require.ErrorContains(t, w.NewSession().Diagnose(w.req, wholeLine), want)
				}
			}
		})
	}
}

func TestRemoteRefusalsNameTheCause(t *testing.T) {
	const last = 2
	for want, c := range map[string]struct {
		hop     int
		failure onion.Failure
	}{
		"bob is missing 20400 sat, counting the 20000 sat": {1, onion.Failure{Code: onion.NextDepositLiquidity, Detail: onion.Reserve, Missing: 20_400_000, Limit: 20_000_000}},
		"capped at 2 times":                         {last, onion.Failure{Code: onion.IncomingDepositTooLarge, Detail: onion.DepositMultiple, Missing: 40_003_520, Limit: 200_000_000}},
		"other payments use 100000 sat":             {1, onion.Failure{Code: onion.DepositTooLarge, Detail: onion.DepositShare, Missing: 40_003_520, Limit: 300_000_000}},
		"exceeds the channel's cap by 5 sat":        {1, onion.Failure{Code: onion.DepositTooLarge, Missing: 5000}},
		"0x0x2) failed: all its slots":              {1, onion.Failure{Code: onion.TemporaryNodeFailure, Detail: onion.Slots}},
		"opener is missing 7 sat":                   {1, onion.Failure{Code: onion.ChannelBusy, Detail: onion.CommitmentFee, Missing: 7000}},
		"would pass its share":                      {1, onion.Failure{Code: onion.ChannelBusy, Detail: onion.FeeShare, Missing: 7000}},
		"bob cannot reach its btcd":                 {last, onion.Failure{Code: onion.TemporaryNodeFailure, Detail: onion.NoChain}},
		"charlie has not seen it confirm":           {1, onion.Failure{Code: onion.TemporaryNodeFailure, Detail: onion.NotOpen}},
		"charlie is offline":                        {0, onion.Failure{Code: onion.TemporaryChannelFailure}},
		"dave has no such channel open":             {0, onion.Failure{Code: onion.UnknownNextPeer}},
		"dave has disabled":                         {0, onion.Failure{Code: onion.ChannelDisabled}},
		"dave is at height 1100, and this node was": {0, onion.Failure{Code: onion.ExpiryTooSoon, Height: height + 100}},
		"cannot take payments":                      {0, onion.Failure{Code: onion.TemporaryNodeFailure, Detail: 99}},
	} {
		w := line()
		require.Contains(t, w.Explain(requireRoute(t, w, w.req, 1, 2, 3), c.hop, &c.failure), want)
	}
}

func TestLighterMaskGetsAnotherTry(t *testing.T) {
	w := line()
	w.req.Mask = penalty.Mask{Hops: 8}
	session := w.NewSession()
	route := requireRoute(t, session, w.req, 1, 2, 3)
	// Bob has room for 1,500,000 sat, and k = 4 needs 1,240,004.
	session.Learn(start, route, 1, &onion.Failure{Code: onion.NextDepositLiquidity, Missing: route.Last().Deposit - 1_500_000_000})
	requireFailure(t, session, w.req, routing.Exhausted)
	_, err := session.Build(w.req, wholeLine)
	require.ErrorContains(t, err, "bob is missing")

	w.req.Mask = w.req.Mask.Lightened()
	requireRoute(t, session, w.req, 1, 2, 3)
	_, err = session.Build(w.req, wholeLine)
	require.NoError(t, err)
}

func TestAdviceHeedsWhatFailed(t *testing.T) {
	for want, failure := range map[string]*onion.Failure{
		// 120,000 sat for a deposit of 2.4 times the amount and a little.
		"up to 49900 sat":        {Code: onion.NextDepositLiquidity, Missing: 120_003_520},
		"no smaller amount fits": {Code: onion.DepositTooLarge, Detail: onion.DepositMultiple, Missing: 40_003_520, Limit: 200_000_000},
	} {
		w := line()
		session := w.NewSession()
		session.Learn(start, requireRoute(t, session, w.req, 1, 2, 3), 1, failure)
		require.ErrorContains(t, session.Diagnose(w.req, nil), want)
	}
}

func TestMemoryShowsAndRulesNothingOut(t *testing.T) {
	w := fork()
	cheap := requireRoute(t, w, w.req, 1, 2, 3)
	require.Empty(t, w.Influence(w.req, cheap))
	w.Griefed(start, cheap)
	until := start.Add(24 * time.Hour)
	lessons := []routing.Lesson{
		{Channel: 1, To: dave, Kind: routing.LessonGriefed, Until: until},
		{Channel: 2, From: dave, To: charlie, Kind: routing.LessonGriefed, Until: until},
		{Channel: 3, From: charlie, To: bob, Kind: routing.LessonGriefed, Until: until},
	}
	require.Equal(t, lessons, w.Lessons(start))
	require.Empty(t, w.Lessons(until))
	require.Regexp(t, "passed over.*griefed over channel 0x0x3.*24h0m0s.*resetmc", w.Influence(w.req, requireRoute(t, w, w.req, 1, 4, 5)))

	limited, blind := w.req, w.req
	limited.FeeLimit, blind.IgnoreMemory = new(penalty.MSat(2200)), true
	requireRoute(t, w, limited, 1, 2, 3)
	requireRoute(t, w, blind, 1, 2, 3)
	*limited.FeeLimit--
	require.ErrorContains(t, w.NewSession().Diagnose(limited, nil), "needs a fee of 2.200 sat")

	w.Reset(start, nil)
	requireRoute(t, w, w.req, 1, 2, 3)
	w.Reset(start.Add(time.Hour), lessons)
	require.Equal(t, lessons, w.Lessons(start.Add(time.Hour)))

	w = line()
	w.Learn(start, cheap, 1, &onion.Failure{Code: onion.PaymentLiquidity, Missing: 40_000_000})
	require.Contains(t, w.Influence(w.req, requireRoute(t, w, w.req, 1, 2, 3)), "may fail: an earlier payment found that charlie can lock at most 60000 sat")
}

func TestSeveralFirstChannelsAndAnExpiryLimit(t *testing.T) {
	w := line()
	w.open(6, alice, bob, roomy, standard)
	w.open(7, alice, charlie, roomy, standard)
	w.req.Outgoing, w.req.OrOutgoing = 1, []channel.ShortID{7}
	requireRoute(t, w, w.req, 7, 3)

	w = fork()
	w.req.Gamma = 0
	w.lastPolicy(func(p *routing.Policy) { p.Delta = 41 })
	requireRoute(t, w, w.req, 1, 2, 3)
	w.req.ExpiryLimit = 120
	requireRoute(t, w, w.req, 1, 4, 5)
}

func TestEveryFigureThatIsAdvisedHasARoute(t *testing.T) {
	figures := map[*regexp.Regexp]func(*routing.Request, penalty.MSat){
		regexp.MustCompile(`an amount of (?:up to )?([\d.]+ sat)`): func(r *routing.Request, m penalty.MSat) { r.Amount = m },
		regexp.MustCompile(`up to (\d+ sat) with --psi-msat 0`):    func(r *routing.Request, m penalty.MSat) { r.Amount, r.Mask = m, penalty.Mask{} },
		regexp.MustCompile(`--psi-msat (\d+) or less`):             func(r *routing.Request, m penalty.MSat) { r.Mask = penalty.FixedMask(m) },
	}
	tried := 0
	for seed := range uint64(2000) {
		r := rand.New(rand.NewPCG(seed, 1))
		w := pick(r, randomWorld, ladderWorld)(r)
		_, err := w.Find(w.req)
		why := w.NewSession().Diagnose(w.req, nil)
		require.Equal(t, err == nil, why == nil, "seed %d", seed)
		for pattern, follow := range figures {
			if match := pattern.FindStringSubmatch(fmt.Sprint(why)); match != nil {
				req := w.req
				figure, err := amount.ParseMSat(match[1])
				require.NoError(t, err)
				follow(&req, figure)
				_, err = w.Find(req)
				require.NoError(t, err, "seed %d: %v", seed, why)
				tried++
			}
		}
	}
	require.Greater(t, tried, 200)
}
