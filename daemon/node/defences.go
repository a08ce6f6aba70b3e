package node

import (
	"cmp"

	"github.com/htlc-gp/gpd/penalty"
)

// Upfront is the upfront fee in force, which is zero in a protocol without one.
func (n *Node) Upfront() penalty.Upfront {
	if !n.cfg.Channels.Protocol.Upfront() {
		return 0
	}
	return n.cfg.Upfront
}

// Zeta is ζ and k, which are zero in a protocol without them.
func (n *Node) Zeta() penalty.Zeta {
	if !n.cfg.Channels.Protocol.Capped() {
		return penalty.Zeta{}
	}
	return cmp.Or(n.cfg.Zeta, penalty.DefaultZeta())
}
