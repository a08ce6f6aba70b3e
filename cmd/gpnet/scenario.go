package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/devnet/scenario"
)

const keepUsage = "keep the network's directory, with its logs"

func demoCommand(a *app) *cobra.Command {
	var keep bool
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch one payment settle, and a griefer pay for withholding another",
		Args:  arguments(0, 0),
		RunE:  func(cmd *cobra.Command, _ []string) error { return a.play(cmd.Context(), scenario.Demo(), keep) },
	}
	cmd.Flags().BoolVar(&keep, "keep", false, keepUsage)
	return cmd
}

func scenarioCommand(a *app) *cobra.Command {
	var (
		list, keep bool
		variant    scenario.Variant
	)
	cmd := &cobra.Command{
		Use:     "scenario NAME",
		Short:   "Play a story on a network of its own, and check its outcome",
		Example: "  gpnet scenario --list\n  gpnet scenario payee-griefs\n  gpnet scenario revoked-state --commitment payer --awake",
		Args:    arguments(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if list {
				table := report.Table{{"NAME", "COMMITMENT", "WHAT HAPPENS"}}
				for _, s := range scenario.All() {
					table.Add(s.Name, string(s.Variant().Commitment), s.Summary)
				}
				return a.out.Result(map[string]any{"scenarios": scenario.All()}, table)
			}
			if len(args) == 0 {
				return errors.New("name a scenario: `gpnet scenario --list` shows them")
			}
			s, err := scenario.Find(args[0])
			if err == nil {
				s, err = s.With(variant)
			}
			if err != nil {
				return err
			}
			return a.play(cmd.Context(), s, keep)
		},
	}
	for _, s := range scenario.All() {
		cmd.ValidArgs = append(cmd.ValidArgs, s.Name+"\t"+s.Summary)
	}
	cmd.Flags().BoolVar(&list, "list", false, "list the scenarios")
	cmd.Flags().StringVar((*string)(&variant.Commitment), "commitment", "", "the `side` whose commitment goes on chain: payer or payee (default: as in --list)")
	cmd.Flags().BoolVar(&variant.Awake, "awake", false, "in revoked-state, the victim is back before the commitment confirms")
	cmd.Flags().BoolVar(&keep, "keep", false, keepUsage)
	return cmd
}

func compareCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "compare",
		Short: "Play four attacks under HTLC, HTLC1.0 and HTLC-GP, and compare who pays",
		Args:  arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			comparison, err := scenario.Compare(cmd.Context(), devnet.Config{Narrator: a.out})
			if err != nil {
				return err
			}
			return errors.Join(a.out.Result(comparison, comparison), comparison.Err())
		},
	}
}

func (a *app) play(ctx context.Context, s scenario.Scenario, keep bool) (err error) {
	config := devnet.Config{Temporary: !keep, Narrator: a.out}
	if keep {
		if config.Dir, err = os.MkdirTemp("", "gpnet-"); err != nil {
			return err
		}
		fmt.Fprintln(os.Stderr, "The network's directory is", config.Dir)
	}
	result, err := s.Run(ctx, config)
	if err != nil {
		return err
	}
	return errors.Join(a.out.Result(result, result), result.Err())
}
