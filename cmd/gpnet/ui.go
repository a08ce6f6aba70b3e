package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/devnet/ui"
)

func uiCommand(a *app) *cobra.Command {
	var address string
	cmd := &cobra.Command{
		Use:   "ui",
		Short: "Serve a live view of the network, with buttons to pay, grief and mine",
		Args:  arguments(0, 0),
	}
	cmd.RunE = a.attached(func(ctx context.Context, network *devnet.Network, _ []string) error {
		listener, err := ui.Listen(address)
		if err != nil {
			return err
		}
		defer listener.Close()
		url, exposed := ui.URL(listener)
		if exposed {
			fmt.Fprintf(cmd.ErrOrStderr(), "Warning: the page has no login, so whoever can reach %s controls the network.\n", listener.Addr())
		}
		result := map[string]any{"url": url, "listen": listener.Addr().String()}
		if err := a.out.Result(result, fmt.Sprintf("The live view is at %s (Ctrl-C ends it, and leaves the network running).", url)); err != nil {
			return err
		}
		return ui.Serve(ctx, listener, network.Dir)
	})
	cmd.Flags().StringVar(&address, "listen", "", "the `host:port` to listen on (default: "+ui.DefaultAddress+", or a free port if that is taken)")
	return cmd
}
