package main

import (
	"context"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

// A machine runs many quiet nodes, where memory counts, and few busy ones, where
// collections do. Two fifths of the live heap are a buffer of btcd's, so even a
// busy node stays below Go's default.
const (
	quietGCPercent, busyGCPercent = 50, 80

	gcInterval = 500 * time.Millisecond
	// These are bytes allocated in an interval.
	busyAbove, idleBelow = 5 << 20, 256 << 10
	// releaseAfter is how much must have been allocated for a release to be worth a collection.
	releaseAfter = 16 << 20
)

// gcPace chooses the collector's setting from what each interval allocates.
type gcPace struct{ unreleased uint64 }

// next also says whether to give free memory back to the system, since a burst has ended.
func (p *gcPace) next(allocated uint64) (percent int, release bool) {
	if p.unreleased += allocated; allocated > busyAbove {
		return busyGCPercent, false
	}
	if release = allocated < idleBelow && p.unreleased > releaseAfter; release {
		p.unreleased = 0
	}
	return quietGCPercent, release
}

// paceGC runs until ctx ends.
func paceGC(ctx context.Context) {
	var (
		pace   gcPace
		before uint64
	)
	set, sample := quietGCPercent, []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	debug.SetGCPercent(set)
	for ticks := time.Tick(gcInterval); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		metrics.Read(sample)
		total := sample[0].Value.Uint64()
		percent, release := pace.next(total - before)
		if before = total; percent != set {
			set = percent
			debug.SetGCPercent(set)
		}
		if release {
			debug.FreeOSMemory()
		}
	}
}
