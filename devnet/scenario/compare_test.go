package scenario

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

// promised is a comparison with the signs that the protocols promise.
func promised() *Comparison {
	gains := map[string][4][2]int64{ // the attacker's and the victim's, by protocol
		griefing:   {{0, 0}, {-9000, 9000}, {-9000, 9000}, {-9, 9}},
		reversal:   {{0, 0}, {9, -9}, {0, 0}, {-5, -9}},
		competitor: {{1, 0}, {-9000, 9000}, {-9000, 9000}, {-9, 9}},
		lateness:   {3: {-9, 9}},
		jamming:    {3: {-9, 9}},
		freezing:   {3: {-9, 9}},
	}
	c := &Comparison{}
	for _, a := range attacks {
		for i, protocol := range protocols {
			gain := gains[a.name][i]
			c.Trials = append(c.Trials, Trial{
				Attack: a.name, Protocol: protocol.String(), Diverted: 1,
				Attacker: Party{Gain: gain[0]}, Victims: []Party{{Gain: gain[1], MinerFees: 1}}, Toll: &Toll{Paid: -gain[0], Due: 9},
			})
		}
	}
	return c
}

func TestEachClaimCanFail(t *testing.T) {
	for _, test := range []struct {
		attack, protocol, want string
		spoil                  func(*Trial)
	}{
		{griefing, "htlc", "free under HTLC", func(t *Trial) { t.Attacker.Gain = -1 }},
		{competitor, "htlc", "pays under HTLC", func(t *Trial) { t.Diverted = 0 }},
		{reversal, "htlc1", "robs the payee", func(t *Trial) { t.Victims[0].Gain = 0 }},
		{griefing, "htlc-gp", "a griefer pays", func(t *Trial) { t.Victims[0].Gain = 0 }},
		{competitor, "htlc-gp", "a griefer pays", func(t *Trial) { t.Attacker.Gain = 0 }},
		{reversal, "htlc-gp", "wins nothing", func(t *Trial) { t.Victims[0].Gain = -1 }},
		{lateness, "htlc1", "escapes all three", func(t *Trial) { t.Attacker.Gain = -1 }},
		{jamming, "htlc-gp", "free without rent", func(t *Trial) { t.Attacker.Gain = -1 }},
		{freezing, "htlc", "free without rent", func(t *Trial) { t.Victims[0].Gain = 1 }},
		{lateness, "htlc-gp-rent", "cost at least", func(t *Trial) { t.Toll.Paid-- }},
		{jamming, "htlc-gp-rent", "cost at least", func(t *Trial) { t.Toll.Due = 0 }},
		{freezing, "htlc-gp-rent", "cost at least", func(t *Trial) { t.Victims[0].Gain = 0 }},
		{competitor, "htlc-gp-rent", "a griefer still pays", func(t *Trial) { t.Victims[0].Gain = 0 }},
		{griefing, "htlc-gp-rent", "loses on timeouts", func(t *Trial) { t.Attacker.Gain = -9000 }},
		{griefing, "htlc-gp-rent", "loses on miners' fees", func(t *Trial) { t.Victims[0].MinerFees = 0 }},
		{reversal, "htlc-gp-rent", "loses on reverse griefing", func(t *Trial) { t.Attacker.Gain = -4 }},
		{reversal, "htlc-gp-rent", "loses on reverse griefing", func(t *Trial) { t.Victims[0].Gain = 0 }},
		{lateness, "htlc", "late release under htlc: audit", func(t *Trial) { t.problems = []string{"audit"} }},
	} {
		c := promised()
		c.judge()
		require.NoError(t, c.Err())
		test.spoil(&c.Trials[slices.IndexFunc(c.Trials, func(t Trial) bool { return t.Attack == test.attack && t.Protocol == test.protocol })])
		c.judge()
		require.False(t, c.OK)
		require.ErrorContains(t, c.Err(), test.want)
	}
}
