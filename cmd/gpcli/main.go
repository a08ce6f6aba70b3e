// Command gpcli drives a gpd node through its control API.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/htlc-gp/gpd/internal/cli"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	code := cli.Run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr)
	stop()
	os.Exit(code)
}
