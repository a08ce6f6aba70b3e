package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/devnet/scenario"
)

// staging is how a story is played.
type staging struct {
	protocol string
	keep     bool
}

func (f *staging) define(cmd *cobra.Command, protocols string) {
	cmd.Flags().StringVar(&f.protocol, "protocol", "", "the `protocol`: "+protocols)
	cmd.Flags().BoolVar(&f.keep, "keep", false, "keep the network's directory, with its logs")
}

func demoCommand(a *app) *cobra.Command {
	var flags staging
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch one payment settle, and a griefer pay for withholding another",
		Args:  arguments(0, 0),
		RunE:  func(cmd *cobra.Command, _ []string) error { return a.play(cmd, scenario.Demo(), flags) },
	}
	flags.define(cmd, "htlc-gp (default) or htlc-gp-rent")
	return cmd
}

func scenarioCommand(a *app) *cobra.Command {
	var (
		list    bool
		flags   staging
		variant scenario.Variant
	)
	cmd := &cobra.Command{
		Use:     "scenario NAME",
		Short:   "Play a story on a network of its own, and check its outcome",
		Example: "  gpnet scenario --list\n  gpnet scenario payee-griefs\n  gpnet scenario revoked-state --commitment payer --awake\n  gpnet scenario late-release --protocol htlc-gp-rent",
		Args:    arguments(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if list {
				return a.listScenarios(cmd, flags)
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
			return a.play(cmd, s, flags)
		},
	}
	for _, s := range scenario.All() {
		cmd.ValidArgs = append(cmd.ValidArgs, s.Name+"\t"+s.Summary)
	}
	cmd.Flags().BoolVar(&list, "list", false, "list the scenarios")
	cmd.Flags().StringVar((*string)(&variant.Commitment), "commitment", "", "the `side` whose commitment goes on chain: payer or payee (default: as in --list)")
	cmd.Flags().BoolVar(&variant.Awake, "awake", false, "in revoked-state, the victim is back before the commitment confirms")
	flags.define(cmd, "one that --list shows for the scenario (default: the first)")
	return cmd
}

func compareCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:   "compare",
		Short: "Play six attacks under each of the four protocols, and compare who pays",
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

// listScenarios shows them all, or those of the protocol that was asked for.
func (a *app) listScenarios(cmd *cobra.Command, flags staging) error {
	scenarios := scenario.All()
	if cmd.Flags().Changed("protocol") {
		protocol, err := channel.ParseProtocol(flags.protocol)
		if err != nil {
			return err
		}
		scenarios = slices.DeleteFunc(scenarios, func(s scenario.Scenario) bool { return !slices.Contains(s.Protocols, protocol.String()) })
	}
	table := report.Table{{"NAME", "COMMITMENT", "PROTOCOLS", "WHAT HAPPENS"}}
	for _, s := range scenarios {
		protocols := strings.Join(s.Protocols, ", ")
		if len(s.Protocols) > 2 {
			protocols = s.Protocols[0] + ", any"
		}
		table.Add(s.Name, string(s.Variant().Commitment), protocols, s.Summary)
	}
	return a.out.Result(map[string]any{"scenarios": scenarios}, table,
		"A scenario runs under its first protocol. For another: gpnet scenario late-release --protocol htlc-gp-rent")
}

func (a *app) play(cmd *cobra.Command, s scenario.Scenario, flags staging) (err error) {
	if cmd.Flags().Changed("protocol") {
		protocol, err := channel.ParseProtocol(flags.protocol)
		if err == nil {
			s, err = s.Under(protocol)
		}
		if err != nil {
			return err
		}
	}
	config := devnet.Config{Temporary: !flags.keep, Narrator: a.out}
	if flags.keep {
		if config.Dir, err = os.MkdirTemp("", "gpnet-"); err != nil {
			return err
		}
		fmt.Fprintln(os.Stderr, "The network's directory is", config.Dir)
	}
	result, err := s.Run(cmd.Context(), config)
	if err != nil {
		return err
	}
	return errors.Join(a.out.Result(result, result), result.Err())
}
