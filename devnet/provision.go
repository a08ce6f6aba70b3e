package devnet

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/netdir"
	"github.com/htlc-gp/gpd/internal/regtest"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// outputsPerTx keeps a faucet transaction standard.
const outputsPerTx = 1000

// Provision turns running nodes into the topology: it funds the wallets, opens
// the channels, sets the policies, waits until every node can route over every
// channel, and sets the misbehaviour. After a failure it carries on where it
// stopped. Once it has succeeded it does nothing, so what users change stays.
func (n *Network) Provision(ctx context.Context) error {
	if n.snapshot().Provisioned {
		return nil
	}
	steps := []func(context.Context) error{
		n.learnKeys, n.fundWallets, n.openChannels, n.setPolicies, n.WaitRoutable, n.setMisbehaviour,
	}
	for _, step := range steps {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return n.update(func(layout *netdir.Network) error {
		layout.Provisioned = true
		return nil
	})
}

func (n *Network) learnKeys(ctx context.Context) error {
	infos, err := collect(ctx, n.nodes, func(node *Node, ctx context.Context) (*controlv1.GetInfoResponse, error) {
		if err := node.waitSynced(ctx); err != nil {
			return nil, err
		}
		return node.Info(ctx)
	})
	if err != nil {
		return err
	}
	return n.update(func(layout *netdir.Network) error {
		for i, info := range infos {
			layout.Nodes[i].PubKey = info.GetIdentityPubkey()
		}
		return nil
	})
}

// Fund sends coins from the faucet to a node's wallet, mines a block, and gives
// the transaction's id. If the faucet must mine more first, it says so, and
// refuses if those blocks would reach a live contract's deadline.
func (n *Network) Fund(ctx context.Context, name string, value penalty.Sat) (txid string, err error) {
	if err := n.prepareFund(ctx, name, value); err != nil {
		return "", err
	}
	outputs, err := n.Node(name).outputs(ctx, []penalty.Sat{value})
	if err != nil {
		return "", err
	}
	tx, err := n.Chain().Fund(ctx, outputs...)
	if err != nil {
		return "", err
	}
	return tx.TxID(), n.Mine(ctx, 1)
}

func (n *Node) outputs(ctx context.Context, coins []penalty.Sat) ([]*wire.TxOut, error) {
	response, err := n.NewAddress(ctx, &controlv1.NewAddressRequest{})
	if err != nil {
		return nil, err
	}
	outputs := make([]*wire.TxOut, len(coins))
	for i, coin := range coins {
		if outputs[i], err = regtest.Output(response.GetAddress(), coin); err != nil {
			return nil, err
		}
	}
	return outputs, nil
}

// fundWallets gives each empty wallet its starting coins.
func (n *Network) fundWallets(ctx context.Context) error {
	// An earlier try may have left its payment unconfirmed.
	if waiting, err := n.Chain().Mempool(ctx); err != nil {
		return err
	} else if len(waiting) > 0 {
		if err := n.Mine(ctx, 1); err != nil {
			return err
		}
	}
	outputs, err := collect(ctx, n.nodes, func(node *Node, ctx context.Context) ([]*wire.TxOut, error) {
		wallet, err := node.WalletBalance(ctx, &controlv1.WalletBalanceRequest{})
		if err != nil || wallet.GetTotalBalance() > 0 {
			return nil, err
		}
		return node.outputs(ctx, startingCoins(n.Topology, node.Name))
	})
	if err != nil {
		return err
	}
	for batch := range slices.Chunk(slices.Concat(outputs...), outputsPerTx) {
		if _, err := n.Chain().Fund(ctx, batch...); err != nil {
			return fmt.Errorf("funding the wallets: %w", err)
		}
	}
	return n.confirm(ctx, 1)
}

// confirm mines blocks, and waits until every node has them.
func (n *Network) confirm(ctx context.Context, blocks int) error {
	if err := n.MineAtOnce(ctx, blocks); err != nil {
		return err
	}
	height, err := n.Height(ctx)
	if err != nil {
		return err
	}
	return forEach(ctx, n.nodes, func(ctx context.Context, _ int, node *Node) error {
		return Wait(ctx, fmt.Sprintf("%s to reach block %d", node.Name, height), func(ctx context.Context) error {
			info, err := node.Info(ctx)
			if err == nil && heightOf(info) < height {
				err = fmt.Errorf("it is at %d", heightOf(info))
			}
			return err
		})
	})
}

// openChannels works in rounds. An open can fail because the wallet's change is
// unconfirmed or too many channels are pending, and a block mends both.
func (n *Network) openChannels(ctx context.Context) error {
	if count := len(n.Topology.Channels); count > 0 {
		n.config.Narrator.Step("Opening %d channels", count)
	}
	infos, err := collect(ctx, n.nodes, (*Node).Info)
	if err != nil {
		return err
	}
	depth := 1
	for _, info := range infos {
		depth = max(depth, int(info.GetConfirmations()))
	}
	var failure error
	for before := -1; ; {
		points, err := n.ChannelPoints(ctx)
		if err != nil {
			return err
		}
		var missing []topology.Channel
		for i, c := range n.Topology.Channels {
			if points[i] == "" {
				missing = append(missing, c)
			}
		}
		if len(missing) == before {
			return cmp.Or(failure, fmt.Errorf("the channel from %s to %s vanished", missing[0].Nodes[0], missing[0].Nodes[1]))
		}
		if before < 0 || len(missing) > 0 {
			failure = n.openEach(ctx, missing)
			if err := n.confirm(ctx, depth); err != nil {
				return err
			}
		}
		if before = len(missing); before == 0 {
			return nil
		}
	}
}

// openEach tries every channel, and gives the first failure.
func (n *Network) openEach(ctx context.Context, channels []topology.Channel) error {
	// A wallet that spends its largest coin first then uses each for its own channel.
	slices.SortStableFunc(channels, func(a, b topology.Channel) int { return cmp.Compare(b.Capacity(), a.Capacity()) })
	failures := make([]error, len(channels))
	err := forEach(ctx, channels, func(ctx context.Context, i int, c topology.Channel) error {
		if err := n.open(ctx, c); err != nil {
			failures[i] = fmt.Errorf("opening the channel from %s to %s: %w", c.Nodes[0], c.Nodes[1], err)
		}
		return nil
	})
	return cmp.Or(err, cmp.Or(failures...))
}

func (n *Network) open(ctx context.Context, c topology.Channel) error {
	ctx, cancel := context.WithTimeout(ctx, waitTimeout)
	defer cancel()
	opener, peer := n.Node(c.Nodes[0]), n.Node(c.Nodes[1])
	if err := opener.Connect(ctx, peer); err != nil {
		return err
	}
	opened, err := opener.OpenChannel(ctx, &controlv1.OpenChannelRequest{
		PubKey: peer.PubKey(), LocalAmountSat: int64(c.Balances[0]), RemoteAmountSat: int64(c.Balances[1]), Private: c.Private,
	})
	if err != nil {
		return err
	}
	return n.WaitPublished(ctx, opened.GetFundingTxid())
}

// ChannelPoints gives, for each channel of the topology, the open or opening
// channel that stands for it, or "". It knows them by their first balances.
func (n *Network) ChannelPoints(ctx context.Context) ([]string, error) {
	lists, err := collect(ctx, n.nodes, func(node *Node, ctx context.Context) ([]*controlv1.Channel, error) {
		// In this order, a channel that opens meanwhile is seen twice, not missed.
		pending, err := node.PendingChannels(ctx, &controlv1.PendingChannelsRequest{})
		if err != nil {
			return nil, err
		}
		channels, err := node.Channels(ctx)
		for _, p := range pending.GetOpening() {
			channels = append(channels, p.GetChannel())
		}
		slices.SortFunc(channels, func(a, b *controlv1.Channel) int { return strings.Compare(a.GetChannelPoint(), b.GetChannelPoint()) })
		return channels, err
	})
	if err != nil {
		return nil, err
	}
	points, taken := make([]string, len(n.Topology.Channels)), map[string]bool{}
	for i, want := range n.Topology.Channels {
		peer := n.Node(want.Nodes[1]).PubKey()
		for _, c := range lists[slices.Index(n.nodes, n.Node(want.Nodes[0]))] {
			if !taken[c.GetChannelPoint()] && c.GetInitiator() && c.GetRemotePubkey() == peer && c.GetPrivate() == want.Private &&
				c.GetCapacitySat() == int64(want.Capacity()) && c.GetLocalBalanceMsat() == uint64(want.Balances[0].MSat()) {
				points[i], taken[c.GetChannelPoint()] = c.GetChannelPoint(), true
				break
			}
		}
	}
	return points, nil
}

func (n *Network) setPolicies(ctx context.Context) error {
	err := forEach(ctx, n.nodes, func(ctx context.Context, _ int, node *Node) error {
		return Wait(ctx, "the channels of "+node.Name+" to open", func(ctx context.Context) error {
			info, err := node.Info(ctx)
			if waiting := info.GetNumPendingChannels() + info.GetNumInactiveChannels(); waiting > 0 {
				return fmt.Errorf("%d are pending or inactive", waiting)
			}
			return err
		})
	})
	if err != nil {
		return err
	}
	points, err := n.ChannelPoints(ctx)
	if err != nil {
		return err
	}
	return forEach(ctx, n.Topology.Channels, func(ctx context.Context, i int, c topology.Channel) error {
		if points[i] == "" {
			return fmt.Errorf("the channel from %s to %s did not open", c.Nodes[0], c.Nodes[1])
		}
		for side, p := range c.Policies {
			if p == (topology.Policy{}) {
				continue
			}
			_, err := n.Node(c.Nodes[side]).UpdateChannelPolicy(ctx, &controlv1.UpdateChannelPolicyRequest{
				ChannelPoint: points[i], BaseFeeMsat: (*uint64)(p.BaseFee), FeeRatePpm: p.FeePPM,
				TimeLockDelta: (*uint32)(p.Delta), MinHtlcMsat: (*uint64)(p.Min), MaxHtlcMsat: (*uint64)(p.Max),
			})
			if err != nil {
				return fmt.Errorf("setting the policy toward %s: %w", c.Nodes[1-side], err)
			}
		}
		return nil
	})
}

func (n *Network) setMisbehaviour(ctx context.Context) error {
	return forEach(ctx, n.Topology.Nodes, func(ctx context.Context, _ int, node topology.Node) error {
		if node.Misbehave == "" {
			return nil
		}
		return n.Node(node.Name).SetMisbehaviour(ctx, node.Misbehave)
	})
}
