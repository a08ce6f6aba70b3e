package simulation

import (
	"bytes"
	"flag"
	"fmt"
	"maps"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/world"
)

var (
	runsFlag     = flag.Uint64("runs", 0, "how many seeds to run, from 1 or from -seed (by default each search has its own number, and a tenth of it with -short)")
	seedFlag     = flag.Uint64("seed", 0, "run this seed, and print its transcript unless -runs is given")
	failuresFlag = flag.Uint64("failures", 5, "stop after this many seeds have failed")
	rentFlag     = flag.Bool("rent", false, "run every seed under htlc-gp-rent")
)

// drawProtocol gives htlc-gp-rent a third of the seeds, and the others the rest.
func drawProtocol(w *world.World, others ...channel.Protocol) channel.Protocol {
	if other := oneOf(w, others...); w.Rand.IntN(3) != 0 && !*rentFlag {
		return other
	}
	return channel.HTLCGPRent
}

// search draws a run from each seed.
type search struct {
	plan   func(*verdict, uint64) (w *world.World, run func())
	sights sights
	// runs is how many seeds it takes to reach them all.
	runs uint64
}

var (
	walks = search{func(v *verdict, seed uint64) (*world.World, func()) {
		w := plan(v, seed)
		return w.World, w.run
	}, walkSights, 2000}
	sieges = search{func(v *verdict, seed uint64) (*world.World, func()) {
		s := planSiege(v, seed)
		return s.World, s.run
	}, siegeSights, 2000}
	squats = search{func(v *verdict, seed uint64) (*world.World, func()) {
		s := planSquat(v, seed)
		return s.World, s.run
	}, squatSights, 600}
)

func TestRandomWalk(t *testing.T) { walks.test(t) }
func TestAdversary(t *testing.T)  { sieges.test(t) }
func TestPromises(t *testing.T)   { squats.test(t) }

// verdict is a run's require.TestingT. Its first failure ends the run.
type verdict struct{ failure string }

func (v *verdict) Errorf(format string, args ...any) { v.failure = fmt.Sprintf(format, args...) }
func (v *verdict) FailNow()                          { panic(v) }

// runSeed gives the run, and why it failed if it did.
func (s search) runSeed(seed uint64, transcript *bytes.Buffer) (w *world.World, failure string) {
	v := new(verdict)
	defer func() {
		if p := recover(); p == v {
			failure = v.failure
		} else if p != nil {
			failure = fmt.Sprintf("panic: %v\n%s", p, debug.Stack())
		}
	}()
	w, run := s.plan(v, seed)
	w.Transcript = transcript
	run()
	return w, ""
}

func (s search) test(t *testing.T) {
	runs, first := *runsFlag, max(*seedFlag, 1)
	switch {
	case runs == 0 && *seedFlag != 0:
		var transcript bytes.Buffer
		_, failure := s.runSeed(first, &transcript)
		fmt.Print(&transcript)
		require.Empty(t, failure)
		return
	case runs == 0 && testing.Short():
		runs = s.runs / 10
	case runs == 0:
		runs = s.runs
	}
	defer debug.SetGCPercent(debug.SetGCPercent(800)) // the heap is tiny, so the collector would never rest

	var (
		started, failed atomic.Uint64
		workers         sync.WaitGroup
		seen            = tally{sights: s.sights, counts: map[string]int{}}
	)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for n := started.Add(1); n <= runs && failed.Load() < *failuresFlag; n = started.Add(1) {
				seed := first + n - 1
				if w, failure := s.runSeed(seed, nil); failure == "" {
					seen.add(w)
				} else {
					failed.Add(1)
					t.Errorf("seed %d failed: %s\nreplay it with: go test ./daemon/simulation -run %s -seed %d -rent=%t", seed, failure, t.Name(), seed, *rentFlag)
				}
			}
		})
	}
	workers.Wait()
	t.Logf("in how many of %d runs: %s", runs, &seen)
	if runs >= s.runs && !t.Failed() && !*rentFlag {
		for _, name := range slices.Sorted(maps.Keys(s.sights)) {
			require.NotZero(t, seen.counts[name], "no run reached this: %s", name)
		}
	}
}

func TestSameSeedGivesSameRun(t *testing.T) {
	for seed := range uint64(20) {
		s := []search{walks, sieges, squats}[seed%3]
		var first, second bytes.Buffer
		a, _ := s.runSeed(seed+1, &first)
		b, _ := s.runSeed(seed+1, &second)
		quiet, _ := s.runSeed(seed+1, nil)
		require.Contains(t, first.String(), "---- closing")
		require.Equal(t, first.String(), second.String())
		for i, h := range a.Hosts {
			require.Equal(t, dump(t, h.Disk), dump(t, b.Hosts[i].Disk))
			require.Equal(t, dump(t, h.Disk), dump(t, quiet.Hosts[i].Disk), "keeping a transcript changed the run")
		}
	}
}

type tally struct {
	sync.Mutex
	sights sights
	counts map[string]int
}

func (t *tally) add(w *world.World) {
	t.Lock()
	defer t.Unlock()
	for name, sight := range t.sights {
		if w.AnyHost(sight) {
			t.counts[name]++
		}
	}
}

func (t *tally) String() string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(t.sights)) {
		parts = append(parts, fmt.Sprintf("%s %d", name, t.counts[name]))
	}
	return strings.Join(parts, "; ")
}
