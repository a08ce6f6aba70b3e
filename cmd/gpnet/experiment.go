package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/internal/lab/experiment"
	"github.com/htlc-gp/gpd/internal/lab/labreport"
)

func experimentCommand(a *app) *cobra.Command {
	var options experiment.Options
	cmd := &cobra.Command{
		Use:   "experiment FILE --out DIR",
		Short: "Play attacks against defences, each beside a twin in peace",
		Long: `Play attacks against defences, each beside a twin in peace. FILE is like this, and any list is a sweep:

  topology: graph.json          # anything that --topology takes
  defence: [htlc, htlc-gp, reputation, htlc-gp-rent]
  duration: 14d
  seed: 1
  traffic: {per_hour: 300, min: 1000, max: 100000}
  attack: {kind: slot-jam}      # victim: the node that forwards most in peace

DIR gets report.html, results.json, and each run's payments and timeline as CSV.
Runs that it holds already are not played again. docs/experiments.md has the rest.`,
		Example: `  gpnet experiment examples/experiments/first.yaml --out first
  gpnet experiment mine.yaml --out mine --engine real`,
		Args: arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case options.Out == "":
				return errors.New("name a directory for the results with --out")
			case options.Jobs < 0:
				return errors.New("--jobs cannot be below zero")
			case os.Getenv("GOGC") == "":
				debug.SetGCPercent(400) // runs make much garbage, and keep little
			}
			options.Narrator = a.out
			results, err := experiment.Run(cmd.Context(), args[0], options)
			if results == nil || len(results.Runs) == 0 {
				return err
			}
			last := "The report is " + filepath.Join(options.Out, experiment.ReportFile)
			if len(results.Runs) < results.Planned {
				kept := fmt.Sprintf("%d of %d runs are finished and kept", len(results.Runs), results.Planned)
				if cmd.Context().Err() != nil {
					kept += ": the same command plays the rest"
				}
				last = kept + ". " + last
			}
			return errors.Join(err, a.out.Result(results, append(labreport.Tables(results.Runs), last)...))
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&options.Out, "out", "", "the `directory` for the results")
	flags.StringVar(&options.Engine, "engine", experiment.Simulated, "sim runs the node cores in simulated time, and real runs processes and btcd by the wall clock")
	flags.IntVar(&options.Jobs, "jobs", 0, "play this many runs at once (default: one for each processor, or one real one)")
	return cmd
}
