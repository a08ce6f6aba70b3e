package main

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/htlc-gp/gpd/sim/report"
)

type experiment struct {
	name, short, long, example string
	params                     string
	run                        runner
	// out is the default directory. Commands that have one print no tables.
	out string
}

type runner func(report.Study, report.Params) ([]*report.Figure, error)

func both(first, second runner) runner {
	return func(s report.Study, p report.Params) ([]*report.Figure, error) {
		figures, err := first(s, p)
		if err != nil {
			return nil, err
		}
		more, err := second(s, p)
		return append(figures, more...), err
	}
}

var experiments = []experiment{
	{
		name: "paper", short: "Make every figure of the evaluation, with CSV and one HTML report",
		long: "It gives the paper's eight figures, then late release, the cost to honest users, privacy and rent.\n" +
			"Figures of returns hold --size at 10k, --budget at 0.03btc and --gamma at 0.001 unless they vary it.",
		example: "gpsim paper graph.json.gz --out results",
		params:  "attacker basefee-msat feeppm size budget gamma rent rentgamma maxburn timelockdelta finalexpiry receivers routes",
		run:     report.Study.Paper, out: "gpsim-report",
	},
	{
		name: "roi", short: "The attacker's return on investment under HTLC and HTLC-GP",
		long: "Defaults: --size 10k --budget 0.03btc --gamma 0.001. Give one of them several values,\n" +
			"or name it with --vary: size, budget or gamma.",
		example: "gpsim roi graph.json --vary budget\n  gpsim roi graph.json --strategy new --gamma 1e-6,1e-4",
		params:  "vary strategy attacker basefee-msat feeppm size budget gamma finalexpiry", run: report.Study.Returns,
	},
	{
		name: "ratio", short: "The attacker's budget under HTLC-GP over that under HTLC",
		long: "Defaults: --hops 4,8,12,16,20 --gamma 0.001 --size 50k,70k,90k,110k.\n" +
			"With --vary gamma: 1e-8 to 0.1, --hops 5,10,15,20 --size 50k.",
		example: "gpsim ratio graph.json --hops 4,20 --size 50k",
		params:  "vary hops size gamma timelockdelta finalexpiry", run: report.Study.Ratios,
	},
	{
		name: "late", short: "The attacker that cancels just before expiry, and pays no penalty",
		long: "Defaults: --gamma from 1e-8 to 0.1, --size 10k --budget 0.03btc.\n" +
			"Further tables have it pay rent under htlc-gp-rent, with --rent from 2e-9 to 2e-5.",
		example: "gpsim late graph.json --gamma 0.0001,0.001 --rent 2e-7",
		params:  "strategy attacker basefee-msat feeppm size budget gamma rent rentgamma maxburn finalexpiry", run: both(report.Study.Late, report.Study.LateRent),
	},
	{
		name: "honest", short: "The share of payments that can be routed as gamma grows",
		long: "Defaults: --gamma from 1e-7 to 0.1, --size 10k,100k, and --budget 0.03btc for the attacker.\n" +
			"A second table has deposits, stakes and fees under htlc-gp-rent, with --rent 2e-7 and --size from 100 to 1m.",
		example: "gpsim honest graph.json --size 1m",
		params:  "attacker basefee-msat feeppm size budget gamma rent rentgamma maxburn finalexpiry receivers", run: both(report.Study.Honest, report.Study.HonestRent),
	},
	{
		name: "privacy", short: "How often a forwarder guesses its position, with and without the mask",
		long: "It tries the graph's shortest routes, then lines of daemons with up to --hops channels.\n" +
			"Defaults: --hops 5,10,20 --size 10k --gamma 0.001.",
		example: "gpsim privacy graph.json --hops 3",
		params:  "hops size gamma routes", run: report.Study.Privacy,
	},
}

func (a *app) experimentCommand(e experiment) *cobra.Command {
	var params report.Params
	var out string
	cmd := &cobra.Command{
		Use: e.name + " [FILE...]", Short: e.short, Long: e.short + ".\n\n" + e.long, Example: "  " + e.example,
		RunE: func(_ *cobra.Command, files []string) error {
			params.Seed = a.seed
			results, err := a.gather(e, params, files)
			if err != nil {
				return err
			}
			return a.present(e, results, cmp.Or(out, e.out))
		},
	}
	for name := range strings.FieldsSeq(e.params) {
		addParam(cmd.Flags(), name, &params)
	}
	cmd.Flags().StringVar(&out, "out", e.out, "`directory` for SVG, CSV and the HTML report")
	return cmd
}

// gather holds one graph in memory at a time.
func (a *app) gather(e experiment, params report.Params, files []string) (*report.Report, error) {
	defer a.progress.clear()
	results := &report.Report{}
	for i := range max(len(files), 1) {
		study, err := a.study(files[i:])
		if err != nil {
			return nil, err
		}
		if len(files) > 1 && sharesBaseName(files, i) {
			study.Name = files[i]
		}
		figures, err := e.run(study, params)
		if err != nil {
			return nil, err
		}
		results.Add(study, figures)
	}
	return results, nil
}

func sharesBaseName(files []string, i int) bool {
	return slices.ContainsFunc(files, func(other string) bool {
		return other != files[i] && filepath.Base(other) == filepath.Base(files[i])
	})
}

func (a *app) present(e experiment, results *report.Report, out string) (err error) {
	paths := []string{}
	if out != "" {
		if paths, err = results.Write(out); err != nil {
			return err
		}
	}
	if a.json {
		return a.printJSON(struct {
			*report.Report
			Files []string `json:"files"`
		}{results, paths})
	}
	if e.out == "" {
		err = results.Print(a.stdout)
	} else {
		err = results.Graphs.Print(a.stdout)
	}
	if out != "" && err == nil {
		_, err = fmt.Fprintf(a.stdout, "\nWrote each figure as SVG and CSV, %d in all. Open %s\n", len(results.Figures), filepath.Join(out, report.PageName))
	}
	return err
}
