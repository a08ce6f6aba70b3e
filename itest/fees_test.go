package itest

import (
	"context"
	"fmt"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const anchorSat = 330

var bobPays = map[string]penalty.Sat{"alice": heldDepositSat, "bob": -heldDepositSat}

// passOver mines blocks that leave out the spend of points. After each, the
// spend must be replaced by one that pays more. It gives the last.
func (h *harness) passOver(blocks int, points []wire.OutPoint) (tx *wire.MsgTx) {
	h.t.Helper()
	var fee int64
	for range blocks {
		h.mineOnly()
		tx = h.dearerSpend(fee, points...)
		fee = h.fee(tx)
		h.t.Logf("block %d: %s pays %d sat", h.height(), tx.TxID(), fee)
	}
	return tx
}

func TestFault24FeesRiseWhileBlocksLeaveAClaimOut(t *testing.T) {
	t.Parallel()
	h := start(t, briefLine(t, 2))
	before := h.wealth()
	p, commitment := h.grief()
	h.must(h.Stop(h.ctx, "bob")) // so that every spend is alice's

	child := h.passOver(3, outputsOf(commitment, anchorSat))
	require.Greater(t, h.fee(child), h.fee(commitment))
	h.mineOnly(commitment, child)

	deposit := outputsOf(commitment, heldDepositSat)
	first := h.fee(h.waitingSpend(deposit...))
	claim := h.passOver(3, deposit)
	require.Greater(t, h.fee(claim), 2*first)

	h.must(h.MineUntil(h.ctx, "alice to be compensated", 3, p.is(griefed)))
	h.must(h.Start(h.ctx, "bob"))
	h.requireGains(before, bobPays)
}

func TestCommitmentFeeFollowsTheOpenersRate(t *testing.T) {
	t.Parallel()
	h := start(t, briefLine(t, 2))
	before, funding := h.wealth(), h.funding("alice", "bob")
	for name, rate := range map[string]uint64{"alice": 20, "bob": 5} {
		_, err := h.Node(name).SetFeeRate(h.ctx, &controlv1.SetFeeRateRequest{SatPerVbyte: rate})
		h.must(err)
	}
	// BOLT 3: a commitment with anchors and no contract weighs 1124.
	const fee = 1124 * 20 / 4
	for _, ends := range [][2]string{{"alice", "bob"}, {"bob", "alice"}} {
		h.wait("the new fee to be signed", func(context.Context) error {
			if got := h.channel(ends[0], ends[1]).GetCommitFeeSat(); got != fee+2*anchorSat {
				return fmt.Errorf("%s has %d sat", ends[0], got)
			}
			return nil
		})
	}
	h.pay("alice", "bob", heldSat)
	h.balances()

	commitment := h.forceClose("bob", funding)
	require.EqualValues(t, fee, h.fee(commitment))
	require.Len(t, outputsOf(commitment, side/1000+heldSat), 1, "the opener alone pays")
	h.must(h.Mine(h.ctx, 1))
	h.requireGains(before, map[string]penalty.Sat{"alice": -heldSat, "bob": heldSat})
}

func TestFault26ReserveIsKeptAndPaysForAClose(t *testing.T) {
	t.Parallel()
	h := start(t, briefLine(t, 2))
	alice := h.Node("alice")
	address, err := h.Node("bob").NewAddress(h.ctx, &controlv1.NewAddressRequest{})
	h.must(err)
	_, err = alice.SendCoins(h.ctx, &controlv1.SendCoinsRequest{Address: address.GetAddress(), SendAll: true})
	h.must(err)
	h.must(h.Mine(h.ctx, 1))
	wallet, err := alice.WalletBalance(h.ctx, &controlv1.WalletBalanceRequest{})
	h.must(err)
	require.EqualValues(t, 10_000, wallet.GetReservedBalanceAnchorChan())
	require.EqualValues(t, 10_000, wallet.GetConfirmedBalance())

	_, err = alice.SendCoins(h.ctx, &controlv1.SendCoinsRequest{Address: address.GetAddress(), AmountSat: 1_000})
	require.ErrorContains(t, err, "must keep 10000 sat")
	// These coins would cover the open, were it not for the reserve.
	_, err = h.Fund(h.ctx, "alice", 100_000)
	h.must(err)
	_, err = alice.OpenChannel(h.ctx, &controlv1.OpenChannelRequest{PubKey: h.Node("bob").PubKey(), LocalAmountSat: 95_000})
	require.ErrorContains(t, err, "must keep 20000 sat")
	_, err = alice.SendCoins(h.ctx, &controlv1.SendCoinsRequest{Address: address.GetAddress(), SendAll: true})
	h.must(err)
	h.must(h.Mine(h.ctx, 1))

	// The anchor and the second stage can be paid for only from the reserve.
	before := h.wealth()
	p, commitment := h.grief()
	h.mineOnly(commitment, h.passOver(1, outputsOf(commitment, anchorSat)))
	h.must(h.MineUntil(h.ctx, "alice to be compensated", 3, p.is(griefed)))
	h.requireGains(before, bobPays)
}
