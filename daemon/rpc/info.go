package rpc

import (
	"context"
	"fmt"
	"strings"

	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/internal/buildinfo"
	"github.com/htlc-gp/gpd/internal/curve"
	"github.com/htlc-gp/gpd/internal/fees"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

func (s *service) GetInfo(ctx context.Context, r *pb.GetInfoRequest) (*pb.GetInfoResponse, error) {
	cfg := s.deps.Config
	info := &pb.GetInfoResponse{
		IdentityPubkey: s.self.String(), Alias: cfg.Alias, Version: buildinfo.Version(), Network: cfg.Chain.Network,
		Uris:     []string{fmt.Sprintf("%s@%s", s.self, s.deps.Peers.Advertised())},
		Protocol: cfg.Payments.Protocol.String(), Gamma: cfg.Payments.Gamma.String(),
		Confirmations: uint32(cfg.Chain.Confirmations), NumPeers: uint32(len(s.deps.Peers.List())),
		CurveLibrary: curve.Library,
	}
	if cfg.Payments.Protocol.Leases() {
		info.Rent, info.RentBlocks = cfg.Rent.Rate.String(), cfg.Rent.Blocks
	}
	if cfg.Payments.Protocol.Upfront() {
		info.UpfrontFee = cfg.Payments.Upfront.String()
	}
	if z := cfg.Payments.Zeta; cfg.Payments.Protocol.Capped() {
		info.Zeta, info.ZetaCap, info.MaxHops = z.Least.String(), z.Cap.String(), uint32(z.MaxHops())
	}
	if err := s.look(ctx, func(n *node.Node) { describeCore(n, info) }); err != nil {
		return nil, err
	}
	info.Idle = info.Idle && s.deps.Driver.ChainIdle()
	info.WalletHeight = uint32(s.deps.Wallet.Height())
	info.SyncedToChain, info.StaleReason = s.follows(ctx, penalty.Height(min(info.BlockHeight, info.WalletHeight)), info.SyncedToChain)
	describeGraphSize(s.deps.Graph, info)
	if r.WithStoredBytes {
		size, err := store.Size(s.deps.Store)
		if err != nil {
			return nil, err
		}
		info.StoredBytes = uint64(size)
	}
	return info, nil
}

func describeCore(n *node.Node, info *pb.GetInfoResponse) {
	info.BlockHeight, info.SyncedToChain = uint32(n.Height()), n.Synced()
	info.Misbehave, info.Idle, info.Activity = n.Misbehaviour(), n.Idle(), n.Activity()
	info.SatPerVbyte = fees.PerVByte(n.Links.FeeRate())
	for _, l := range n.Links.All() {
		switch phase := l.Phase(); {
		case phase == link.Open && l.Usable():
			info.NumActiveChannels++
		case phase == link.Open:
			info.NumInactiveChannels++
		case phase != link.Closed:
			info.NumPendingChannels++
		}
	}
}

func describeGraphSize(graph *routing.Graph, info *pb.GetInfoResponse) {
	nodes, channels := graph.Size()
	info.NumGraphNodes, info.NumGraphChannels = uint32(nodes), uint32(channels)
	for _, c := range graph.Channels() {
		for _, policy := range c.Policies {
			if policy != nil && !policy.Disabled {
				info.NumGraphPolicies++
			}
		}
	}
}

func (s *service) Stop(context.Context, *pb.StopRequest) (*pb.StopResponse, error) {
	s.deps.Stop()
	return &pb.StopResponse{}, nil
}

func (s *service) Misbehave(ctx context.Context, r *pb.MisbehaveRequest) (*pb.MisbehaveResponse, error) {
	words := strings.Fields(strings.ToLower(r.Mode))
	if len(words) != 0 {
		words[0] = strings.ReplaceAll(words[0], "_", "-")
	}
	mode := strings.Join(words, " ")
	return &pb.MisbehaveResponse{Mode: mode}, s.do(ctx, func(n *node.Node) error { return n.Misbehave(mode) })
}

func (s *service) SetFeeRate(ctx context.Context, r *pb.SetFeeRateRequest) (*pb.SetFeeRateResponse, error) {
	rate, err := parseFeeRate(r.SatPerVbyte)
	if err != nil {
		return nil, err
	} else if rate == 0 {
		return nil, invalid("the fee rate must be at least 1 sat/vB")
	}
	return &pb.SetFeeRateResponse{SatPerVbyte: r.SatPerVbyte}, s.look(ctx, func(n *node.Node) { n.Links.SetFeeRate(rate) })
}
