package devnet

import (
	"context"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// A node that takes in no block for stuckAfter is left behind.
const stuckAfter = 10 * time.Second

// pacer remembers who did not keep up, so that they do not hold up every block.
type pacer struct {
	network  *Network
	stuck    map[*Node]bool
	patience patience
	mined    int
}

func (n *Network) newPacer() *pacer { return &pacer{network: n, stuck: map[*Node]bool{}} }

func (p *pacer) mine(ctx context.Context, miner *Miner) error {
	// What a node is about to publish belongs in the first block.
	if p.mined == 0 {
		if err := p.settle(ctx); err != nil {
			return err
		}
	}
	mined, err := miner.addBlocks(ctx, 1)
	if p.mined += mined; err != nil {
		return err
	}
	return p.settle(ctx)
}

// settle waits until the nodes have the best block, and patience ends.
func (p *pacer) settle(ctx context.Context) error {
	height, err := p.network.Height(ctx)
	if err != nil {
		return err
	}
	nodes := slices.DeleteFunc(p.network.live(), func(node *Node) bool { return p.stuck[node] })
	began := time.Now()
	p.patience.begin(began)
	for told := began; ; {
		now := p.poll(ctx, nodes, height)
		behind := slices.ContainsFunc(now, func(p pulse) bool { return p.behind })
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case p.patience.ends(now, time.Now()):
			if p.patience.busy && p.network.Topology.RentBlocks() {
				return outlastLeases(ctx, nodes)
			}
			return nil
		case behind && time.Since(p.patience.arrived) > stuckAfter:
			p.leaveBehind(nodes, now, height)
			return nil
		case behind && time.Since(told) > miningProgress:
			i := slices.IndexFunc(now, func(p pulse) bool { return p.behind })
			p.network.config.Narrator.Step("Waiting for %s, which is at block %d of %d", nodes[i].Name, slices.Min(now[i].heights[:]), height)
			told = time.Now()
		}
		// A node above height has yet to follow a reorg, unless another has mined since.
		if slices.ContainsFunc(now, func(p pulse) bool { return slices.Max(p.heights[:]) > height }) || time.Since(began) > busyAfter {
			if height, err = p.network.Height(ctx); err != nil {
				return err
			}
		}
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
	name            string
	behind, working bool
	activity        uint64
	heights         [2]penalty.Height // the node's and its wallet's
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
			heights := [2]penalty.Height{penalty.Height(info.GetBlockHeight()), penalty.Height(info.GetWalletHeight())}
			pulses[i] = pulse{
				name: node.Name, behind: heights != [2]penalty.Height{height, height}, working: !info.GetIdle(), activity: info.GetActivity(), heights: heights,
			}
		})
	}
	group.Wait()
	return pulses
}

func heightOf(info *controlv1.GetInfoResponse) penalty.Height {
	return penalty.Height(min(info.GetBlockHeight(), info.GetWalletHeight()))
}
