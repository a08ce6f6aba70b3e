package routing

import "github.com/htlc-gp/gpd/penalty"

type entry struct {
	estimate penalty.MSat
	label    int32
}

func (e entry) before(other entry) bool {
	return e.estimate < other.estimate || (e.estimate == other.estimate && e.label < other.label)
}

// queue is a binary heap. container/heap would allocate for every entry.
type queue []entry

func (q *queue) push(e entry) {
	heap := append(*q, e)
	for i := len(heap) - 1; i > 0 && heap[i].before(heap[(i-1)/2]); i = (i - 1) / 2 {
		heap[i], heap[(i-1)/2] = heap[(i-1)/2], heap[i]
	}
	*q = heap
}

func (q *queue) pop() int32 {
	heap, last := *q, len(*q)-1
	top := heap[0]
	heap[0], heap = heap[last], heap[:last]
	for i, child := 0, 1; child < last; i, child = child, 2*child+1 {
		if child+1 < last && heap[child+1].before(heap[child]) {
			child++
		}
		if !heap[child].before(heap[i]) {
			break
		}
		heap[i], heap[child] = heap[child], heap[i]
	}
	*q = heap
	return top.label
}
