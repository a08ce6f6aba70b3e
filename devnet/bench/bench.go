// Package bench measures payments on real daemons: invoices are made and paid in
// a closed loop through the control API, with default settings.
package bench

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/devnet"
	narration "github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// Amount is what each payment carries. Its contracts are above dust.
	Amount penalty.MSat = 10_000_000

	// A channel holds 10 BTC. The payee's side is for its deposits.
	payerSide penalty.Sat = 700_000_000
	payeeSide penalty.Sat = 300_000_000

	// maxPayments ends a phase before it drains a channel.
	maxPayments = 20_000
	// ageingBatch is how many payments go one way before they turn round.
	ageingBatch       = 10_000
	ageingConcurrency = 100
)

// Options say what to measure.
type Options struct {
	// Hops is the length of the line.
	Hops int
	// Hub, if not zero, replaces the line by a hub with that many channels.
	// Half of its neighbours pay the other half.
	Hub int
	// Concurrency has a phase's number of payments at once, for each phase.
	Concurrency []int
	Duration    time.Duration
	// After is how many payments the channels carry before the phases start.
	After int
	// Held is how many payments the payee holds on the line throughout the phases.
	Held int
	// ProfileDir, if set, receives CPU profiles of each phase.
	ProfileDir string
}

func (o Options) check() error {
	switch {
	case o.Hub == 0 && (o.Hops < 1 || o.Hops > penalty.MaxHops):
		return fmt.Errorf("a route has 1 to %d hops, not %d", penalty.MaxHops, o.Hops)
	case o.Hub != 0 && (o.Hub < 2 || o.Hub >= topology.MaxNodes):
		return fmt.Errorf("a hub has 2 to %d channels, not %d", topology.MaxNodes-1, o.Hub)
	case o.Held < 0 || o.Held >= channel.MaxLocks:
		return fmt.Errorf("a channel has %d slots and one must stay free, so 0 to %d payments can be held, not %d", channel.MaxLocks, channel.MaxLocks-1, o.Held)
	case o.Held != 0 && o.Hub != 0:
		return errors.New("payments can be held on a line, and not on a hub")
	case o.Duration <= 0 || o.After < 0 || len(o.Concurrency) == 0:
		return errors.New("a benchmark needs a time above zero and at least one concurrency")
	}
	for _, n := range o.Concurrency {
		if n < 1 || n > 4000 {
			return fmt.Errorf("concurrency %d is outside 1 to 4000", n)
		}
	}
	return nil
}

// Report is what was measured.
type Report struct {
	Protocol string `json:"protocol"`
	Hops     int    `json:"hops"`
	Nodes    int    `json:"nodes"`
	CPUs     int    `json:"cpus"`
	// FirstPayment is from an empty directory to the first settled payment.
	FirstPayment float64 `json:"first_payment_s"`
	// Aged counts the payments made before the phases.
	Aged int `json:"payments_before"`
	// Held counts the payments that were held throughout the phases.
	Held int `json:"payments_held"`
	// IdleRSS is the largest node's, before the phases.
	IdleRSS float64 `json:"rss_idle_mib"`
	// Phases is keyed by concurrency.
	Phases map[int]*Phase `json:"phases"`
	// Restart is from stopping the middle node, after the phases, to the next payment.
	Restart  float64 `json:"restart_s"`
	Settled  int     `json:"settled_total"`
	Verified bool    `json:"payee_balance_verified"`
}

// Run builds a network as config says, measures it and stops it.
func Run(ctx context.Context, config devnet.Config, o Options) (report *Report, err error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	var names [][2]string
	if config.Topology, names, err = o.network(); err != nil {
		return nil, err
	}
	began := time.Now()
	network, err := devnet.Up(ctx, config)
	if err != nil {
		return nil, err
	}
	err = network.Watch(ctx, func(ctx context.Context) (err error) {
		report, err = o.measure(ctx, network, names, began, config.Narrator)
		return err
	})
	return report, errors.Join(err, network.Close())
}

func (o Options) measure(ctx context.Context, network *devnet.Network, names [][2]string, began time.Time, tell *narration.Narrator) (report *Report, err error) {
	b, err := newBench(ctx, network, names)
	if err != nil {
		return nil, err
	}
	if _, err := b.pay(ctx, b.pairs[0]); err != nil {
		return nil, fmt.Errorf("the first payment: %w", err)
	}
	report = &Report{
		Protocol: network.Topology.Protocol.String(), Hops: o.Hops, Nodes: len(network.Nodes()), CPUs: runtime.NumCPU(),
		FirstPayment: round(time.Since(began).Seconds(), 2), Aged: o.After, Held: o.Held, Phases: map[int]*Phase{},
	}
	if o.Hub != 0 {
		report.Hops = 2
	}
	if o.After != 0 {
		tell.Step("Sending %d payments back and forth", o.After)
	}
	if err := b.age(ctx, o.After); err != nil {
		return nil, err
	}
	if o.Held != 0 {
		tell.Step("Jamming the line with %d held payments", o.Held)
	}
	if err := b.jam(ctx, o.Held); err != nil {
		return nil, err
	}
	report.IdleRSS = b.usage().largestRSS()
	for _, concurrency := range o.Concurrency {
		tell.Step("Paying %d at once for %s", concurrency, o.Duration)
		profiled := b.profile(ctx, o.ProfileDir, concurrency, o.Duration)
		report.Phases[concurrency], err = b.phase(ctx, concurrency, o.Duration)
		if err = errors.Join(err, profiled()); err != nil {
			return nil, err
		}
	}
	if err := b.release(ctx); err != nil {
		return nil, err
	}
	if err := devnet.Wait(ctx, "the jam to clear", b.quiet); err != nil {
		return nil, err
	}
	if report.Restart, err = b.restart(ctx); err != nil {
		return nil, err
	}
	if err := b.verify(ctx); err != nil {
		return nil, err
	}
	report.Settled, report.Verified = b.settled, true
	return report, nil
}

// network gives the topology, and who pays whom. Its second node is the middle one.
func (o Options) network() (t *topology.Topology, pairs [][2]string, err error) {
	if o.Hub == 0 {
		if t, err = topology.Line(o.Hops + 1); err != nil {
			return nil, nil, err
		}
		pairs = [][2]string{{t.Nodes[0].Name, t.Nodes[o.Hops].Name}}
	} else {
		t, pairs = hub(o.Hub)
	}
	if o.ProfileDir != "" {
		t.Options = topology.Options{"pprof": "true"}
	}
	for i := range t.Channels {
		t.Channels[i].Balances = [2]penalty.Sat{payerSide, payeeSide}
		if o.Hub != 0 { // the faucet holds less than 10 BTC a channel
			t.Channels[i].Balances = [2]penalty.Sat{payerSide / 5, payeeSide / 5}
		}
	}
	return t, pairs, nil
}

func hub(channels int) (*topology.Topology, [][2]string) {
	t := topology.Default()
	t.Nodes, t.Channels = nil, nil
	var pairs [][2]string
	for i := range channels {
		name := fmt.Sprintf("leaf%d", i)
		ends := [2]string{name, "hub"}
		if t.Nodes = append(t.Nodes, topology.Node{Name: name}); i == 0 {
			t.Nodes = append(t.Nodes, topology.Node{Name: "hub"})
		}
		if i%2 == 1 {
			ends = [2]string{"hub", name}
			pairs = append(pairs, [2]string{fmt.Sprintf("leaf%d", i-1), name})
		}
		t.Channels = append(t.Channels, topology.Channel{Nodes: ends})
	}
	return t, pairs
}
