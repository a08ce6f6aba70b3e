package devnet

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// Connect links two nodes, unless they are linked.
func (n *Node) Connect(ctx context.Context, peer *Node) error {
	entry := peer.entry()
	_, err := n.ConnectPeer(ctx, &controlv1.ConnectPeerRequest{PubKey: entry.PubKey, Address: entry.Peer})
	if status.Code(err) == codes.AlreadyExists {
		return nil
	}
	return err
}

// rejoin links restarted nodes to their peers, which spares them the daemon's
// backoff and tells them addresses that changed. A misbehaving peer may never
// resume a channel, so that is waited for only a while, and is no failure.
func (n *Network) rejoin(ctx context.Context, started []string) error {
	limit := 5*time.Second + time.Duration(len(started))*time.Second/2
	patience, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("gave up after %v", limit))
	var dials sync.WaitGroup
	defer dials.Wait()
	defer cancel()
	err := forEach(patience, started, func(ctx context.Context, _ int, name string) error {
		if name == Btcd {
			return forEach(ctx, n.live(), func(ctx context.Context, _ int, node *Node) error { return node.waitSynced(ctx) })
		}
		node := n.Node(name)
		channels, err := node.Channels(ctx)
		for _, c := range channels {
			peer := n.NameOf(c.GetRemotePubkey())
			if peerDials := peer < name && slices.Contains(started, peer); !c.GetActive() && !peerDials && n.running(peer) {
				// The peer may connect first, so only the wait below matters.
				dials.Go(func() { _ = node.Connect(patience, n.Node(peer)) })
			}
		}
		return err
	})
	if err == nil {
		err = n.WaitRoutable(patience)
	}
	if err != nil && ctx.Err() == nil {
		n.config.Narrator.Step("Warning: %v", err)
	}
	return context.Cause(ctx)
}

// live lists the nodes that should answer.
func (n *Network) live() []*Node {
	if n.snapshot().External {
		return n.Nodes()
	}
	return slices.DeleteFunc(n.Nodes(), func(node *Node) bool { return !n.running(node.Name) })
}

// WaitRoutable waits until each channel between running nodes is active, and
// every node that gossip can reach knows both its present policies.
func (n *Network) WaitRoutable(ctx context.Context) error {
	nodes := n.live()
	var channels [][]*controlv1.Channel
	err := Wait(ctx, "every channel to be active", func(ctx context.Context) (err error) {
		channels, err = n.activeChannels(ctx, nodes)
		return err
	})
	if err != nil {
		return err
	}
	for _, island := range islands(nodes, channels) {
		if err := Wait(ctx, "gossip to spread", island.agrees); err != nil {
			return err
		}
	}
	return nil
}

// activeChannels gives each node's channels with the others, if all are active.
func (n *Network) activeChannels(ctx context.Context, nodes []*Node) ([][]*controlv1.Channel, error) {
	among := map[string]bool{}
	for _, node := range nodes {
		among[node.PubKey()] = true
	}
	return collect(ctx, nodes, func(node *Node, ctx context.Context) ([]*controlv1.Channel, error) {
		channels, err := node.Channels(ctx)
		channels = slices.DeleteFunc(channels, func(c *controlv1.Channel) bool { return !among[c.GetRemotePubkey()] })
		channels = slices.DeleteFunc(channels, func(c *controlv1.Channel) bool { return !c.GetActive() && n.peerCloses(ctx, c) })
		for _, c := range channels {
			if !c.GetActive() {
				return nil, fmt.Errorf("the channel of %s with %s is inactive", node.Name, n.NameOf(c.GetRemotePubkey()))
			}
		}
		return channels, err
	})
}

// peerCloses reports whether the other end has forced a close. This end lists the
// channel as open until that confirms.
func (n *Network) peerCloses(ctx context.Context, c *controlv1.Channel) bool {
	pending, _ := n.Node(n.NameOf(c.GetRemotePubkey())).PendingChannels(ctx, &controlv1.PendingChannelsRequest{}) // if it fails, the wait goes on
	return slices.ContainsFunc(pending.GetForceClosing(), func(p *controlv1.PendingChannel) bool {
		return p.GetChannel().GetChannelPoint() == c.GetChannelPoint()
	})
}

// island is a set of nodes that channels join.
type island struct {
	nodes    []*Node
	channels [][]*controlv1.Channel // of each node
}

func islands(nodes []*Node, channels [][]*controlv1.Channel) (all []island) {
	unseen := map[string]int{}
	for i, node := range nodes {
		unseen[node.PubKey()] = i
	}
	for _, start := range nodes {
		var found island
		for queue := []string{start.PubKey()}; len(queue) > 0; queue = queue[1:] {
			i, ok := unseen[queue[0]]
			if !ok {
				continue
			}
			delete(unseen, queue[0])
			found.nodes, found.channels = append(found.nodes, nodes[i]), append(found.channels, channels[i])
			for _, c := range channels[i] {
				queue = append(queue, c.GetRemotePubkey())
			}
		}
		if len(found.nodes) > 1 {
			all = append(all, found)
		}
	}
	return all
}

// direction is one side of a channel.
type direction struct {
	channel uint64
	from    string
}

// agrees checks that all nodes hold each policy as the node that set it does.
func (s island) agrees(ctx context.Context) error {
	public := 0
	for _, c := range slices.Concat(s.channels...) {
		if !c.GetPrivate() {
			public++
		}
	}
	// Counts are much cheaper to poll than graphs.
	for _, node := range s.nodes {
		if info, err := node.Info(ctx); err != nil {
			return err
		} else if known := int(info.GetNumGraphPolicies()); known < public {
			return fmt.Errorf("%s knows %d of %d policies", node.Name, known, public)
		}
	}
	views, err := collect(ctx, s.nodes, (*Node).policies)
	if err != nil {
		return err
	}
	keys := make([]string, len(s.nodes))
	for i, node := range s.nodes {
		keys[i] = node.PubKey()
	}
	for owner, channels := range s.channels {
		for _, c := range channels {
			side := direction{c.GetChanId(), keys[owner]}
			for i, view := range views {
				concerned := !c.GetPrivate() || i == owner || keys[i] == c.GetRemotePubkey()
				if p := view[side]; concerned && (p == nil || p.GetDisabled() || !proto.Equal(p, views[owner][side])) {
					return fmt.Errorf("%s lacks the policy of %s for channel %s", s.nodes[i].Name, s.nodes[owner].Name, c.GetChannelPoint())
				}
			}
		}
	}
	return nil
}

func (n *Node) policies(ctx context.Context) (map[direction]*controlv1.RoutingPolicy, error) {
	graph, err := n.DescribeGraph(ctx, &controlv1.DescribeGraphRequest{IncludeUnannounced: true})
	policies := map[direction]*controlv1.RoutingPolicy{}
	for _, edge := range graph.GetEdges() {
		policies[direction{edge.GetChannelId(), edge.GetNode1Pub()}] = edge.GetNode1Policy()
		policies[direction{edge.GetChannelId(), edge.GetNode2Pub()}] = edge.GetNode2Policy()
	}
	for _, policy := range policies {
		if policy != nil {
			policy.LastUpdate = 0 // a private channel's own side has none
		}
	}
	return policies, err
}
