package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/bench"
	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/internal/amount"
)

func benchCommand(a *app) *cobra.Command {
	var (
		options  bench.Options
		seconds  float64
		protocol string
	)
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure payments on a network of its own",
		Example: `  gpnet bench --concurrency 1,100 --seconds 15
  gpnet bench --protocol htlc --hops 20
  gpnet bench --held 200`,
		Args: arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			p, err := channel.ParseProtocol(protocol)
			if err != nil {
				return err
			}
			options.Duration = time.Duration(min(seconds, 1e9) * float64(time.Second))
			r, err := bench.Run(cmd.Context(), devnet.Config{Temporary: true, Protocol: &p, Narrator: a.out}, options)
			if err != nil {
				return err
			}
			return a.out.Result(r, benchText(r, options.Concurrency)...)
		},
	}
	flags := cmd.Flags()
	flags.IntSliceVar(&options.Concurrency, "concurrency", []int{1, 10, 100}, "payments at once, for each phase")
	flags.Float64Var(&seconds, "seconds", 15, "start payments for this long in each phase")
	flags.StringVar(&protocol, "protocol", channel.HTLCGP.String(), "the `protocol`: "+channel.ProtocolChoices())
	flags.IntVar(&options.Hops, "hops", 2, "the length of the line")
	flags.IntVar(&options.Hub, "hub", 0, "measure a hub with this many `channels` instead of a line")
	flags.IntVar(&options.After, "after", 0, "send this many `payments` before measuring")
	flags.IntVar(&options.Held, "held", 0, "measure while the payee holds this many `payments`, as a jammer would")
	flags.StringVar(&options.ProfileDir, "profile", "", "save CPU profiles of each phase in this `directory`")
	cmd.MarkFlagsMutuallyExclusive("hops", "hub")
	return cmd
}

func benchText(r *bench.Report, order []int) []any {
	table := report.Table{{"AT ONCE", "SETTLED", "FAILED", "PER SECOND", "P50 ms", "P99 ms", "CPU ms EACH", "SIGNATURES EACH", "THEIR CPU ms", "PEAK MiB", "STORED B EACH"}}
	text := []any{nil}
	for _, concurrency := range order {
		p := r.Phases[concurrency]
		table.Add(amount.Group(concurrency), amount.Group(p.Settled), amount.Group(p.Failed), fmt.Sprint(p.PerSecond),
			fmt.Sprint(p.P50), fmt.Sprint(p.P99), fmt.Sprint(p.CPU), fmt.Sprint(p.Signatures), fmt.Sprint(p.SignatureCPU),
			fmt.Sprint(p.PeakRSS), fmt.Sprint(p.Stored))
		if p.Failed != 0 {
			text = append(text, fmt.Sprintf("At %d at once, a payment failed: %s", concurrency, p.Errors[0]))
		}
	}
	text[0] = table
	return append(text, fmt.Sprintf(
		"%s, %d hops, %d nodes on %d cores. First payment after %v s, idle at %v MiB, restart in %v s.\nBalances match all %s payments.",
		r.Protocol, r.Hops, r.Nodes, r.CPUs, r.FirstPayment, r.IdleRSS, r.Restart, amount.Group(r.Settled)))
}
