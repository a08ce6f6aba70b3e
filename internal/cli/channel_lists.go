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
	name:  "listchannels",
	short: "List the open channels and their contracts",
	long: `Balances leave the contracts out, and are before the commitment fee, which the opener pays.

Under htlc-gp-rent it also shows leases, bills and disputes. Their stakes are in the burn output,
which balances leave out too, and which a forced close destroys. Rent is by this node's clock.`,
	examples: []string{"listchannels", "--json listchannels --peer 02ab..."},
	define: func(f flags) action {
		request := &pb.ListChannelsRequest{}
		f.BoolVar(&request.ActiveOnly, "active_only", false, "only channels that can carry payments now")
		f.BoolVar(&request.InactiveOnly, "inactive_only", false, "only channels that cannot")
		f.BoolVar(&request.PublicOnly, "public_only", false, "only announced channels")
		f.BoolVar(&request.PrivateOnly, "private_only", false, "only unannounced channels")
		peer := f.nodeName("peer", "only channels with the node of this `key`")
		noAliases := f.Bool("skip_peer_alias_lookup", false, "leave the peers' aliases out")
		all := f.allLeases()
		return chainBound(func(s *session) (err error) {
			if request.Peer, err = s.target.key(*peer); err != nil {
				return err
			}
			result, err := s.node.ListChannels(s.ctx, request)
			for _, c := range result.GetChannels() {
				c.PeerAlias = when(!*noAliases, c.PeerAlias)
			}
			return s.show(result, err, func() { s.printChannels(result.Channels, *all) })
		})
	},
}

func (f flags) allLeases() *bool {
	return f.Bool("all", false, fmt.Sprintf("list every lease and its contracts, not only each channel's %d dearest", fewLeases))
}

func (s *session) printChannels(channels []*pb.Channel, all bool) {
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
	s.printContracts(all, channels...)
	s.printStakes(channels)
}

func (s *session) printContracts(all bool, channels ...*pb.Channel) {
	contracts := newTable("CHANNEL", "CONTRACT", "DIRECTION", ">AMOUNT (SAT)", ">EXPIRY", "PAYMENT HASH")
	for _, c := range channels {
		for _, k := range listedContracts(c, all) {
			contracts.add(shortID(c.ChanId), words(k.Kind)+when(k.Trimmed, " (dust)"), words(k.Direction),
				amount.Sats(k.AmountMsat), k.Expiry, k.PaymentHash)
		}
	}
	s.tableBelow(contracts)
	s.printLeases(all, channels...)
}

var pendingChannels = command{
	name:  "pendingchannels",
	short: "List the channels that are opening or closing",
	long: `For a forced close it shows each output, who can claim it, and from what height. Under htlc-gp-rent
it also says what a forced close burns, and what a cooperative close waits for.`,
	examples: []string{"pendingchannels"},
	define: func(f flags) action {
		allLeases := f.allLeases()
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
					s.printPending(p, i < len(result.Opening), *allLeases)
				}
			})
		})
	},
}

func (s *session) printPending(p *pb.PendingChannel, opening, allLeases bool) {
	c, state, confirmed := p.Channel, "opening", "not yet"
	if !opening {
		state = "closing" + when(p.CloseType != 0, ", "+words(p.CloseType))
	}
	if p.ConfirmationHeight != 0 {
		confirmed = fmt.Sprint("at height ", p.ConfirmationHeight)
	} else if len(p.Outputs) != 0 {
		confirmed = "not yet: the heights below assume the next block"
	}
	// Justice takes the burn output of a revoked commitment.
	burns := p.CloseType == pb.CloseType_CLOSE_TYPE_LOCAL_FORCE || p.CloseType == pb.CloseType_CLOSE_TYPE_REMOTE_FORCE
	s.fields(append([]any{
		"Channel point", c.GetChannelPoint(),
		"Peer", nodeLabel(c.GetRemotePubkey(), c.GetPeerAlias()),
		"State", state,
		"Reason", p.Reason,
		"Balances", fmt.Sprintf("%s local, %s remote", sats(c.GetLocalBalanceMsat()), sats(c.GetRemoteBalanceMsat())),
		"Burns", when(burns, burnText(c)),
		"Closing transaction", p.ClosingTxid,
		"Confirmed", confirmed,
	}, waitFields(c, p.WaitingFor)...)...)
	if len(p.Outputs) == 0 {
		s.printContracts(allLeases, c)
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
	if o.Kind == "burn" && len(o.Claims) == 0 {
		return "nobody: it is burned"
	}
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
				t := newTable("CHANNEL", "PEER", ">CAPACITY (SAT)", "CLOSE", ">BURNED", ">HEIGHT", "CLOSING TRANSACTION")
				for _, c := range result.Channels {
					t.add(shortID(c.ChanId), abridged(c.RemotePubkey), amount.Group(c.CapacitySat), words(c.CloseType), amount.Sats(c.BurnMsat), c.CloseHeight, c.ClosingTxid)
				}
				if !slices.ContainsFunc(result.Channels, func(c *pb.ClosedChannel) bool { return c.BurnMsat != 0 }) {
					t.drop("BURNED")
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
receives and forwards only what its wallet could pay to claim on chain. Under htlc-gp-rent, no balance
includes what is staked on leases and disputes.`,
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
					"Staked", when(b.StakedMsat != 0, sats(b.StakedMsat)+" in leases and disputes, which forced closes would burn"),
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
