package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/htlc-gp/gpd/internal/amount"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

var describeGraph = command{
	name:     "describegraph",
	short:    "Describe the known network",
	long:     "Into a file or a pipe it writes JSON in lnd's shape, which gpsim and gpnet read.",
	examples: []string{"describegraph", "describegraph > graph.json"},
	define: func(f flags) action {
		private := f.Bool("include_unannounced", false, "add this node's private channels")
		tables := f.Bool("table", false, "print tables even into a file or a pipe")
		return chainBound(func(s *session) error {
			s.json = s.json || !*tables && !isTerminal(s.stdout)
			graph, err := s.node.DescribeGraph(s.ctx, &pb.DescribeGraphRequest{IncludeUnannounced: *private})
			return s.show(graph, err, func() { s.printGraph(graph) })
		})
	},
}

func (s *session) printGraph(graph *pb.DescribeGraphResponse) {
	nodes := newTable("ALIAS", "PUBLIC KEY", "ADDRESS")
	for _, n := range graph.Nodes {
		nodes.add(n.Alias, n.PubKey, addresses(n))
	}
	s.table(nodes, "No nodes.")
	s.say("")
	s.printEdges(graph)
}

func addresses(n *pb.GraphNode) string {
	var all []string
	for _, a := range n.Addresses {
		all = append(all, a.Addr)
	}
	return strings.Join(all, " ")
}

func (s *session) printEdges(graph *pb.DescribeGraphResponse) {
	aliases := map[string]string{}
	for _, n := range graph.Nodes {
		aliases[n.PubKey] = n.Alias
	}
	edges := newTable("CHANNEL", ">CAPACITY (SAT)", "NODE 1", "ITS POLICY", "NODE 2", "ITS POLICY")
	for _, e := range graph.Edges {
		edges.add(shortID(e.ChannelId), amount.Group(e.Capacity),
			nodeLabel(e.Node1Pub, aliases[e.Node1Pub]), policyText(e.Node1Policy),
			nodeLabel(e.Node2Pub, aliases[e.Node2Pub]), policyText(e.Node2Policy))
	}
	s.table(edges, "No channels.")
}

// ownView is the graph with this node's private channels.
func (s *session) ownView() (*pb.DescribeGraphResponse, error) {
	return s.node.DescribeGraph(s.ctx, &pb.DescribeGraphRequest{IncludeUnannounced: true})
}

func capacity(edges []*pb.GraphEdge) (sum int64) {
	for _, e := range edges {
		sum += e.Capacity
	}
	return sum
}

var getNodeInfo = command{
	name:       "getnodeinfo",
	short:      "Describe one node of the known network",
	examples:   []string{"getnodeinfo 02ab... --include_channels"},
	positional: []string{"pub_key"},
	required:   []string{"pub_key"},
	define: func(f flags) action {
		name := f.nodeName("pub_key", "the node's public `key`")
		withChannels := f.Bool("include_channels", false, "list its channels too")
		return chainBound(func(s *session) error {
			key, err := s.target.key(*name)
			if err != nil {
				return err
			}
			graph, err := s.ownView()
			if err != nil {
				return err
			}
			i := slices.IndexFunc(graph.Nodes, func(n *pb.GraphNode) bool { return n.PubKey == key })
			if i < 0 {
				return fmt.Errorf("node %q is not in the graph, which holds only nodes with an announced channel", *name)
			}
			graph.Edges = slices.DeleteFunc(graph.Edges, func(e *pb.GraphEdge) bool { return e.Node1Pub != key && e.Node2Pub != key })
			node, count, total := graph.Nodes[i], len(graph.Edges), capacity(graph.Edges)
			if !*withChannels {
				graph.Edges = nil
			}
			return s.showObject(object{"node": asJSON(node), "num_channels": count, "total_capacity": fmt.Sprint(total), "channels": listJSON(graph.Edges)}, func() {
				s.fields("Alias", node.Alias, "Public key", node.PubKey, "Address", addresses(node), "Channels", count, "Capacity", wholeSats(total))
				if *withChannels {
					s.say("")
					s.printEdges(graph)
				}
			})
		})
	},
}

var getChanInfo = command{
	name:       "getchaninfo",
	short:      "Describe one channel of the known network",
	examples:   []string{"getchaninfo 103x1x0", "getchaninfo --chan_point 5f1c...:0"},
	positional: []string{"chan_id"},
	define: func(f flags) action {
		id := f.chanID("chan_id", "the channel's short id")
		point := f.String("chan_point", "", "the channel, as `txid:index`")
		return chainBound(func(s *session) error {
			if id.given == (*point != "") {
				return errors.New("name the channel by its short id or by --chan_point: listchannels shows both")
			}
			graph, err := s.ownView()
			if err != nil {
				return err
			}
			i := slices.IndexFunc(graph.Edges, func(e *pb.GraphEdge) bool {
				return e.ChannelId == id.value || strings.EqualFold(e.ChanPoint, strings.TrimSpace(*point))
			})
			if i < 0 {
				return fmt.Errorf("channel %s is not in the graph: describegraph lists those that are open and announced", shortID(id.value)+*point)
			}
			e := graph.Edges[i]
			return s.show(e, nil, func() {
				s.fields(
					"Channel", shortID(e.ChannelId), "Channel point", e.ChanPoint, "Capacity", wholeSats(e.Capacity),
					"Node 1", e.Node1Pub, "Its policy", policyText(e.Node1Policy)+limitsText(e.Node1Policy),
					"Node 2", e.Node2Pub, "Its policy", policyText(e.Node2Policy)+limitsText(e.Node2Policy),
				)
			})
		})
	},
}

var getNetworkInfo = command{
	name:     "getnetworkinfo",
	short:    "Sum the known network",
	examples: []string{"getnetworkinfo"},
	define: func(flags) action {
		return chainBound(func(s *session) error {
			graph, err := s.node.DescribeGraph(s.ctx, &pb.DescribeGraphRequest{})
			if err != nil {
				return err
			}
			nodes, channels, total := len(graph.Nodes), len(graph.Edges), capacity(graph.Edges)
			return s.showObject(object{"num_nodes": nodes, "num_channels": channels, "total_network_capacity": fmt.Sprint(total)}, func() {
				s.fields("Nodes", nodes, "Channels", channels, "Capacity", wholeSats(total))
			})
		})
	},
}
