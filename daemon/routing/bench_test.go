package routing_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/internal/graphfile"
	"github.com/htlc-gp/gpd/internal/shareddata"
	"github.com/htlc-gp/gpd/penalty"
)

// mainnet gives the graph, and each node that has a usable channel with its
// channels, their capacity split evenly.
func mainnet(b *testing.B) (*routing.Graph, []routing.Request) {
	file, err := graphfile.Load(shareddata.Path(b, "graphs/mainnet-2026-02-03.json.gz"))
	require.NoError(b, err)
	g, senders := routing.NewGraph(), make([]routing.Request, len(file.Nodes))
	for i, c := range file.Channels {
		added := routing.Channel{ID: channel.ShortID(i + 1), Capacity: c.Capacity, Nodes: [2]channel.NodeID{key(c.Ends[0]), key(c.Ends[1])}}
		for side, p := range c.Policies {
			if p != nil {
				added.Policies[side] = &routing.Policy{BaseFee: p.BaseFee, FeePPM: p.FeePPM, Delta: p.Delta, MinAmount: p.Min, MaxAmount: p.Max, Disabled: p.Disabled, Scarcity: limitsOf(c.Capacity)}
			}
			if sender, half := &senders[c.Ends[side]], c.Capacity.MSat()/2; c.Usable() {
				sender.Source = added.Nodes[side]
				sender.Local = append(sender.Local, routing.LocalChannel{ID: added.ID, Peer: added.Nodes[1-side], Send: half, PeerDeposit: half, Receive: half, OwnDeposit: half, Scarcity: limitsOf(c.Capacity)})
			}
		}
		g.AddChannel(added)
	}
	return g, slices.DeleteFunc(senders, func(r routing.Request) bool { return r.Local == nil })
}

// BenchmarkMainnet searches between random nodes at the default settings. The
// percentiles cover all searches, and a failed one includes finding out why.
func BenchmarkMainnet(b *testing.B) {
	g, nodes := mainnet(b)
	for _, c := range []struct {
		name   string
		amount penalty.Sat
		gamma  penalty.Gamma
		rent   *penalty.Rho
	}{
		{"1k_sat", 1000, penalty.DefaultGamma, nil},
		{"10k_sat", 10_000, penalty.DefaultGamma, nil},
		{"100k_sat", 100_000, penalty.DefaultGamma, nil},
		{"100k_sat_htlc", 100_000, 0, nil},
		{"100k_sat_rent", 100_000, penalty.DefaultRentGamma, new(penalty.DefaultRho)},
	} {
		b.Run(c.name, func(b *testing.B) {
			router, r := routing.NewRouter(g), rand.New(rand.NewPCG(1, 2))
			var all, found []time.Duration
			for b.Loop() {
				req := pick(r, nodes...)
				req.Target, req.Amount, req.Gamma, req.Mask = pick(r, nodes...).Source, c.amount.MSat(), c.gamma, penalty.DrawMask(r)
				req.FinalExpiry, req.DepositMultiple, req.DepositShare, req.Rent = 40, 250, 50, c.rent
				began := time.Now()
				_, err := router.Find(req)
				if all = append(all, time.Since(began)); err == nil {
					found = append(found, all[len(all)-1])
				}
			}
			b.ReportMetric(percentile(all, 50), "median-ms")
			b.ReportMetric(percentile(all, 99), "p99-ms")
			b.ReportMetric(percentile(found, 50), "found-median-ms")
			b.ReportMetric(100*float64(len(found))/float64(len(all)), "found-%")
		})
	}
}

func percentile(times []time.Duration, p int) float64 {
	if len(times) == 0 {
		return 0
	}
	slices.Sort(times)
	return times[len(times)*p/100].Seconds() * 1000
}

func BenchmarkTwoHops(b *testing.B) {
	w := newWorld()
	w.open(1, alice, dave, roomy, standard)
	w.open(2, dave, bob, roomy, standard)
	b.ReportAllocs()
	for b.Loop() {
		if _, err := w.Find(w.req); err != nil {
			b.Fatal(err)
		}
	}
}
