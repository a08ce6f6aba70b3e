package rpc

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// describeRent adds a channel's leases, bills, disputes and burn output.
func describeRent(c *link.Status, m *pb.Channel) {
	staked := c.State.Staked()
	m.BurnMsat, m.LocalBurnMsat, m.RemoteBurnMsat = uint64(c.State.Burn()), uint64(staked[c.Local]), uint64(staked[c.Local.Other()])
	m.MaxBurnMsat, m.AllowanceMsat = uint64(c.Rules.Limits.MaxBurn), uint64(c.Allowance)
	for i := range c.Leases {
		if t := &c.Leases[i]; t.Billed {
			m.Bills = append(m.Bills, leaseMessage(t))
		} else {
			m.Leases = append(m.Leases, leaseMessage(t))
		}
	}
	for _, payer := range [...]channel.Side{c.Local, c.Local.Other()} {
		if claim := c.State.Disputes[payer]; claim != 0 {
			m.Disputes = append(m.Disputes, &pb.Dispute{Direction: direction(payer == c.Local), AmountMsat: uint64(claim), OpenMsat: uint64(c.Disputed[payer])})
		}
	}
}

func leaseMessage(t *link.Tenancy) *pb.Lease {
	return &pb.Lease{
		Direction: direction(t.Outgoing), PaymentHash: t.Asked.Hashes.Payment.String(),
		AmountMsat: uint64(t.Asked.Amount), DepositMsat: uint64(t.Asked.Deposit), Expiry: uint32(t.Asked.Expiry),
		TotalWeightMsat: uint64(t.Terms.Total), StakeMsat: uint64(t.Terms.Stake), AttemptFeeMsat: uint64(t.Terms.Fee),
		GraceMs: uint32(t.Terms.Grace.Milliseconds()), AgeMs: uint64(t.Age.Milliseconds()), RentMsat: uint64(t.Due), BilledMsat: uint64(t.Rent),
	}
}

// liveInvoiceMessage adds what a hold invoice is running up.
func liveInvoiceMessage(n *node.Node, inv *invoices.Invoice) *pb.Invoice {
	m := invoiceMessage(inv)
	if !inv.Hold || n.Rent() == nil {
		return m
	}
	m.MaxRentMsat = uint64(inv.RentLimit(cmp.Or(inv.Paid, inv.Amount)))
	if inv.Attempt != nil {
		if due, limit := n.Switch.Rent(inv.Hash); limit != nil {
			m.RentMsat, m.MaxRentMsat = m.RentMsat+uint64(due), uint64(*limit)
		}
	}
	return m
}

func (s *service) ResolveDispute(ctx context.Context, r *pb.ResolveDisputeRequest) (*pb.ResolveDisputeResponse, error) {
	point, err := parseChannelPoint(r.ChannelPoint)
	if err != nil {
		return nil, err
	}
	var payer channel.Side
	response := &pb.ResolveDisputeResponse{}
	err = s.onChannel(ctx, point, func(l *link.Link) (err error) {
		if response.Resolution, payer, err = chooseDispute(l, r.Resolution); err != nil {
			return err
		}
		given, err := l.GiveWay(payer, penalty.MSat(r.AmountMsat))
		response.AmountMsat, response.RemainingMsat, response.Pending = uint64(given), uint64(l.Disputed(payer)), true
		return err
	})
	if err != nil {
		return nil, err
	}
	// The decision is stored, and holds however long the peer takes.
	ctx, cancel := context.WithTimeout(ctx, s.deps.Config.Peers.Timeout)
	defer cancel()
	for waiting := true; waiting && err == nil; {
		err = s.onChannel(ctx, point, func(l *link.Link) error {
			response.Pending = l.Channel().Agreed.Disputes[payer] != l.Disputed(payer)
			waiting = response.Pending && l.Active()
			return nil
		})
		if waiting && err == nil {
			_, err = await(ctx, s, time.After(peerPoll))
		}
	}
	if errors.Is(err, context.DeadlineExceeded) {
		err = nil
	}
	return response, err
}

func (s *service) onChannel(ctx context.Context, point wire.OutPoint, f func(*link.Link) error) error {
	return s.do(ctx, func(n *node.Node) error {
		l, err := n.Links.ByOutpoint(point)
		if err != nil {
			return err
		}
		return f(l)
	})
}

// chooseDispute finds the dispute that a resolution means, by its payer.
func chooseDispute(l *link.Link, asked pb.Resolution) (pb.Resolution, channel.Side, error) {
	const waive, concede, either = pb.Resolution_RESOLUTION_WAIVE, pb.Resolution_RESOLUTION_CONCEDE, pb.Resolution_RESOLUTION_UNSPECIFIED
	local := l.Channel().Local
	switch ours, theirs := l.Disputed(local), l.Disputed(local.Other()); {
	case asked != waive && asked != concede && asked != either:
		return 0, 0, invalid("unknown resolution %d", asked)
	case ours == 0 && theirs == 0:
		return 0, 0, step.Refuse(step.NotFound, "the channel has no dispute")
	case asked == either && ours != 0 && theirs != 0:
		return 0, 0, invalid("this node claims %s sat and the peer %s sat: say whether to waive the first or to concede the second", amount.Sats(ours), amount.Sats(theirs))
	case asked == waive && ours == 0:
		return 0, 0, step.Refuse(step.NotFound, "this node claims nothing that it could waive: the peer claims %s sat, which this node can concede", amount.Sats(theirs))
	case asked == concede && theirs == 0:
		return 0, 0, step.Refuse(step.NotFound, "the peer claims nothing that this node could concede: this node claims %s sat, which it can waive", amount.Sats(ours))
	case asked == concede || ours == 0:
		return concede, local.Other(), nil
	}
	return waive, local, nil
}
