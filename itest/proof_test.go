package itest

import (
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// side is what each node starts with in each channel, in msat.
const side = 10_000_000_000

// workedExample is the protocol's table for 100,000 sat with ψ = 0.
var workedExample = []struct {
	payer, payee    string
	amount, deposit uint64
	blocks          uint32
}{
	{"alice", "dave", 100_002_200, 120_002_640, 120},
	{"dave", "charlie", 100_001_100, 200_003_520, 80},
	{"charlie", "bob", 100_000_000, 240_003_520, 40},
}

// lockExample has bob withhold the example's payment, and gives its hash.
func (h *harness) lockExample() string {
	h.t.Helper()
	h.must(h.Node("bob").SetMisbehaviour(h.ctx, "withhold"))
	hash, err := h.Node("alice").Send(h.ctx, h.Node("bob"), 100_000_000, devnet.Unmasked())
	h.must(err)
	h.wait("the payment to reach bob", h.Node("bob").HasContracts(2))
	h.must(h.Settle(h.ctx))
	return hash
}

// requireExampleLocked checks both contracts of each channel, as both its sides see them.
func (h *harness) requireExampleLocked(sentAt penalty.Height) {
	h.t.Helper()
	for _, row := range workedExample {
		for _, ends := range [][2]string{{row.payer, row.payee}, {row.payee, row.payer}} {
			c, err := h.Node(ends[0]).ChannelWith(h.ctx, h.Node(ends[1]))
			h.must(err)
			locked := map[controlv1.ContractKind]uint64{}
			for _, contract := range c.GetContracts() {
				locked[contract.GetKind()] += contract.GetAmountMsat()
				require.Equal(h.t, uint32(sentAt)+row.blocks, contract.GetExpiry(), ends)
			}
			require.Equal(h.t, map[controlv1.ContractKind]uint64{
				controlv1.ContractKind_CONTRACT_KIND_PAYMENT:      row.amount,
				controlv1.ContractKind_CONTRACT_KIND_CANCELLATION: row.deposit,
			}, locked, ends)
		}
	}
}

func (h *harness) height() penalty.Height {
	h.t.Helper()
	height, err := h.Height(h.ctx)
	h.must(err)
	return height
}

// outputs reads a transaction's amounts from btcd.
func (h *harness) outputs(txid string) (values []int64) {
	h.t.Helper()
	hash, err := chainhash.NewHashFromStr(txid)
	h.must(err)
	tx, err := h.Chain().Transaction(h.ctx, *hash)
	h.must(err)
	for _, out := range tx.TxOut {
		values = append(values, out.Value)
	}
	return values
}

func TestGrieferPaysTheWorkedExample(t *testing.T) {
	t.Parallel()
	h := start(t, nil)
	wallets := map[string]penalty.Sat{}
	for _, node := range h.Nodes() {
		balance, err := node.Balance(h.ctx)
		h.must(err)
		wallets[node.Name] = balance.Wallet + balance.Channels.Sat()
	}
	sentAt := h.height()
	hash := h.lockExample()
	h.requireExampleLocked(sentAt)

	h.must(h.MineUntil(h.ctx, "alice to be compensated", 79, h.Node("alice").PaymentIs(hash, griefed)))
	require.Greater(t, h.height(), sentAt+40)

	// Off chain, to the msat. Only Charlie–Bob has closed.
	require.Equal(t, map[string]penalty.MSat{
		"alice": side + 120_002_640, "dave": 2*side + 80_000_880, "charlie": side - 200_003_520, "bob": 0,
	}, h.balances())
	for name, want := range map[string][2]uint64{"alice": {120_002_640, 0}, "dave": {200_003_520, 120_002_640}} {
		ledger, err := h.Node(name).FullLedger(h.ctx)
		h.must(err)
		require.Equal(t, want, [2]uint64{ledger.GetCompensationReceivedMsat(), ledger.GetPenaltyPaidMsat()}, name)
	}

	// On chain, to the satoshi: the payment, the deposit, and what is left to Bob.
	pending, err := h.Node("charlie").PendingChannels(h.ctx, &controlv1.PendingChannelsRequest{})
	h.must(err)
	require.Len(t, pending.GetForceClosing(), 1)
	require.Subset(t, h.outputs(pending.GetForceClosing()[0].GetClosingTxid()), []int64{100_000, 240_003, 9_759_996})

	h.must(h.Node("bob").SetMisbehaviour(h.ctx, "off"))
	audit := h.closeAndAudit()
	var fees penalty.Sat
	for _, tx := range audit.Transactions {
		if tx.Height > sentAt {
			fees += tx.Fee
		}
	}
	require.Less(t, fees, penalty.Sat(10_000), "the fees would hide a wrong outcome")
	for name, gain := range map[string]penalty.Sat{"alice": 120_002, "dave": 80_000, "charlie": 40_000, "bob": -240_004} {
		balance, err := h.Node(name).Balance(h.ctx)
		h.must(err)
		change := balance.Wallet - wallets[name]
		require.GreaterOrEqual(t, change, gain-fees, name)
		require.LessOrEqual(t, change, gain+330, name) // the opener pays for the peer's anchor
	}
}

func TestPaymentSettlesAfterAllRestartWithBothContractsLocked(t *testing.T) {
	t.Parallel()
	h := start(t, nil)
	sentAt := h.height()
	hash := h.lockExample()

	h.must(h.Stop(h.ctx, "alice", "charlie"))
	h.must(h.Kill(h.ctx, "dave", "bob"))
	h.must(h.Start(h.ctx, "alice", "dave", "charlie", "bob"))
	h.requireExampleLocked(sentAt)

	h.must(h.Node("bob").SetMisbehaviour(h.ctx, "off"))
	h.wait("the payment to settle", h.Node("alice").PaymentIs(hash, succeeded))
	require.Equal(t, map[string]penalty.MSat{
		"alice": side - 100_002_200, "dave": 2*side + 1_100, "charlie": 2*side + 1_100, "bob": side + 100_000_000,
	}, h.balances())
	h.closeAndAudit()
}

func TestPaymentOverTwentyHops(t *testing.T) {
	t.Parallel()
	network, _, err := topology.Load("20-hops", 0)
	require.NoError(t, err)
	h := start(t, network)

	payment := h.pay("alice", "bob", 10_000)
	require.Len(t, payment.GetRoute().GetHops(), 20)
	require.NotZero(t, payment.GetRoute().GetPsiMsat())

	// Each forwarder takes 1,000 msat, and 1 ppm of a little over 10,000 sat.
	want := map[string]penalty.MSat{"alice": side - 10_000_000 - 19*1_010, "bob": side + 10_000_000}
	for _, node := range network.Nodes[1:20] {
		want[node.Name] = 2*side + 1_010
	}
	require.Equal(t, want, h.balances())
}
