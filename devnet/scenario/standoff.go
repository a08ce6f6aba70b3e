package scenario

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// standoff is a cooperative close that cannot go ahead.
type standoff struct {
	*Stage
	payer, payee string
	funding      wire.OutPoint
}

// blockedClose has a payer ask for a cooperative close, which must wait for the cause given.
func (s *Stage) blockedClose(ctx context.Context, payer, payee, cause string) (*standoff, error) {
	open, err := s.Node(payer).ChannelWith(ctx, s.Node(payee))
	if err != nil {
		return nil, err
	}
	funding, err := wire.NewOutPointFromString(open.GetChannelPoint())
	if err != nil {
		return nil, err
	}
	c := &standoff{s, payer, payee, *funding}

	// The call may wait for a transaction, and the close goes on without the call.
	call, hangUp := context.WithCancel(ctx)
	answer := make(chan error, 1)
	go func() {
		_, err := s.Node(payer).CloseChannel(call, &controlv1.CloseChannelRequest{ChannelPoint: funding.String()})
		answer <- err
	}()
	err = devnet.Wait(ctx, "the close to begin", func(ctx context.Context) error { _, err := c.pending(ctx); return err })
	hangUp()
	if refusal := <-answer; err != nil {
		return nil, errors.Join(err, refusal)
	}
	if err := s.Settle(ctx); err != nil {
		return nil, err
	}
	p, err := c.pending(ctx)
	if err != nil {
		return nil, err
	}
	if p.GetClosingTxid() != "" || !strings.Contains(p.GetWaitingFor(), cause) {
		return nil, fmt.Errorf("the close of %s–%s should wait for its %s, and waits for %q", payer, payee, cause, p.GetWaitingFor())
	}
	s.Step("%s asks for a cooperative close. It waits for %s", title(payer), p.GetWaitingFor())
	return c, nil
}

func (c *standoff) pending(ctx context.Context) (*controlv1.PendingChannel, error) {
	pending, err := c.Node(c.payer).PendingChannels(ctx, &controlv1.PendingChannelsRequest{})
	if err != nil {
		return nil, err
	}
	for _, p := range pending.GetClosing() {
		if p.GetChannel().GetChannelPoint() == c.funding.String() {
			return p, nil
		}
	}
	return nil, fmt.Errorf("%s–%s is not closing", c.payer, c.payee)
}

// giveWay has an operator end part of the dispute.
func (c *standoff) giveWay(ctx context.Context, name string, how controlv1.Resolution, part, left int64) error {
	given, err := c.Node(name).ResolveDispute(ctx, &controlv1.ResolveDisputeRequest{ChannelPoint: c.funding.String(), Resolution: how, AmountMsat: uint64(part)})
	if err != nil {
		return err
	}
	if given.GetPending() || given.GetRemainingMsat() != uint64(left) {
		return fmt.Errorf("%d msat should be left in dispute, and %s answers: %v", left, name, given)
	}
	verb := strings.ToLower(strings.TrimPrefix(how.String(), "RESOLUTION_"))
	c.Detail("%s %ss %s sat, which leaves %s sat in dispute", title(name), verb, sats(part), sats(left))
	return c.Settle(ctx)
}

// completes follows the close that waited into a block.
func (c *standoff) completes(ctx context.Context) error {
	if err := devnet.Wait(ctx, "the close to go ahead", func(ctx context.Context) error {
		p, err := c.pending(ctx)
		if err == nil && p.GetClosingTxid() == "" {
			err = fmt.Errorf("it waits for %q", p.GetWaitingFor())
		}
		return err
	}); err != nil {
		return err
	}
	closing, err := c.mineUntilSpent(ctx, c.funding, "the close to confirm")
	if err != nil {
		return err
	}
	if outputs := len(closing.tx.TxOut); outputs != 2 {
		return fmt.Errorf("the close has %d outputs, not just two balances", outputs)
	}
	c.Step("Both have their stakes back, and the close goes ahead")
	c.Show(closing.tx.TxID(), fmt.Sprintf("the cooperative close of %s–%s", title(c.payer), title(c.payee)))
	return nil
}

// burn has the payer force the close. It has stake in the burn output, and the payee twice that.
func (c *standoff) burn(ctx context.Context, stake int64) error {
	c.Step("%s will not wait, and forces the close. That burns %s sat of %s's and %s sat of %s's",
		title(c.payer), sats(stake), title(c.payer), sats(2*stake), title(c.payee))
	d := &dispute{Stage: c.Stage, payer: c.payer, funding: c.funding}
	if err := d.force(ctx, Payer); err != nil {
		return err
	}
	closing, err := c.mineUntilSpent(ctx, c.funding, "the commitment to confirm")
	if err != nil {
		return err
	}
	burned := penalty.MSat(3 * stake).Sat()
	if !slices.ContainsFunc(closing.tx.TxOut, func(out *wire.TxOut) bool { return out.Value == int64(burned) }) {
		return fmt.Errorf("commitment %s has no burn output of %d sat", closing.tx.TxID(), burned)
	}
	c.Show(closing.tx.TxID(), fmt.Sprintf("%s's commitment, with a burn output of %s sat", title(c.payer), amount.Group(burned)))
	return nil
}
