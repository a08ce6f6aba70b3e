package topology

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/internal/graphfile"
	"github.com/htlc-gp/gpd/penalty"
)

// maxBaseFee is the most that a route hint can carry.
const maxBaseFee penalty.MSat = math.MaxUint32

// FromGraph cuts a connected part of size nodes out of a snapshot, or takes the
// whole of its largest part if size is zero. Each side gets half of a channel.
// The notes say what was left out, and what was moved into the safe range.
func FromGraph(g *graphfile.Graph, size int) (*Topology, []string, error) {
	chosen, err := cut(g, size)
	if err != nil {
		return nil, nil, err
	}
	t := &Topology{Gamma: penalty.DefaultGamma}
	names := map[int]string{}
	for _, node := range chosen {
		names[node] = t.freeName(g.Nodes[node])
		t.Nodes = append(t.Nodes, Node{Name: names[node]})
	}
	changes := tally{}
	if size == 0 && len(chosen) < len(g.Nodes) {
		changes["nodes left out, since no usable channel leads to them"] = len(g.Nodes) - len(chosen)
	}
	for _, c := range g.Channels {
		ends := [2]string{names[c.Ends[0]], names[c.Ends[1]]}
		switch {
		case ends[0] == "" || ends[1] == "":
		case c.Capacity == 0:
			changes["channels left out, since they have no capacity"]++
		case !c.Usable():
			changes["channels left out, since a policy is missing or disabled"]++
		default:
			t.Channels = append(t.Channels, changes.channel(ends, c))
		}
	}
	return t, changes.notes(), nil
}

// cut grows a part from the best-connected node of the largest component. It
// always adds the neighbour whose key has the lowest hash, which is as good as a
// random choice and does not depend on the order of the file.
func cut(g *graphfile.Graph, size int) ([]int, error) {
	neighbours := make([][]int, len(g.Nodes))
	for _, c := range g.Channels {
		if a, b := c.Ends[0], c.Ends[1]; c.Usable() {
			neighbours[a], neighbours[b] = append(neighbours[a], b), append(neighbours[b], a)
		}
	}
	part := largestComponent(neighbours)
	switch {
	case len(part) < 2:
		return nil, fmt.Errorf("the graph has no channel that can be used: %s", g.WhyUnusable())
	case size == 0 && len(part) > MaxNodes:
		return nil, fmt.Errorf("the graph has %d connected nodes: choose up to %d with --nodes", len(part), MaxNodes)
	case size == 0:
		size = len(part)
	case size < 2 || size > min(len(part), MaxNodes):
		return nil, fmt.Errorf("--nodes must be from 2 to %d for this graph, not %d", min(len(part), MaxNodes), size)
	}
	hashes := make([][sha256.Size]byte, len(g.Nodes))
	for _, node := range part {
		hashes[node] = sha256.Sum256([]byte(g.Nodes[node].Key))
	}
	byHash := func(a, b int) int { return bytes.Compare(hashes[a][:], hashes[b][:]) }
	hub := slices.MinFunc(part, func(a, b int) int { return cmp.Or(len(neighbours[b])-len(neighbours[a]), byHash(a, b)) })

	var chosen []int
	frontier, seen := []int{hub}, map[int]bool{hub: true}
	for len(chosen) < size {
		next := slices.MinFunc(frontier, byHash)
		chosen = append(chosen, next)
		frontier = slices.DeleteFunc(frontier, func(node int) bool { return node == next })
		for _, node := range neighbours[next] {
			if !seen[node] {
				seen[node], frontier = true, append(frontier, node)
			}
		}
	}
	return chosen, nil
}

func largestComponent(neighbours [][]int) (largest []int) {
	seen := make([]bool, len(neighbours))
	for start := range neighbours {
		if seen[start] {
			continue
		}
		seen[start] = true
		part := []int{start}
		for i := 0; i < len(part); i++ {
			for _, node := range neighbours[part[i]] {
				if !seen[node] {
					seen[node], part = true, append(part, node)
				}
			}
		}
		if len(part) > len(largest) {
			largest = part
		}
	}
	return largest
}

// freeName makes a valid, unused name from an alias, which can be any text.
func (t *Topology) freeName(node graphfile.Node) string {
	base := cmp.Or(aliasName(node.Alias), slug(fmt.Sprintf("node-%.8s", node.Key)))
	name := base
	for i := 2; t.Node(name) != nil || slices.Contains(reservedNames, name); i++ {
		name = fmt.Sprintf("%s-%d", base, i)
	}
	return name
}

// aliasName is empty if nothing of the alias can be in a name.
func aliasName(alias string) string {
	name := slug(alias)
	if name != "" && !validName.MatchString(name) {
		return slug("node-" + name)
	}
	return name
}

// Find is Node for what a user typed: a name in any case, or the alias in a graph that it was made from.
func (t *Topology) Find(name string) *Node {
	return cmp.Or(t.Node(strings.ToLower(name)), t.Node(aliasName(name)))
}

var separators = regexp.MustCompile(`[^a-z0-9]+`)

func slug(text string) string {
	const length = 24 // leaves room for a suffix
	text = strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Mn, r) {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKD.String(text))
	text = strings.Trim(separators.ReplaceAllString(text, "-"), "-")
	return strings.TrimRight(text[:min(len(text), length)], "-")
}

// tally counts each kind of change to a snapshot.
type tally map[string]int

func (t tally) notes() (notes []string) {
	for _, change := range slices.Sorted(maps.Keys(t)) {
		notes = append(notes, fmt.Sprintf("%s: %d", change, t[change]))
	}
	return notes
}

func clamp[T ~int64 | ~uint32 | ~uint64](t tally, what, unit string, value, least, most T) T {
	if value < least {
		t[fmt.Sprintf("%s raised to the safe minimum of %d %s", what, least, unit)]++
	} else if value > most {
		t[fmt.Sprintf("%s lowered to the maximum of %d %s", what, most, unit)]++
	}
	return min(max(value, least), most)
}

func (t tally) channel(ends [2]string, from graphfile.Channel) Channel {
	if from.Estimated {
		t[graphfile.EstimateNote]++
	}
	capacity := clamp(t, "capacities", "sat", from.Capacity, MinCapacity, MaxCapacity)
	c := Channel{Nodes: ends, Balances: [2]penalty.Sat{capacity - capacity/2, capacity / 2}}
	for side, p := range from.Policies {
		policy := Policy{
			BaseFee: new(clamp(t, "base fees", "msat", p.BaseFee, 0, maxBaseFee)),
			FeePPM:  new(clamp(t, "fee rates", "ppm", p.FeePPM, 0, uint32(config.MaxFeePPM))),
			Delta:   new(clamp(t, "time lock deltas", "blocks", p.Delta, config.MinExpiry, penalty.MaxExpiry)),
		}
		// No payment can exceed the capacity, so a higher maximum means the same.
		most := capacity.MSat()
		if p.Max != 0 {
			most = min(most, p.Max)
			policy.Max = &most
		}
		if p.Min > most {
			t["minimum payments lowered to their channel's maximum"]++
		}
		policy.Min = new(min(p.Min, most))
		t.limits(p, from.Capacity)
		c.Policies[side] = policy
	}
	return c
}

// limits counts the limits on payments in flight that gpd cannot take over, if they would bind before its own.
func (t tally) limits(p *graphfile.Policy, capacity penalty.Sat) {
	if p.MaxCount != 0 && p.MaxCount < channel.MaxLocks {
		t[fmt.Sprintf("limits of max_htlc_count ignored, since every channel holds up to %d payments, or the option maxlocks", channel.MaxLocks)]++
	}
	// The reserve keeps the last hundredth from being sent anyway.
	if p.MaxInFlight != 0 && p.MaxInFlight < (capacity-capacity/100-1).MSat() {
		t["limits of max_in_flight_msat ignored, since a side may have all its balance in flight"]++
	}
}
