package main

import (
	"context"
	"fmt"
	"os"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/report"
)

const maxBlocks = 100_000

func mineCommand(a *app) *cobra.Command {
	var atOnce bool
	cmd := &cobra.Command{
		Use:   "mine [N]",
		Short: "Mine N blocks (default 1), letting the running nodes react to each",
		Args:  arguments(0, 1),
		RunE: a.mining(func(ctx context.Context, network *devnet.Network, args []string) (err error) {
			blocks, mine := 1, network.Mine
			if len(args) > 0 {
				if blocks, err = strconv.Atoi(args[0]); err != nil || blocks < 1 || blocks > maxBlocks {
					return fmt.Errorf("the number of blocks must be from 1 to %d, not %q", maxBlocks, args[0])
				}
			}
			if atOnce {
				mine = network.MineAtOnce
			}
			if err := mine(ctx, blocks); err != nil {
				return err
			}
			height, err := network.Height(ctx)
			if err != nil {
				return err
			}
			return a.out.Result(map[string]any{"mined": blocks, "height": height}, fmt.Sprintf("Mined %d. The height is %d.", blocks, height))
		}),
	}
	cmd.Flags().BoolVar(&atOnce, "at-once", false, "do not wait for the nodes")
	return cmd
}

// mining is attached for a command whose steps are told even with --json, on
// standard error. The network itself says what is wrong if btcd is away.
func (a *app) mining(run func(context.Context, *devnet.Network, []string) error) func(*cobra.Command, []string) error {
	return a.attached(func(ctx context.Context, network *devnet.Network, args []string) error {
		if a.json {
			network.Narrate(report.New(os.Stderr, false))
		}
		return run(ctx, network, args)
	})
}
