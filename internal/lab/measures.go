package lab

import (
	"fmt"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/devnet/topology"
)

// Measures are all that is kept of a run. They serve for any victim, since a run
// in peace is the twin of many. Money is in msat.
type Measures struct {
	// Nodes names the honest ones, by which the lists go.
	Nodes   []string
	Samples []Sample
	Rent    []int64
	// Fees is what honest senders paid, and AttemptFees the part that did not depend on success.
	Fees, AttemptFees int64

	AttackerCost, AttackerChainFees, AttackerCapital int64
	AttackerPayments                                 int
	HonestChainFees                                  int64
	Closed, ClosedHonest                             int
}

// Sample is a Point for any victim.
type Sample struct {
	At                                         time.Duration
	Succeeded, Failed                          int
	Forwards                                   []int
	Revenue                                    []int64
	AttackerCost, AttackerLocked, HonestLocked int64
}

// Whole reports whether measures that were read from a file can be compared.
func (m *Measures) Whole() bool {
	n := len(m.Nodes)
	return n != 0 && len(m.Rent) == n && len(m.Samples) > 2 &&
		!slices.ContainsFunc(m.Samples, func(s Sample) bool { return len(s.Forwards) != n || len(s.Revenue) != n })
}

func (m *Measures) last() *Sample { return &m.Samples[len(m.Samples)-1] }

// tally gathers Measures.
type tally struct {
	Measures
	index map[string]int
	// opened is from when the channels had opened, and before from the end of the warm-up.
	opened, before []Books

	succeeded, failed int
	forwards          []int
	// sent is what each node paid in attempt fees for payments of its own, which is no loss of revenue.
	sent []int64
}

func newTally(honest, whole *topology.Topology) tally {
	t := tally{index: map[string]int{}, forwards: make([]int, len(honest.Nodes)), sent: make([]int64, len(honest.Nodes))}
	for i, n := range honest.Nodes {
		t.Nodes, t.index[n.Name] = append(t.Nodes, n.Name), i
	}
	for _, c := range whole.Channels[len(honest.Channels):] {
		t.AttackerCapital += int64(c.Balances[0].MSat())
	}
	return t
}

func (t *tally) count(p Payment, o *Outcome) {
	t.sent[t.index[p.From]] += int64(o.AttemptFees)
	t.Fees, t.AttemptFees = t.Fees+int64(o.Fee+o.AttemptFees), t.AttemptFees+int64(o.AttemptFees)
	if o.Status != payments.Succeeded {
		t.failed++
		return
	}
	t.succeeded++
	for _, name := range o.forwarders() {
		if i, honest := t.index[name]; honest {
			t.forwards[i]++
		}
	}
}

func (t *tally) sample(at time.Duration, books []Books) {
	s := Sample{At: at, Succeeded: t.succeeded, Failed: t.failed, Forwards: slices.Clone(t.forwards)}
	for i := range books {
		now, before := &books[i], &t.before[i]
		if earned := now.earned() - before.earned(); i < len(t.Nodes) {
			s.Revenue, s.HonestLocked = append(s.Revenue, earned+t.sent[i]), s.HonestLocked+now.Locked
		} else {
			s.AttackerCost, s.AttackerLocked = s.AttackerCost+now.spent()-before.spent()-earned, s.AttackerLocked+now.Locked
		}
	}
	t.Samples = append(t.Samples, s)
}

// close takes the books once all has ended. What is still locked then is in
// dispute, and counts as lost.
func (t *tally) close(at time.Duration, books []Books) error {
	t.sample(at, books)
	last := t.last()
	last.AttackerCost += last.AttackerLocked
	for i := range books {
		now, before := &books[i], &t.before[i]
		fees := now.chainFees() - before.chainFees()
		t.Closed += len(t.opened[i].Peers) - len(now.Peers)
		if i >= len(t.Nodes) {
			t.AttackerCost += before.Free - now.Free - fees
			t.AttackerChainFees += now.chainFees()
			continue
		}
		last.Revenue[i] -= now.Locked
		t.Rent, t.HonestChainFees = append(t.Rent, now.rent()-before.rent()), t.HonestChainFees+fees
		t.ClosedHonest += t.honestAmong(t.opened[i].Peers) - t.honestAmong(now.Peers)
	}
	// Both ends count a channel.
	t.Closed, t.ClosedHonest = t.Closed/2, t.ClosedHonest/2
	// A close rounds to satoshis, which no ledger has.
	if t.Closed == 0 && t.AttackerCost != last.AttackerCost {
		return fmt.Errorf("the attacker's balances have lost %d msat, and its ledgers say %d", t.AttackerCost, last.AttackerCost)
	}
	return nil
}

func (t *tally) honestAmong(names []string) (n int) {
	for _, name := range names {
		if _, honest := t.index[name]; honest {
			n++
		}
	}
	return n
}
