package sweep_test

import (
	"slices"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/claim"
	"github.com/htlc-gp/gpd/chain/sweep"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// btcd lets a replacement evict at most 100 transactions.
func TestUrgentClaimGetsItsCoinBackFromALongChain(t *testing.T) {
	const assured channel.FeeRate = 100 * 250
	for name, trifles := range map[string]int{"90 trifles": 90, "101 trifles": 101} {
		t.Run(name, func(t *testing.T) {
			n := newNode(t, 100_000_000)
			c := n.urgent(12, n.claims(append(slices.Repeat([]int64{600}, trifles), 500_000)...))
			for i := range c {
				c[i] = secondStage(c[i], uint32(i))
			}
			large := c[trifles]
			needs := []claim.Need{{For: []wire.OutPoint{large.Outpoint}, Sat: 30_000, AtStake: penalty.Sat(large.Output.Value)}}
			offer := func(claims []claim.Claim) {
				market := sweep.Market{Height: n.height(), Usual: usualRate, Assured: assured}
				require.NoError(t, n.sweeper.SweepIn(t.Context(), market, []sweep.Group{{Claims: claims, Needs: needs}}))
			}
			offer(c[:trifles])
			for n.height() < large.Deadline-1 {
				n.passOver()
				offer(c)
			}

			pool := must(n.client.Pooled(t.Context()))
			var fee, vsize int64
			for ids := ([]chainhash.Hash{n.spender(large).TxHash()}); len(ids) != 0; ids = pool[ids[0]].Parents {
				fee, vsize = fee+int64(pool[ids[0]].Fee), vsize+pool[ids[0]].VSize
			}
			require.GreaterOrEqual(t, fee/vsize, int64(100), "sat/vB with its ancestors, in the last block before its deadline")
		})
	}
}
