package regtest

import (
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

func TestFullBlockTakesTheBestRatesAndNoChildWithoutItsParent(t *testing.T) {
	var made uint32
	offer := func(fee int64, parents ...*candidate) *candidate {
		made++
		return &candidate{tx: &wire.MsgTx{LockTime: made}, fee: fee, weight: 1_300_000, parents: parents}
	}
	parent, cheap := offer(2_000_000), offer(1_000_000)
	child, other := offer(9_000_000, parent), offer(3_000_000)
	txs, fees := choose([]*candidate{cheap, child, parent, other})
	require.Len(t, txs, 3, "a block weighs at most 4,000,000")
	require.Equal(t, []*wire.MsgTx{other.tx, parent.tx, child.tx}, txs)
	require.EqualValues(t, 14_000_000, fees)
}
