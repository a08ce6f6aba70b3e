package rpc

import (
	"context"
	"time"

	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/daemon/node"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

func (s *service) ListReputation(ctx context.Context, _ *pb.ListReputationRequest) (*pb.ListReputationResponse, error) {
	var standings []forwarding.Standing
	if err := s.do(ctx, func(n *node.Node) (err error) {
		standings, err = n.Switch.Standings()
		return err
	}); err != nil {
		return nil, err
	}
	response := &pb.ListReputationResponse{}
	for _, c := range standings {
		response.Channels = append(response.Channels, &pb.ChannelReputation{
			ChanId: uint64(c.Channel), RemotePubkey: c.Peer.String(), PeerAlias: s.alias(c.Peer),
			ReputationMsat: c.Reputation, InFlightRiskMsat: c.Risk, RevenueMsat: c.Revenue,
			General: bucketMessage(c.General), Congestion: bucketMessage(c.Congestion), Protected: bucketMessage(c.Protected),
		})
	}
	return response, nil
}

func bucketMessage(b forwarding.BucketUse) *pb.BucketUse {
	return &pb.BucketUse{Slots: b.Slots, SlotsUsed: b.SlotsUsed, LiquidityMsat: uint64(b.Liquidity), LiquidityUsedMsat: uint64(b.LiquidityUsed)}
}

func (s *service) ExtendHistory(ctx context.Context, r *pb.ExtendHistoryRequest) (*pb.ExtendHistoryResponse, error) {
	observed, asIf := time.Duration(r.ObservedSeconds)*time.Second, time.Duration(r.AsIfSeconds)*time.Second
	return &pb.ExtendHistoryResponse{}, s.do(ctx, func(n *node.Node) error { return n.Switch.ExtendHistory(observed, asIf) })
}
