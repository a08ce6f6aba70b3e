// Package cores spreads a round's signatures over the machine.
package cores

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// ForEach is the channel.ForEach of a daemon.
func ForEach(n int, f func(i int)) {
	var (
		next    atomic.Int64
		helpers sync.WaitGroup
	)
	work := func() {
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			f(i)
		}
	}
	if more := min(n, runtime.GOMAXPROCS(0)) - 1; more > 0 {
		caller := current()
		for range more {
			helpers.Go(func() {
				settle(caller)
				work()
			})
		}
		giveWay()
	}
	work()
	helpers.Wait()
}
