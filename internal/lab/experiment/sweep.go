package experiment

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/htlc-gp/gpd/internal/lab"
	"github.com/htlc-gp/gpd/internal/lab/attack"
)

// sweep is the runs of a file, and their twins.
type sweep struct {
	Options
	specs  []lab.Spec
	launch lab.Launcher
	shelf  *shelf
	// jobs are in the order in which they start. runs has the one of each spec.
	jobs, runs []*job
}

// job is a run to play once, however many specs need it.
type job struct {
	spec lab.Spec
	// twin is the job itself in peace. The busiest node of scout is the victim, unless the file names one.
	twin, scout *job

	// done is closed once id and measures are set, or err.
	done     chan struct{}
	err      error
	id       string
	measures *lab.Measures
	// played is in thousandths, and below zero before the start.
	played atomic.Int32
}

func (j *job) label() string {
	if j.twin == j {
		return j.spec.Defence.Kind + " in peace"
	}
	return j.spec.Defence.Kind + " under " + j.spec.Attack.Kind
}

func (j *job) finished() bool { return j.ended() && j.err == nil }

func (j *job) ended() bool {
	select {
	case <-j.done:
		return true
	default:
		return false
	}
}

// idOf is the same for runs that are the same, whatever file they come from.
func (s *sweep) idOf(spec lab.Spec) (string, error) {
	network, err := spec.Topology.YAML()
	if err != nil {
		return "", err
	}
	name := spec.Defence.Kind + "." + strings.Replace(spec.Attack.Kind, lab.NoAttack, "peace", 1)
	programs := [...]string{spec.Defence.Program(), spec.Attack.Program()}
	spec.Topology, spec.Network, spec.Dir, spec.Defence, spec.Attack.Settings = nil, "", "", lab.Choice{}, nil
	text, err := json.Marshal([]any{s.Engine, network, programs, spec})
	return fmt.Sprintf("%s.%.5x", name, sha256.Sum256(text)), err
}

func programOf(s *lab.Spec) string { return cmp.Or(s.Defence.Program(), s.Attack.Program()) }

// plan also tries each attack whose victim is known.
func (s *sweep) plan() error {
	known, scouts := map[string]*job{}, map[string]*job{}
	jobOf := func(spec lab.Spec) (*job, error) {
		id, err := s.idOf(spec)
		if known[id] == nil {
			known[id] = &job{spec: spec, done: make(chan struct{})}
			known[id].played.Store(-1)
			s.jobs = append(s.jobs, known[id])
		}
		return known[id], err
	}
	for _, spec := range s.specs {
		if program := programOf(&spec); program != "" && s.Engine != Real {
			return fmt.Errorf("the program %q needs processes to talk to: add --engine %s", program, Real)
		}
		calm := spec
		calm.Attack = lab.Attack{Choice: lab.Choice{Kind: lab.NoAttack}}
		twin, err := jobOf(calm)
		run := twin
		if err == nil && spec.Attack.Kind != lab.NoAttack {
			if run, err = jobOf(spec); err == nil && spec.Attack.Victim != "" {
				_, err = attack.Plan(&spec, spec.Attack.Victim)
			}
		}
		if err != nil {
			return err
		}
		// All runs on a network have one victim, so that they compare.
		network := fmt.Sprint(spec.Network, len(spec.Topology.Nodes))
		if scouts[network] == nil {
			scouts[network] = twin
		}
		twin.twin, twin.scout = twin, scouts[network]
		run.twin, run.scout = twin, scouts[network]
		s.runs = append(s.runs, run)
	}
	// While the scout plays, the other processors have twins to play.
	twins := slices.DeleteFunc(slices.Clone(s.jobs), func(j *job) bool { return j.twin != j })
	first := twins[:min(len(twins), s.Jobs)]
	s.jobs = slices.Concat(first, slices.DeleteFunc(s.jobs, func(j *job) bool { return slices.Contains(first, j) }))
	return nil
}

func (s *sweep) play(ctx context.Context) error {
	s.Narrator.Step("Playing %d runs with their twins in peace, %d in all, into %s", len(s.specs), len(s.jobs), s.Out)
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go s.showProgress(ctx)
	var group errgroup.Group
	group.SetLimit(s.Jobs)
	for _, j := range s.jobs {
		// A run that fails ends no other, or it would stand before them at every start.
		group.Go(func() error {
			defer close(j.done)
			if j.err = context.Cause(ctx); j.err != nil {
				return j.err
			}
			if j.err = s.playOne(ctx, j); j.err == nil {
				return nil
			}
			if ctx.Err() == nil {
				s.Narrator.Progress(fmt.Sprintf("%s has failed: %v", j.label(), j.err))
			}
			return fmt.Errorf("%s: %w", j.label(), j.err)
		})
	}
	return group.Wait()
}

func (s *sweep) playOne(ctx context.Context, j *job) (err error) {
	var attacker lab.Attacker
	if j.twin != j {
		if j.spec.Attack.Victim, err = j.victim(ctx); err != nil {
			return err
		}
		if attacker, err = attack.Plan(&j.spec, j.spec.Attack.Victim); err != nil {
			return err
		}
	}
	if j.id, err = s.idOf(j.spec); err != nil {
		return err
	}
	// A program may have been edited since.
	if j.measures = s.shelf.find(j.id); j.measures != nil && programOf(&j.spec) == "" {
		s.Narrator.Detail("%s: kept from before", j.label())
		return nil
	}
	began := time.Now()
	j.played.Store(0)
	j.measures, err = s.shelf.record(j.id, attacker != nil, func(log *paymentLog) (*lab.Measures, error) {
		return lab.Play(ctx, &j.spec, attacker, s.launch, watcher{log, j})
	})
	if err == nil {
		s.Narrator.Progress(fmt.Sprintf("%s: played in %.1f s", j.label(), time.Since(began).Seconds()))
	}
	return err
}

func (j *job) victim(ctx context.Context) (string, error) {
	if j.spec.Attack.Victim != "" {
		return j.spec.Attack.Victim, nil
	}
	select {
	case <-j.scout.done:
	case <-ctx.Done():
		return "", ctx.Err()
	}
	if j.scout.err != nil {
		return "", fmt.Errorf("it has no victim, since %s has failed", j.scout.label())
	}
	name, forwards := j.scout.measures.Busiest()
	if forwards == 0 {
		return "", fmt.Errorf("no node forwards a payment under %s, so none is the busiest: name a victim, or change the traffic", j.scout.label())
	}
	return name, nil
}

type watcher struct {
	*paymentLog
	job *job
}

func (w watcher) Progress(done float64) { w.job.played.Store(int32(math.Floor(1000 * done))) }

const progressInterval = 10 * time.Second

func (s *sweep) showProgress(ctx context.Context) {
	for ticks := time.Tick(progressInterval); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		finished, playing := 0, ""
		for _, j := range s.jobs {
			if played := j.played.Load(); j.ended() {
				finished++
			} else if played >= 0 {
				playing += fmt.Sprintf("; %s %d%%", j.label(), played/10)
			}
		}
		s.Narrator.Progress(fmt.Sprintf("%d of %d done%s", finished, len(s.jobs), playing))
	}
}

// compare gives the result of a spec, if all that it needs has been played.
func (s *sweep) compare(i int) (p lab.Played, finished bool) {
	j, spec := s.runs[i], &s.specs[i]
	victim := cmp.Or(spec.Attack.Victim, j.spec.Attack.Victim)
	if !j.finished() || !j.twin.finished() || victim == "" && !j.scout.finished() {
		return p, false
	}
	if victim == "" {
		victim, _ = j.scout.measures.Busiest()
	}
	p = lab.Compare(spec, victim, j.measures, j.twin.measures)
	p.ID, p.PeaceID = j.id, j.twin.id
	return p, true
}
