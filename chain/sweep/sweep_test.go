package sweep_test

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/claim"
	"github.com/htlc-gp/gpd/chain/sweep"
	"github.com/htlc-gp/gpd/penalty"
)

func TestBatching(t *testing.T) {
	n := newNode(t, 50_000, 50_000)
	c := n.claims(slices.Repeat([]int64{10_000}, 9)...)
	height := n.height()
	c[1].LockTime = uint32(height)
	c[2].Contested = true
	c[3], c[4], c[5] = secondStage(c[3], 0), secondStage(c[4], 0), secondStage(c[5], uint32(height))
	c[6].Sequence, c[6].NotBefore = 2, height+1
	c[7].LockTime = uint32(height + 1)
	n.sweep(c[:8], c[8:])

	require.Len(t, n.mempool(), 5)
	require.Equal(t, n.spender(c[0]), n.spender(c[1]))
	require.Equal(t, n.spender(c[3]), n.spender(c[4]))
	require.Nil(t, n.spender(c[6]))
	require.Nil(t, n.spender(c[7]))
	for _, tx := range n.mempool() {
		require.InDelta(t, 2.05, n.rate(tx), 0.06)
	}

	before := n.mempool()
	n.sweep(c[:8], c[8:])
	require.ElementsMatch(t, before, n.mempool(), "a second call changes nothing")
	n.confirm(100_000 + 4*10_000)
	n.sweep(c[6:8])
	require.Len(t, n.spender(c[6]).TxIn, 2)
}

func TestLargeBatchesStayStandard(t *testing.T) {
	n := newNode(t)
	c := n.claims(slices.Repeat([]int64{1000}, 1600)...) // over 400,000 weight units
	n.sweep(c)
	require.Len(t, n.mempool(), 3, "at most 200,000 each")
	n.confirm(1600 * 1000)
}

func TestFault23ConflictRebuildsEveryBatch(t *testing.T) {
	n := newNode(t, 50_000)
	c := n.urgent(20, n.claims(10_000, 10_000, 10_000, 10_000))
	theirs := spendOf(500, []claim.Claim{c[0], c[2]})
	c[2], c[3] = secondStage(c[2], 0), secondStage(c[3], 0)
	n.sweep(c)
	require.Len(t, n.mempool(), 2)

	n.passOver(theirs)
	require.Empty(t, n.mempool())
	n.sweep([]claim.Claim{c[1], c[3]})
	require.NotNil(t, n.spender(c[1]))
	require.NotNil(t, n.spender(c[3]), "the wallet's only coin is free again")
	n.confirm(50_000 + 10_000)
}

func TestFault24FeeRisesTowardDeadline(t *testing.T) {
	n := newNode(t)
	c := n.urgent(12, n.claims(100_000, 100_000, 100_000))
	n.sweep(c)
	last := n.spender(c[0])
	script := last.TxOut[0].PkScript
	require.InDelta(t, 2.05, n.rate(last), 0.06)

	for n.height() < c[0].Deadline-1 {
		switch c[0].Deadline - n.height() {
		case 9:
			n.restart()
			n.sweep(c)
			require.Equal(t, last, n.spender(c[0]), "a restart alone costs nothing")
			n.passOver()
		case 6: // the peer takes one, which regroups the others
			n.passOver(spendOf(500, c[2:]))
			c = c[:2]
		default:
			n.passOver()
		}
		n.sweep(c)
		next := n.spender(c[0])
		require.Greater(t, n.rate(next), n.rate(last)+0.9)
		require.Equal(t, script, next.TxOut[0].PkScript)
		last = next
	}
	require.InDelta(t, 99_900, n.fee(last), 100, "the last block is offered the budget, half of the stake")

	n.passOver()
	n.sweep(c)
	require.Equal(t, last, n.spender(c[0]), "and never more")
	n.confirm(200_000)
}

func TestNoDeadlineStaysCheap(t *testing.T) {
	n := newNode(t)
	c := n.claims(10_000_000)
	for range 12 {
		n.sweep(c)
		n.passOver()
	}
	require.InDelta(t, 7.5, n.rate(n.spender(c[0])), 0.7)
}

func TestFault25EvictedClaimIsSentAgain(t *testing.T) {
	n := newNode(t)
	all := n.claims(100_000, 100_000, 100_000)
	c, peerCoin := n.urgent(20, all[:2]), all[2]
	n.sweep(c)

	// The peer replaces our batch, and then its own transaction with one that
	// leaves our output alone.
	hold := spendOf(5_000, []claim.Claim{c[0], peerCoin})
	require.NoError(t, n.btcd.Publish(t.Context(), hold))
	n.sweep(c)
	require.Equal(t, hold.TxHash(), n.spender(c[0]).TxHash())
	require.NotNil(t, n.spender(c[1]), "the held claim does not hold up the other")

	require.NoError(t, n.btcd.Publish(t.Context(), spendOf(6_000, all[2:])))
	require.Nil(t, n.spender(c[0]))
	n.sweep(c)
	require.NotNil(t, n.spender(c[0]))

	n.btcd.Restart()
	n.sweep(c)
	n.confirm(200_000)
}

func TestPeerIsOutbidInTheEnd(t *testing.T) {
	n := newNode(t)
	c := n.urgent(8, n.claims(100_000))
	theirs := spendOf(5_000, c)
	require.NoError(t, n.btcd.Publish(t.Context(), theirs))
	for n.sweep(c); n.spender(c[0]).TxHash() == theirs.TxHash(); n.sweep(c) {
		n.passOver()
		require.Less(t, n.height(), c[0].Deadline)
	}
	n.confirm(100_000)
}

func TestFault28StaleHeightIsNotActedOn(t *testing.T) {
	n := newNode(t)
	c := n.urgent(50, n.claims(1_000_000))
	stale := n.height()
	n.btcd.MustMine(100)
	require.NoError(t, n.sweeper.Sweep(t.Context(), stale, usualRate, []sweep.Group{{Claims: c}}))
	require.Empty(t, n.mempool())

	n.sweep(c)
	require.InDelta(t, 16.3, n.rate(n.spender(c[0])), 0.4, "overdue, but not yet passed over")
}

func TestBadClaimsAreIsolated(t *testing.T) {
	n := newNode(t)
	c := n.claims(slices.Repeat([]int64{10_000}, 7)...)
	c[1].Witness = func(*wire.MsgTx, int, *txscript.TxSigHashes) (wire.TxWitness, error) {
		return wire.TxWitness{nil, witnessScript}, nil
	}
	c[3].Witness = func(*wire.MsgTx, int, *txscript.TxSigHashes) (wire.TxWitness, error) {
		return nil, errors.New("no key")
	}
	c[6].Outpoint.Index = 99
	n.sweep(c)
	n.sweep(c)
	require.Equal(t, 3, strings.Count(n.log.String(), "btcd refused a claim"))
	n.confirm(4 * 10_000)
}

func TestReorgBringsAClaimBack(t *testing.T) {
	n := newNode(t, 50_000)
	c := n.urgent(20, n.claims(10_000))
	theirs := spendOf(0, c) // free, so any fee outbids it once it is reorged out
	c[0] = secondStage(c[0], 0)
	n.sweep(c)
	n.passOver(theirs)
	n.sweep()
	require.NoError(t, n.wallet.Sync(t.Context()))

	require.NoError(t, n.btcd.Invalidate(t.Context(), n.height()))
	n.sweep(c)
	require.Equal(t, c[0].Paired, n.spender(c[0]).TxOut[0])
	n.confirm(50_000)
}

func TestOneCoinPaysForTwoChannels(t *testing.T) {
	n := newNode(t, 100_000)
	c := n.claims(50_000, 50_000)
	later, sooner := n.urgent(30, c[:1]), n.urgent(10, c[1:])
	later[0], sooner[0] = secondStage(later[0], 0), secondStage(sooner[0], 0)

	var together float64
	var first *wire.MsgTx
	for block := range 4 {
		if block == 2 {
			n.restart()
			n.sweep(later, sooner)
		}
		n.passOver()
		n.sweep(later, sooner)
		parent, child := n.spender(sooner[0]), n.spender(later[0])
		require.Equal(t, parent.TxHash(), child.TxIn[1].PreviousOutPoint.Hash)
		// The two are as large, and the child pays for raising both.
		first = cmp.Or(first, parent)
		require.Equal(t, first, parent)
		require.Greater(t, (n.rate(parent)+n.rate(child))/2, together+0.9)
		together = (n.rate(parent) + n.rate(child)) / 2
	}
	n.confirm(100_000)
}

func TestEmptyWalletIsReported(t *testing.T) {
	n := newNode(t)
	c := n.urgent(10, n.claims(50_000))
	c[0] = secondStage(c[0], 0)
	n.sweep(c)
	require.Empty(t, n.mempool())
	require.Contains(t, n.log.String(), "the wallet has too few coins")
}

func TestLoneAnchor(t *testing.T) {
	n := newNode(t, 50_000)
	c := n.claims(330)
	n.sweep(c)
	require.Less(t, n.fee(n.spender(c[0])), int64(330))
	n.confirm(50_330)
}

// anchorOf claims the anchor of a commitment that spends funding.
func (n *node) anchorOf(funding []claim.Claim, fee int64) []claim.Claim {
	commitment := spendOf(fee, funding, wire.NewTxOut(330, claimScript))
	c := n.urgent(20, []claim.Claim{claimOn(commitment, 0)})
	c[0].Parent, c[0].ParentFee, c[0].AtStake = commitment, penalty.Sat(fee), 100_000
	return c
}

func TestCommitmentIsBumpedOnlyWhenItMustBe(t *testing.T) {
	n := newNode(t, 200_000, 200_000)
	funding := n.claims(1_000_000, 1_000_000)
	fair, cheap := n.anchorOf(funding[:1], 340), n.anchorOf(funding[1:], 170)
	n.sweep(fair, cheap)
	n.sweep(fair, cheap)
	require.NotNil(t, n.spender(funding[0]))
	require.Nil(t, n.spender(fair[0]))
	require.InDelta(t, 2.05, n.rate(cheap[0].Parent, n.spender(cheap[0])), 0.06)

	rate := n.rate(fair[0].Parent)
	for block := range 3 {
		switch block {
		case 1:
			n.btcd.Restart()
		case 2:
			n.restart()
			n.sweep(fair, cheap)
		}
		n.passOver()
		n.sweep(fair, cheap)
		next := n.rate(fair[0].Parent, n.spender(fair[0]))
		require.Greater(t, next, rate)
		rate = next
	}
	n.confirm(400_660)
}

func TestPeersCommitmentWins(t *testing.T) {
	n := newNode(t, 200_000)
	funding := n.claims(1_000_000)
	ours := n.anchorOf(funding, 170)
	n.sweep(ours)
	require.NotNil(t, n.spender(ours[0]))

	theirs := spendOf(5_000, funding)
	require.NoError(t, n.btcd.Publish(t.Context(), theirs))
	n.sweep(ours)
	require.Len(t, n.mempool(), 1)
	require.NotContains(t, n.log.String(), "WARN")
	require.EqualValues(t, 200_000, must(n.wallet.Balance()).Confirmed, "the child's coin is free again")
}

func TestFault13PeersCheapCommitmentIsBumped(t *testing.T) {
	n := newNode(t, 200_000)
	funding := n.claims(1_000_000)
	ours, theirs := n.anchorOf(funding, 170), n.anchorOf(funding, 171)
	signed := theirs[0].Parent.Copy()
	theirs[0].Theirs, theirs[0].Parent.TxIn[0].Witness = true, nil
	require.NoError(t, n.btcd.Publish(t.Context(), signed))

	n.sweep(slices.Concat(ours, theirs))
	require.Nil(t, n.spender(ours[0]))
	require.InDelta(t, 2.05, n.rate(signed, n.spender(theirs[0])), 0.06)
}

func TestPoorWalletSavesWhatMattersMost(t *testing.T) {
	n := newNode(t, 1_000) // enough for a few of the 41
	c := n.urgent(10, n.claims(append(slices.Repeat([]int64{1000}, 40), 500_000)...))
	for i := range c {
		c[i] = secondStage(c[i], 0)
	}
	n.sweep(c)
	require.NotNil(t, n.spender(c[40]))
	require.Nil(t, n.spender(c[39]))
}
