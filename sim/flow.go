package sim

import "github.com/htlc-gp/gpd/penalty"

// The two ends of a flow problem, which stand for all payers and all payees.
const (
	allPayers nodeID = -1 - iota
	allPayees
)

// flowNet finds maximum flows with Dinic's algorithm, in whole msat. Links may
// be added to a solved network, and the flow grown from there.
type flowNet struct {
	index map[nodeID]int
	out   [][]int
	links []flowLink // each followed by its reverse

	level, next []int
}

type flowLink struct {
	to   int
	room penalty.MSat
}

func (f *flowNet) node(id nodeID) int {
	index, ok := f.index[id]
	if !ok {
		if f.index == nil {
			f.index = map[nodeID]int{}
		}
		index = len(f.out)
		f.index[id] = index
		f.out = append(f.out, nil)
	}
	return index
}

func (f *flowNet) add(from, to nodeID, capacity penalty.MSat) {
	a, b := f.node(from), f.node(to)
	f.out[a], f.out[b] = append(f.out[a], len(f.links)), append(f.out[b], len(f.links)+1)
	f.links = append(f.links, flowLink{to: b, room: capacity}, flowLink{to: a})
}

// grow sends all that still fits from allPayers to allPayees, and says how much.
func (f *flowNet) grow() (flow penalty.MSat) {
	source, sink := f.node(allPayers), f.node(allPayees)
	for f.layer(source, sink) {
		for sent := penalty.Overflow; sent > 0; flow = flow.Plus(sent) {
			sent = f.push(source, sink, penalty.Overflow)
		}
	}
	return flow
}

// layer numbers the nodes by distance, and reports whether sink is in reach.
func (f *flowNet) layer(source, sink int) bool {
	f.level, f.next = make([]int, len(f.out)), make([]int, len(f.out))
	f.level[source] = 1
	for queue := []int{source}; len(queue) > 0; queue = queue[1:] {
		for _, l := range f.out[queue[0]] {
			if link := f.links[l]; link.room > 0 && f.level[link.to] == 0 {
				f.level[link.to] = f.level[queue[0]] + 1
				queue = append(queue, link.to)
			}
		}
	}
	return f.level[sink] > 0
}

// push sends up to limit along one path that climbs a level at each step.
func (f *flowNet) push(node, sink int, limit penalty.MSat) penalty.MSat {
	if node == sink {
		return limit
	}
	for ; f.next[node] < len(f.out[node]); f.next[node]++ {
		l := f.out[node][f.next[node]]
		link := &f.links[l]
		if link.room == 0 || f.level[link.to] != f.level[node]+1 {
			continue
		}
		if sent := f.push(link.to, sink, min(limit, link.room)); sent > 0 {
			link.room -= sent
			f.links[l^1].room += sent
			return sent
		}
	}
	return 0
}
