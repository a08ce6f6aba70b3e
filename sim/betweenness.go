package sim

// betweennessShares fixes how the sources are split among cores, so that the
// floating-point sums are the same on any number of them.
const betweennessShares = 32

// computeBetweenness is Brandes's exact algorithm, normalised by the number of
// pairs of other nodes. gonum's keeps its state in maps, and is far slower.
func (g *Graph) computeBetweenness() []float64 {
	n := len(g.nodes)
	scores := make([]float64, n)
	if n < 3 {
		return scores
	}
	core, weights := g.foldPendants()
	shares := inParallel(betweennessShares, nil, func(share int) []float64 {
		b := newBrandes(core, weights)
		for source := share; source < n; source += betweennessShares {
			if weights[source] > 0 {
				b.countPaths(nodeID(source))
				b.accumulate(nodeID(source))
			}
		}
		return b.scores
	})
	for id := range scores {
		// Every path that starts or ends at one of its pendants crosses a node.
		pendants := max(weights[id]-1, 0)
		scores[id] = pendants * (2*float64(n-2) - (pendants - 1))
		for _, share := range shares {
			scores[id] += share[id]
		}
		scores[id] /= float64(n-1) * float64(n-2)
	}
	return scores
}

// foldPendants gives the graph without its pendant nodes, and for each node how
// many it stands for. Nearly half of today's nodes are pendant.
func (g *Graph) foldPendants() (core [][]nodeID, weights []float64) {
	core, weights = make([][]nodeID, len(g.nodes)), make([]float64, len(g.nodes))
	flat := make([]nodeID, 0, len(g.arcs))
	for id, arcs := range g.out {
		if g.pendant(nodeID(id)) {
			weights[g.arcs[arcs[0]].to]++
			continue
		}
		weights[id]++
		start := len(flat)
		for _, a := range arcs {
			if peer := g.arcs[a].to; !g.pendant(peer) {
				flat = append(flat, peer)
			}
		}
		core[id] = flat[start:]
	}
	return core, weights
}

// brandes holds one worker's state.
type brandes struct {
	peers   [][]nodeID
	weights []float64
	scores  []float64

	depth      []int32
	paths      []float64 // shortest paths from the source
	dependency []float64
	queue      []nodeID
	steps      [][2]nodeID // on shortest paths, nearest first
}

func newBrandes(peers [][]nodeID, weights []float64) *brandes {
	n := len(peers)
	return &brandes{
		peers: peers, weights: weights, scores: make([]float64, n),
		depth: make([]int32, n), paths: make([]float64, n), dependency: make([]float64, n),
	}
}

func (b *brandes) countPaths(source nodeID) {
	clear(b.depth)
	clear(b.paths)
	depth, paths := b.depth, b.paths
	depth[source], paths[source] = 1, 1
	queue, steps := append(b.queue[:0], source), b.steps[:0]
	for i := 0; i < len(queue); i++ {
		node := queue[i]
		next := depth[node] + 1
		for _, peer := range b.peers[node] {
			if depth[peer] == 0 {
				depth[peer] = next
				queue = append(queue, peer)
			}
			if depth[peer] == next {
				paths[peer] += paths[node]
				steps = append(steps, [2]nodeID{node, peer})
			}
		}
	}
	b.queue, b.steps = queue, steps
}

func (b *brandes) accumulate(source nodeID) {
	clear(b.dependency)
	for i := len(b.steps) - 1; i >= 0; i-- {
		near, far := b.steps[i][0], b.steps[i][1]
		b.dependency[near] += b.paths[near] / b.paths[far] * (b.weights[far] + b.dependency[far])
	}
	for _, node := range b.queue[1:] {
		b.scores[node] += b.weights[source] * b.dependency[node]
	}
}
