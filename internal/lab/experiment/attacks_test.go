package experiment

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/lab"
)

// verdicts has, for each attack, what each of the defences makes of it by its own
// design: nothing to attack (-), kept out (x), a free jam (0), or one that is paid for ($).
// A dot is whatever comes.
var verdicts = map[string]string{
	//                 htlc, upfront, reputation, htlc-gp, zeta, rent
	"timeout":        "0 $ x $ $ $",
	"late-release":   "0 $ x 0 0 $",
	"slot-jam":       "0 $ x 0 0 $",
	"liquidity-jam":  "0 $ x 0 0 $",
	"deposit-freeze": "- - - 0 x .",
	"proposal-flood": "- - - 0 0 .",
	"buy-reputation": "0 $ $ 0 0 $",
	"grace-recycle":  "0 $ x 0 0 $",
	"bill-nothing":   "0 $ x 0 0 $",
	"close-late":     "0 $ x 0 . $",
}

func TestEveryAttackMeetsEveryDefence(t *testing.T) {
	if testing.Short() {
		t.Skip("make test-simulation runs it without the race detector")
	}
	require.Len(t, verdicts, len(lab.AttackKinds)-2, "the two that forward have tests of their own")
	for kind, row := range verdicts {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			duration, rate := "4h", "5"
			if kind == "grace-recycle" || kind == "proposal-flood" {
				duration, rate = "40s", "1800"
			}
			text := onLine("warmup: " + duration + "\nduration: " + duration + "\ndefence: [" + strings.Join(defences, ", ") + "]\nattack: {kind: " + kind + ", victim: victim}")
			runs, _ := play(t, strings.Replace(text, "per_hour: 10", "per_hour: "+rate, 1))
			for i, verdict := range strings.Fields(row) {
				requireVerdict(t, runs[i], verdict)
			}
		})
	}
}

func requireVerdict(t *testing.T, r lab.Result, verdict string) {
	require.Equal(t, 1.0, r.PeaceSuccess, r.Defence)
	require.Zero(t, r.ClosedHonestChannels, r.Defence)
	// A close rounds each contract to satoshis.
	rounding := int64(r.ClosedChannels) * 20_000
	require.GreaterOrEqual(t, r.AttackerCost, -rounding, r.Defence)
	switch verdict {
	case "-":
		require.Zero(t, r.AttackerPayments+int(r.AttackerCapital), r.Defence)
		fallthrough
	case "x":
		require.Less(t, r.Jammed, 0.2, r.Defence)
	case "0":
		require.Greater(t, r.Jammed, 0.7, r.Defence)
		require.LessOrEqual(t, r.AttackerCost, rounding, r.Defence)
	case "$":
		require.Greater(t, r.Jammed, 0.7, r.Defence)
		require.Positive(t, r.AttackerCost, r.Defence)
	}
}

func TestACompetitorEarnsWhatTheVictimLoses(t *testing.T) {
	runs, _ := play(t, onLine("duration: 2h\ndefence: htlc\nattack: competitor"))
	r := runs[0]
	require.Equal(t, []float64{1, 1}, []float64{r.Jammed, r.HonestSuccess})
	require.Equal(t, []int64{0, 20 * 3000, -20 * 3001}, []int64{r.VictimRevenue, r.PeaceRevenue, r.AttackerCost})
}

func TestASinkHoldsOnlyWhatItIsTold(t *testing.T) {
	runs, out := play(t, `{topology: hub, defence: htlc, duration: 1h, traffic: {per_hour: 40}, attack: {kind: sink, hold: 30s}}`)
	held := 0
	for _, p := range records(t, out, runs[0].ID, honestFile) {
		require.Equal(t, "succeeded", p["status"])
		if strings.Contains(p["route"], "sink") {
			held++
			require.Regexp(t, `^30\.[0-2]`, p["took_s"])
		} else {
			require.Equal(t, "0.000", p["took_s"])
		}
	}
	require.Positive(t, held)
}

func TestASlotJamGetsPastTheCapOnDustDeposits(t *testing.T) {
	// The honest payments' deposits are above dust.
	text := onLine("duration: 2d\ndefence: {kind: htlc-gp-zeta, maxdust: 50}\nattack: slot-jam")
	runs, _ := play(t, strings.NewReplacer("10000", "100000", "per_hour: 10", "per_hour: 1").Replace(text))
	require.Greater(t, runs[0].Jammed, 0.9)
}
