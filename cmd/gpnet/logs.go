package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/devnet"
)

func logsCommand(a *app) *cobra.Command {
	var lines int
	var follow bool
	cmd := &cobra.Command{
		Use:               "logs NODE",
		Short:             "Follow the log of a node, or of btcd, until interrupted",
		Example:           "  gpnet logs bob\n  gpnet logs bob --follow=false --lines 1000 | grep -i close",
		Args:              arguments(1, 1),
		ValidArgsFunction: a.completeNodes,
		RunE: a.attached(func(ctx context.Context, network *devnet.Network, args []string) error {
			if lines < 0 {
				return errors.New("--lines cannot be negative")
			}
			var out io.Writer = os.Stdout
			if a.json {
				out = &jsonLines{out: json.NewEncoder(out)}
			}
			return network.Logs(ctx, args[0], out, lines, follow)
		}),
	}
	cmd.Flags().IntVarP(&lines, "lines", "n", 50, "begin this many lines from the end")
	cmd.Flags().BoolVarP(&follow, "follow", "f", true, "wait for more")
	return cmd
}

// jsonLines writes each whole line as {"line": …}.
type jsonLines struct {
	out  *json.Encoder
	rest string
}

func (w *jsonLines) Write(data []byte) (int, error) {
	lines := strings.Split(w.rest+string(data), "\n")
	w.rest = lines[len(lines)-1]
	for _, line := range lines[:len(lines)-1] {
		if err := w.out.Encode(map[string]string{"line": line}); err != nil {
			return 0, err
		}
	}
	return len(data), nil
}
