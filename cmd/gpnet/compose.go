package main

import (
	"context"
	"errors"
	"log/slog"
	"strings"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/compose"
)

func composeCommand(a *app) *cobra.Command {
	var flags networkFlags
	var source string
	cmd := &cobra.Command{
		Use:   "compose",
		Short: "Print a Docker Compose file for a network",
		Example: `  gpnet compose --topology diamond > diamond.yml
  docker compose -f diamond.yml -p diamond up -d`,
		Args: arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if source == "" {
				return errors.New("--source cannot be empty")
			}
			config, notes, err := flags.config(cmd)
			if err != nil {
				return err
			}
			for _, note := range notes {
				cmd.PrintErrln("Note:", note)
			}
			plan, err := config.Plan()
			if err != nil {
				return err
			}
			file, err := compose.File(plan, source)
			if err != nil {
				return err
			}
			return a.out.Result(map[string]string{"compose": string(file)}, strings.TrimSpace(string(file)))
		},
	}
	flags.bind(cmd)
	cmd.Flags().StringVar(&source, "source", ".", "the `directory` with gpd's Dockerfile, as seen from the compose file")
	return cmd
}

func containerCommand(a *app) *cobra.Command {
	cmd := &cobra.Command{Use: "container", Short: "What the containers of a compose file run", Hidden: true}
	cmd.AddCommand(&cobra.Command{
		Use: "btcd", Short: "Run btcd, and keep its chain", Args: arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return compose.RunBtcd(cmd.Context(), a.dir, slog.Default())
		},
	}, &cobra.Command{
		Use: "node NAME", Short: "Become a node's gpd", Args: arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error { return compose.RunNode(cmd.Context(), a.dir, args[0]) },
	}, &cobra.Command{
		Use: "setup", Short: "Fund the nodes and open their channels", Args: arguments(0, 0),
		RunE: a.attached(func(ctx context.Context, network *devnet.Network, _ []string) error {
			if err := compose.Setup(ctx, network, a.out); err != nil {
				return err
			}
			return a.printStatus(ctx, network)
		}),
	}, &cobra.Command{
		Use: "health SERVICE", Short: "Check the service of this container", Args: arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error { return compose.Health(cmd.Context(), a.dir, args[0]) },
	})
	return cmd
}
