package scenario

import (
	"context"
	"fmt"
	"strings"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// The protocol's worked example: 100,000 sat over the paper's line at the
// default settings, with ψ = 0. These are written out, not computed, so that
// they check the daemons' arithmetic. All are in msat.
const (
	payment    = 100_000_000
	forwardFee = 1_100

	daveDeposit    = 120_002_640
	charlieDeposit = 200_003_520
	bobDeposit     = 240_003_520
)

// lock sends the example's payment to a bob who will hold it, and waits until
// every channel has both contracts.
func (s *Stage) lock(ctx context.Context) (*controlv1.Payment, error) {
	alice := s.Node("alice")
	hash, err := alice.Send(ctx, s.Node("bob"), payment, devnet.Unmasked())
	if err != nil {
		return nil, err
	}
	if err := devnet.Wait(ctx, "the payment to reach bob", s.Node("bob").HasContracts(2)); err != nil {
		return nil, err
	}
	if err := s.Settle(ctx); err != nil {
		return nil, err
	}
	return alice.Payment(ctx, hash)
}

// showRoute tells what each channel of a route locks.
func (s *Stage) showRoute(sender string, route *controlv1.Route) {
	table := report.Table{{"CHANNEL", "PAYMENT → msat", "← DEPOSIT msat", "EXPIRY", "BLOCKS"}}
	for _, hop := range route.GetHops() {
		payee := s.NameOf(hop.GetPubKey())
		table.Add(sender+" → "+payee, amount.Group(hop.GetAmountMsat()), amount.Group(hop.GetDepositMsat()),
			fmt.Sprint(hop.GetExpiry()), fmt.Sprint(hop.GetExpiry()-route.GetHeight()))
		sender = payee
	}
	for line := range strings.SplitSeq(table.String(), "\n") {
		s.Detail("%s", line)
	}
}

// forcedClose mines until a node has a commitment on its way to the chain.
func (s *Stage) forcedClose(ctx context.Context, name string) (closing *controlv1.PendingChannel, err error) {
	err = s.MineUntil(ctx, name+" to close a channel", int(penalty.MaxExpiry), func(ctx context.Context) error {
		pending, err := s.Node(name).PendingChannels(ctx, &controlv1.PendingChannelsRequest{})
		if err != nil {
			return err
		}
		for _, closing = range pending.GetForceClosing() {
			if closing.GetClosingTxid() != "" {
				return nil
			}
		}
		return fmt.Errorf("%s has published no commitment", name)
	})
	return closing, err
}

// stillOpen checks that each pair of neighbours in names has an active, empty channel.
func (s *Stage) stillOpen(ctx context.Context, names ...string) error {
	for i, name := range names[1:] {
		err := devnet.Wait(ctx, fmt.Sprintf("the channel of %s and %s to be open and empty", names[i], name), func(ctx context.Context) error {
			c, err := s.Node(names[i]).ChannelWith(ctx, s.Node(name))
			if err == nil && (!c.GetActive() || len(c.GetContracts()) > 0) {
				err = fmt.Errorf("active: %t, contracts: %d", c.GetActive(), len(c.GetContracts()))
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
