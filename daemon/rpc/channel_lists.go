package rpc

import (
	"context"
	"slices"
	"strings"

	"github.com/htlc-gp/gpd/chain/resolve"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/internal/apijson"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var contractKinds = map[channel.Kind]pb.ContractKind{
	channel.KindCancellation: pb.ContractKind_CONTRACT_KIND_CANCELLATION,
	channel.KindPayment:      pb.ContractKind_CONTRACT_KIND_PAYMENT,
	channel.KindHTLC:         pb.ContractKind_CONTRACT_KIND_HTLC,
}

var closeTypes = map[resolve.Close]pb.CloseType{
	resolve.None:        pb.CloseType_CLOSE_TYPE_FUNDING_CANCELED,
	resolve.Cooperative: pb.CloseType_CLOSE_TYPE_COOPERATIVE,
	resolve.Local:       pb.CloseType_CLOSE_TYPE_LOCAL_FORCE,
	resolve.Remote:      pb.CloseType_CLOSE_TYPE_REMOTE_FORCE,
	resolve.Unknown:     pb.CloseType_CLOSE_TYPE_REMOTE_FORCE,
	resolve.Revoked:     pb.CloseType_CLOSE_TYPE_BREACH,
}

// channels copies the state of every channel that is not closed.
func (s *service) channels(ctx context.Context) (all []link.Status, err error) {
	err = s.look(ctx, func(n *node.Node) { all = statuses(n) })
	return all, err
}

func statuses(n *node.Node) (all []link.Status) {
	for _, l := range n.Links.All() {
		if l.Phase() != link.Closed {
			all = append(all, l.Status())
		}
	}
	return all
}

func (s *service) ListChannels(ctx context.Context, r *pb.ListChannelsRequest) (*pb.ListChannelsResponse, error) {
	if r.ActiveOnly && r.InactiveOnly || r.PublicOnly && r.PrivateOnly {
		return nil, invalid("the filters exclude each other")
	}
	peer, err := parseOptionalNode(r.Peer)
	if err != nil {
		return nil, err
	}
	all, err := s.channels(ctx)
	response := &pb.ListChannelsResponse{}
	for _, c := range all {
		filtered := r.ActiveOnly && !c.Usable || r.InactiveOnly && c.Usable ||
			r.PublicOnly && c.Private || r.PrivateOnly && !c.Private || r.Peer != "" && c.Peer != peer
		if c.Phase == link.Open && !filtered {
			response.Channels = append(response.Channels, s.channelMessage(&c))
		}
	}
	return response, err
}

func (s *service) channelMessage(c *link.Status) *pb.Channel {
	m := &pb.Channel{
		RemotePubkey: c.Peer.String(), PeerAlias: s.alias(c.Peer), ChannelPoint: c.Outpoint.String(), ChanId: uint64(c.ShortID),
		Active: c.Usable, Private: c.Private, Initiator: c.Local == channel.Opener, CapacitySat: int64(c.Capacity),
		LocalBalanceMsat: uint64(c.State.Balances[c.Local]), RemoteBalanceMsat: uint64(c.State.Balances[c.Local.Other()]),
		CommitFeeSat: int64(c.Cost), NumUpdates: c.State.Number, CsvDelay: uint32(c.Rules.Params.Parties[c.Local].Delay),
		StoppedReason: c.Stopped,
	}
	for _, k := range c.State.Contracts(c.Rules.Protocol) {
		m.Contracts = append(m.Contracts, &pb.Contract{
			Kind: contractKinds[k.Kind], AmountMsat: uint64(k.Amount), Expiry: uint32(k.Expiry), Direction: direction(k.Lock.Payer == c.Local),
			PaymentHash: k.Hashes.Payment.String(), CancellationHash: text(k.Hashes.Cancel), RefundHash: hex32(k.Hashes.Refund),
			Trimmed: c.Rules.Params.Trimmed(k.Amount),
		})
	}
	describeRent(c, m)
	return m
}

func (s *service) PendingChannels(ctx context.Context, _ *pb.PendingChannelsRequest) (*pb.PendingChannelsResponse, error) {
	all, err := s.channels(ctx)
	response := &pb.PendingChannelsResponse{}
	for _, c := range all {
		p := &pb.PendingChannel{Channel: s.channelMessage(&c), ClosingTxid: text(c.ClosingTxid), ConfirmationHeight: uint32(c.CloseHeight), Reason: c.Reason}
		switch c.Phase {
		case link.Opening:
			p.ConfirmationHeight = uint32(c.FundingHeight)
			response.Opening = append(response.Opening, p)
		case link.Closing:
			p.CloseType, p.WaitingFor = pb.CloseType_CLOSE_TYPE_COOPERATIVE, c.CloseWaitsFor
			response.Closing = append(response.Closing, p)
		case link.ForceClosing:
			if c.Close != resolve.None {
				p.CloseType = closeTypes[c.Close]
			} else if p.ClosingTxid != "" {
				p.CloseType = pb.CloseType_CLOSE_TYPE_LOCAL_FORCE
			}
			for _, o := range c.Outputs {
				p.Outputs = append(p.Outputs, outputMessage(&c, o))
			}
			response.ForceClosing = append(response.ForceClosing, p)
		}
	}
	return response, err
}

func outputMessage(c *link.Status, o resolve.Output) *pb.PendingOutput {
	m := &pb.PendingOutput{
		Outpoint: o.Outpoint.String(), Kind: strings.ReplaceAll(o.Label, " ", "_"), AmountSat: int64(o.Sat),
		Claims: []*pb.OutputClaim{{Claimant: claimant(c, o.Claimant), Height: uint32(o.From)}},
	}
	if o.SpentBy != nil {
		m.SpentBy = o.SpentBy.String()
	}
	if o.Burned {
		m.Claims = nil
	}
	if o.Kind == 0 {
		return m
	}
	firstStage := o.Outpoint.Hash == c.ClosingTxid
	if m.Kind = apijson.Word(contractKinds[o.Kind]); !firstStage {
		m.Kind += "_second_stage"
	}
	i := slices.IndexFunc(c.Locks, func(l channel.Lock) bool { return l.ID == o.Lock })
	if i < 0 {
		return m
	}
	m.PaymentHash = c.Locks[i].Hashes.Payment.String()
	// Until a contract is spent, either side may yet get it.
	if o.SpentBy == nil && firstStage && c.Close != resolve.Revoked {
		m.Claims = contractClaims(c, o.Kind, &c.Locks[i])
	}
	return m
}

// shown says what each side must reveal to take a contract before it times out.
var shown = map[channel.Kind]struct{ payee, payer string }{
	channel.KindCancellation: {payee: "with the preimage or the cancellation secret"},
	channel.KindPayment:      {payee: "with the preimage", payer: "with the refund secret"},
	channel.KindHTLC:         {payee: "with the preimage"},
}

func contractClaims(c *link.Status, kind channel.Kind, lock *channel.Lock) []*pb.OutputClaim {
	payer, payee := claimant(c, lock.ID.Payer), claimant(c, lock.ID.Payer.Other())
	claims := []*pb.OutputClaim{{Claimant: payer, Height: uint32(lock.Expiry)}, {Claimant: payee, Condition: shown[kind].payee}}
	if condition := shown[kind].payer; condition != "" {
		claims = append(claims, &pb.OutputClaim{Claimant: payer, Condition: condition})
	}
	return claims
}

func claimant(c *link.Status, side channel.Side) pb.Claimant {
	if side == c.Local {
		return pb.Claimant_CLAIMANT_LOCAL
	}
	return pb.Claimant_CLAIMANT_REMOTE
}

func (s *service) ClosedChannels(ctx context.Context, _ *pb.ClosedChannelsRequest) (*pb.ClosedChannelsResponse, error) {
	var closed []link.Summary
	err := s.look(ctx, func(n *node.Node) { closed = n.Links.Closed() })
	slices.SortStableFunc(closed, func(a, b link.Summary) int { return int(a.CloseHeight) - int(b.CloseHeight) })
	response := &pb.ClosedChannelsResponse{}
	for _, c := range closed {
		response.Channels = append(response.Channels, &pb.ClosedChannel{
			RemotePubkey: c.Peer.String(), ChannelPoint: c.Outpoint.String(), ChanId: uint64(c.ShortID), CapacitySat: int64(c.Capacity),
			CloseType: closeTypes[c.Close], ClosingTxid: text(c.ClosingTxid), CloseHeight: uint32(c.CloseHeight),
			LocalBalanceMsat: uint64(c.Balance), Reason: c.Reason, BurnMsat: uint64(c.Burned),
		})
	}
	return response, err
}
