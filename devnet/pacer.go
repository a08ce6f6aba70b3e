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

const (
	// A node that takes in no block for stuckAfter is left behind.
	stuckAfter = 10 * time.Second
	// Nodes that are not quiet after busyAfter have traffic. From then on, and
	// until they are quiet again, they get only busyGrace for each block.
	busyAfter = 2 * time.Second
	busyGrace = 20 * time.Millisecond
)

// pacer remembers who did not keep up, so that they do not hold up every block.
type pacer struct {
	network *Network
	stuck   map[*Node]bool
	busy    bool
	mined   int
}

func (n *Network) newPacer() *pacer { return &pacer{network: n, stuck: map[*Node]bool{}} }

func (p *pacer) mine(ctx context.Context) error {
	// What a node is about to publish belongs in the first block.
	if p.mined == 0 {
		if err := p.settle(ctx); err != nil {
			return err
		}
	}
	mined, err := p.network.addBlocks(ctx, 1)
	if p.mined += mined; err != nil {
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
	began := time.Now()
	for moved, told := began, began; ; {
		now := p.poll(ctx, nodes, height)
		if !slices.EqualFunc(now, last, func(a, b pulse) bool { return a.heights == b.heights }) && last != nil {
			moved = time.Now()
		}
		behind := slices.ContainsFunc(now, func(p pulse) bool { return p.behind })
		working := slices.ContainsFunc(now, func(p pulse) bool { return p.working })
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case !behind && !working && slices.Equal(now, last):
			p.busy = false
			return nil
		case !behind && time.Since(moved) > patience && last != nil:
			p.busy = true
			return nil
		case behind && time.Since(moved) > stuckAfter:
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
				behind: heights != [2]penalty.Height{height, height}, working: !info.GetIdle(), activity: info.GetActivity(), heights: heights,
			}
		})
	}
	group.Wait()
	return pulses
}

func heightOf(info *controlv1.GetInfoResponse) penalty.Height {
	return penalty.Height(min(info.GetBlockHeight(), info.GetWalletHeight()))
}
