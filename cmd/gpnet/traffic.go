package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/internal/amount"
)

func trafficCommand(a *app) *cobra.Command {
	var (
		traffic     devnet.Traffic
		seconds     float64
		least, most string
	)
	cmd := &cobra.Command{
		Use:     "traffic",
		Short:   "Send seeded random payments between the running nodes",
		Example: "  gpnet traffic --seconds 30 --seed 7 --max 50k",
		Args:    arguments(0, 0),
		RunE: a.attached(func(ctx context.Context, network *devnet.Network, _ []string) (err error) {
			traffic.Duration = time.Duration(min(seconds, 1e9) * float64(time.Second))
			if traffic.Min, err = amount.ParseSat(least); err != nil {
				return fmt.Errorf("--min: %w", err)
			}
			if traffic.Max, err = amount.ParseSat(most); err != nil {
				return fmt.Errorf("--max: %w", err)
			}
			if _, err := network.Height(ctx); err != nil {
				return err
			}
			r, err := network.Traffic(ctx, traffic)
			if err != nil {
				return err
			}
			if err := a.out.Result(r, withChainNote(ctx, network, trafficText(r)...)...); err != nil || r.Succeeded > 0 {
				return err
			}
			return errors.New("no payment succeeded")
		}),
	}
	flags := cmd.Flags()
	flags.Float64Var(&seconds, "seconds", 10, "start payments for this long")
	flags.IntVar(&traffic.Count, "count", 0, "stop after this many payments (default: no limit)")
	flags.Uint64Var(&traffic.Seed, "seed", 1, "fixes the senders, payees and amounts")
	flags.IntVar(&traffic.Concurrency, "concurrency", 4, "payments at once")
	flags.StringVar(&least, "min", "1000", "the least `amount`")
	flags.StringVar(&most, "max", "10000", "the largest `amount`")
	return cmd
}

func trafficText(r *devnet.TrafficReport) []any {
	table := report.Table{{"SENT", "SUCCEEDED", "FAILED", "GRIEFED", "IN FLIGHT", "PER SECOND", "P50 ms", "P99 ms", "DELIVERED sat", "FEES sat"}}
	table.Add(amount.Group(r.Sent), amount.Group(r.Succeeded), amount.Group(r.Failed), amount.Group(r.Griefed), amount.Group(r.InFlight),
		fmt.Sprintf("%.1f", r.PerSecond), fmt.Sprintf("%.1f", r.P50), fmt.Sprintf("%.1f", r.P99), amount.Sats(r.Delivered), amount.Sats(r.Fees))
	if r.Rent != nil {
		table[0] = append(table[0], "ATTEMPT FEES sat", "RENT sat")
		table[1] = append(table[1], amount.Sats(*r.AttemptFees), amount.Sats(*r.Rent))
	}
	if r.Failed == 0 {
		return []any{table}
	}
	const shown = 10
	reasons := slices.Sorted(maps.Keys(r.Failures))
	slices.SortStableFunc(reasons, func(a, b string) int { return r.Failures[b] - r.Failures[a] })
	failures := report.Table{{"FAILED", "COMMONEST REASONS"}}
	for _, reason := range reasons[:min(len(reasons), shown)] {
		failures.Add(amount.Group(r.Failures[reason]), reason)
	}
	return []any{table, failures}
}
