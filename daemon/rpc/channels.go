package rpc

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"google.golang.org/grpc/codes"

	"github.com/htlc-gp/gpd/chain"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const peerPoll = 50 * time.Millisecond

func (s *service) OpenChannel(ctx context.Context, r *pb.OpenChannelRequest) (*pb.OpenChannelResponse, error) {
	peer, peerErr := parseNode(r.PubKey)
	rate, rateErr := parseFeeRate(r.SatPerVbyte)
	if err := cmp.Or(peerErr, rateErr); err != nil {
		return nil, err
	} else if peer == s.self {
		return nil, invalid("a node cannot open a channel with itself")
	}
	if err := s.requireWallet(ctx); err != nil {
		return nil, err
	}
	type opening struct {
		point wire.OutPoint
		err   error
	}
	done := make(chan opening, 1)
	err := s.do(ctx, func(n *node.Node) error {
		return n.Links.Open(link.OpenRequest{
			Peer: peer, Local: penalty.Sat(r.LocalAmountSat), Remote: penalty.Sat(r.RemoteAmountSat), Push: penalty.Sat(r.PushSat),
			Private: r.Private, FeeRate: rate,
		}, func(point wire.OutPoint, err error) { offer(done, opening{point, err}) })
	})
	if err != nil {
		return nil, err
	}
	o, err := await(ctx, s, done)
	if o.err != nil && codeOf(o.err) == codes.Internal {
		o.err = step.Refuse(step.Conflict, "%v", o.err) // the peer's doing
	}
	return &pb.OpenChannelResponse{FundingTxid: o.point.Hash.String(), OutputIndex: o.point.Index, ChannelPoint: o.point.String()}, cmp.Or(err, o.err)
}

// offer never blocks its caller, the core: the oldest result that is still
// unread makes room. Nobody else may send on results.
func offer[T any](results chan T, result T) {
	if len(results) == cap(results) {
		select {
		case <-results:
		default:
		}
	}
	results <- result
}

func (s *service) CloseChannel(ctx context.Context, r *pb.CloseChannelRequest) (*pb.CloseChannelResponse, error) {
	point, pointErr := parseChannelPoint(r.ChannelPoint)
	request, err := parseClose(r)
	if err := cmp.Or(pointErr, err); err != nil {
		return nil, err
	}
	if err := s.requireBtcd(ctx); err != nil {
		return nil, err
	}
	if r.Force {
		if err := s.awaitPeer(ctx, point); err != nil {
			return nil, err
		}
	}
	done, waitsFor := make(chan chainhash.Hash, 1), ""
	err = s.onChannel(ctx, point, func(l *link.Link) error {
		if l.Phase() == link.Closed {
			return step.Refuse(step.Exists, "the channel is already closed")
		}
		err := l.Close(request, func(txid chainhash.Hash) { offer(done, txid) })
		waitsFor = l.Status().CloseWaitsFor
		return err
	})
	if err != nil {
		return nil, err
	}
	// The close has begun, and goes on however long the peer takes.
	ctx, cancel := context.WithTimeout(ctx, s.deps.Config.Peers.Timeout)
	defer cancel()
	txid, err := await(ctx, s, done)
	if err != nil && !errors.Is(err, context.DeadlineExceeded) {
		return nil, err
	}
	return &pb.CloseChannelResponse{ClosingTxid: text(txid), WaitingFor: waitsFor}, nil
}

// awaitPeer gives the peer of a node that has just started its moment to connect.
// If the node runs from a backup, only the peer can tell it that its commitment
// is revoked.
func (s *service) awaitPeer(ctx context.Context, point wire.OutPoint) error {
	for {
		starting := false
		err := s.onChannel(ctx, point, func(l *link.Link) error {
			starting = l.OffChain() && l.Starting()
			return nil
		})
		if err != nil || !starting {
			return err
		}
		if _, err := await(ctx, s, time.After(peerPoll)); err != nil {
			return err
		}
	}
}

func parseClose(r *pb.CloseChannelRequest) (request link.CloseRequest, err error) {
	request.Force = r.Force
	if request.FeeRate, err = parseFeeRate(r.SatPerVbyte); err == nil && r.DeliveryAddress != "" {
		request.Script, err = chain.AddressScript(strings.TrimSpace(r.DeliveryAddress))
	}
	return request, err
}

func (s *service) UpdateChannelPolicy(ctx context.Context, r *pb.UpdateChannelPolicyRequest) (*pb.UpdateChannelPolicyResponse, error) {
	if err := s.checkPolicy(r); err != nil {
		return nil, err
	}
	response := &pb.UpdateChannelPolicyResponse{}
	return response, s.do(ctx, func(n *node.Node) error {
		links, err := chosenLinks(n, r.ChannelPoint)
		if err != nil {
			return err
		}
		for _, l := range links {
			if p := updated(l.Policy(), r); p.MaxAmount != 0 && p.MinAmount > p.MaxAmount {
				return invalid("the smallest payment, %d msat, would be above the largest, %d msat", p.MinAmount, p.MaxAmount)
			}
		}
		for _, l := range links {
			l.SetPolicy(updated(l.Policy(), r))
			params := &l.Channel().Rules.Params
			response.ChannelPoints = append(response.ChannelPoints, params.Funding.String())
			response.Policies = append(response.Policies, policyMessage(new(l.Policy()), params.Capacity))
		}
		return nil
	})
}

func (s *service) checkPolicy(r *pb.UpdateChannelPolicyRequest) error {
	least, delta := s.deps.Config.Chain.LeastExpiry(), penalty.Blocks(r.GetTimeLockDelta())
	switch {
	case cmp.Or(r.BaseFeeMsat, r.MinHtlcMsat, r.MaxHtlcMsat) == nil && cmp.Or(r.FeeRatePpm, r.TimeLockDelta) == nil:
		return invalid("nothing to change: give a fee, a time lock delta or a limit")
	case r.TimeLockDelta != nil && (delta < least || delta > penalty.MaxExpiry):
		return invalid("time lock delta %d is outside %d to %d blocks", delta, least, penalty.MaxExpiry)
	case penalty.MSat(r.GetBaseFeeMsat()) > config.MaxBaseFee:
		return invalid("base fee %d msat is above the limit of %d msat", r.GetBaseFeeMsat(), config.MaxBaseFee)
	case r.GetFeeRatePpm() > config.MaxFeePPM:
		return invalid("fee rate %d ppm is above the limit of %d ppm", r.GetFeeRatePpm(), config.MaxFeePPM)
	case penalty.MSat(max(r.GetMinHtlcMsat(), r.GetMaxHtlcMsat())) > penalty.MaxMSat:
		return invalid("a limit on payments is more than 21 million bitcoin")
	}
	return nil
}

// chosenLinks gives the channel at a point, or with none, all that can still forward.
func chosenLinks(n *node.Node, channelPoint string) (links []*link.Link, err error) {
	if channelPoint == "" {
		for _, l := range n.Links.All() {
			if l.Phase() <= link.Open {
				links = append(links, l)
			}
		}
		return links, nil
	}
	point, err := parseChannelPoint(channelPoint)
	if err != nil {
		return nil, err
	}
	l, err := n.Links.ByOutpoint(point)
	if err == nil && l.Phase() > link.Open {
		err = step.Refuse(step.Conflict, "the channel is closing or closed")
	}
	return []*link.Link{l}, err
}

func updated(p routing.Policy, r *pb.UpdateChannelPolicyRequest) routing.Policy {
	p.BaseFee = *cmp.Or(optionalMSat(r.BaseFeeMsat), &p.BaseFee)
	p.FeePPM = *cmp.Or(r.FeeRatePpm, &p.FeePPM)
	p.Delta = *cmp.Or((*penalty.Blocks)(r.TimeLockDelta), &p.Delta)
	p.MinAmount = *cmp.Or(optionalMSat(r.MinHtlcMsat), &p.MinAmount)
	p.MaxAmount = *cmp.Or(optionalMSat(r.MaxHtlcMsat), &p.MaxAmount)
	return p
}
