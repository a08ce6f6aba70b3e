package rpc

import (
	"bytes"
	"cmp"
	"context"
	"net"
	"slices"
	"strings"

	"google.golang.org/grpc/codes"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
	pb "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const defaultPeerPort = "9735"

func (s *service) ConnectPeer(ctx context.Context, r *pb.ConnectPeerRequest) (*pb.ConnectPeerResponse, error) {
	id, err := parseNode(r.PubKey)
	if err != nil {
		return nil, err
	}
	address := strings.TrimSpace(r.Address)
	if address != "" && !strings.Contains(address, ":") {
		address = net.JoinHostPort(address, defaultPeerPort)
	}
	if _, _, err := net.SplitHostPort(address); err != nil {
		return nil, invalid("address %.100q is not host:port", r.Address)
	}
	err = s.deps.Peers.Connect(ctx, id, address)
	if err != nil && codeOf(err) == codes.Internal {
		err = step.Refuse(step.Unavailable, "%v", err) // the network's errors have no type
	}
	return &pb.ConnectPeerResponse{}, err
}

func (s *service) DisconnectPeer(_ context.Context, r *pb.DisconnectPeerRequest) (*pb.DisconnectPeerResponse, error) {
	id, err := parseNode(r.PubKey)
	if err != nil {
		return nil, err
	}
	return &pb.DisconnectPeerResponse{}, s.deps.Peers.Disconnect(id)
}

func (s *service) ListPeers(context.Context, *pb.ListPeersRequest) (*pb.ListPeersResponse, error) {
	response := &pb.ListPeersResponse{}
	for _, p := range s.deps.Peers.List() {
		response.Peers = append(response.Peers, &pb.Peer{PubKey: p.ID.String(), Alias: s.alias(p.ID), Address: p.Address, Inbound: p.Inbound})
	}
	return response, nil
}

func (s *service) DescribeGraph(ctx context.Context, r *pb.DescribeGraphRequest) (*pb.DescribeGraphResponse, error) {
	nodes, channels := s.deps.Graph.Nodes(), s.deps.Graph.Channels()
	if r.IncludeUnannounced {
		own, err := s.channels(ctx)
		if err != nil {
			return nil, err
		}
		for _, c := range own {
			if c.Private && c.Phase == link.Open {
				channels = append(channels, s.privateEdge(&c))
				nodes = withNode(withNode(nodes, s.self), c.Peer)
			}
		}
	}
	graph := &pb.DescribeGraphResponse{}
	for _, n := range nodes {
		described := &pb.GraphNode{LastUpdate: uint32(n.Timestamp / 1000), PubKey: n.ID.String(), Alias: n.Alias}
		for _, address := range n.Addresses {
			described.Addresses = append(described.Addresses, &pb.NodeAddress{Network: "tcp", Addr: address})
		}
		graph.Nodes = append(graph.Nodes, described)
	}
	for _, c := range channels {
		graph.Edges = append(graph.Edges, edgeMessage(c))
	}
	return graph, nil
}

func withNode(nodes []routing.Node, id channel.NodeID) []routing.Node {
	if slices.ContainsFunc(nodes, func(n routing.Node) bool { return n.ID == id }) {
		return nodes
	}
	return append(nodes, routing.Node{ID: id})
}

func (s *service) privateEdge(c *link.Status) routing.Channel {
	edge := routing.Channel{
		ID: c.ShortID, Outpoint: c.Outpoint, Capacity: c.Capacity,
		Nodes: [2]channel.NodeID{s.self, c.Peer}, Policies: [2]*routing.Policy{&c.Policy},
	}
	if theirs, ok := s.deps.Gossip.PeerPolicy(c.ShortID); ok {
		edge.Policies[1] = &theirs
	}
	return edge
}

func edgeMessage(c routing.Channel) *pb.GraphEdge {
	first := 0
	if bytes.Compare(c.Nodes[0][:], c.Nodes[1][:]) > 0 {
		first = 1
	}
	edge := &pb.GraphEdge{
		ChannelId: uint64(c.ID), ChanPoint: c.Outpoint.String(), Capacity: int64(c.Capacity),
		Node1Pub: c.Nodes[first].String(), Node1Policy: policyMessage(c.Policies[first], c.Capacity),
		Node2Pub: c.Nodes[1-first].String(), Node2Policy: policyMessage(c.Policies[1-first], c.Capacity),
	}
	edge.LastUpdate = max(edge.Node1Policy.GetLastUpdate(), edge.Node2Policy.GetLastUpdate())
	return edge
}

func policyMessage(p *routing.Policy, capacity penalty.Sat) *pb.RoutingPolicy {
	if p == nil {
		return nil
	}
	return &pb.RoutingPolicy{
		TimeLockDelta: uint32(p.Delta), FeeBaseMsat: uint64(p.BaseFee), FeeRateMilliMsat: uint64(p.FeePPM),
		MinHtlc: uint64(p.MinAmount), MaxHtlcMsat: uint64(cmp.Or(p.MaxAmount, capacity.MSat())),
		Disabled: p.Disabled, LastUpdate: uint32(p.Timestamp / 1000),
	}
}
