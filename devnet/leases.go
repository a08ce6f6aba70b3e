package devnet

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// HasNoLeases is a condition for Wait and MineUntil: the node's open channels hold
// no lease and no bill. Until then, stakes are missing from its balances.
func (n *Node) HasNoLeases(ctx context.Context) error {
	channels, err := n.Channels(ctx)
	for _, c := range channels {
		if leases, bills := len(c.GetLeases()), len(c.GetBills()); leases+bills > 0 {
			return fmt.Errorf("%s has %d leases and %d bills on channel %s", n.Name, leases, bills, c.GetChannelPoint())
		}
	}
	return err
}

// NetRent is the attempt fees and the rent that a ledger has received, less those paid, in msat.
func NetRent(ledger *controlv1.LedgerResponse) int64 {
	return int64(ledger.GetAttemptFeesReceivedMsat()+ledger.GetRentReceivedMsat()) - int64(ledger.GetAttemptFeesPaidMsat()+ledger.GetRentPaidMsat())
}

// Totals is the ledger without its entries.
func (n *Node) Totals(ctx context.Context) (*controlv1.LedgerResponse, error) {
	return n.Ledger(ctx, &controlv1.LedgerRequest{TotalsOnly: true})
}

// rentPaid sums the rent that the nodes have ever paid. It gives bills the second
// that they wait, and leaves out a node that does not answer.
func rentPaid(ctx context.Context, nodes []*Node) map[*Node]penalty.MSat {
	ctx, cancel := context.WithTimeout(ctx, heldAfter)
	defer cancel()
	ledgers, _ := collect(ctx, nodes, func(node *Node, ctx context.Context) (*controlv1.LedgerResponse, error) {
		for began := time.Now(); node.hasBills(ctx) && time.Since(began) < busyAfter; {
			pause(ctx, began)
		}
		ledger, _ := node.Totals(ctx)
		return ledger, nil
	})
	paid := map[*Node]penalty.MSat{}
	for i, ledger := range ledgers {
		if ledger != nil {
			paid[nodes[i]] = penalty.MSat(ledger.GetRentPaidMsat())
		}
	}
	return paid
}

func (n *Node) hasBills(ctx context.Context) bool {
	channels, _ := n.Channels(ctx)
	return slices.ContainsFunc(channels, func(c *controlv1.Channel) bool { return len(c.GetBills()) > 0 })
}

// outlastLeases waits for the leases that the nodes have now to end. Where mining
// counts as time, that keeps a payment from living across the blocks that would
// fail it, or cost it rent. A lease that is being held is not waited for.
func outlastLeases(ctx context.Context, nodes []*Node) error {
	began := time.Now()
	asking, cancel := context.WithTimeout(ctx, heldAfter)
	defer cancel()
	_ = forEach(asking, nodes, func(ctx context.Context, _ int, node *Node) error { // only the time can run out
		for {
			// Taken first, so that a slow answer cannot make an old lease look new.
			waited := time.Since(began)
			channels, _ := node.Channels(ctx) // a node that has stopped has nothing to wait for
			if !passing(channels, waited) || !pause(ctx, began) {
				return nil
			}
		}
	})
	return context.Cause(ctx)
}

// passing looks for a lease that is at least so old, and not yet taken to be held.
func passing(channels []*controlv1.Channel, least time.Duration) bool {
	return slices.ContainsFunc(channels, func(c *controlv1.Channel) bool {
		return c.GetActive() && slices.ContainsFunc(c.GetLeases(), func(l *controlv1.Lease) bool {
			age := time.Duration(l.GetAgeMs()) * time.Millisecond
			return age >= least && age < heldAfter
		})
	})
}
