package rpc

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var defaultLimits = penalty.Scarcity{Capacity: 20_000_000_000, Slots: 240, MaxDust: 5_000_000, MaxBurn: 200_000_000}

func TestLargestUnderRentIsWhatTheRouterTakes(t *testing.T) {
	const plenty = 9_000_000_000
	direct := sampleRoute{hops: 1, gamma: penalty.DefaultRentGamma, rent: new(penalty.DefaultRho), final: 40}
	for name, tighten := range map[string]func(*routing.LocalChannel){
		"our balance":  func(c *routing.LocalChannel) { c.Send, c.OwnDeposit = 20_000_000, 20_000_000 },
		"the peer's":   func(c *routing.LocalChannel) { c.Receive, c.PeerDeposit = 20_000_000, 20_000_000 },
		"the burn cap": func(c *routing.LocalChannel) { c.Funds.Staked = defaultLimits.MaxBurn - 100_000 },
	} {
		c := routing.LocalChannel{
			ID: 1, Peer: channel.NodeID{3}, Send: plenty, Receive: plenty, OwnDeposit: plenty, PeerDeposit: plenty, DepositMultiple: 250, Scarcity: defaultLimits,
		}
		tighten(&c)
		router := routing.NewRouter(routing.NewGraph())
		req := routing.Request{Source: channel.NodeID{2}, Target: c.Peer, FinalExpiry: 40, Gamma: direct.gamma, Rent: direct.rent, Local: []routing.LocalChannel{c}}
		for _, more := range []penalty.MSat{0, 1000} {
			req.Amount = penalty.MSat(direct.largest(0, outward(c))) + more
			_, err := router.Find(req)
			require.Equal(t, more == 0, err == nil, "%s: %v", name, err)
			req.Amount = penalty.MSat(direct.largest(0, inward(c))) + more
			require.Equal(t, more == 0, router.Unreceivable(req) == "", name)
		}
	}
}

func TestHintLimitsCrossTheAPI(t *testing.T) {
	hop := &pb.HopHint{NodeId: generator, ChanId: 7, CapacityMsat: 20_000_000_000, Slots: 240, MaxDustMsat: 5_000_000, MaxBurnMsat: 200_000_000}
	hints := []*pb.RouteHint{{HopHints: []*pb.HopHint{hop}}}
	var r invoices.Request
	require.NoError(t, addHints(&r, hints))
	require.Equal(t, defaultLimits, r.HintLimits[7])
	require.Equal(t, hints, hintMessages(&r))
	hop.Slots = 0
	require.ErrorContains(t, addHints(&r, hints), "needs slots")
}
