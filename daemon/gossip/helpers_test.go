package gossip

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

const capacity = 1_000_000

var standard = routing.Policy{BaseFee: 1000, FeePPM: 1, Delta: 40}

func secret(name string) *btcec.PrivateKey {
	seed := sha256.Sum256([]byte(name))
	key, _ := btcec.PrivKeyFromBytes(seed[:])
	return key
}

// elapse moves the bubble's clock, which takes no real time.
func elapse(d time.Duration) {
	<-time.After(d)
	synctest.Wait()
}

type fakeChain struct {
	mu      sync.Mutex
	tip     uint32
	away    bool
	outputs map[channel.ShortID]*wire.TxOut
	// during runs once, after a lookup has read the chain.
	during func()
}

func outpointOf(id channel.ShortID) wire.OutPoint {
	return wire.OutPoint{Hash: sha256.Sum256([]byte(id.String()))}
}

func spending(id channel.ShortID) *wire.MsgBlock {
	return &wire.MsgBlock{Transactions: []*wire.MsgTx{{TxIn: []*wire.TxIn{{PreviousOutPoint: outpointOf(id)}}}}}
}

func (c *fakeChain) change(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f()
}

func (c *fakeChain) spend(id channel.ShortID) { c.change(func() { c.outputs[id] = nil }) }

func (c *fakeChain) FundingOutput(_ context.Context, id channel.ShortID) (wire.OutPoint, *wire.TxOut, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	out, exists := c.outputs[id]
	if during := c.during; during != nil {
		c.during = nil
		during()
	}
	switch height, _, _ := id.Position(); {
	case c.away:
		return wire.OutPoint{}, nil, errors.New("btcd is away")
	case height > c.tip:
		return wire.OutPoint{}, nil, block.ErrNotMined
	case !exists:
		return wire.OutPoint{}, nil, block.ErrNoOutput
	case out == nil:
		return wire.OutPoint{}, nil, block.ErrSpent
	}
	return outpointOf(id), out, nil
}

type testNet struct {
	t     testing.TB
	chain *fakeChain
	// frames and items count what crosses links.
	frames, items atomic.Int64
}

type testNode struct {
	*Service
	name  string
	graph *routing.Graph
	store *store.Memory
}

func newTestNet(t testing.TB) *testNet {
	return &testNet{t: t, chain: &fakeChain{tip: 100, outputs: map[channel.ShortID]*wire.TxOut{}}}
}

// run gives a test a network with a clock of its own, in which synctest.Wait
// returns once all gossip has come to rest.
func run(t *testing.T, test func(*testing.T, *testNet)) {
	synctest.Test(t, func(t *testing.T) { test(t, newTestNet(t)) })
}

func (n *testNet) start(name string, db *store.Memory) *testNode {
	g := routing.NewGraph()
	s, err := Start(Config{Key: secret(name), Alias: name, Addresses: []string{name + ":9735"}, Graph: g, Chain: n.chain, Store: db})
	require.NoError(n.t, err)
	n.t.Cleanup(func() { require.NoError(n.t, s.Close()) })
	return &testNode{s, name, g, db}
}

func (n *testNet) node(name string) *testNode { return n.start(name, store.NewMemory()) }

func (n *testNet) restart(old *testNode) *testNode {
	require.NoError(n.t, old.Close())
	return n.start(old.name, old.store)
}

func (n *testNet) line(length int) []*testNode {
	nodes := make([]*testNode, length)
	for i := range nodes {
		if nodes[i] = n.node(fmt.Sprint("node", i)); i > 0 {
			n.connect(nodes[i-1], nodes[i])
		}
	}
	return nodes
}

func (n *testNet) connect(a, b *testNode) {
	up := make(chan struct{})
	defer close(up)
	for _, ends := range [][2]*testNode{{a, b}, {b, a}} {
		from, to := ends[0], ends[1]
		from.PeerUp(to.self, func(_ context.Context, frame *peerv1.Gossip) error {
			<-up
			n.frames.Add(1)
			n.items.Add(int64(len(frame.Channels) + len(frame.Policies)))
			data, err := proto.Marshal(frame)
			var received peerv1.Gossip
			if err := errors.Join(err, proto.Unmarshal(data, &received)); err != nil {
				return err
			}
			to.Receive(from.self, &received)
			return nil
		})
	}
}

func disconnect(a, b *testNode) {
	a.PeerDown(b.self)
	b.PeerDown(a.self)
}

// fund puts a funding output on the chain, and gives each end's view of it.
func (n *testNet) fund(a, b string, height uint32) (ofA, ofB LocalChannel) {
	n.chain.change(func() {
		id := channel.NewShortID(height, uint32(len(n.chain.outputs)), 0)
		keyA, keyB := secret(a+id.String()), secret(b+id.String())
		ofA = LocalChannel{ID: id, Peer: publicKey(secret(b)), FundingKey: keyA, PeerFundingKey: publicKey(keyB), Policy: standard}
		ofB = LocalChannel{ID: id, Peer: publicKey(secret(a)), FundingKey: keyB, PeerFundingKey: publicKey(keyA), Policy: standard}
		n.chain.outputs[id] = channel.FundingOutput(ofB.PeerFundingKey, ofA.PeerFundingKey, capacity)
	})
	return ofA, ofB
}

// open gives a's view of a new public channel, once the news has spread.
func (n *testNet) open(a, b *testNode) LocalChannel {
	ofA, ofB := n.fund(a.name, b.name, 100)
	a.SetLocal(ofA)
	b.SetLocal(ofB)
	synctest.Wait()
	return ofA
}

// remote is a channel between two nodes that do not run, with their keys.
type remote struct {
	announcement
	keys [2]*btcec.PrivateKey
}

func (n *testNet) remote(height uint32) *remote {
	ofX, ofY := n.fund("x", "y", height)
	r := &remote{keys: [2]*btcec.PrivateKey{secret("x"), secret("y")}}
	ends := [2]LocalChannel{ofX, ofY}
	if t := (terms{Nodes: [2]channel.NodeID{ofY.Peer, ofX.Peer}}); !t.ordered() {
		r.keys, ends = [2]*btcec.PrivateKey{r.keys[1], r.keys[0]}, [2]LocalChannel{ofY, ofX}
	}
	r.Terms = terms{ofX.ID, [2]channel.NodeID{ends[1].Peer, ends[0].Peer}, [2]channel.PubKey{ends[1].PeerFundingKey, ends[0].PeerFundingKey}}
	for side := range 2 {
		r.FundingSigs[side], r.Policies[side] = sign(ends[side].FundingKey, r.Terms.digest()), r.policy(side, 1).policy
	}
	return r
}

// policy signs one whose base fee and timestamp are both version.
func (r *remote) policy(side int, version int64) update {
	p := routing.Policy{BaseFee: penalty.MSat(version), Timestamp: version}
	return update{direction{r.Terms.ID, side}, signedPolicy{p, sign(r.keys[side], r.Terms.policyDigest(side, p))}}
}

func frameOf(messages ...any) *peerv1.Gossip {
	frame := &peerv1.Gossip{}
	for _, m := range messages {
		switch m := m.(type) {
		case *remote:
			frame.Channels = append(frame.Channels, m.message())
		case update:
			frame.Policies = append(frame.Policies, m.message())
		case signedNode:
			frame.Nodes = append(frame.Nodes, m.message())
		case endorsement:
			frame.Endorsements = append(frame.Endorsements, m.message())
		}
	}
	return frame
}

func signedBy(key *btcec.PrivateKey, alias string) signedNode {
	n := signedNode{Node: routing.Node{ID: publicKey(key), Alias: alias, Timestamp: 1}}
	n.Sig = sign(key, n.digest())
	return n
}

// listen links a node with a peer that the test plays, and that reads and ignores everything.
func (n *testNode) listen(name string) func(...any) {
	id := channel.NodeID(publicKey(secret(name)))
	n.PeerUp(id, func(context.Context, *peerv1.Gossip) error { return nil })
	return func(messages ...any) {
		n.Receive(id, frameOf(messages...))
		synctest.Wait()
	}
}

func (n *testNode) knows(id channel.ShortID) bool {
	_, ok := n.graph.Channel(id)
	return ok
}

// policyOf is what the graph says that a node asks on a channel.
func (n *testNode) policyOf(t *testing.T, id channel.ShortID, node channel.NodeID) routing.Policy {
	t.Helper()
	c, ok := n.graph.Channel(id)
	require.True(t, ok, "%s does not know channel %s", n.name, id)
	if c.Nodes[0] == node {
		return *c.Policies[0]
	}
	return *c.Policies[1]
}
