package itest

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// A neighbour's payment of 100,000 sat lasts 40 blocks, and so takes a deposit of 40%.
const (
	heldSat, heldDepositSat = 100_000, 40_000
	heldBlocks              = 40
)

// briefLine is a line whose forced closes take few blocks.
func briefLine(t testing.TB, nodes int) *topology.Topology {
	network := line(t, nodes)
	network.Options = topology.Options{"toselfdelay": "8"}
	return network
}

func (h *harness) channel(name, peer string) *controlv1.Channel {
	h.t.Helper()
	c, err := h.Node(name).ChannelWith(h.ctx, h.Node(peer))
	h.must(err)
	return c
}

func (h *harness) funding(name, peer string) wire.OutPoint {
	h.t.Helper()
	point, err := wire.NewOutPointFromString(h.channel(name, peer).GetChannelPoint())
	h.must(err)
	return *point
}

func (h *harness) ledger(name string) *controlv1.LedgerResponse {
	h.t.Helper()
	ledger, err := h.Node(name).Ledger(h.ctx, &controlv1.LedgerRequest{TotalsOnly: true})
	h.must(err)
	return ledger
}

// held is a payment of heldSat from alice that bob has yet to release.
type held struct {
	h              *harness
	hash, preimage string
	// expiry is that of the last channel.
	expiry penalty.Height
}

func (h *harness) hold() held {
	h.t.Helper()
	x := sha256.Sum256([]byte(rand.Text()))
	hash := sha256.Sum256(x[:])
	p := held{h, hex.EncodeToString(hash[:]), hex.EncodeToString(x[:]), h.height() + heldBlocks}
	invoice, err := h.Node("bob").AddHoldInvoice(h.ctx, &controlv1.AddHoldInvoiceRequest{AmountMsat: heldSat * 1000, PaymentHash: p.hash})
	h.must(err)
	_, err = h.Node("alice").PayInvoice(h.ctx, &controlv1.PayInvoiceRequest{PaymentRequest: invoice.GetPaymentRequest(), Options: devnet.Unmasked()})
	h.must(err)
	h.wait("bob to hold the payment", func(ctx context.Context) error {
		found, err := h.Node("bob").LookupInvoice(ctx, &controlv1.LookupInvoiceRequest{PaymentHash: p.hash})
		if state := found.GetInvoice().GetState(); err == nil && state != controlv1.InvoiceState_INVOICE_STATE_ACCEPTED {
			return fmt.Errorf("it is in %v", state)
		}
		return err
	})
	h.must(h.Settle(h.ctx))
	return p
}

func (p held) settle() {
	p.h.t.Helper()
	_, err := p.h.Node("bob").SettleInvoice(p.h.ctx, &controlv1.SettleInvoiceRequest{Preimage: p.preimage})
	p.h.must(err)
}

func (p held) is(status controlv1.PaymentStatus) func(context.Context) error {
	return p.h.Node("alice").PaymentIs(p.hash, status)
}

// grief has bob withhold from his neighbour alice until the expiry, and gives
// the commitment that she then publishes.
func (h *harness) grief() (held, *wire.MsgTx) {
	h.t.Helper()
	funding := h.funding("alice", "bob")
	h.must(h.Node("bob").SetMisbehaviour(h.ctx, "withhold"))
	p := h.hold()
	h.must(h.MineAtOnce(h.ctx, heldBlocks))
	return p, h.waitingSpend(funding)
}

// forceClose gives the commitment that a node publishes.
func (h *harness) forceClose(name string, funding wire.OutPoint) *wire.MsgTx {
	h.t.Helper()
	closed, err := h.Node(name).CloseChannel(h.ctx, &controlv1.CloseChannelRequest{ChannelPoint: funding.String(), Force: true})
	h.must(err)
	commitment := h.waitingSpend(funding)
	require.Equal(h.t, closed.GetClosingTxid(), commitment.TxID())
	return commitment
}

// waitingSpend waits for a transaction in the mempool that spends one of points.
func (h *harness) waitingSpend(points ...wire.OutPoint) *wire.MsgTx {
	h.t.Helper()
	return h.dearerSpend(0, points...)
}

// dearerSpend is waitingSpend for one that pays more than fee.
func (h *harness) dearerSpend(fee int64, points ...wire.OutPoint) (found *wire.MsgTx) {
	h.t.Helper()
	h.wait(fmt.Sprintf("a spend of %v that pays over %d sat", points, fee), func(ctx context.Context) error {
		waiting, err := h.Chain().Mempool(ctx)
		if err != nil {
			return err
		}
		for _, found = range waiting {
			if spends(found, points) && h.fee(found) > fee {
				return nil
			}
		}
		return fmt.Errorf("none of %d transactions is one", len(waiting))
	})
	return found
}

func spends(tx *wire.MsgTx, points []wire.OutPoint) bool {
	for _, in := range tx.TxIn {
		for _, point := range points {
			if in.PreviousOutPoint == point {
				return true
			}
		}
	}
	return false
}

// fee reads a transaction's inputs from btcd.
func (h *harness) fee(tx *wire.MsgTx) (fee int64) {
	h.t.Helper()
	for _, in := range tx.TxIn {
		fee += h.outputs(in.PreviousOutPoint.Hash.String())[in.PreviousOutPoint.Index]
	}
	for _, out := range tx.TxOut {
		fee -= out.Value
	}
	return fee
}

// outputsOf finds a transaction's outputs of one value.
func outputsOf(tx *wire.MsgTx, value int64) (points []wire.OutPoint) {
	for i, out := range tx.TxOut {
		if out.Value == value {
			points = append(points, wire.OutPoint{Hash: tx.TxHash(), Index: uint32(i)})
		}
	}
	return points
}

// mineOnly mines a block of just txs, and lets the nodes react.
func (h *harness) mineOnly(txs ...*wire.MsgTx) {
	h.t.Helper()
	_, err := h.Chain().MineOnly(h.ctx, txs...)
	h.must(err)
	h.must(h.Settle(h.ctx))
}

// restartBtcd empties the mempool.
func (h *harness) restartBtcd() {
	h.t.Helper()
	h.must(h.Kill(h.ctx, devnet.Btcd))
	h.must(h.Start(h.ctx, devnet.Btcd))
}

// wealth is each node's wallet and channel balances, at a height.
type wealth struct {
	height penalty.Height
	sat    map[string]penalty.Sat
}

func (h *harness) wealth() wealth {
	h.t.Helper()
	w := wealth{h.height(), map[string]penalty.Sat{}}
	for _, node := range h.Nodes() {
		balance, err := node.Balance(h.ctx)
		h.must(err)
		w.sat[node.Name] = balance.Wallet + balance.Channels.Sat()
	}
	return w
}

// requireGains closes every channel and audits the chain. Each wallet must have
// gained as much as given since before, but for the fees that the blocks show.
func (h *harness) requireGains(before wealth, gains map[string]penalty.Sat) {
	h.t.Helper()
	var fees penalty.Sat
	for _, tx := range h.closeAndAudit().Transactions {
		if tx.Height > before.height {
			fees += tx.Fee
		}
	}
	require.Less(h.t, fees, penalty.Sat(heldDepositSat), "the fees would hide a wrong outcome")
	// An opener pays for the peer's anchor, and each channel rounds to a satoshi.
	const slack = 2 * 331
	for name, now := range h.wealth().sat {
		require.GreaterOrEqual(h.t, now-before.sat[name], gains[name]-fees-slack, name)
		require.LessOrEqual(h.t, now-before.sat[name], gains[name]+slack, name)
	}
}

func (h *harness) requireClosedAs(name string, how controlv1.CloseType, tx *wire.MsgTx) {
	h.t.Helper()
	closed, err := h.Node(name).ClosedChannels(h.ctx, &controlv1.ClosedChannelsRequest{})
	h.must(err)
	require.Len(h.t, closed.GetChannels(), 1)
	require.Equal(h.t, how, closed.GetChannels()[0].GetCloseType())
	require.Equal(h.t, tx.TxID(), closed.GetChannels()[0].GetClosingTxid())
}

// requireNoClose checks that every channel of the topology is still in use.
func (h *harness) requireNoClose() {
	h.t.Helper()
	h.must(h.WaitRoutable(h.ctx))
	var ends uint32
	for _, node := range h.Nodes() {
		info, err := node.Info(h.ctx)
		h.must(err)
		ends += info.GetNumActiveChannels()
	}
	require.EqualValues(h.t, 2*len(h.Topology.Channels), ends)
}
