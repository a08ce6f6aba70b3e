package rpc

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const typicalHops = 3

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
	direct := sampleRoute{hops: 1, gamma: n.Gamma(), policy: s.deps.Config.Policy, final: s.deps.Config.Payments.FinalExpiry}
	typical, wallet := direct, newCover(n)
	typical.hops, typical.mask = typicalHops, payments.LightestMask()
	var channelsTake, channelsTakeDirect uint64
	for _, o := range n.Switch.Outlets().Free {
		send := room{payment: o.Send, deposit: o.PeerDeposit, multiple: o.DepositMultiple}
		b.CanSendMsat = max(b.CanSendMsat, typical.largest(0, send))
		b.CanSendDirectMsat = max(b.CanSendDirectMsat, direct.largest(0, send))

		receive := room{payment: o.Receive, deposit: o.OwnDeposit, multiple: o.DepositMultiple}
		channelsTake = max(channelsTake, typical.largest(typicalHops-1, receive))
		channelsTakeDirect = max(channelsTakeDirect, direct.largest(0, receive))
		receive.walletLacks = wallet.receiving(o.ID)
		b.CanReceiveMsat = max(b.CanReceiveMsat, typical.largest(typicalHops-1, receive))
		b.CanReceiveDirectMsat = max(b.CanReceiveDirectMsat, direct.largest(0, receive))
	}
	if b.CanReceiveMsat != 0 {
		_, deposit := typical.terms(typicalHops-1, penalty.MSat(b.CanReceiveMsat))
		b.ReceiveDepositMsat = uint64(deposit)
	}
	b.WalletLimitsReceive = b.CanReceiveMsat < channelsTake || b.CanReceiveDirectMsat < channelsTakeDirect
	most, limited := wallet.largestForward(typical.heaviest())
	b.WalletLimitsForward, b.WalletMaxForwardMsat = limited, uint64(most.MSat())
}

// receiveWarning says if a new invoice is more than the node's channels or its wallet can take.
func (s *service) receiveWarning(n *node.Node, inv *invoices.Invoice) string {
	// An invoice for any amount needs room for a satoshi.
	amount := cmp.Or(inv.Amount, 1000)
	typical := sampleRoute{hops: typicalHops, gamma: n.Gamma(), mask: payments.LightestMask(), policy: s.deps.Config.Policy, final: inv.FinalExpiry}
	if typical.final+typical.policy.ExpiryDelta > penalty.MaxExpiry {
		return fmt.Sprintf("a route may lock funds for %d blocks, so a final expiry of %d leaves too few for a forwarder: only a direct peer can pay", penalty.MaxExpiry, typical.final)
	}
	_, deposit := typical.terms(typicalHops-1, amount)
	_, heaviest := typical.heaviest().terms(typicalHops-1, amount)
	outlets := n.Switch.Outlets().Free
	// Most invoices fit, and that is known without reading the wallet.
	for _, o := range outlets {
		duty := link.Duty{Link: n.Links.ByShortID(o.ID), Lock: channel.Lock{Amount: amount, Deposit: heaviest}}
		if (room{payment: o.Receive, deposit: o.OwnDeposit, multiple: o.DepositMultiple}).holds(amount, deposit) && n.Links.Uncovered(duty) == 0 {
			return ""
		}
	}
	least := n.Gamma().Compensation(amount, inv.FinalExpiry)
	var (
		wallet = newCover(n)
		most   uint64
		// What the wallet lacks on each channel that has room, with the heaviest mask and with none.
		lacks, lacksAtLeast []penalty.Sat
	)
	for _, o := range outlets {
		receive := room{payment: o.Receive, deposit: o.OwnDeposit, multiple: o.DepositMultiple, walletLacks: wallet.receiving(o.ID)}
		if receive.holds(amount, deposit) {
			lacks = append(lacks, receive.walletLacks(amount, heaviest))
		}
		if receive.holds(amount, least) {
			lacksAtLeast = append(lacksAtLeast, receive.walletLacks(amount, least))
		}
		most = max(most, typical.largest(typicalHops-1, receive))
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
	return fmt.Sprintf("a sender %d hops away would ask a deposit of %d sat of this node, with the default mask ψ. It has room to receive %d sat that way, "+
		"so the sender may need --psi-msat 0 or a shorter route", typicalHops, deposit.Sat(), most/1000)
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

// room is what one direction of a channel can still lock.
type room struct {
	payment, deposit penalty.MSat
	multiple         uint32
	// walletLacks is nil where the wallet sets no limit.
	walletLacks func(payment, deposit penalty.MSat) penalty.Sat
}

// holds leaves the wallet out.
func (r room) holds(payment, deposit penalty.MSat) bool {
	return payment <= r.payment && deposit <= min(r.deposit, payment.Times(uint64(r.multiple)))
}

// sampleRoute is a route on which every node has this node's settings.
type sampleRoute struct {
	hops   int
	gamma  penalty.Gamma
	mask   penalty.Mask
	policy config.Policy
	final  penalty.Blocks
}

// heaviest is the route with the heaviest mask that a sender draws, if it has one.
// A sender does not lighten its mask for a wallet that refuses.
func (r sampleRoute) heaviest() sampleRoute {
	if r.mask.Hops != 0 {
		r.mask = penalty.Mask{Hops: penalty.MaxMaskHops, Slack: math.MaxUint32}
	}
	return r
}

// terms gives what one hop locks when the payee gets amount.
func (r sampleRoute) terms(hop int, amount penalty.MSat) (payment, deposit penalty.MSat) {
	legs, leg := make([]penalty.Leg, r.hops), penalty.Leg{Amount: amount, Blocks: r.final}
	for i := r.hops - 1; i >= 0; i-- {
		legs[i] = leg
		leg.Amount = leg.Amount.Plus(penalty.Fee(leg.Amount, r.policy.BaseFee, r.policy.FeePPM))
		leg.Blocks += r.policy.ExpiryDelta
	}
	deposits, err := r.gamma.Deposits(legs, r.mask.Psi(legs[0].Amount, legs[0].Blocks, r.policy.ExpiryDelta))
	if err != nil {
		return legs[hop].Amount, penalty.Overflow
	}
	return legs[hop].Amount, deposits[hop]
}

// largest is the most, in msat of whole satoshis, that the payee can get when
// one hop has this room.
func (r sampleRoute) largest(hop int, room room) uint64 {
	fits := largestThat(room.payment.Sat(), func(amount penalty.Sat) bool {
		payment, deposit := r.terms(hop, amount.MSat())
		return payment <= room.payment && deposit <= room.deposit && (room.walletLacks == nil || room.walletLacks(r.heaviest().terms(hop, amount.MSat())) == 0)
	})
	if payment, deposit := r.terms(hop, fits.MSat()); deposit > payment.Times(uint64(room.multiple)) {
		return 0
	}
	return uint64(fits.MSat())
}
