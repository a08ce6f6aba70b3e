package itest

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestMineLeavesCheapTransactionsOut(t *testing.T) {
	t.Parallel()
	h := start(t, briefLine(t, 2))
	before := h.height()
	for _, rate := range []string{"-1", "2.5", "10001", "20sat", ""} {
		require.Contains(t, h.refused("gpnet", "mine", "--min-feerate", rate), "a whole number of sat/vB from 0 to 10000")
	}
	require.Equal(t, before, h.height())

	send := func(name, rate string) string {
		node := h.as(name)
		return node.json("sendcoins", node.json("newaddress").row("address"), "1m", "--sat_per_vbyte", rate).row("txid")
	}
	cheap := send("alice", "19")
	send("bob", "20")
	require.Contains(t, h.run("gpnet", "mine", "2", "--min-feerate", "20"), "left out 1 transaction that pays less than 20 sat/vB")
	waiting, err := h.Chain().Mempool(h.ctx)
	h.must(err)
	require.Len(t, waiting, 1)
	require.Equal(t, cheap, waiting[0].TxID())

	require.EqualValues(t, 1, h.reply(h.run("gpnet", "mine", "--at-once", "--min-feerate", "20", "--json")).num("left_out"))
	require.Zero(t, h.reply(h.run("gpnet", "mine", "--json")).num("left_out"))
	waiting, err = h.Chain().Mempool(h.ctx)
	h.must(err)
	require.Empty(t, waiting)
}
