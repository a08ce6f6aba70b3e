package node

import (
	"cmp"
	"slices"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

// keptBlocks is how deep a reorg can be followed.
const keptBlocks = 100

// blockFees are what the newest blocks paid. One empty block says little.
type blockFees [3]block.Traffic

// Blocks are the newest that the node has acted on, oldest first.
func (n *Node) Blocks() []block.ID { return slices.Clone(n.blocks) }

// Height is that of the last block that the node has acted on.
func (n *Node) Height() penalty.Height { return n.env.Height }

// Synced reports whether that is the tip.
func (n *Node) Synced() bool { return n.env.Synced }

// Block handles the next block, or a reorg. Deadlines wait until the node has
// read every block up to the tip, since any of them may show a secret.
func (n *Node) Block(b block.Block) {
	n.activity++
	n.Links.NoteTip(b.Tip)
	n.blocks = slices.DeleteFunc(n.blocks, func(id block.ID) bool { return id.Height >= b.Height })
	n.blocks = append(n.blocks[max(0, len(n.blocks)+1-keptBlocks):], b.ID())
	n.env.Store.Put(step.Blocks.Key(), n.blocks)
	n.env.Height, n.env.Synced = b.Height, false
	if b.Msg == nil {
		n.Links.Rewind()
	} else {
		n.Links.Connect(b.Msg)
		n.noteFees(b.Traffic())
	}
	n.Tip(b.Tip)
}

func (n *Node) noteFees(t block.Traffic) {
	// Our own disputes are no evidence of a market, or their fees would feed on themselves.
	own := n.Links.OwnWeight()
	if t.Weight -= own; t.Weight <= own {
		t = block.Traffic{}
	}
	if fees := (blockFees{n.fees[1], n.fees[2], t}); fees != n.fees {
		n.fees = fees
		n.env.Store.Put(step.BlockFees.Key(), fees)
	}
}

// RecentTraffic is that of the dearest of the last few blocks.
func (n *Node) RecentTraffic() block.Traffic {
	return slices.MaxFunc(n.fees[:], func(a, b block.Traffic) int { return cmp.Compare(a.Rate, b.Rate) })
}

// Tip gives the height of btcd's chain.
func (n *Node) Tip(height penalty.Height) {
	n.Links.NoteTip(height)
	synced := len(n.blocks) != 0 && n.env.Height >= height
	if synced == n.env.Synced {
		return
	}
	if n.env.Synced = synced; synced {
		n.Links.Republish()
		n.Switch.Prune()
		n.Tick()
	}
}

// LostChain says that blocks may be passing unseen. Until the next Block or Tip
// the node locks nothing new, since it could not tell whether an expiry has passed.
func (n *Node) LostChain() { n.env.Synced = false }
