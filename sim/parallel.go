package sim

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// Progress hears how much of an experiment is done. Calls do not overlap. It
// may be nil.
type Progress func(done, total int)

// inParallel gives work(0) … work(n-1), computed on every core.
func inParallel[T any](n int, progress Progress, work func(i int) T) []T {
	var (
		results = make([]T, n)
		next    atomic.Int64
		workers sync.WaitGroup
		mu      sync.Mutex
		done    int
	)
	for range min(n, runtime.GOMAXPROCS(0)) {
		workers.Go(func() {
			for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
				results[i] = work(i)
				if progress != nil {
					mu.Lock()
					done++
					progress(done, n)
					mu.Unlock()
				}
			}
		})
	}
	workers.Wait()
	return results
}
