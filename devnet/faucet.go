package devnet

import (
	"context"
	"fmt"
	"strings"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/internal/regtest"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// prepareFund checks that Fund can pay a node, and mines the blocks that the
// faucet's coins need to mature. It tells of them first, and lets the nodes react
// to each. It mines none if they would run into a live contract's deadline.
func (n *Network) prepareFund(ctx context.Context, name string, value penalty.Sat) error {
	var quote regtest.Quote
	if err := n.withChainTurn(ctx, func(ctx context.Context, chain *regtest.Client) (err error) {
		quote, err = chain.Quote(ctx, value)
		return err
	}); err != nil {
		return err
	}
	if err := n.Node(name).Ping(ctx); err != nil || quote.Blocks == 0 {
		return err
	}
	height, err := n.Height(ctx)
	if err != nil {
		return err
	}
	need := fmt.Sprintf("must mine %s more blocks before it can pay %s sat", amount.Group(quote.Blocks), amount.Group(value))
	if quote.Blocks == 1 {
		need = strings.Replace(need, "blocks", "block", 1)
	}
	// One more block confirms the payment.
	if err := n.checkDeadlines(ctx, height, height+penalty.Height(quote.Blocks)+1); err != nil {
		return fmt.Errorf("the faucet %s, and %w: fund at most %s sat now, or if those blocks may pass, run `gpnet mine %d` first",
			need, err, amount.Group(quote.Ready), quote.Blocks)
	}
	n.config.Narrator.Step("The faucet %s. Mining from height %d to %d", need, height, int(height)+quote.Blocks)
	return n.Mine(ctx, quote.Blocks)
}

// checkDeadlines objects if a node would have to act on a contract by height until.
func (n *Network) checkDeadlines(ctx context.Context, now, until penalty.Height) error {
	var silent []string
	for _, node := range n.nodes {
		if node.Ping(ctx) != nil {
			silent = append(silent, node.Name)
		} else if err := node.checkDeadlines(ctx, now, until); err != nil {
			return err
		}
	}
	// The contracts of a single one were seen from their other ends.
	if len(silent) > 1 {
		return fmt.Errorf("%s do not answer, and may have contracts that would expire", strings.Join(silent, " and "))
	}
	return nil
}

func (n *Node) checkDeadlines(ctx context.Context, now, until penalty.Height) error {
	info, err := n.Info(ctx)
	if err != nil {
		return err
	}
	channels, err := n.Channels(ctx)
	if err != nil {
		return err
	}
	open := len(channels)
	pending, err := n.PendingChannels(ctx, &controlv1.PendingChannelsRequest{})
	if err != nil {
		return err
	}
	for _, p := range append(pending.GetClosing(), pending.GetForceClosing()...) {
		channels = append(channels, p.GetChannel())
	}
	// A contract's first deadline, at which a hold invoice is cancelled, is this far ahead of its expiry.
	margin := penalty.Height(9 + max(info.GetConfirmations(), 3))
	for i, c := range channels {
		for _, contract := range c.GetContracts() {
			// A closing channel still lists those that have ended on chain.
			if expiry := penalty.Height(contract.GetExpiry()); expiry <= until+margin && (i < open || expiry > now) {
				return fmt.Errorf("that would pass the deadline of a contract between %s and %s, which expires at height %d",
					n.Name, n.link.network.NameOf(c.GetRemotePubkey()), expiry)
			}
		}
	}
	return nil
}
