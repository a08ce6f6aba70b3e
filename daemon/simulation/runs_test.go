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

	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/step"
)

var (
	runsFlag = flag.Uint64("runs", 0, "how many seeds to run, from 1 or from -seed (default 2000, or 200 with -short)")
	seedFlag = flag.Uint64("seed", 0, "run this seed, and print its transcript unless -runs is given")
)

const maxFailures = 5

// verdict is a run's require.TestingT. Its first failure ends the run.
type verdict struct{ failure string }

func (v *verdict) Errorf(format string, args ...any) { v.failure = fmt.Sprintf(format, args...) }
func (v *verdict) FailNow()                          { panic(v) }

// runSeed gives the run, and why it failed if it did.
func runSeed(seed uint64, transcript *bytes.Buffer) (w *walk, failure string) {
	v := new(verdict)
	defer func() {
		if p := recover(); p == v {
			failure = v.failure
		} else if p != nil {
			failure = fmt.Sprintf("panic: %v\n%s", p, debug.Stack())
		}
	}()
	w = plan(v, seed)
	w.transcript = transcript
	w.run()
	return w, ""
}

func TestRandomWalk(t *testing.T) {
	runs, first := *runsFlag, max(*seedFlag, 1)
	switch {
	case runs == 0 && *seedFlag != 0:
		var transcript bytes.Buffer
		_, failure := runSeed(first, &transcript)
		fmt.Print(&transcript)
		require.Empty(t, failure)
		return
	case runs == 0 && testing.Short():
		runs = 200
	case runs == 0:
		runs = 2000
	}
	defer debug.SetGCPercent(debug.SetGCPercent(800)) // the heap is tiny, so the collector would never rest

	var (
		started, failed atomic.Uint64
		workers         sync.WaitGroup
		seen            = tally{counts: map[string]int{}}
	)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for n := started.Add(1); n <= runs && failed.Load() < maxFailures; n = started.Add(1) {
				seed := first + n - 1
				if w, failure := runSeed(seed, nil); failure == "" {
					seen.add(w)
				} else {
					failed.Add(1)
					t.Errorf("seed %d failed: %s\nreplay it with: go test ./daemon/simulation -run RandomWalk -seed %d", seed, failure, seed)
				}
			}
		})
	}
	workers.Wait()
	t.Logf("in how many of %d runs: %s", runs, &seen)
	if runs >= 2000 && !t.Failed() {
		for _, name := range slices.Sorted(maps.Keys(sights)) {
			require.NotZero(t, seen.counts[name], "no run reached this: %s", name)
		}
	}
}

func TestSameSeedGivesSameRun(t *testing.T) {
	for seed := range uint64(10) {
		var first, second bytes.Buffer
		a, _ := runSeed(seed+1, &first)
		b, _ := runSeed(seed+1, &second)
		quiet, _ := runSeed(seed+1, nil)
		require.Contains(t, first.String(), "---- closing")
		require.Equal(t, first.String(), second.String())
		for i, h := range a.hosts {
			require.Equal(t, dump(t, h.disk), dump(t, b.hosts[i].disk))
			require.Equal(t, dump(t, h.disk), dump(t, quiet.hosts[i].disk), "keeping a transcript changed the run")
		}
	}
}

// sights are what the walk must go on reaching, or its checks would pass for nothing.
var sights = map[string]func(*host) bool{
	"a forward":            booked(ledger.RoutingFee),
	"compensation":         booked(ledger.Compensation),
	"justice":              booked(ledger.Justice),
	"dust lost":            booked(ledger.DustLoss),
	"an abort":             ended(step.Aborted, false),
	"a cancel":             ended(step.Cancelled, false),
	"a forfeit":            ended(step.Forfeited, false),
	"a settle on chain":    ended(step.Settled, true),
	"a cancel on chain":    ended(step.Cancelled, true),
	"a timeout on chain":   ended(step.TimedOut, true),
	"a new channel":        func(h *host) bool { return h.saw(step.ChannelOpened) != 0 },
	"reverse griefing":     func(h *host) bool { return !h.rogue && h.reverseGriefed() != 0 },
	"an old store, proved": closedFor("database is old"),
	"a payee's deadline":   closedFor("must be claimed"),
	"a payer's deadline":   closedFor("past its expiry"),
}

func booked(kind ledger.Kind) func(*host) bool {
	return func(h *host) bool { return h.Ledger.Total(kind) != 0 }
}

func ended(kind step.EventKind, onChain bool) func(*host) bool {
	return func(h *host) bool {
		return slices.ContainsFunc(h.events, func(e step.Event) bool { return e.Kind == kind && (e.Txid != [32]byte{}) == onChain })
	}
}

func closedFor(reason string) func(*host) bool {
	return func(h *host) bool {
		return slices.ContainsFunc(h.events, func(e step.Event) bool { return e.Kind == step.ChannelClosing && strings.Contains(e.Detail, reason) })
	}
}

type tally struct {
	sync.Mutex
	counts map[string]int
}

func (t *tally) add(w *walk) {
	t.Lock()
	defer t.Unlock()
	for name, sight := range sights {
		if w.anyHost(sight) {
			t.counts[name]++
		}
	}
}

func (t *tally) String() string {
	var parts []string
	for _, name := range slices.Sorted(maps.Keys(sights)) {
		parts = append(parts, fmt.Sprintf("%s %d", name, t.counts[name]))
	}
	return strings.Join(parts, "; ")
}
