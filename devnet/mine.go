package devnet

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const (
	// A node that has not taken in a block after stuckAfter is left behind.
	stuckAfter = 10 * time.Second
	// Nodes that are not quiet after busyAfter have traffic. From then on, and
	// until they are quiet again, they get only busyGrace for each block.
	busyAfter = 2 * time.Second
	busyGrace = 20 * time.Millisecond
)

// Height is the height of btcd's best block.
func (n *Network) Height(ctx context.Context) (penalty.Height, error) {
	tip, err := n.Chain().Tip(ctx)
	return tip.Height, err
}

// MineAtOnce mines without waiting for any node.
func (n *Network) MineAtOnce(ctx context.Context, blocks int) error {
	_, err := n.Chain().Mine(ctx, blocks)
	return err
}

// Mine mines a block at a time, and lets the running nodes react to each.
func (n *Network) Mine(ctx context.Context, blocks int) error {
	pace := n.newPacer()
	for range blocks {
		if err := pace.mine(ctx); err != nil {
			return err
		}
	}
	return nil
}

// MineUntil is Mine for as long as condition objects, up to most blocks.
func (n *Network) MineUntil(ctx context.Context, what string, most int, condition func(context.Context) error) error {
	pace := n.newPacer()
	for mined := 0; ; mined++ {
		objection := condition(ctx)
		if objection == nil {
			return nil
		}
		if mined == most {
			return fmt.Errorf("mined %d blocks waiting for %s: %w", most, what, objection)
		}
		if err := pace.mine(ctx); err != nil {
			return err
		}
	}
}

// Settle waits, for a bounded time, until the running nodes have the best block
// and nothing left to react to.
func (n *Network) Settle(ctx context.Context) error { return n.newPacer().settle(ctx) }

// WaitPublished waits until btcd has a transaction.
func (n *Network) WaitPublished(ctx context.Context, txid string) error {
	hash, err := chainhash.NewHashFromStr(txid)
	if err != nil {
		return err
	}
	return Wait(ctx, "transaction "+txid+" to be published", func(ctx context.Context) error {
		_, err := n.Chain().Transaction(ctx, *hash)
		return err
	})
}

// pacer remembers who did not keep up, so that they do not hold up every block.
type pacer struct {
	network *Network
	stuck   map[*Node]bool
	busy    bool
	began   bool
}

func (n *Network) newPacer() *pacer { return &pacer{network: n, stuck: map[*Node]bool{}} }

func (p *pacer) mine(ctx context.Context) error {
	// What a node is about to publish belongs in the first block.
	if !p.began {
		p.began = true
		if err := p.settle(ctx); err != nil {
			return err
		}
	}
	if err := p.network.MineAtOnce(ctx, 1); err != nil {
		return err
	}
	return p.settle(ctx)
}

// settle takes the nodes as quiet when two polls in a row find them all idle and
// none has done anything in between. One poll could miss a message on its way.
func (p *pacer) settle(ctx context.Context) error {
	height, err := p.network.Height(ctx)
	if err != nil {
		return err
	}
	nodes := slices.DeleteFunc(p.network.live(), func(node *Node) bool { return p.stuck[node] })
	patience := busyAfter
	if p.busy {
		patience = busyGrace
	}
	var last []pulse
	for began := time.Now(); ; {
		now := p.poll(ctx, nodes, height)
		behind := slices.ContainsFunc(now, func(p pulse) bool { return p.behind })
		working := slices.ContainsFunc(now, func(p pulse) bool { return p.working })
		switch waited := time.Since(began); {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case !behind && !working && slices.Equal(now, last):
			p.busy = false
			return nil
		case !behind && waited > patience && last != nil:
			p.busy = true
			return nil
		case behind && waited > stuckAfter:
			p.leaveBehind(nodes, now, height)
			return nil
		}
		last = now
		pause(ctx, began)
	}
}

func (p *pacer) leaveBehind(nodes []*Node, pulses []pulse, height penalty.Height) {
	for i, node := range nodes {
		if pulses[i].behind {
			p.stuck[node] = true
			p.network.config.Narrator.Step("Warning: %s has not taken in block %d after %v: mining on without it", node.Name, height, stuckAfter)
		}
	}
}

type pulse struct {
	behind, working bool
	activity        uint64
}

func (p *pacer) poll(ctx context.Context, nodes []*Node, height penalty.Height) []pulse {
	ctx, cancel := context.WithTimeout(ctx, stuckAfter)
	defer cancel()
	pulses := make([]pulse, len(nodes))
	var group sync.WaitGroup
	for i, node := range nodes {
		group.Go(func() {
			info, err := node.Info(ctx)
			if status.Code(err) == codes.Unavailable && !p.network.running(node.Name) {
				return // stopped meanwhile, or a container that is down
			}
			pulses[i] = pulse{behind: heightOf(info) < height, working: !info.GetIdle(), activity: info.GetActivity()}
		})
	}
	group.Wait()
	return pulses
}

func heightOf(info *controlv1.GetInfoResponse) penalty.Height {
	return penalty.Height(min(info.GetBlockHeight(), info.GetWalletHeight()))
}
