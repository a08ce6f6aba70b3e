package itest

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// requireRentAgreed checks that no channel keeps a dispute, and that each attempt
// fee and each rent that one end booked as paid, the other booked as received.
func (h *harness) requireRentAgreed() {
	h.t.Helper()
	h.awaitRest()
	// A sum is of what the named node paid on a channel.
	type sum struct{ payer, channel, what string }
	paid, received := map[sum]uint64{}, map[sum]uint64{}
	for _, node := range h.Nodes() {
		channels, err := node.Channels(h.ctx)
		h.must(err)
		for _, c := range channels {
			require.Empty(h.t, c.GetDisputes(), node.Name)
			require.Zero(h.t, c.GetBurnMsat(), node.Name)
			h.t.Logf("%s has %d msat of allowance left for %s", node.Name, c.GetAllowanceMsat(), h.NameOf(c.GetRemotePubkey()))
		}
		ledger, err := node.FullLedger(h.ctx)
		h.must(err)
		for _, e := range ledger.GetEntries() {
			switch e.GetKind() {
			case controlv1.EntryKind_ENTRY_KIND_ATTEMPT_FEE_PAID:
				paid[sum{node.Name, e.GetChannelPoint(), "attempt fees"}] += e.GetAmountMsat()
			case controlv1.EntryKind_ENTRY_KIND_ATTEMPT_FEE_RECEIVED:
				received[sum{h.NameOf(e.GetPeer()), e.GetChannelPoint(), "attempt fees"}] += e.GetAmountMsat()
			case controlv1.EntryKind_ENTRY_KIND_RENT_PAID:
				paid[sum{node.Name, e.GetChannelPoint(), "rent"}] += e.GetAmountMsat()
			case controlv1.EntryKind_ENTRY_KIND_RENT_RECEIVED:
				received[sum{h.NameOf(e.GetPeer()), e.GetChannelPoint(), "rent"}] += e.GetAmountMsat()
			}
		}
		h.t.Logf("%s paid %d msat of attempt fees and %d of rent", node.Name, ledger.GetAttemptFeesPaidMsat(), ledger.GetRentPaidMsat())
	}
	require.NotEmpty(h.t, paid)
	require.Equal(h.t, paid, received)
}

func TestRentNetwork(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	require.Contains(t, h.run("gpnet", "up", "--protocol", "htlc-gp-rent", "--rent", "4e-7"), "htlc-gp-rent, gamma 0.00001, rent 0.0000004")
	h.attach()

	h.chapter("it resumes with its rent, and no other", func(h *harness) {
		h.run("gpnet", "stop", "bob")
		require.Contains(h.t, h.refused("gpnet", "up", "--rent", "2e-7"), "rent 0.0000004, not 0.0000002")
		require.Contains(h.t, h.refused("gpnet", "up", "--rentblocks=false"), "rentblocks true, not false")
		h.run("gpnet", "up", "--rent", "0.0000004")
		require.Equal(h.t, "0.00001 0.0000004 true", h.as("bob").json("getinfo").row("gamma", "rent", "rent_blocks"))
		require.Equal(h.t, "0.0000004 true", h.reply(h.run("gpnet", "status", "--json")).row("rent", "rent_blocks"))
	})

	h.chapter("honest traffic pays no rent while blocks arrive", func(h *harness) {
		const blocks = 20
		sending, stop := context.WithCancel(h.ctx)
		defer stop()
		var report strings.Builder
		traffic := h.command("gpnet", "traffic", "--json", "--seconds", "600", "--concurrency", "8")
		traffic.Stdout = &report
		h.must(traffic.Start())
		context.AfterFunc(sending, func() { _ = traffic.Cancel() }) // it may have ended
		h.wait("the traffic to begin", func(context.Context) error {
			if h.ledger("alice").GetPaymentsSentMsat() == 0 {
				return errors.New("alice has paid nothing")
			}
			return nil
		})
		h.run("gpnet", "mine", strconv.Itoa(blocks))
		stop()
		_ = traffic.Wait() // it was interrupted, and reports all the same

		r := h.reply(report.String())
		require.Equal(h.t, "0 0 0", r.row("failed", "griefed", "rent_msat"), report.String())
		require.Greater(h.t, r.num("succeeded"), int64(blocks))
		require.Positive(h.t, r.num("attempt_fees_msat"))
		h.requireRentAgreed()
		for _, node := range h.Nodes() {
			require.Zero(h.t, h.ledger(node.Name).GetRentPaidMsat(), node.Name)
			// A claim that a payer waived would have cost it some of its 100 sat.
			channels, err := node.Channels(h.ctx)
			h.must(err)
			for _, c := range channels {
				require.GreaterOrEqual(h.t, c.GetAllowanceMsat(), uint64(100_000), node.Name)
			}
		}
	})
}

func TestAuditFindsTheBurnOutputInTheBlocks(t *testing.T) {
	t.Parallel()
	network := withRent(briefLine(t, 2))
	network.Rent = new(penalty.Rho(5_000))
	h := start(t, network)
	h.must(h.Node("bob").SetMisbehaviour(h.ctx, "no-answer"))
	_, err := h.Node("alice").Send(h.ctx, h.Node("bob"), 1_000_000_000, devnet.Unmasked())
	h.must(err)
	h.wait("the lease", func(ctx context.Context) error {
		if h.Node("bob").HasNoLeases(ctx) == nil {
			return errors.New("bob has none")
		}
		return nil
	})
	h.must(h.Settle(h.ctx))
	stake := penalty.MSat(h.channel("alice", "bob").GetLeases()[0].GetStakeMsat())

	commitment := h.forceClose("alice", h.funding("alice", "bob"))
	h.must(h.Mine(h.ctx, 1))
	audit := h.closeAndAudit()
	// The payer stakes once, and the payee twice.
	burned := (3 * stake).Sat()
	require.Equal(t, []devnet.Burn{{Outpoint: outputsOf(commitment, int64(burned))[0].String(), Value: burned, Proven: true}}, audit.Burns)
	require.Equal(t, burned, audit.Burned)
}
