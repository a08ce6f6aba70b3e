package peers

import (
	"fmt"
	"sync"
	"sync/atomic"
)

// queue holds the encoded frames that wait for one link's writer.
type queue struct {
	// total is shared by all of a Manager's queues.
	total *atomic.Int64
	// ready wakes the writer.
	ready chan struct{}

	mu     sync.Mutex
	frames [][]byte
	bytes  int64
	closed bool
	// drained, if not nil, is closed when bytes falls below lowWater.
	drained chan struct{}
}

func newQueue(total *atomic.Int64) *queue {
	return &queue{total: total, ready: make(chan struct{}, 1)}
}

func cost(frame []byte) int64 { return int64(len(frame)) + queueOverhead }

// push adds a frame, or fails if the queue is full. Once closed it does nothing.
func (q *queue) push(frame []byte) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	limit := int64(MaxQueue)
	if q.total.Load() > MaxQueueTotal {
		limit /= 16
	}
	if q.bytes > 0 && q.bytes+cost(frame) > limit {
		return fmt.Errorf("the peer reads too slowly: over %d bytes wait for it", limit)
	}
	q.add(frame)
	return nil
}

// offer adds a frame if the queue is nearly empty. Otherwise it gives a channel
// that is closed when it is worth trying again.
func (q *queue) offer(frame []byte) <-chan struct{} {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.bytes < lowWater {
		q.add(frame)
		return nil
	}
	if q.drained == nil {
		q.drained = make(chan struct{})
	}
	return q.drained
}

// close adds a last frame, whatever the queue holds.
func (q *queue) close(last []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.add(last)
	q.closed = true
}

func (q *queue) add(frame []byte) {
	if q.closed {
		return
	}
	q.frames = append(q.frames, frame)
	q.bytes += cost(frame)
	q.total.Add(cost(frame))
	select {
	case q.ready <- struct{}{}:
	default:
	}
}

// pop waits for the next frame, and reports false after the last.
func (q *queue) pop() ([]byte, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for len(q.frames) == 0 {
		if q.closed {
			return nil, false
		}
		q.mu.Unlock()
		<-q.ready
		q.mu.Lock()
	}
	frame := q.frames[0]
	q.frames[0], q.frames = nil, q.frames[1:]
	q.bytes -= cost(frame)
	q.total.Add(-cost(frame))
	if q.drained != nil && q.bytes < lowWater {
		close(q.drained)
		q.drained = nil
	}
	return frame, true
}
