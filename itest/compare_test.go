package itest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet/scenario"
	"github.com/htlc-gp/gpd/devnet/topology"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

func TestCompareShowsThePapersClaims(t *testing.T) {
	t.Parallel()
	var c scenario.Comparison
	newHarness(t).runJSON(&c, "gpnet", "compare")
	require.True(t, c.OK)

	// In sat: the attacker's locked capital and gain, then each victim's gain.
	want := map[string][]float64{
		"payee griefs/htlc":        {0, 0, 0, 0, 0},
		"payee griefs/htlc1":       {240_003.52, -240_003.52, 120_002.64, 80_000.88, 40_000},
		"payee griefs/htlc-gp":     {240_003.52, -240_003.52, 120_002.64, 80_000.88, 40_000},
		"reverse griefing/htlc":    {100_000, 0, 0},
		"reverse griefing/htlc1":   {300_003.52, 40_000, -240_003.52},
		"reverse griefing/htlc-gp": {300_003.52, 0, 0},
		"late release/htlc":        {0, 0, 0, 0, 0},
		"late release/htlc1":       {240_003.52, 0, 0, 0, 0},
		"late release/htlc-gp":     {240_003.52, 0, 0, 0, 0},
		"competitor/htlc":          {9_700_035.1, 150, 0},
		"competitor/htlc1":         {10_550_045.21, 150 - 5_064_013.152, 1_688_003.288},
		"competitor/htlc-gp":       {10_550_045.21, 150 - 5_064_013.152, 1_688_003.288},

		"slot jam/htlc":          {90.06, 0, 0, 0},
		"slot jam/htlc1":         {258.18, 0, 0, 0},
		"slot jam/htlc-gp":       {258.18, 0, 0, 0},
		"deposit freeze/htlc":    {9_000_020, 0, 0, 0},
		"deposit freeze/htlc1":   {9_136_005.4, 0, 0, 0},
		"deposit freeze/htlc-gp": {9_096_003.3, 0, 0, 0},

		"payee griefs/htlc-gp-rent":     {3_443.923, -3_443.917, 1_257.088, 1_073.701, 1_015.469},
		"reverse griefing/htlc-gp-rent": {102_411.37, -46, -65.1},
		"late release/htlc-gp-rent":     {3_443.923, -22.695, 7.471, 7.573, 7.651},
		"competitor/htlc-gp-rent":       {9_780_447, -264_418, 84_929},
		"slot jam/htlc-gp-rent":         {142_890.2, -2_962.17, 1_481.13, 1_481.04},
		"deposit freeze/htlc-gp-rent":   {9_132_634, -1_353.708, 675.987, 677.721},
	}
	require.Len(t, c.Trials, len(want))
	for _, trial := range c.Trials {
		name := trial.Attack + "/" + trial.Protocol
		got := []float64{float64(trial.Attacker.Locked) / 1000, float64(trial.Attacker.Gain) / 1000}
		for _, victim := range trial.Victims {
			got = append(got, float64(victim.Gain)/1000)
		}
		require.Len(t, got, len(want[name]), name)
		within := 2.0 // outputs are whole satoshis
		if name == "competitor/htlc-gp-rent" {
			within = 60 // and a block more or less moves this much rent
		}
		require.InDeltaSlice(t, want[name], got, within, name)
		require.Equal(t, trial.Protocol == "htlc-gp-rent", trial.Toll != nil, name)
		require.Equal(t, trial.Attack == "competitor", trial.Diverted == 10, name)
	}
}

// uneven has no round number and no default in it.
const uneven = `
gamma: 0.000731
nodes: [alice, dave, charlie, {name: bob, misbehave: withhold, options: {finalexpiry: 23}}]
channels:
  - [alice, dave]
  - nodes: [charlie, dave]
    policies: {dave: {base_fee_msat: 317, fee_ppm: 2503, time_lock_delta: 61}, charlie: {base_fee_msat: 9}}
  - nodes: [charlie, bob]
    policies: {charlie: {base_fee_msat: 7, fee_ppm: 89, time_lock_delta: 19}, bob: {fee_ppm: 5000}}
`

func TestSimulatorPredictsALiveRun(t *testing.T) {
	t.Parallel()
	const value, psi = 123_457, 98_765_431
	network, err := topology.Parse("uneven", []byte(uneven))
	require.NoError(t, err)
	h, path := start(t, network), []string{"alice", "dave", "charlie", "bob"}

	graph := filepath.Join(t.TempDir(), "graph.json")
	h.must(os.WriteFile(graph, []byte(h.run("gpcli", "--node", "alice", "describegraph", "--json")), 0o600))
	type hop struct {
		Amount  uint64 `json:"amount_msat"`
		Deposit uint64 `json:"deposit_msat"`
		Expiry  uint32 `json:"expiry"`
	}
	var predicted struct {
		Hops    []hop
		Outcome []struct {
			Received uint64 `json:"compensation_received_msat"`
			Paid     uint64 `json:"penalty_paid_msat"`
			Gain     int64  `json:"gain_msat"`
		}
	}
	h.runJSON(&predicted, "gpsim", "route", graph, "--path", strings.Join(path, ","), "--amt", fmt.Sprint(value),
		"--psi-msat", fmt.Sprint(psi), "--gamma", "0.000731", "--finalexpiry", "23", "--height", fmt.Sprint(h.height()))
	require.Len(t, predicted.Hops, 3)
	require.Len(t, predicted.Outcome, 4)

	before := h.balances()
	hash, err := h.Node("alice").Send(h.ctx, h.Node("bob"), value*1000, &controlv1.RouteOptions{PsiMsat: new(uint64(psi))})
	h.must(err)
	h.wait("the payment to reach bob", h.Node("bob").HasContracts(2))
	for i, want := range predicted.Hops {
		var live hop
		for _, contract := range h.channel(path[i+1], path[i]).GetContracts() {
			if live.Expiry = contract.GetExpiry(); contract.GetKind() == controlv1.ContractKind_CONTRACT_KIND_PAYMENT {
				live.Amount = contract.GetAmountMsat()
			} else {
				live.Deposit = contract.GetAmountMsat()
			}
		}
		require.Equal(t, want, live, path[i+1])
	}

	// A forfeit is a timeout with no rounding to satoshis.
	h.must(h.Node("bob").SetMisbehaviour(h.ctx, "forfeit"))
	h.wait("the compensation to reach alice", h.Node("alice").PaymentIs(hash, griefed))
	after := h.balances()
	for i, want := range predicted.Outcome {
		ledger := h.ledger(path[i])
		require.NotZero(t, want.Gain)
		require.Equal(t, want.Gain, int64(after[path[i]])-int64(before[path[i]]), path[i])
		require.Equal(t, [2]uint64{want.Received, want.Paid}, [2]uint64{ledger.GetCompensationReceivedMsat(), ledger.GetPenaltyPaidMsat()}, path[i])
	}
}
