package peers

import (
	"context"
	"iter"
	"time"

	"golang.org/x/sync/semaphore"
)

// What a delayed link has under way at most. A peer that does not read must still fill the queue.
const (
	maxDelayedFrames = 16 << 10
	maxDelayedBytes  = 16 << 20
)

// all gives each frame as soon as it is queued.
func (q *queue) all(yield func([]byte) bool) {
	for frame, ok := q.pop(); ok && yield(frame); {
		frame, ok = q.pop()
	}
}

// delayed gives each frame a while after it came. Frames wait side by side, and
// outside the queue, as on a long wire. The caller must take all of them.
func delayed(frames iter.Seq[[]byte], delay time.Duration) iter.Seq[[]byte] {
	if delay <= 0 {
		return frames
	}
	type parcel struct {
		frame []byte
		due   time.Time
	}
	return func(yield func([]byte) bool) {
		wire, room := make(chan parcel, maxDelayedFrames), semaphore.NewWeighted(maxDelayedBytes)
		go func() {
			defer close(wire)
			for frame := range frames {
				_ = room.Acquire(context.Background(), cost(frame)) // only a context fails it
				wire <- parcel{frame, time.Now().Add(delay)}
			}
		}()
		for p := range wire {
			time.Sleep(time.Until(p.due))
			yield(p.frame)
			room.Release(cost(p.frame))
		}
	}
}
