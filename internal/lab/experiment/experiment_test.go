package experiment

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/lab/labfile"
)

func filesIn(t *testing.T, dir string) map[string]string {
	files := map[string]string{}
	require.NoError(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			var text []byte
			text, err = os.ReadFile(filepath.Join(dir, path))
			files[path] = string(text)
		}
		return err
	}))
	return files
}

func TestASeedGivesTheSameBytes(t *testing.T) {
	text := `{topology: hub, defence: [{kind: reputation, maxlocks: 10}, {kind: htlc-gp-rent, maxlocks: 10}], duration: 30m, delay: 3ms, seed: %d,
  traffic: {per_hour: 60}, attack: {kind: sink, exits: 2}}`
	_, first := play(t, fmt.Sprintf(text, 7))
	runs, second := play(t, fmt.Sprintf(text, 7))
	require.Len(t, filesIn(t, first), 2+2*(2+4))
	require.Equal(t, filesIn(t, first), filesIn(t, second))

	others, third := play(t, fmt.Sprintf(text, 8))
	require.NotEqual(t, records(t, second, runs[0].ID, honestFile), records(t, third, others[0].ID, honestFile))
}

func TestATwinHasTheSameTrafficAtTheSetRate(t *testing.T) {
	runs, out := play(t, `{topology: hub, defence: [{kind: htlc, maxlocks: 10}], duration: 1h, warmup: [0s, 10m], traffic: {per_hour: 40, min: 500, max: 900}, attack: sink}`)
	require.Equal(t, "hub", runs[0].Victim)
	require.Less(t, runs[0].HonestSuccess, runs[0].PeaceSuccess)
	traffic := func(id string) (all []string) {
		for _, p := range records(t, out, id, honestFile) {
			require.True(t, len(p["amount_msat"]) == 6 && p["amount_msat"] >= "500000" && p["amount_msat"] <= "900000", p["amount_msat"])
			all = append(all, strings.Join([]string{p["time_s"], p["payer"], p["payee"], p["amount_msat"]}, " "))
		}
		return all
	}
	require.Len(t, traffic(runs[0].PeaceID), 40)
	for _, id := range []string{runs[0].ID, runs[1].ID, runs[1].PeaceID} {
		require.ElementsMatch(t, traffic(runs[0].PeaceID), traffic(id))
	}
}

// The expected sums are worked out from each protocol's own rules.
func TestWhatPeaceCosts(t *testing.T) {
	runs, _ := play(t, onLine("duration: 1h\ndefence: [htlc, upfront, reputation, htlc-gp, htlc-gp-zeta, htlc-gp-rent]"))
	// A lease weighs a twentieth of a channel, 10⁹ msat, and a grace of 15 s on that costs 50 msat.
	// The victim gets that for its outgoing channel, and so does the payee.
	for i, want := range []struct{ fee, revenue int64 }{{3000, 3000}, {3030, 3030}, {3030, 3030}, {3000, 3000}, {3000, 3000}, {3100, 3050}} {
		r := runs[i]
		require.Equal(t, []any{"victim", 10, 1.0}, []any{r.Victim, r.PeaceForwards, r.PeaceSuccess}, r.Defence)
		require.Equal(t, []int64{want.fee, 10 * want.revenue}, []int64{int64(r.PeaceFee), r.PeaceRevenue}, r.Defence)
	}
}

func TestWhatASlotJamCosts(t *testing.T) {
	runs, out := play(t, onLine("duration: 2h\ndefence: [htlc, upfront, htlc-gp, htlc-gp-rent]\nattack: {kind: slot-jam, victim: victim, targets: alice}"))
	for _, r := range runs {
		require.Zero(t, r.HonestSuccess, r.Defence)
		require.Equal(t, 1.0, r.Jammed)
		require.Zero(t, r.ClosedChannels+int(r.HonestLoss))
	}
	require.Zero(t, runs[0].AttackerCost)
	require.Zero(t, runs[2].AttackerCost)
	// Two forwarders each get a hundredth of 2 sat for each of 20 slots.
	require.EqualValues(t, 20*2*20, runs[1].AttackerCost)
	// The victim also keeps the 30 msat of each of five attempts that bob makes in vain.
	fromBob := slices.DeleteFunc(records(t, out, runs[1].ID, honestFile), func(p map[string]string) bool { return p["payer"] != "bob" })
	require.EqualValues(t, 20*20+len(fromBob)*5*30, runs[1].VictimRevenue)

	// Rent is 0.0000002 a minute on the whole of the target and of the exit. The victim gets that for the exit.
	// An exit weighs at least a sixteenth of what lies before it, and the attack wastes little beyond that.
	const target = 0.0000002 * 120 * 20_000_000_000
	require.InEpsilon(t, target*17/16, runs[3].AttackerCost, 0.02)
	require.InEpsilon(t, target/16, runs[3].VictimRent, 0.3)

	timeline := records(t, out, runs[3].ID, timelineFile)
	last := timeline[len(timeline)-1]
	require.Equal(t, []string{whole(runs[3].AttackerCost), "20", "20"}, []string{last["attacker_cost_msat"], last["failed"], last["peace_succeeded"]})
}

// The closes also show that signatures which were put off pass the scripts.
func TestATimeoutCostsItsDeposits(t *testing.T) {
	runs, _ := play(t, onLine(`duration: 5h
defence: {kind: htlc-gp, maxlocks: 2}
attack: {kind: timeout, victim: victim, targets: alice, exits: 1, amount: 100k}`))
	r := runs[0]
	// γ is a hundredth for each block. The exit is locked for the run's 30 blocks, and the target for 40 more,
	// with the victim's fee of 12 sat. The attacker gets the entry's compensation back.
	const victim, alice = 100_000_000 * 30 / 100, 100_012_000 * 70 / 100
	require.InDelta(t, 2*(victim+alice), r.AttackerCost, 4000, "each close rounds to satoshis")
	require.InDelta(t, 2*victim, r.VictimRevenue, 4000)
	require.Equal(t, []int{1, 0}, []int{r.ClosedChannels, r.ClosedHonestChannels})
	require.Zero(t, r.HonestLoss)
}

func TestABudgetBoundsTheAttacker(t *testing.T) {
	runs, _ := play(t, onLine("duration: 3h\ndefence: [htlc, reputation]\nwarmup: 0s\nattack: {kind: [liquidity-jam, competitor], budget: [200k, 3m]}"))
	for _, r := range runs {
		budget := map[string]int64{"200k": 200_000_000, "3m": 3_000_000_000}[r.AttackSettings["budget"]]
		require.InDelta(t, budget-50_000, r.AttackerCapital, 50_000, "%s %s", r.Defence, r.Attack)
		require.LessOrEqual(t, max(r.AttackerLocked, r.AttackerCost), budget)
		require.Positive(t, r.AttackerPayments)
	}
}

func TestPrivateChannelsCarryOnlyTheirOwnersPayments(t *testing.T) {
	file := fileOf(t, "{topology: private.yaml, defence: htlc-gp-rent, duration: 1h, traffic: {per_hour: 20, payers: alice, payees: [bob, carol]}}")
	network := "{nodes: [alice, hub, bob, carol], channels: [[alice, hub], {nodes: [hub, bob], private: true}, [bob, carol]]}"
	require.NoError(t, os.WriteFile(filepath.Join(filepath.Dir(file), "private.yaml"), []byte(network), 0o600))
	out := t.TempDir()
	results, err := Run(t.Context(), file, Options{Out: out, Engine: Simulated})
	require.NoError(t, err)
	ends := map[string]bool{}
	for _, p := range records(t, out, results.Runs[0].ID, honestFile) {
		ends[p["payee"]+" "+p["status"]] = true
	}
	require.Equal(t, map[string]bool{"bob succeeded": true, "carol failed": true}, ends)
}

func TestADamagedRunIsPlayedAgain(t *testing.T) {
	file, options := fileOf(t, onLine("duration: 1h\nattack: slot-jam")), Options{Out: t.TempDir(), Engine: Simulated}
	results, err := Run(t.Context(), file, options)
	require.NoError(t, err)
	whole, run := filesIn(t, options.Out), filepath.Join(options.Out, "runs", results.Runs[0].ID)
	for _, damage := range []func() error{
		func() error { return os.Truncate(filepath.Join(run, measuresFile), 100) },
		func() error { return os.Remove(filepath.Join(run, honestFile)) },
	} {
		require.NoError(t, damage())
		_, err = Run(t.Context(), file, options)
		require.NoError(t, err)
		require.Equal(t, whole, filesIn(t, options.Out))
	}
}

func TestTheShippedFilesLoad(t *testing.T) {
	paths, err := filepath.Glob("../../../examples/experiments/*.yaml")
	require.NoError(t, err)
	require.NotEmpty(t, paths)
	for _, path := range paths {
		_, err := labfile.Load(path)
		require.NoError(t, err)
	}
}

func TestASlotJamOfLargePaymentsStillFillsTheSlots(t *testing.T) {
	runs, _ := play(t, onLine("duration: 1h\ndefence: [htlc, htlc-gp, htlc-gp-rent]\nattack: {kind: slot-jam, victim: victim, targets: alice, amount: 200k}"))
	for _, r := range runs {
		require.Equal(t, 1.0, r.Jammed, r.Defence)
	}
}

func TestARunThatFailsEndsNoOther(t *testing.T) {
	file := fileOf(t, "{topology: line.yaml, duration: 1h, traffic: [{per_hour: 0.1}], attack: [slot-jam, {kind: slot-jam, victim: victim}]}")
	results, err := Run(t.Context(), file, Options{Out: t.TempDir(), Engine: Simulated, Jobs: 1})
	require.ErrorContains(t, err, "none is the busiest")
	require.Len(t, results.Runs, 1)
	require.Positive(t, results.Runs[0].AttackerPayments)
}

func TestAHighRentDoesNotKeepASlotJamOut(t *testing.T) {
	runs, _ := play(t, onLine("duration: 5h\ndefence: {kind: htlc-gp-rent, rent: 6e-6}\nattack: {kind: slot-jam, victim: victim, targets: alice}"))
	require.Equal(t, []float64{1, 1}, []float64{runs[0].PeaceSuccess, runs[0].Jammed})
}

func TestDisputesDoNotCrowdBillNothingOutOfItsExit(t *testing.T) {
	runs, _ := play(t, onLine("duration: 2d\ndefence: {kind: htlc-gp-rent, maxlocks: 5}\nattack: {kind: bill-nothing, victim: victim, targets: alice}"))
	require.Greater(t, runs[0].Jammed, 0.99)
}
