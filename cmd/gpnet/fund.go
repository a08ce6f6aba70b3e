package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/internal/amount"
)

func fundCommand(a *app) *cobra.Command {
	return &cobra.Command{
		Use:               "fund NODE AMOUNT",
		Short:             "Send coins to a node's wallet, and mine a block",
		Example:           "  gpnet fund alice 0.5btc",
		Args:              arguments(2, 2),
		ValidArgsFunction: a.completeNodes,
		RunE: a.mining(func(ctx context.Context, network *devnet.Network, args []string) error {
			value, err := amount.ParseSat(args[1])
			if err != nil {
				return err
			}
			name := network.Node(args[0]).Name
			txid, err := network.Fund(ctx, name, value)
			if err != nil {
				return err
			}
			return a.out.Result(map[string]any{"node": name, "amount_sat": value, "txid": txid},
				fmt.Sprintf("Sent %s sat to %s in %s.", amount.Group(value), name, txid))
		}),
	}
}
