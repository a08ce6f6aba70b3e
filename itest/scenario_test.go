package itest

import (
	"flag"
	"path"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/devnet/scenario"
)

var allScenarios = flag.Bool("all-scenarios", false, "TestScenariosWithRent plays every variant of every scenario")

// playVariants runs a subtest for each variant of s, or only for the main one.
func playVariants(t *testing.T, s scenario.Scenario, all bool, check func(*testing.T, *scenario.Result)) {
	variants := s.Variants
	if len(variants) == 0 || !all {
		variants = []scenario.Variant{s.Variant()}
	}
	for _, variant := range variants {
		t.Run(path.Join(s.Name, variant.String()), func(t *testing.T) {
			t.Parallel()
			s, err := s.With(variant)
			require.NoError(t, err)
			h := start(t, s.Network())
			result, err := s.RunOn(h.ctx, h.Network, nil)
			h.must(err)
			t.Logf("\n%v", result)
			h.must(result.Err())
			check(t, result)
		})
	}
}

func TestScenarios(t *testing.T) {
	t.Parallel()
	for _, s := range scenario.All() {
		if s.Protocol() == channel.HTLCGP {
			playVariants(t, s, true, func(t *testing.T, result *scenario.Result) { require.Nil(t, result.Toll) })
		}
	}
}

// tolls are in msat: what the attackers pay, and ρ · weight · time. They are worked
// out from the protocol's formulas. On chain, amounts round to whole satoshis.
var tolls = map[string]struct{ paid, paidWithin, due, dueWithin float64 }{
	"late-release":        {22_701 - 6, 0, 15_056, 0},
	"slot-jam":            {2*1_480_000 + 30*(106-34), 60, 1_480_000, 1},
	"deposit-freeze":      {675_470 + 677_262 + 1_434 - 458, 2, 675_470, 0},
	"unanswered-leases":   {10 * (2*32_553 + 18 - 6), 1000, 51, 50},
	"payee-bills-nothing": {2*(452_529-100_000) - 103, 1000, 300_809, 1},
	"cancel-on-chain":     {2*32_553 - 6, 2000, 16_276, 407},
	"payer-overcharges":   {18 + 322 - 24_289, 100, 0, 100},
	"timeout":             {3_378_817 + 2*32_553 - 6, 2000, 17_090, 407},
	"partition":           {0, 0, 281_302, 2},
}

func TestScenariosWithRent(t *testing.T) {
	t.Parallel()
	for _, s := range scenario.All() {
		want, priced := tolls[s.Name]
		// In revoked-state, justice takes the burn output.
		if !priced && s.Name != "revoked-state" && !*allScenarios {
			require.Equal(t, channel.HTLCGP, s.Protocol(), "no test plays %s", s.Name)
			continue
		}
		s, err := s.Under(channel.HTLCGPRent)
		require.NoError(t, err)
		playVariants(t, s, *allScenarios, func(t *testing.T, result *scenario.Result) {
			if !priced {
				return
			}
			require.NotEmpty(t, result.Toll.Promises)
			require.InDelta(t, want.paid, result.Toll.Paid, want.paidWithin)
			require.InDelta(t, want.due, result.Toll.Due, want.dueWithin)
		})
	}
}

func TestScenarioProtocolsAreListedAndCheckedFirst(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	var list struct{ Scenarios []scenario.Scenario }
	h.runJSON(&list, "gpnet", "scenario", "--list", "--protocol", "htlc1")
	require.Len(t, list.Scenarios, 2)
	require.True(t, slices.ContainsFunc(list.Scenarios, func(s scenario.Scenario) bool { return s.Name == "slot-jam" }))
	require.Contains(t, h.run("gpnet", "scenario", "--list"), "late-release --protocol htlc-gp-rent")

	require.Contains(t, h.refused("gpnet", "scenario", "partition", "--protocol", "htlc-gp"), "only under htlc-gp-rent")
	require.Contains(t, h.refused("gpnet", "scenario", "pay", "--protocol", "htlc"), "gpnet compare")
	require.Contains(t, h.refused("gpnet", "demo", "--protocol", "htlc1"), "htlc-gp or htlc-gp-rent")
	require.Contains(t, h.refused("gpnet", "scenario", "pay", "--protocol", ""), "unknown protocol")
}

func TestScenarioVariantsAreCheckedFirst(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	require.Contains(t, h.refused("gpnet", "scenario", "pay", "--commitment", "payer"), "stays off chain")
	require.Contains(t, h.refused("gpnet", "scenario", "payee-griefs", "--commitment", "bob"), `not "bob"`)
	require.Contains(t, h.refused("gpnet", "scenario", "payee-griefs", "--awake"), "only revoked-state")
	require.Contains(t, h.refused("gpnet", "scenario", "unfinished-round", "--commitment", "payee"), "only with the payer's commitment")
}
