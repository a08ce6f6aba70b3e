package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/htlc-gp/gpd/internal/amount"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var listChannels = command{
	name:     "listchannels",
	short:    "List the open channels and their contracts",
	long:     "Balances leave the contracts out, and are before the commitment fee, which the opener pays.",
	examples: []string{"listchannels", "--json listchannels --peer 02ab..."},
	define: func(f flags) action {
		request := &pb.ListChannelsRequest{}
		f.BoolVar(&request.ActiveOnly, "active_only", false, "only channels that can carry payments now")
		f.BoolVar(&request.InactiveOnly, "inactive_only", false, "only channels that cannot")
		f.BoolVar(&request.PublicOnly, "public_only", false, "only announced channels")
		f.BoolVar(&request.PrivateOnly, "private_only", false, "only unannounced channels")
		peer := f.nodeName("peer", "only channels with the node of this `key`")
		noAliases := f.Bool("skip_peer_alias_lookup", false, "leave the peers' aliases out")
		return chainBound(func(s *session) (err error) {
			if request.Peer, err = s.target.key(*peer); err != nil {
				return err
			}
			result, err := s.node.ListChannels(s.ctx, request)
			for _, c := range result.GetChannels() {
				c.PeerAlias = when(!*noAliases, c.PeerAlias)
			}
			return s.show(result, err, func() { s.printChannels(result.Channels) })
		})
	},
}

func (s *session) printChannels(channels []*pb.Channel) {
	t := newTable("CHANNEL", "PEER", "ACTIVE", ">LOCAL (SAT)", ">REMOTE (SAT)", "CHANNEL POINT")
	for _, c := range channels {
		t.add(shortID(c.ChanId)+when(c.Private, " private"), nodeLabel(c.RemotePubkey, c.PeerAlias), yesNo(c.Active),
			amount.Sats(c.LocalBalanceMsat), amount.Sats(c.RemoteBalanceMsat), c.ChannelPoint)
	}
	s.table(t, "No open channels.")
	for _, c := range channels {
		if c.StoppedReason != "" {
			s.say("Channel %s has stopped: %s", shortID(c.ChanId), c.StoppedReason)
		}
	}
	s.printContracts(channels...)
}

func (s *session) printContracts(channels ...*pb.Channel) {
	contracts := newTable("CHANNEL", "CONTRACT", "DIRECTION", ">AMOUNT (SAT)", ">EXPIRY", "PAYMENT HASH")
	for _, c := range channels {
		for _, k := range c.Contracts {
			contracts.add(shortID(c.ChanId), words(k.Kind)+when(k.Trimmed, " (dust)"), words(k.Direction),
				amount.Sats(k.AmountMsat), k.Expiry, k.PaymentHash)
		}
	}
	if !contracts.empty() {
		s.say("")
		s.table(contracts, "")
	}
}

var pendingChannels = command{
	name:     "pendingchannels",
	short:    "List the channels that are opening or closing",
	long:     "For a forced close it shows each output, who can claim it, and from what height.",
	examples: []string{"pendingchannels"},
	define: func(flags) action {
		return chainBound(func(s *session) error {
			result, err := s.node.PendingChannels(s.ctx, &pb.PendingChannelsRequest{})
			return s.show(result, err, func() {
				all := slices.Concat(result.Opening, result.Closing, result.ForceClosing)
				if len(all) == 0 {
					s.say("No pending channels.")
				}
				for i, p := range all {
					if i > 0 {
						s.say("")
					}
					s.printPending(p, i < len(result.Opening))
				}
			})
		})
	},
}

func (s *session) printPending(p *pb.PendingChannel, opening bool) {
	c, state, confirmed := p.Channel, "opening", "not yet"
	if !opening {
		state = "closing" + when(p.CloseType != 0, ", "+words(p.CloseType))
	}
	if p.ConfirmationHeight != 0 {
		confirmed = fmt.Sprint("at height ", p.ConfirmationHeight)
	} else if len(p.Outputs) != 0 {
		confirmed = "not yet: the heights below assume the next block"
	}
	s.fields(
		"Channel point", c.GetChannelPoint(),
		"Peer", nodeLabel(c.GetRemotePubkey(), c.GetPeerAlias()),
		"State", state,
		"Reason", p.Reason,
		"Balances", fmt.Sprintf("%s local, %s remote", sats(c.GetLocalBalanceMsat()), sats(c.GetRemoteBalanceMsat())),
		"Closing transaction", p.ClosingTxid,
		"Confirmed", confirmed,
	)
	if len(p.Outputs) == 0 {
		s.printContracts(c)
		return
	}
	s.say("")
	t := newTable("OUTPUT", "KIND", ">AMOUNT (SAT)", "WHO CAN CLAIM IT")
	for _, o := range p.Outputs {
		txid, index, _ := strings.Cut(o.Outpoint, ":")
		t.add(abridged(txid)+":"+index, o.Kind, amount.Group(o.AmountSat), claimsText(o))
	}
	s.table(t, "")
}

func claimsText(o *pb.PendingOutput) string {
	var ways []string
	for _, claim := range o.Claims {
		who := "the peer"
		if claim.Claimant == pb.Claimant_CLAIMANT_LOCAL {
			who = "this node"
		}
		if o.SpentBy != "" {
			return fmt.Sprintf("%s took it in %s", who, o.SpentBy)
		}
		way := when(claim.Height != 0, fmt.Sprint(" from height ", claim.Height)) + when(claim.Condition != "", " "+claim.Condition)
		ways = append(ways, who+cmp.Or(way, " now"))
	}
	return strings.Join(ways, "; ")
}

var closedChannels = command{
	name:     "closedchannels",
	short:    "List the closed channels",
	examples: []string{"closedchannels", "closedchannels --local_force --remote_force"},
	define: func(f flags) action {
		wanted := map[pb.CloseType]*bool{
			pb.CloseType_CLOSE_TYPE_COOPERATIVE:      f.Bool("cooperative", false, "those closed by agreement"),
			pb.CloseType_CLOSE_TYPE_LOCAL_FORCE:      f.Bool("local_force", false, "those that this node forced"),
			pb.CloseType_CLOSE_TYPE_REMOTE_FORCE:     f.Bool("remote_force", false, "those that the peer forced"),
			pb.CloseType_CLOSE_TYPE_BREACH:           f.Bool("breach", false, "those where the peer published a revoked commitment"),
			pb.CloseType_CLOSE_TYPE_FUNDING_CANCELED: f.Bool("funding_canceled", false, "those that never opened"),
			pb.CloseType_CLOSE_TYPE_UNSPECIFIED:      f.Bool("abandoned", false, "accepted for lncli's sake: gpd abandons no channel, so this selects none"),
		}
		return chainBound(func(s *session) error {
			result, err := s.node.ClosedChannels(s.ctx, &pb.ClosedChannelsRequest{})
			if err != nil {
				return err
			}
			var types []pb.CloseType
			for closeType, given := range wanted {
				if *given {
					types = append(types, closeType)
				}
			}
			result.Channels = slices.DeleteFunc(result.Channels, func(c *pb.ClosedChannel) bool {
				return len(types) > 0 && !slices.Contains(types, c.CloseType)
			})
			return s.show(result, nil, func() {
				t := newTable("CHANNEL", "PEER", ">CAPACITY (SAT)", "CLOSE", ">HEIGHT", "CLOSING TRANSACTION")
				for _, c := range result.Channels {
					t.add(shortID(c.ChanId), abridged(c.RemotePubkey), amount.Group(c.CapacitySat), words(c.CloseType), c.CloseHeight, c.ClosingTxid)
				}
				s.table(t, "No closed channels.")
			})
		})
	},
}

var channelBalance = command{
	name:  "channelbalance",
	short: "Sum the channels, and say how much can be sent and received",
	long: `To receive, a node places a deposit from its own balance, and the deposit grows with the
route and with the sender's mask. The figures assume three hops and the lightest mask. A node also
receives and forwards only what its wallet could pay to claim on chain.`,
	examples: []string{"channelbalance"},
	define: func(flags) action {
		return chainBound(func(s *session) error {
			b, err := s.node.ChannelBalance(s.ctx, &pb.ChannelBalanceRequest{})
			return s.show(b, err, func() {
				s.fields(
					"Local balance", sats(b.LocalBalanceMsat),
					"Remote balance", sats(b.RemoteBalanceMsat),
					"In opening channels", when(b.PendingOpenLocalBalanceMsat != 0, sats(b.PendingOpenLocalBalanceMsat)),
					"Deposits locked", fmt.Sprintf("%s placed, %s held", sats(b.DepositsPlacedMsat), sats(b.DepositsHeldMsat)),
					"Payments locked", fmt.Sprintf("%s outgoing, %s incoming", sats(b.OutgoingPaymentsMsat), sats(b.IncomingPaymentsMsat)),
					"Can send", sats(b.CanSendMsat),
					"Can receive", sats(b.CanReceiveMsat)+when(b.ReceiveDepositMsat != 0, ", placing a deposit of "+sats(b.ReceiveDepositMsat)),
					"One hop, with ψ = 0", fmt.Sprintf("can send %s, can receive %s", sats(b.CanSendDirectMsat), sats(b.CanReceiveDirectMsat)),
					"Wallet's limit on receiving", when(b.WalletLimitsReceive, "the channels could take more than it could pay to claim: see walletbalance"),
					"Wallet's limit on a forward", when(b.WalletLimitsForward, sats(b.WalletMaxForwardMsat)),
				)
			})
		})
	},
}
