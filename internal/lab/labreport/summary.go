package labreport

import (
	"cmp"
	"slices"

	"github.com/htlc-gp/gpd/internal/lab"
)

const (
	// leastJammed is the share from which an attack counts as a jam.
	leastJammed   = 0.5
	secondsPerDay = 24 * 60 * 60
)

// Summary is how one defence fared in one setting, averaged over seeds.
type Summary struct {
	Topology        string            `json:"topology"`
	Defence         string            `json:"defence"`
	DefenceSettings map[string]string `json:"defence_settings,omitempty"`
	// Swept leaves out the duration.
	Swept map[string]string `json:"swept,omitempty"`

	// Cheapest is the jam that costs least for a day, among attacks that jam half or more.
	Cheapest *Jam `json:"cheapest_attack"`
	// Strongest is the attack that jams most. It is set only if there is no Cheapest.
	Strongest *Jam `json:"strongest_attack,omitempty"`

	// These are as in lab.Result, over the payments of all twins.
	PeaceSuccess    float64 `json:"peace_success"`
	PeaceFee        float64 `json:"peace_fee_msat"`
	PeaceAttemptFee float64 `json:"peace_attempt_fee_msat"`
}

// Jam is one attack on one defence, averaged over seeds.
type Jam struct {
	Attack         string            `json:"attack"`
	AttackSettings map[string]string `json:"attack_settings,omitempty"`
	Seconds        float64           `json:"duration_s"`
	Seeds          int               `json:"seeds"`
	Jammed         float64           `json:"jammed"`
	// CostPerDay is the attacker's cost over days × Jammed, and nil if it jams less than half.
	CostPerDay *float64 `json:"cost_per_jammed_day_msat"`
	// ChainFees are for the whole run, since most do not grow with its length.
	ChainFees float64 `json:"attacker_chain_fees_msat"`
	// VictimLossPerDay is negative if the victim earned more than in peace.
	VictimLossPerDay float64 `json:"victim_loss_per_day_msat"`

	// sample is one of its runs.
	sample lab.Result
	// closed counts the channels that closed in all of them.
	closed int
}

// price ranks jams. A close rounds to satoshis, and what that gains must not make it the cheapest.
func (j *Jam) price() float64 {
	if j.closed != 0 {
		return max(*j.CostPerDay, 0)
	}
	return *j.CostPerDay
}

// Summarize gives a Summary for each topology, defence and set of swept values
// other than the duration, in the order of the runs.
func Summarize(runs []lab.Result) []Summary {
	summaries := []Summary{}
	for _, group := range groupBy(runs, defenceKey) {
		first := group[0]
		s := Summary{Topology: first.Topology, Defence: first.Defence, DefenceSettings: first.DefenceSettings, Swept: sweptOf(first)}
		s.attacks(group)
		s.peace(group)
		summaries = append(summaries, s)
	}
	return summaries
}

func (s *Summary) attacks(runs []lab.Result) {
	var all, jams []*Jam
	for _, seeds := range groupBy(runs, attackKey) {
		if seeds[0].Attack == lab.NoAttack || seeds[0].Seconds <= 0 {
			continue
		}
		j := jam(seeds)
		if all = append(all, j); j.CostPerDay != nil {
			jams = append(jams, j)
		}
	}
	if len(jams) > 0 {
		// Of jams that cost the same, as free ones do, the attacker takes one that closes nothing, and then the one that jams more.
		s.Cheapest = slices.MinFunc(jams, func(a, b *Jam) int {
			return cmp.Or(cmp.Compare(a.price(), b.price()), cmp.Compare(min(a.closed, 1), min(b.closed, 1)), cmp.Compare(b.Jammed, a.Jammed))
		})
	} else if len(all) > 0 {
		s.Strongest = slices.MaxFunc(all, func(a, b *Jam) int { return cmp.Compare(a.Jammed, b.Jammed) })
	}
}

func jam(seeds []lab.Result) *Jam {
	var jammed, cost, fees, loss float64
	closed := 0
	for _, r := range seeds {
		closed += r.ClosedChannels
		jammed += r.Jammed
		cost += float64(r.AttackerCost)
		fees += float64(r.AttackerChainFees)
		loss += float64(r.PeaceRevenue - r.VictimRevenue)
	}
	first, n := seeds[0], float64(len(seeds))
	days := first.Seconds / secondsPerDay
	j := &Jam{
		Attack: first.Attack, AttackSettings: first.AttackSettings, Seconds: first.Seconds, Seeds: len(seeds),
		Jammed: jammed / n, ChainFees: fees / n, VictimLossPerDay: loss / n / days, sample: first, closed: closed,
	}
	if j.Jammed >= leastJammed {
		j.CostPerDay = new(cost / n / (days * j.Jammed))
	}
	return j
}

// peace counts each twin once, and by its payments, so that a short one weighs little.
func (s *Summary) peace(runs []lab.Result) {
	var payments, succeeded, fees, attemptFees float64
	for _, twins := range groupBy(runs, func(r lab.Result) string { return key(r.Seed, r.Seconds) }) {
		r := twins[0]
		paid := float64(r.HonestPayments) * r.PeaceSuccess
		payments += float64(r.HonestPayments)
		succeeded += paid
		fees += paid * r.PeaceFee
		attemptFees += paid * r.PeaceAttemptFee
	}
	if succeeded > 0 {
		s.PeaceSuccess, s.PeaceFee, s.PeaceAttemptFee = succeeded/payments, fees/succeeded, attemptFees/succeeded
	}
}
