// Command gpsim evaluates the economics of HTLC-GP on Lightning graphs.
package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/internal/graphfile"
	"github.com/htlc-gp/gpd/internal/safetext"
	"github.com/htlc-gp/gpd/sim"
	"github.com/htlc-gp/gpd/sim/report"
)

func main() { os.Exit(run(os.Args[1:], os.Stdout, os.Stderr)) }

// app holds what all commands share.
type app struct {
	stdout, stderr io.Writer
	json, quiet    bool
	seed           uint64
	nodes          int
	progress       progress
}

func run(args []string, stdout, stderr io.Writer) int {
	a := &app{stdout: stdout, stderr: stderr}
	root := &cobra.Command{
		Use:   "gpsim",
		Short: "Evaluate the economics of HTLC-GP on Lightning graphs",
		Long: `gpsim evaluates the economics of HTLC-GP on Lightning graphs.

FILE is the JSON of "lncli describegraph", "lightning-cli listchannels" or sim-ln, plain,
gzipped or zipped. With no FILE, gpsim makes a seeded Lightning-like graph.
Amounts are in sat, or carry a unit: 10k, 1.5m, 0.03btc, 500msat.`,
		SilenceUsage: true, SilenceErrors: true,
	}
	flags := root.PersistentFlags()
	flags.BoolVar(&a.json, "json", false, "print JSON")
	flags.BoolVarP(&a.quiet, "quiet", "q", false, "show no progress")
	flags.Uint64Var(&a.seed, "seed", 1, "seed of the samples and of a synthetic graph")
	flags.IntVar(&a.nodes, "nodes", 2000, "size of the synthetic graph")
	root.AddCommand(a.graphCommand(), a.routeCommand())
	for _, e := range experiments {
		root.AddCommand(a.experimentCommand(e))
	}
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	err := root.Execute()
	a.progress.clear()
	if err != nil {
		fmt.Fprintln(stderr, "gpsim:", safetext.Line(strings.Join(strings.Fields(err.Error()), " ")))
		return 1
	}
	return 0
}

// study loads the first of files, or makes a graph if there is none.
func (a *app) study(files []string) (study report.Study, err error) {
	if len(files) > 0 {
		study.Name = filepath.Base(files[0])
		if study.Graph, err = sim.Load(files[0]); err == nil && study.Graph.EstimatedCapacities() > 0 {
			fmt.Fprintf(a.stderr, "Note: %s: %s: %d\n", safetext.Line(study.Name), graphfile.EstimateNote, study.Graph.EstimatedCapacities())
		}
	} else {
		study.Name, study.Synthetic = fmt.Sprintf("synthetic graph (seed %d)", a.seed), true
		if study.Graph, err = sim.Synthetic(a.nodes, a.seed); err == nil {
			fmt.Fprintf(a.stderr, "No graph file given: using a synthetic Lightning-like graph (%d nodes, seed %d).\n", a.nodes, a.seed)
		}
	}
	if !a.quiet {
		study.Progress = a.progress.start(a.stderr, study.Name)
	}
	return study, err
}

func (a *app) printJSON(v any) error {
	encoded, err := json.MarshalIndent(v, "", "  ")
	if err == nil {
		_, err = fmt.Fprintf(a.stdout, "%s\n", safetext.JSON(encoded))
	}
	return err
}
