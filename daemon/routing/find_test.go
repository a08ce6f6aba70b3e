package routing_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/penalty"
)

func TestWorkedExample(t *testing.T) {
	w := line()
	want := &routing.Route{Height: height, Hops: []routing.Hop{
		{Node: dave, Channel: 1, Amount: 100_002_200, Deposit: 120_002_640, Expiry: height + 120},
		{Node: charlie, Channel: 2, Amount: 100_001_100, Deposit: 200_003_520, Expiry: height + 80},
		{Node: bob, Channel: 3, Amount: 100_000_000, Deposit: 240_003_520, Expiry: height + 40},
	}}
	route := requireRoute(t, w, w.req, 1, 2, 3)
	require.Equal(t, want, route)
	require.EqualValues(t, 2200, route.Fee())

	built, err := w.Build(w.req, []routing.Step{{Node: dave}, {Channel: 2}, {Node: bob, Channel: 3}})
	require.NoError(t, err)
	require.Equal(t, want, built)
}

func TestMaskAndGamma(t *testing.T) {
	w := line()
	w.req.Mask = penalty.Mask{Hops: 4}
	route := requireRoute(t, w, w.req, 1, 2, 3)
	// ψ = ⌈α·(5·120 + 40·10)/120⌉, and tgp_0 = ⌈1.2·(α_0 + ψ)⌉.
	require.EqualValues(t, 833_333_334, route.Psi)
	require.EqualValues(t, 1_120_002_641, route.Hops[0].Deposit)

	w.req.Gamma, w.req.Local[0].PeerDeposit = 0, 0
	route = requireRoute(t, w, w.req, 1, 2, 3)
	require.Equal(t, []penalty.MSat{0, 0, 0}, route.Deposits())
	require.Zero(t, route.Psi)
}

func TestFeesAreWeighedAgainstDeposits(t *testing.T) {
	w := fork()
	requireRoute(t, w, w.req, 1, 2, 3)
	// 200 more blocks lock 1,000,000 sat more, which is worth 10 sat of fee.
	w.graph.SetPolicy(routing.Update{Channel: 3, From: charlie, Policy: routing.Policy{BaseFee: 1000, FeePPM: 1, Delta: 240}})
	requireRoute(t, w, w.req, 1, 4, 5)
	w.req.Gamma = 0
	requireRoute(t, w, w.req, 1, 2, 3)
}

// The cheaper way on from dave leaves too little room for the first deposit. A
// search with one label per node would keep only that.
func TestDearerLabelSurvives(t *testing.T) {
	w := fork()
	w.open(3, charlie, bob, 480_007, standard)
	requireRoute(t, w, w.req, 1, 4, 5)
	w.open(3, charlie, bob, 480_008, standard)
	requireRoute(t, w, w.req, 1, 2, 3)
}

func TestFailuresSayWhy(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*world)
		reason routing.Reason
		text   string
	}{
		"zero":             {func(w *world) { w.req.Amount = 0 }, routing.BadRequest, "the amount is zero"},
		"huge":             {func(w *world) { w.req.Amount = penalty.Overflow }, routing.BadRequest, "21 million"},
		"huge mask":        {func(w *world) { w.req.Mask.Fixed = penalty.Overflow }, routing.BadRequest, "21 million"},
		"stranger":         {func(w *world) { w.req.Target = key(99) }, routing.UnknownNode, key(99).String()},
		"island":           {func(w *world) { w.req.Target = erin }, routing.NoPath, "leads to erin"},
		"no channel":       {func(w *world) { w.req.Local = nil }, routing.NoPath, "no active channel"},
		"wrong outgoing":   {func(w *world) { w.req.Outgoing = 2 }, routing.NoPath, "0x0x2 is not an active channel"},
		"too long":         {func(w *world) { w.req.FinalExpiry = 1937 }, routing.NoPath, "2016 blocks"},
		"fee limit":        {func(w *world) { w.req.FeeLimit = new(penalty.MSat(2199)) }, routing.FeeLimit, "a fee of 2.200 sat, above the fee limit of 2.199 sat"},
		"deposit limit":    {func(w *world) { w.req.DepositLimit = new(penalty.MSat(0)) }, routing.DepositLimit, "deposit 240003.520 sat"},
		"deposit multiple": {func(w *world) { w.req.DepositMultiple = 2 }, routing.DepositLimit, "at most 2 times"},
		"our balance": {
			func(w *world) { w.req.Local[0].Send = 100_000_000 }, routing.PaymentLiquidity,
			"hop 1 (this node → dave, channel 0x0x1) cannot carry the payment of 100002.200 sat forward: this node is missing 2.200 sat",
		},
		"peer's balance": {
			func(w *world) { w.req.Local[0].PeerDeposit = 20_002_640 }, routing.DepositLiquidity,
			"hop 1 (this node → dave, channel 0x0x1) cannot carry the deposit of 120002.640 sat backward: dave is missing 100000 sat",
		},
		"small channel": {func(w *world) { w.open(2, dave, charlie, 50_000, standard) }, routing.PaymentLiquidity, "whole capacity is 50000 sat"},
		"both must fit": {
			func(w *world) { w.req.DepositShare = 0; w.open(3, charlie, bob, 340_000, standard) },
			routing.DepositLiquidity, "hop 3 (charlie → bob, channel 0x0x3) cannot carry the deposit of 240003.520 sat backward: with the payment it exceeds the channel's whole capacity of 340000 sat by 3.520 sat",
		},
		"nearest of two": {
			func(w *world) {
				w.open(3, charlie, bob, 1000, routing.Policy{})
				w.open(6, charlie, bob, 99_000, standard)
			},
			routing.PaymentLiquidity, "whole capacity is 99000 sat",
		},
		"hostile alias": {
			func(w *world) { w.req.Target = erin; w.graph.SetNode(routing.Node{ID: erin, Alias: "a\x1b\nb"}) }, routing.NoPath, "a\ufffd\ufffdb",
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := line()
			c.change(w)
			failure := requireFailure(t, w, w.req, c.reason)
			require.ErrorContains(t, &failure, c.text)
		})
	}
}

func TestLimitsAreInclusive(t *testing.T) {
	w := line()
	w.req.FeeLimit, w.req.DepositLimit = new(penalty.MSat(2200)), new(penalty.MSat(240_003_520))
	w.req.Local[0].Send, w.req.Local[0].PeerDeposit = 100_002_200, 120_002_640
	requireRoute(t, w, w.req, 1, 2, 3)
}

func TestTwentyHopsAndNoMore(t *testing.T) {
	w := newWorld()
	for i := 1; i <= 21; i++ {
		w.open(channel.ShortID(i), key(i), key(i+1), 100*roomy, standard)
	}
	w.req.Target = key(21)
	route, err := w.Find(w.req)
	require.NoError(t, err)
	require.Len(t, route.Hops, 20)
	w.req.Target = key(22)
	requireFailure(t, w, w.req, routing.NoPath)
}

func TestRestrictions(t *testing.T) {
	for name, change := range map[string]func(*routing.Request){
		"last hop": func(r *routing.Request) { r.LastHop = erin },
		"node":     func(r *routing.Request) { r.IgnoreNodes = []channel.NodeID{charlie, key(99)} },
		"channel":  func(r *routing.Request) { r.IgnoreChannels = []channel.ShortID{3} },
	} {
		t.Run(name, func(t *testing.T) {
			w := fork()
			change(&w.req)
			requireRoute(t, w, w.req, 1, 4, 5)
		})
	}
	w := line()
	w.open(6, alice, bob, roomy, standard)
	requireRoute(t, w, w.req, 6)
	w.req.Outgoing = 1
	requireRoute(t, w, w.req, 1, 2, 3)
}

func TestPrivateChannels(t *testing.T) {
	w := line()
	near, far := key(50), key(51)
	w.req.Local = append(w.req.Local, routing.LocalChannel{ID: 7, Peer: near, Send: plenty, PeerDeposit: plenty})
	w.req.Target = near
	requireRoute(t, w, w.req, 7)

	w.req.Target = far
	w.req.Hints = [][]invoices.HintHop{{
		{Node: charlie, Channel: 8, BaseFee: 7, ExpiryDelta: 10},
		{Node: key(52), Channel: 9, FeePPM: 100, ExpiryDelta: 20},
	}}
	route := requireRoute(t, w, w.req, 1, 2, 8, 9)
	require.EqualValues(t, 1100+7+10_000, route.Fee())
	require.EqualValues(t, height+40+20+10+40, route.Hops[0].Expiry)

	session := w.NewSession()
	session.Reprice(routing.Update{Channel: 9, From: key(52), Policy: routing.Policy{Delta: 20}})
	require.EqualValues(t, 1100+7, requireRoute(t, session, w.req, 1, 2, 8, 9).Fee())
}

func TestCircularRoutes(t *testing.T) {
	w := line()
	w.req.Target = alice
	requireFailure(t, w, w.req, routing.NoPath)

	w.open(6, alice, bob, roomy, standard)
	w.req.Outgoing = 1
	requireRoute(t, w, w.req, 1, 2, 3, 6)

	w.req.Local[1].OwnDeposit = 0
	require.Equal(t, 3, requireFailure(t, w, w.req, routing.DepositLiquidity).Hop)

	w.open(7, alice, dave, roomy, standard)
	requireRoute(t, w, w.req, 1, 7)
}

func TestBuild(t *testing.T) {
	w := line()
	w.open(6, charlie, bob, 400_000, routing.Policy{Delta: 40}) // free, but too small for the deposit
	w.open(7, dave, charlie, roomy, routing.Policy{Delta: 40})
	route, err := w.Build(w.req, []routing.Step{{Node: dave}, {Node: charlie}, {Node: bob}})
	require.NoError(t, err)
	require.Equal(t, []channel.ShortID{1, 7, 3}, channelsOf(route))

	for text, path := range map[string][]routing.Step{
		"1 to 20 hops, not 0":                      nil,
		"hop 2: dave has no usable channel to bob": {{Node: dave}, {Node: bob}},
		"hop 1: alice has no usable channel 0x0x2": {{Channel: 2}},
		"ends at dave, not at the payee bob":       {{Node: dave}},
		"unknown node":                             {{Node: key(99)}},
		"hop 1 names neither":                      {{}},
		"cannot carry the deposit":                 {{Channel: 1}, {Channel: 2}, {Channel: 6}},
	} {
		_, err := w.Build(w.req, path)
		require.ErrorContains(t, err, text)
	}

	w.req.Target = alice
	route, err = w.Build(w.req, []routing.Step{{Channel: 1}, {Channel: 2}, {Channel: 2}, {Channel: 1}})
	require.NoError(t, err)
	require.Equal(t, []channel.ShortID{1, 2, 2, 1}, channelsOf(route))
	require.Equal(t, alice, route.Last().Node)
}

func TestGraphChangesReachTheSearch(t *testing.T) {
	w := fork()
	require.False(t, w.graph.SetPolicy(routing.Update{Channel: 3, From: dave}))
	require.True(t, w.graph.SetPolicy(routing.Update{Channel: 3, From: bob, Policy: routing.Policy{Disabled: true}}))
	requireRoute(t, w, w.req, 1, 2, 3)
	require.True(t, w.graph.SetPolicy(routing.Update{Channel: 3, From: charlie, Policy: routing.Policy{Disabled: true}}))
	requireRoute(t, w, w.req, 1, 4, 5)

	w.graph.RemoveChannel(4)
	w.graph.RemoveChannel(5)
	w.graph.RemoveNode(erin)
	requireFailure(t, w, w.req, routing.NoPath)
	require.Len(t, w.graph.Nodes(), 4)
	require.Len(t, w.graph.Channels(), 3)

	// This node takes erin's place in memory, and none of her channels.
	w.open(6, key(60), bob, roomy, standard)
	requireFailure(t, w, w.req, routing.NoPath)
	w.open(7, dave, key(60), roomy, standard)
	requireRoute(t, w, w.req, 1, 7, 6)
}
