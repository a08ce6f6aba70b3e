package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/htlc-gp/gpd/internal/graphfile"
	"github.com/htlc-gp/gpd/penalty"
)

const maxSyntheticNodes = 20_000

// Synthetic makes a Lightning-like graph by preferential attachment: a few
// hubs, many nodes with one peer, and capacities spread over orders of magnitude.
func Synthetic(nodes int, seed uint64) (*Graph, error) {
	if nodes < 2 || nodes > maxSyntheticNodes {
		return nil, fmt.Errorf("a synthetic graph takes 2 to %d nodes, not %d", maxSyntheticNodes, nodes)
	}
	random := newRandom(seed)
	file := &graphfile.Graph{}
	var policies []*graphfile.Policy
	tickets := []int{0} // a node holds one for each of its channels
	for node := range nodes {
		file.Nodes = append(file.Nodes, graphfile.Node{Key: fmt.Sprintf("02%064x", node), Alias: fmt.Sprintf("node%d", node)})
		policies = append(policies, &graphfile.Policy{
			BaseFee: penalty.DefaultBaseFee, FeePPM: pick(random, []uint32{1, 1, 1, 10, 100, 500}),
			Delta: pick(random, []penalty.Blocks{18, 40, 40, 80, 144, 144}), Min: 1000,
		})
		wanted := min(node, pick(random, []int{1, 1, 1, 1, 2, 2, 3, 5, 8, 16}))
		var peers []int
		for len(peers) < wanted {
			if peer := pick(random, tickets); !slices.Contains(peers, peer) {
				peers = append(peers, peer)
			}
		}
		for _, peer := range peers {
			// Nodes with more channels also open larger ones.
			capacity := 200_000 * float64(wanted) * math.Exp(1.3*random.NormFloat64())
			file.Channels = append(file.Channels, graphfile.Channel{
				Ends: [2]int{peer, node}, Capacity: penalty.Sat(min(max(capacity, 20_000), 16_777_215)),
				Policies: [2]*graphfile.Policy{policies[peer], policies[node]},
			})
			tickets = append(tickets, peer, node)
		}
	}
	return preprocess(file)
}

func newRandom(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0)) }

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }
