package devnet

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/penalty"
)

// Status is a network at one moment.
type Status struct {
	Dir      string `json:"dir"`
	Protocol string `json:"protocol"`
	Gamma    string `json:"gamma"`
	// Rent is empty in a protocol without rent.
	Rent       string `json:"rent,omitempty"`
	RentBlocks bool   `json:"rent_blocks,omitempty"`
	// Height is zero while btcd does not answer.
	Height penalty.Height `json:"height"`
	Btcd   BtcdStatus     `json:"btcd"`
	Nodes  []NodeStatus   `json:"nodes"`
}

// BtcdStatus says how to reach btcd.
type BtcdStatus struct {
	RPC      string `json:"rpc"`
	User     string `json:"user"`
	Password string `json:"password"`
	// Cert is the path of its TLS certificate.
	Cert string `json:"cert"`
	PID  int    `json:"pid"`
	// Running says that it answered.
	Running bool `json:"running"`
}

// NodeStatus says how to reach a node and, if it answered, how it is.
type NodeStatus struct {
	Name    string `json:"name"`
	PubKey  string `json:"pub_key"`
	PID     int    `json:"pid"`
	RPC     string `json:"rpc"`
	Peer    string `json:"peer"`
	Metrics string `json:"metrics"`
	DataDir string `json:"datadir"`

	Running         bool           `json:"running"`
	Height          penalty.Height `json:"height"`
	ActiveChannels  uint32         `json:"active_channels"`
	Channels        uint32         `json:"channels"`
	PendingChannels uint32         `json:"pending_channels"`
	Misbehave       string         `json:"misbehave"`
	// Staked is what forced closes would burn of the node's money.
	Staked   penalty.MSat `json:"staked_msat,omitempty"`
	Disputes int          `json:"disputes,omitempty"`
}

// Rates gives a topology's γ and rent in words.
func Rates(t *topology.Topology) string {
	text := fmt.Sprintf("gamma %v", t.Gamma)
	if t.Protocol.Leases() {
		text += fmt.Sprintf(", rent %v", t.Rho())
		if !t.RentBlocks() {
			text += ", rentblocks off"
		}
	}
	return text
}

// Status asks every process, and waits only briefly for one that does not answer.
func (n *Network) Status(ctx context.Context) (*Status, error) {
	btcd, err := n.btcdEndpoint()
	if err != nil {
		return nil, err
	}
	s := &Status{
		Dir: n.Dir, Protocol: n.Topology.Protocol.String(), Gamma: n.Topology.Gamma.String(),
		Btcd:  BtcdStatus{RPC: btcd.Host, User: btcd.User, Password: btcd.Password, Cert: btcd.CertPath, PID: n.PID(Btcd)},
		Nodes: make([]NodeStatus, len(n.nodes)),
	}
	if n.Topology.Protocol.Leases() {
		s.Rent, s.RentBlocks = n.Topology.Rho().String(), n.Topology.RentBlocks()
	}
	asking, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	external := n.snapshot().External
	var group sync.WaitGroup
	for i, node := range n.nodes {
		group.Go(func() { s.Nodes[i] = node.status(asking, n.PID(node.Name), external) })
	}
	// The old port of a stopped process may be a stranger's by now.
	if external || s.Btcd.PID != 0 {
		s.Height, err = n.Height(asking)
		s.Btcd.Running = err == nil
	}
	group.Wait()
	return s, context.Cause(ctx)
}

func (n *Node) status(ctx context.Context, pid int, external bool) NodeStatus {
	e := n.entry()
	s := NodeStatus{Name: e.Name, PubKey: e.PubKey, PID: pid, RPC: e.RPC, Peer: e.Peer, Metrics: e.Metrics, DataDir: e.DataDir}
	if pid == 0 && !external {
		return s
	}
	if info, err := n.Info(ctx); err == nil {
		s.Running, s.Height, s.Misbehave = true, heightOf(info), info.GetMisbehave()
		s.ActiveChannels, s.PendingChannels = info.GetNumActiveChannels(), info.GetNumPendingChannels()
		s.Channels = s.ActiveChannels + info.GetNumInactiveChannels()
	}
	if s.Running && n.link.network.Topology.Protocol.Leases() {
		channels, _ := n.Channels(ctx) // a node that has just stopped shows none
		for _, c := range channels {
			s.Staked += penalty.MSat(c.GetLocalBurnMsat())
			s.Disputes += len(c.GetDisputes())
		}
	}
	return s
}
