package itest

import (
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

func TestFault12ForwarderThatWasDownReadsThePreimageFromOldBlocks(t *testing.T) {
	t.Parallel()
	h := start(t, briefLine(t, 3))
	before, funding := h.wealth(), h.funding("charlie", "bob")
	p := h.hold()
	h.must(h.Kill(h.ctx, "charlie"))
	p.settle()
	commitment := h.forceClose("bob", funding)
	h.must(h.Mine(h.ctx, 1))
	h.waitingSpend(outputsOf(commitment, heldSat)...)
	// Past the outgoing expiry, and short of the incoming one.
	h.must(h.MineAtOnce(h.ctx, heldBlocks+10))
	h.must(h.Stop(h.ctx, "bob"))

	h.must(h.Start(h.ctx, "charlie"))
	h.wait("charlie to settle upstream", p.is(succeeded))
	require.EqualValues(t, side-heldSat*1000-1_100, h.channel("alice", "charlie").GetLocalBalanceMsat())
	h.must(h.Start(h.ctx, "bob"))
	h.requireGains(before, map[string]penalty.Sat{"alice": -heldSat - 1, "charlie": 1, "bob": heldSat})
}

func TestFault25ClaimsAreSentAgainAfterBtcdRestarts(t *testing.T) {
	t.Parallel()
	h := start(t, briefLine(t, 2))
	before, funding := h.wealth(), h.funding("alice", "bob")
	p, commitment := h.grief()

	h.restartBtcd()
	require.Equal(t, commitment.TxID(), h.waitingSpend(funding).TxID())
	h.must(h.Mine(h.ctx, 1))
	deposit := outputsOf(commitment, heldDepositSat)
	h.waitingSpend(deposit...)

	h.restartBtcd()
	h.waitingSpend(deposit...)
	h.must(h.MineUntil(h.ctx, "alice to be compensated", 3, p.is(griefed)))
	h.requireGains(before, bobPays)
}

func TestFault28PaymentsFollowAHundredBlocksAtOnce(t *testing.T) {
	t.Parallel()
	h := start(t, line(t, 3))
	for range 3 {
		h.must(h.MineAtOnce(h.ctx, 100))
		route := h.pay("alice", "bob", heldSat).GetRoute()
		require.InDelta(t, float64(h.height()), float64(route.GetHeight()), 2, "the sender's height is stale")
		h.balances()
	}
	h.requireNoClose()
}

func TestFault28HundredBlocksAtOncePassTwoExpiries(t *testing.T) {
	t.Parallel()
	h := start(t, briefLine(t, 4))
	before := h.wealth()
	hash := h.lockExample()

	h.must(h.MineAtOnce(h.ctx, 100))
	h.must(h.MineUntil(h.ctx, "alice to be compensated", 10, h.Node("alice").PaymentIs(hash, griefed)))
	require.EqualValues(t, side+120_002_640, h.channel("alice", "dave").GetLocalBalanceMsat())
	h.requireGains(before, map[string]penalty.Sat{"alice": 120_002, "dave": 80_000, "charlie": 40_000, "bob": -240_003})
}

func TestFault09OldDatabaseNeverPublishesAndSweepsThePeersClose(t *testing.T) {
	t.Parallel()
	h := start(t, briefLine(t, 2))
	before, funding := h.wealth(), h.funding("alice", "bob")
	restore, err := h.Backup(h.ctx, "bob")
	h.must(err)
	h.pay("alice", "bob", heldSat)
	h.balances()

	h.must(restore(h.ctx))
	commitment := h.waitingSpend(funding)
	_, err = h.Node("bob").CloseChannel(h.ctx, &controlv1.CloseChannelRequest{ChannelPoint: funding.String(), Force: true})
	require.ErrorContains(t, err, "database is old")
	// What he has learned outlasts a restart.
	h.must(h.Stop(h.ctx, "alice", "bob"))
	h.must(h.Start(h.ctx, "bob"))
	_, err = h.Node("bob").CloseChannel(h.ctx, &controlv1.CloseChannelRequest{ChannelPoint: funding.String(), Force: true})
	require.ErrorContains(t, err, "database is old")

	h.must(h.Start(h.ctx, "alice"))
	h.requireGains(before, map[string]penalty.Sat{"alice": -heldSat, "bob": heldSat})
	h.requireClosedAs("alice", controlv1.CloseType_CLOSE_TYPE_LOCAL_FORCE, commitment)
}

func TestHonestNodesCancelAHeldPaymentAfterAHundredBlocksAtOnce(t *testing.T) {
	t.Parallel()
	h := start(t, briefLine(t, 4))
	before := h.balances()
	// Nodes may keep up with the blocks. Those that are paused meanwhile cannot.
	for _, paused := range [][]*devnet.Node{nil, h.Nodes()} {
		signal := func(s syscall.Signal) {
			for _, node := range paused {
				pid := h.PID(node.Name)
				require.Positive(t, pid)
				h.must(syscall.Kill(pid, s))
			}
		}
		p := h.hold()
		signal(syscall.SIGSTOP)
		_, stderr, err := output(h.command("gpnet", "mine", "100", "--at-once"))
		signal(syscall.SIGCONT)
		require.NoError(t, err, stderr)
		// A close that a node has put off would show in these.
		h.run("gpnet", "mine", "6")
		require.Equal(t, before, h.balances(), "with %d nodes paused", len(paused))
		h.must(p.is(controlv1.PaymentStatus_PAYMENT_STATUS_FAILED)(h.ctx))
		h.requireNoClose()
	}
}
