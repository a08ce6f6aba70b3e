package itest

import (
	"fmt"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// reorg replaces the newest blocks with one more than that. The first holds txs,
// and the others nothing.
func (h *harness) reorg(blocks int, txs ...*wire.MsgTx) {
	h.t.Helper()
	h.must(h.Chain().Invalidate(h.ctx, h.height()+1-penalty.Height(blocks)))
	for range blocks {
		_, err := h.Chain().MineOnly(h.ctx, txs...)
		h.must(err)
		txs = nil
	}
	h.mineOnly()
}

// unopened starts alice and bob, and publishes the funding of their channel.
func unopened(t *testing.T, depth int) *harness {
	network := briefLine(t, 2)
	network.Channels, network.Options["confirmations"] = nil, fmt.Sprint(depth)
	h := start(t, network)
	h.must(h.Node("alice").Connect(h.ctx, h.Node("bob")))
	opened, err := h.Node("alice").OpenChannel(h.ctx, &controlv1.OpenChannelRequest{
		PubKey: h.Node("bob").PubKey(), LocalAmountSat: side / 1000, RemoteAmountSat: side / 1000,
	})
	h.must(err)
	h.must(h.WaitPublished(h.ctx, opened.GetFundingTxid()))
	return h
}

func (h *harness) requireNoActiveChannel() {
	h.t.Helper()
	for _, node := range h.Nodes() {
		info, err := node.Info(h.ctx)
		h.must(err)
		require.Zero(h.t, info.GetNumActiveChannels(), node.Name)
	}
}

func TestConfirmationDepthHoldsForOpensAndClaims(t *testing.T) {
	t.Parallel()
	const depth = 6
	h := unopened(t, depth)
	h.must(h.Mine(h.ctx, depth-1))
	h.requireNoActiveChannel()
	h.must(h.Mine(h.ctx, 1))
	h.must(h.WaitRoutable(h.ctx))

	before := h.wealth()
	p, commitment := h.grief()
	h.must(h.Mine(h.ctx, 1))
	h.waitingSpend(outputsOf(commitment, heldDepositSat)...)
	h.must(h.Mine(h.ctx, depth-1))
	h.must(p.is(controlv1.PaymentStatus_PAYMENT_STATUS_IN_FLIGHT)(h.ctx))
	h.must(h.Mine(h.ctx, 1))
	h.wait("alice to be compensated", p.is(griefed))
	h.requireGains(before, bobPays)
}

func TestFundingIsReorgedIntoALaterBlock(t *testing.T) {
	t.Parallel()
	const depth = 3
	for name, blocks := range map[string]int{"before it opens": depth - 1, "once it is open": depth} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			h := unopened(t, depth)
			h.must(h.Mine(h.ctx, blocks))
			h.reorg(blocks)
			h.requireNoActiveChannel()

			confirmed := h.height() + 1
			h.must(h.Mine(h.ctx, depth-1))
			h.requireNoActiveChannel()
			h.must(h.Mine(h.ctx, 1))
			h.must(h.WaitRoutable(h.ctx))
			for _, c := range []*controlv1.Channel{h.channel("alice", "bob"), h.channel("bob", "alice")} {
				require.EqualValues(t, confirmed, c.GetChanId()>>40, "a short channel id begins with its block")
			}
			before := h.wealth()
			h.pay("alice", "bob", heldSat)
			h.requireGains(before, map[string]penalty.Sat{"alice": -heldSat, "bob": heldSat})
		})
	}
}

// rivalCommitments has bob publish while alice is away, and then alice, into a
// mempool that has forgotten his. It gives bob's, and leaves him stopped.
func (h *harness) rivalCommitments(funding wire.OutPoint) (bobs *wire.MsgTx) {
	h.t.Helper()
	bobs = h.forceClose("bob", funding)
	h.must(h.Stop(h.ctx, "bob"))
	h.restartBtcd()
	h.must(h.Start(h.ctx, "alice"))
	h.mineOnly(h.forceClose("alice", funding))
	return bobs
}

func TestFault27ClaimsFollowAReorgToTheOtherCommitment(t *testing.T) {
	t.Parallel()
	h := start(t, briefLine(t, 2))
	before, funding := h.wealth(), h.funding("alice", "bob")
	p := h.hold()
	h.must(h.Stop(h.ctx, "alice"))
	p.settle()
	bobs := h.rivalCommitments(funding)
	h.must(h.Start(h.ctx, "bob"))
	h.wait("alice to read x from bob's claim", p.is(succeeded))
	h.must(h.Mine(h.ctx, 1))

	h.reorg(2, bobs)
	h.requireGains(before, map[string]penalty.Sat{"alice": -heldSat, "bob": heldSat})
	h.requireClosedAs("alice", controlv1.CloseType_CLOSE_TYPE_REMOTE_FORCE, bobs)
	h.requireClosedAs("bob", controlv1.CloseType_CLOSE_TYPE_LOCAL_FORCE, bobs)
}

func TestFault27JusticeFollowsAReorgToARevokedCommitment(t *testing.T) {
	t.Parallel()
	h := start(t, briefLine(t, 2))
	before, funding := h.wealth(), h.funding("alice", "bob")
	restore, err := h.Backup(h.ctx, "bob")
	h.must(err)
	h.pay("bob", "alice", heldSat)
	h.balances()
	h.must(h.Stop(h.ctx, "alice"))
	h.must(restore(h.ctx))
	revoked := h.rivalCommitments(funding)
	h.must(h.Mine(h.ctx, 1))

	h.reorg(2, revoked)
	h.must(h.Start(h.ctx, "bob"))
	h.requireGains(before, map[string]penalty.Sat{"alice": side / 1000, "bob": -side / 1000})
	h.requireClosedAs("alice", controlv1.CloseType_CLOSE_TYPE_BREACH, revoked)
	require.EqualValues(t, side-heldSat*1000, h.ledger("alice").GetJusticeMsat(), "what bob had paid her is no gain")
}
