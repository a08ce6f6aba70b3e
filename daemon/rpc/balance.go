package rpc

import (
	"cmp"
	"context"
	"fmt"

	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const typicalHops = 3

func (s *service) ChannelBalance(ctx context.Context, _ *pb.ChannelBalanceRequest) (*pb.ChannelBalanceResponse, error) {
	var (
		all     []link.Status
		outlets []routing.LocalChannel
		direct  = sampleRoute{hops: 1, policy: s.deps.Config.Policy, final: s.deps.Config.Payments.FinalExpiry}
	)
	if err := s.look(ctx, func(n *node.Node) { all, outlets, direct.gamma = statuses(n), n.Switch.Outlets().Free, n.Gamma() }); err != nil {
		return nil, err
	}
	b := &pb.ChannelBalanceResponse{}
	typical := direct
	typical.hops, typical.mask = typicalHops, payments.LightestMask()
	for _, c := range all {
		addBalances(b, &c)
		for _, o := range outlets {
			if o.ID != c.ShortID {
				continue
			}
			send := room{payment: o.Send, deposit: o.PeerDeposit, multiple: c.Rules.Limits.DepositMultiple}
			receive := room{payment: o.Receive, deposit: o.OwnDeposit, multiple: send.multiple}
			b.CanSendMsat = max(b.CanSendMsat, typical.largest(0, send))
			b.CanSendDirectMsat = max(b.CanSendDirectMsat, direct.largest(0, send))
			b.CanReceiveMsat = max(b.CanReceiveMsat, typical.largest(typicalHops-1, receive))
			b.CanReceiveDirectMsat = max(b.CanReceiveDirectMsat, direct.largest(0, receive))
		}
	}
	if b.CanReceiveMsat != 0 {
		_, deposit := typical.terms(typicalHops-1, penalty.MSat(b.CanReceiveMsat))
		b.ReceiveDepositMsat = uint64(deposit)
	}
	return b, nil
}

// receiveWarning says if a new invoice is more than the node's channels can take.
func (s *service) receiveWarning(n *node.Node, inv *invoices.Invoice) string {
	// An invoice for any amount needs room for a satoshi.
	amount := cmp.Or(inv.Amount, 1000)
	typical := sampleRoute{hops: typicalHops, gamma: n.Gamma(), mask: payments.LightestMask(), policy: s.deps.Config.Policy, final: inv.FinalExpiry}
	if typical.final+typical.policy.ExpiryDelta > penalty.MaxExpiry {
		return fmt.Sprintf("a route may lock funds for %d blocks, so a final expiry of %d leaves too few for a forwarder: only a direct peer can pay", penalty.MaxExpiry, typical.final)
	}
	_, deposit := typical.terms(typicalHops-1, amount)
	var most uint64
	for _, o := range n.Switch.Outlets().Free {
		if amount <= o.Receive && deposit <= min(o.OwnDeposit, amount.Times(uint64(o.DepositMultiple))) {
			return ""
		}
		most = max(most, typical.largest(typicalHops-1, room{payment: o.Receive, deposit: o.OwnDeposit, multiple: o.DepositMultiple}))
	}
	if why := n.Payments.Unreceivable(amount, inv.FinalExpiry); why != "" {
		return "this node cannot receive the amount now: " + why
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
}

// sampleRoute is a route on which every node has this node's settings.
type sampleRoute struct {
	hops   int
	gamma  penalty.Gamma
	mask   penalty.Mask
	policy config.Policy
	final  penalty.Blocks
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
	fits, tooMuch := penalty.Sat(0), room.payment.Sat()+1
	for tooMuch-fits > 1 {
		middle := (fits + tooMuch) / 2
		if payment, deposit := r.terms(hop, middle.MSat()); payment <= room.payment && deposit <= room.deposit {
			fits = middle
		} else {
			tooMuch = middle
		}
	}
	if payment, deposit := r.terms(hop, fits.MSat()); deposit > payment.Times(uint64(room.multiple)) {
		return 0
	}
	return uint64(fits.MSat())
}
