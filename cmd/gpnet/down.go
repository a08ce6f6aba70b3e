package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/internal/netdir"
)

func downCommand(a *app) *cobra.Command {
	var wipe bool
	cmd := &cobra.Command{
		Use:   "down",
		Short: "Stop the network; a later up resumes it",
		Args:  arguments(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			dir, err := netdir.Resolve(a.dir)
			if err != nil {
				return err
			}
			stopped, err := devnet.Config{Dir: dir, Narrator: a.out}.Down(cmd.Context(), wipe)
			text := fmt.Sprintf("Stopped %d processes. `gpnet up` resumes the network in %s.", stopped, dir)
			switch {
			case errors.Is(err, netdir.ErrNoNetwork):
				wipe, text = false, fmt.Sprintf("There is no network in %s: nothing was stopped or deleted.", dir)
			case err != nil:
				return err
			case wipe:
				text = fmt.Sprintf("Stopped %d processes and deleted the network in %s.", stopped, dir)
			}
			return a.out.Result(map[string]any{"dir": dir, "stopped": stopped, "wiped": wipe}, text)
		},
	}
	cmd.Flags().BoolVar(&wipe, "wipe", false, "also delete its chain, wallets and channels")
	return cmd
}
