package rpc

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

func (s *service) ChannelBalance(ctx context.Context, _ *pb.ChannelBalanceRequest) (*pb.ChannelBalanceResponse, error) {
	b := &pb.ChannelBalanceResponse{}
	err := s.look(ctx, func(n *node.Node) {
		for _, c := range statuses(n) {
			addBalances(b, &c)
		}
		s.addLimits(b, n)
	})
	if err != nil {
		return nil, err
	}
	return b, nil
}

// addLimits fills in what the channels and the wallet have room for.
func (s *service) addLimits(b *pb.ChannelBalanceResponse, n *node.Node) {
	direct := s.sampleRoute(n, s.deps.Config.Payments.FinalExpiry)
	typical, wallet := direct.typical(), newCover(n)
	var channelsTake, channelsTakeDirect uint64
	for _, o := range n.Switch.Outlets().Free {
		send := outward(o)
		b.CanSendMsat = max(b.CanSendMsat, typical.largest(0, send))
		b.CanSendDirectMsat = max(b.CanSendDirectMsat, direct.largest(0, send))

		receive := inward(o)
		channelsTake = max(channelsTake, typical.largest(typicalHops-1, receive))
		channelsTakeDirect = max(channelsTakeDirect, direct.largest(0, receive))
		receive.walletLacks = wallet.receiving(o.ID)
		if most := typical.largest(typicalHops-1, receive); most > b.CanReceiveMsat {
			b.CanReceiveMsat, b.ReceiveDepositMsat = most, uint64(typical.terms(typicalHops-1, penalty.MSat(most), o.Scarcity).Deposit)
		}
		b.CanReceiveDirectMsat = max(b.CanReceiveDirectMsat, direct.largest(0, receive))
	}
	b.WalletLimitsReceive = b.CanReceiveMsat < channelsTake || b.CanReceiveDirectMsat < channelsTakeDirect
	most, limited := wallet.largestForward(typical.heaviest())
	b.WalletLimitsForward, b.WalletMaxForwardMsat = limited, uint64(most.MSat())
}

// receiveWarning says if a new invoice is more than the node's channels or its wallet can take.
func (s *service) receiveWarning(n *node.Node, inv *invoices.Invoice) string {
	// An invoice for any amount needs room for a satoshi.
	amount := cmp.Or(inv.Amount, 1000)
	direct := s.sampleRoute(n, inv.FinalExpiry)
	typical := direct.typical()
	if typical.final+typical.policy.ExpiryDelta > penalty.MaxExpiry {
		return fmt.Sprintf("a route may lock funds for %d blocks, so a final expiry of %d leaves too few for a forwarder: only a direct peer can pay", penalty.MaxExpiry, typical.final)
	}
	// What the last hop locks with the lightest mask that a sender draws, and the heaviest.
	lastHops := func(limits penalty.Scarcity) (light, heavy routing.Hop) {
		return typical.terms(typicalHops-1, amount, limits), typical.heaviest().terms(typicalHops-1, amount, limits)
	}
	outlets := n.Switch.Outlets().Free
	// Most invoices fit, and that is known without reading the wallet.
	for _, o := range outlets {
		light, heavy := lastHops(o.Scarcity)
		duty := link.Duty{Link: n.Links.ByShortID(o.ID), Lock: channel.Lock{Amount: amount, Deposit: heavy.Deposit}}
		if inward(o).holds(light) && n.Links.Uncovered(duty) == 0 {
			return ""
		}
	}
	var (
		wallet = newCover(n)
		most   uint64
		// What the wallet lacks on each channel that has room, with the heaviest mask and with none.
		lacks, lacksAtLeast []penalty.Sat
		// The last hop on the channel that takes most, and the heaviest deposit on any that has room.
		asked    routing.Hop
		heaviest penalty.MSat
	)
	for i, o := range outlets {
		receive := inward(o)
		receive.walletLacks = wallet.receiving(o.ID)
		light, heavy := lastHops(o.Scarcity)
		if receive.holds(light) {
			lacks, heaviest = append(lacks, receive.walletLacks(heavy)), max(heaviest, heavy.Deposit)
		}
		if least := direct.terms(0, amount, o.Scarcity); receive.holds(least) {
			lacksAtLeast = append(lacksAtLeast, receive.walletLacks(least))
		}
		if takes := typical.largest(typicalHops-1, receive); i == 0 || takes > most {
			most, asked = takes, light
		}
	}
	switch why := n.Payments.Unreceivable(amount, inv.FinalExpiry); {
	case why != "":
		return "this node cannot receive the amount now: " + why
	case len(lacksAtLeast) != 0 && slices.Min(lacksAtLeast) != 0:
		// What would do for a direct peer alone is too little to advise.
		if len(lacks) == 0 {
			lacks = lacksAtLeast
		}
		return "this node cannot receive the amount now: " + wallet.shortBy(slices.Min(lacks))
	case len(lacks) != 0:
		return fmt.Sprintf("a sender %d hops away may ask a deposit of up to %d sat with the default mask ψ, which this node would refuse: %s",
			typicalHops, heaviest.Sat(), wallet.shortBy(slices.Min(lacks)))
	}
	return fmt.Sprintf("a sender %d hops away would ask %s of this node, with the default mask ψ. It has room to receive %d sat that way, "+
		"so the sender may need --psi-msat 0 or a shorter route", typicalHops, describeAsked(asked), most/1000)
}

func describeAsked(hop routing.Hop) string {
	switch stake := hop.Lease.Stake.Times(2); {
	case hop.Weight == 0:
		return fmt.Sprintf("a deposit of %d sat", hop.Deposit.Sat())
	case hop.Deposit > penalty.MaxMSat:
		return "a stake beyond any burn cap (gpd --rent)"
	default:
		return fmt.Sprintf("a deposit of %d sat and, within the burn cap (gpd --maxburn), a stake of %d sat", hop.Deposit.Sat(), stake.Sat())
	}
}

func addBalances(b *pb.ChannelBalanceResponse, c *link.Status) {
	if c.Phase == link.Opening {
		b.PendingOpenLocalBalanceMsat += uint64(c.State.Balances[c.Local])
	}
	if c.Phase != link.Open {
		return
	}
	b.LocalBalanceMsat += uint64(c.State.Balances[c.Local])
	b.RemoteBalanceMsat += uint64(c.State.Balances[c.Local.Other()])
	b.StakedMsat += uint64(c.State.Staked()[c.Local])
	for _, lock := range c.State.Locks {
		deposits, payments := &b.DepositsPlacedMsat, &b.IncomingPaymentsMsat
		if lock.ID.Payer == c.Local {
			deposits, payments = &b.DepositsHeldMsat, &b.OutgoingPaymentsMsat
		}
		if *deposits += uint64(lock.Deposit); lock.Paid {
			*payments += uint64(lock.Amount)
		}
	}
}
