// Command gpd runs one HTLC-GP node on a btcd regtest chain.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/daemon"
	"github.com/htlc-gp/gpd/daemon/config"
)

func main() {
	cmd := &cobra.Command{
		Use:   "gpd",
		Short: "A Lightning-style node in which griefing costs money",
		Long: "gpd runs one HTLC-GP node on a btcd regtest chain. To start a whole network, use gpnet.\n" +
			"Each flag can also be set as GPD_<FLAG> in the environment, or in DATADIR/gpd.conf.",
		Example:       "  gpd --datadir ~/.gpd --btcd.rpcuser USER --btcd.rpcpass PASSWORD --btcd.rpccert rpc.cert",
		Args:          cobra.NoArgs,
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	loader := config.Bind(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := loader.Load(os.Getenv)
		if err != nil {
			return err
		}
		if os.Getenv("GOGC") == "" {
			go paceGC(cmd.Context())
		}
		if !cfg.Metrics.Pprof {
			runtime.MemProfileRate = 0
		}
		return daemon.Run(cmd.Context(), cfg, cfg.Log.Logger(os.Stderr))
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := cmd.ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "gpd:", err)
		os.Exit(1)
	}
}
