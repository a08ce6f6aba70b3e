package devnet

import (
	"context"
	"errors"
	"fmt"

	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// closeLimit outlasts the furthest expiry, followed by the longest delay.
const closeLimit = 2*int(penalty.MaxExpiry) + 100

// CloseAll closes every channel, cooperatively where the peer allows it, and
// mines until all coins are confirmed in the wallets. Every node must be running.
// A channel with a dispute is forced, which burns what is disputed.
func (n *Network) CloseAll(ctx context.Context) error {
	if err := n.Settle(ctx); err != nil {
		return err
	}
	// Openers ask first. A channel still open after that has a peer that is away.
	for _, openersOnly := range []bool{true, false} {
		err := forEach(ctx, n.nodes, func(ctx context.Context, _ int, node *Node) error { return node.closeOpen(ctx, openersOnly) })
		if err == nil {
			err = n.Settle(ctx)
		}
		if err != nil {
			return err
		}
	}
	return n.MineUntil(ctx, "all channels to close", closeLimit, func(ctx context.Context) error {
		if _, err := collect(ctx, n.nodes, func(node *Node, ctx context.Context) (struct{}, error) {
			return struct{}{}, node.drained(ctx)
		}); err != nil {
			return err
		}
		waiting, err := n.Chain().Mempool(ctx)
		if len(waiting) > 0 {
			return fmt.Errorf("transaction %s is unconfirmed", waiting[0].TxID())
		}
		return err
	})
}

func (n *Node) closeOpen(ctx context.Context, openersOnly bool) error {
	ctx, cancel := context.WithTimeout(ctx, waitTimeout)
	defer cancel()
	channels, err := n.Channels(ctx)
	for _, c := range channels {
		if openersOnly && !c.GetInitiator() {
			continue
		}
		// A cooperative close would wait for an operator to end a dispute.
		force := !c.GetActive() || len(c.GetDisputes()) > 0
		_, failure := n.CloseChannel(ctx, &controlv1.CloseChannelRequest{ChannelPoint: c.GetChannelPoint(), Force: force})
		err = errors.Join(err, failure)
	}
	return err
}

// drained objects while the node has any channel. It closes those that were
// still opening, and forces those whose peer never signs a cooperative close.
func (n *Node) drained(ctx context.Context) error {
	info, err := n.Info(ctx)
	left := info.GetNumActiveChannels() + info.GetNumInactiveChannels() + info.GetNumPendingChannels()
	if err != nil || left == 0 {
		return err
	}
	if left > info.GetNumPendingChannels() {
		err = n.closeOpen(ctx, true)
	}
	pending, failure := n.PendingChannels(ctx, &controlv1.PendingChannelsRequest{})
	for _, p := range pending.GetClosing() {
		if c := p.GetChannel(); p.GetClosingTxid() == "" && len(c.GetContracts()) == 0 {
			_, failure = n.CloseChannel(ctx, &controlv1.CloseChannelRequest{ChannelPoint: c.GetChannelPoint(), Force: true})
		}
	}
	return errors.Join(fmt.Errorf("%s still has %d channels", n.Name, left), err, failure)
}
