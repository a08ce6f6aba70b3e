// Package experiment plays all the runs of an experiment file, side by side, and
// writes what they measured. A run that a directory holds already is not played again.
package experiment

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"

	"github.com/htlc-gp/gpd/devnet/report"
	"github.com/htlc-gp/gpd/internal/durable"
	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/internal/lab/labfile"
	"github.com/htlc-gp/gpd/internal/lab/labreport"
	"github.com/htlc-gp/gpd/internal/lab/live"
	"github.com/htlc-gp/gpd/internal/lab/simulated"
)

// The engines.
const (
	Simulated = "sim"
	Real      = "real"
)

// Options say where and how to play.
type Options struct {
	Out, Engine string
	// Jobs is how many runs are played at once. Zero is one for each processor, or one real one.
	Jobs int
	// BinDir is as in devnet.Config.
	BinDir   string
	Narrator *report.Narrator
}

// Results are an experiment's, as far as it got.
type Results struct {
	Engine string `json:"engine"`
	// Planned is more than the number of Runs if the experiment was cut short.
	Planned int                 `json:"planned"`
	Runs    []lab.Result        `json:"runs"`
	Summary []labreport.Summary `json:"summary"`
}

// ReportFile is the report's name in the directory.
const ReportFile = "report.html"

// Run plays a file. If it is interrupted or a run fails, it still writes and gives the runs that have finished.
func Run(ctx context.Context, path string, o Options) (*Results, error) {
	file, err := labfile.Load(path)
	if err != nil {
		return nil, err
	}
	s := &sweep{Options: o, specs: file.Specs}
	caveat := simulated.Caveat
	switch o.Engine {
	case Simulated:
		s.launch, s.Jobs = simulated.Launch, cmp.Or(o.Jobs, runtime.GOMAXPROCS(0))
	case Real:
		s.launch, s.Jobs, caveat = live.Launcher(o.BinDir), max(o.Jobs, 1), live.Caveat
	default:
		return nil, fmt.Errorf("unknown engine %q: use %s or %s", o.Engine, Simulated, Real)
	}
	if err := s.plan(); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if s.shelf, err = openShelf(o.Out); err != nil {
		return nil, err
	}
	defer s.shelf.close()
	for _, note := range file.Notes {
		o.Narrator.Step("Note: %s", note)
	}
	cut := s.play(ctx)

	r := labreport.Report{File: filepath.Base(path), Text: file.Text, Engine: o.Engine, Planned: len(file.Specs), Notes: append([]string{caveat, attackerNote}, file.Notes...)}
	results := &Results{Engine: o.Engine, Planned: r.Planned, Runs: []lab.Result{}}
	for i := range file.Specs {
		if played, finished := s.compare(i); finished {
			played.Swept = file.Swept[i]
			r.Runs, results.Runs = append(r.Runs, played), append(results.Runs, played.Result)
			err = cmp.Or(err, writeTimeline(s.shelf.path(played.ID), &played))
		}
	}
	if len(r.Runs) == 0 {
		return results, cut
	}
	results.Summary = labreport.Summarize(results.Runs)
	return results, errors.Join(cut, err, write(o.Out, r, results))
}

const attackerNote = "The attacker opens its own channels, and the honest side puts as much into each, free of charge. " +
	"Its attacks are good ones, but nothing shows that they are the cheapest."

func write(dir string, r labreport.Report, results *Results) error {
	page, err := labreport.HTML(r)
	if err != nil {
		return err
	}
	text, err := json.MarshalIndent(results, "", "  ")
	if err != nil {
		return err
	}
	for name, data := range map[string][]byte{ReportFile: page, "results.json": append(text, '\n')} {
		path := filepath.Join(dir, name)
		if err := cmp.Or(durable.WriteFile(path, data), os.Chmod(path, 0o644)); err != nil {
			return err
		}
	}
	return nil
}
