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

const (
	maxBlocks = 100_000
	// maxFeeRate is the most that a node can be set to pay, in sat/vB.
	maxFeeRate = 10_000
)

func mineCommand(a *app) *cobra.Command {
	var (
		atOnce  bool
		minRate string
	)
	cmd := &cobra.Command{
		Use:     "mine [N]",
		Short:   "Mine N blocks (default 1), letting the running nodes react to each",
		Example: "  gpnet mine 50\n  gpnet mine 6 --min-feerate 20",
		Args:    arguments(0, 1),
		RunE: a.mining(func(ctx context.Context, network *devnet.Network, args []string) (err error) {
			miner := network.Miner()
			if miner.MinFeeRate, err = parseMinFeeRate(minRate); err != nil {
				return err
			}
			blocks, mine := 1, miner.Mine
			if len(args) > 0 {
				if blocks, err = strconv.Atoi(args[0]); err != nil || blocks < 1 || blocks > maxBlocks {
					return fmt.Errorf("the number of blocks must be from 1 to %d, not %q", maxBlocks, args[0])
				}
			}
			if atOnce {
				mine = miner.MineAtOnce
			}
			if err := mine(ctx, blocks); err != nil {
				return err
			}
			height, err := network.Height(ctx)
			if err != nil {
				return err
			}
			return a.out.Result(map[string]any{"mined": blocks, "height": height, "left_out": miner.LeftOut()},
				fmt.Sprintf("Mined %d. The height is %d.%s", blocks, height, leftOut(miner)))
		}),
	}
	cmd.Flags().BoolVar(&atOnce, "at-once", false, "do not wait for the nodes")
	cmd.Flags().StringVar(&minRate, "min-feerate", "0", "leave out transactions that pay less than this many `sat/vB`")
	return cmd
}

func parseMinFeeRate(text string) (uint32, error) {
	rate, err := strconv.ParseUint(text, 10, 32)
	if err != nil || rate > maxFeeRate {
		return 0, fmt.Errorf("--min-feerate must be a whole number of sat/vB from 0 to %d, not %q", maxFeeRate, text)
	}
	return uint32(rate), nil
}

func leftOut(miner *devnet.Miner) string {
	switch {
	case miner.MinFeeRate == 0:
		return ""
	case miner.LeftOut() == 1:
		return fmt.Sprintf(" The last block left out 1 transaction that pays less than %d sat/vB.", miner.MinFeeRate)
	}
	return fmt.Sprintf(" The last block left out %d transactions that pay less than %d sat/vB.", miner.LeftOut(), miner.MinFeeRate)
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
