package devnet

import (
	"slices"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// Spare coins pay for anchors, second-stage transactions and further channels.
	spareCoins             = 5
	spareCoin  penalty.Sat = 20_000_000
	// feeMargin is added to the coin that funds one side of a channel.
	feeMargin penalty.Sat = 100_000

	// fullReserve covers what a wallet keeps to enforce a full channel at 100 sat/vB:
	// the commitment, and the claims of each lock.
	fullReserve penalty.Sat = 3_000_000 + channel.MaxLocks*50_000
	// A wallet keeps no more than is at stake. That is a channel's contracts, and
	// the payments and deposits that wait for them upstream.
	stakePerCapacity = 3
)

// startingCoins gives a node a coin for each of its channels, so that all can open
// in one block, and spare ones. Of those, one is left when every channel is full.
func startingCoins(t *topology.Topology, name string) []penalty.Sat {
	var funding []penalty.Sat
	var reserve penalty.Sat
	for _, c := range t.Channels {
		side := slices.Index(c.Nodes[:], name)
		if side < 0 {
			continue
		}
		reserve += min(fullReserve, stakePerCapacity*c.Capacity())
		if c.Balances[side] > 0 {
			funding = append(funding, c.Balances[side]+feeMargin)
		}
	}
	spare := max(spareCoins, 1+int((reserve+spareCoin-1)/spareCoin))
	return append(slices.Repeat([]penalty.Sat{spareCoin}, spare), funding...)
}
