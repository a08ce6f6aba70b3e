package lab

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/penalty"
)

// Streams of draws. The warm-up has its own, so that it changes no payment that is measured.
const (
	measuredStream = iota + 1
	warmupStream
)

// generator draws honest payments. Nothing that happens to them changes a draw,
// so a run and its twin have the same.
type generator struct {
	Traffic
	rand *rand.Rand
}

func newGenerator(t Traffic, network *topology.Topology, seed, stream uint64) *generator {
	var everyone []string
	for _, n := range network.Nodes {
		everyone = append(everyone, n.Name)
	}
	if len(t.Payers) == 0 {
		t.Payers = everyone
	}
	if len(t.Payees) == 0 {
		t.Payees = everyone
	}
	return &generator{t, rand.New(rand.NewPCG(seed, stream))}
}

// send makes one payment at a random moment in each 1/PerHour of d.
func (g *generator) send(stage Stage, d time.Duration, pay func(Payment)) {
	began, count := stage.Now(), int(math.Round(g.PerHour*d.Hours()))
	var next func(i int)
	next = func(i int) {
		if i == count {
			return
		}
		at := time.Duration((float64(i) + g.rand.Float64()) / float64(count) * float64(d)).Truncate(time.Millisecond)
		stage.After(began+at-stage.Now(), func() {
			pay(g.draw())
			next(i + 1)
		})
	}
	next(0)
}

func (g *generator) draw() Payment {
	p := Payment{Psi: g.Psi, Attempts: g.Attempts}
	for p.From == p.To {
		p.From, p.To = g.Payers[g.rand.IntN(len(g.Payers))], g.Payees[g.rand.IntN(len(g.Payees))]
	}
	least, most, u := float64(g.Min), float64(g.Max), g.rand.Float64()
	msat := least * math.Pow(most/least, u)
	if g.Uniform {
		msat = least + float64(u*(most-least)) // the conversion keeps a processor from fusing the two
	}
	p.Amount = min(max(penalty.MSat(math.Round(msat/1000))*1000, g.Min), g.Max)
	return p
}

// forwarders are the nodes between the two ends of a route.
func (o *Outcome) forwarders() []string { return slices.Clip(o.Route[:max(len(o.Route)-1, 0)]) }
