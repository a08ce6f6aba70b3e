package gossip

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/proto"

	"github.com/htlc-gp/gpd/channel"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

func TestBadAnnouncementsAreNeitherKeptNorRelayed(t *testing.T) {
	wrong := sign(secret("mallory"), digest{})
	for name, spoil := range map[string]func(*testNet, *remote){
		"first funding signature":  func(_ *testNet, r *remote) { r.FundingSigs[0] = wrong },
		"second funding signature": func(_ *testNet, r *remote) { r.FundingSigs[1] = r.FundingSigs[0] },
		"first node signature":     func(_ *testNet, r *remote) { r.Policies[0].Sig = wrong },
		"second node signature":    func(_ *testNet, r *remote) { r.Policies[1] = r.Policies[0] },
		"changed policy":           func(_ *testNet, r *remote) { r.Policies[1].Policy.Disabled = true },
		"another channel's policy": func(n *testNet, r *remote) { r.Policies = n.remote(100).Policies },
		"wrong script": func(n *testNet, r *remote) {
			n.chain.change(func() {
				n.chain.outputs[r.Terms.ID] = channel.FundingOutput(r.Terms.FundingKeys[0], publicKey(secret("mallory")), capacity)
			})
		},
		"no output":    func(n *testNet, r *remote) { n.chain.change(func() { delete(n.chain.outputs, r.Terms.ID) }) },
		"spent output": func(n *testNet, r *remote) { n.chain.spend(r.Terms.ID) },
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(t *testing.T, n *testNet) {
				nodes := n.line(2)
				tell, good, bad := nodes[0].listen("mallory"), n.remote(100), n.remote(100)
				spoil(n, bad)
				synctest.Wait()
				tell(bad, good)
				require.False(t, nodes[0].knows(bad.Terms.ID))
				require.True(t, nodes[1].knows(good.Terms.ID))
				require.EqualValues(t, 1, n.items.Load())
			})
		})
	}
}

func TestForgeryDoesNotShadowTheRealMessage(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		node, r := n.node("a"), n.remote(100)
		tell, owner := node.listen("mallory"), r.Terms.Nodes[0]
		forged := *r
		forged.FundingSigs[0][5]++
		tell(&forged, r)

		future := r.policy(0, 9)
		future.policy.Policy.Timestamp = 1 << 60
		impostor := signedBy(r.keys[0], "x")
		impostor.Node.Alias = "impostor"
		tell(future, r.policy(0, 3), r.policy(0, 2), impostor, signedBy(r.keys[0], strings.Repeat("x", 33)))
		require.EqualValues(t, 3, node.policyOf(t, r.Terms.ID, owner).BaseFee)
		described, _ := node.graph.Node(owner)
		require.Empty(t, described.Alias)
		tell(signedBy(r.keys[0], "real"))
		require.Equal(t, "real", node.graph.Name(owner))
	})
}

func TestOnlyThePeerCanEndorse(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		a, b := n.node("a"), n.node("b")
		c := n.open(a, b)
		b.mu.Lock()
		good := b.locals[c.ID].endorsement()
		b.mu.Unlock()
		badFunding, badPolicy := good, good
		badFunding.fundingSig[5]++
		badPolicy.policy.Policy.BaseFee++

		a.listen("mallory")(good)
		tell := a.listen("b")
		tell(badFunding, badPolicy)
		_, told := a.PeerPolicy(c.ID)
		require.False(t, told || a.knows(c.ID))
		tell(good)
		require.True(t, a.knows(c.ID))
	})
}

func TestEarlyMessagesWait(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		nodes, r := n.line(2), n.remote(101)
		tell := nodes[0].listen("peer")
		tell(r.policy(1, 5), signedBy(r.keys[1], "early"))
		tell(r)
		require.False(t, nodes[0].knows(r.Terms.ID))

		n.chain.change(func() { n.chain.tip = 101 })
		nodes[0].Block(101, &wire.MsgBlock{})
		synctest.Wait()
		require.EqualValues(t, 5, nodes[1].policyOf(t, r.Terms.ID, r.Terms.Nodes[1]).BaseFee)
		require.Equal(t, "early", nodes[1].graph.Name(r.Terms.Nodes[1]))
	})
}

func TestAnnouncementSurvivesALongOutage(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		a, b, r := n.node("a"), n.node("b"), n.remote(100)
		a.listen("peer")(r)
		n.chain.change(func() { n.chain.away = true })
		n.connect(a, b)
		// b gives up on it, and then asks again.
		elapse(candidateLife + lastRetry)
		n.chain.change(func() { n.chain.away = false })
		require.False(t, b.knows(r.Terms.ID))
		elapse(resyncDelay + lastRetry)
		require.True(t, b.knows(r.Terms.ID))
	})
}

func TestPruningAndReorganisation(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		node, old, young := n.node("a"), n.remote(90), n.remote(100)
		node.listen("peer")(old, young, signedBy(old.keys[0], "x"))
		node.Block(101, spending(old.Terms.ID))
		require.False(t, node.knows(old.Terms.ID))
		require.True(t, node.knows(young.Terms.ID))

		n.chain.change(func() { n.chain.tip = 99 })
		node.Rewind(99)
		synctest.Wait()
		require.True(t, node.knows(old.Terms.ID))
		require.False(t, node.knows(young.Terms.ID))

		n.chain.change(func() { n.chain.tip = 100 })
		node.Block(100, spending(old.Terms.ID))
		synctest.Wait()
		require.True(t, node.knows(young.Terms.ID))
		node.Block(101, spending(young.Terms.ID))
		nodes, channels := n.restart(node).graph.Size()
		require.Equal(t, []int{1, 0}, []int{nodes, channels})
	})
}

func TestCloseDuringALookup(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		node, r := n.node("a"), n.remote(100)
		n.chain.change(func() {
			n.chain.during = func() {
				n.chain.outputs[r.Terms.ID] = nil
				node.Block(101, spending(r.Terms.ID))
			}
		})
		node.listen("peer")(r)
		require.False(t, node.knows(r.Terms.ID))
	})
}

func TestChattyChannelIsPacedAndItsLatestPolicyArrives(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		nodes, r := n.line(2), n.remote(100)
		tell := nodes[0].listen("peer")
		tell(r)
		n.items.Store(0)
		for version := int64(2); version <= 50; version++ {
			tell(r.policy(0, version))
		}
		require.EqualValues(t, paceBurst, n.items.Load())
		require.EqualValues(t, 50, nodes[0].policyOf(t, r.Terms.ID, r.Terms.Nodes[0]).BaseFee)
		elapse(paceInterval)
		require.EqualValues(t, paceBurst+1, n.items.Load())
		require.EqualValues(t, 50, nodes[1].policyOf(t, r.Terms.ID, r.Terms.Nodes[0]).BaseFee)
	})
}

func TestFloodSlowsOnlyItsSender(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		node, r := n.node("a"), n.remote(100)
		flood, tell := node.listen("mallory"), node.listen("peer")
		tell(r)
		var forged, repeated []any
		for i := range int64(peerBurst + 2*peerRate) {
			u := update{direction{r.Terms.ID, 0}, r.Policies[0]}
			u.policy.Policy.Timestamp, u.policy.Sig[32] = 100+i, 0xff
			forged, repeated = append(forged, u), append(repeated, r)
		}
		began := time.Now()
		flood(append(forged, r.policy(0, 7))...)
		require.InDelta(t, 2, time.Since(began).Seconds(), 0.01)
		require.EqualValues(t, 7, node.policyOf(t, r.Terms.ID, r.Terms.Nodes[0]).BaseFee)

		began = time.Now()
		tell(append(repeated, r.policy(0, 8))...)
		require.Zero(t, time.Since(began))
		require.EqualValues(t, 8, node.policyOf(t, r.Terms.ID, r.Terms.Nodes[0]).BaseFee)
	})
}

func TestFault30GossipQueuesAreBounded(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		node, r, deaf := n.node("a"), n.remote(100), channel.NodeID{2}
		node.PeerUp(deaf, func(ctx context.Context, _ *peerv1.Gossip) error { <-ctx.Done(); return ctx.Err() })
		synctest.Wait()
		node.listen("peer")(r)
		u := r.policy(0, 2)
		for range 2 * maxEarly {
			u.id++
			// Its copy of the channel takes out of its outbox what is put in again below.
			frame := frameOf(u, r)
			node.Receive(deaf, frame)
			node.mu.Lock()
			node.peers[deaf].outbox.add(channelSubject(r.Terms.ID))
			node.mu.Unlock()
		}
		node.mu.Lock()
		defer node.mu.Unlock()
		require.Len(t, node.peers[deaf].early, maxEarly)
		require.Less(t, len(node.peers[deaf].outbox.order), 2*frameItems)

		a := r.announcement
		for i := range uint32(maxCandidates + 10) {
			a.Terms.ID = channel.NewShortID(10_000-i, 0, 0)
			node.nominate(a, nil)
		}
		require.Len(t, node.checks.candidates, maxCandidates)
		require.Contains(t, node.checks.candidates, a.Terms, "the nearest block is kept")
	})
}

// FuzzReceive checks that no frame panics, or brings in what was not signed.
func FuzzReceive(f *testing.F) {
	n := newTestNet(f)
	r := n.remote(100)
	frame := frameOf(r, r.policy(0, 2), signedBy(r.keys[0], "x"), endorsement{id: r.Terms.ID, policy: r.Policies[0]})
	frame.Summary = &peerv1.GossipSummary{Buckets: make([]uint64, 256)}
	for _, m := range []proto.Message{frame, frameOf(r), r.policy(0, 2).message(), &peerv1.Gossip{Channels: []*peerv1.ChannelAnnouncement{{}}}} {
		seed, err := proto.Marshal(m)
		require.NoError(f, err)
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		run(t, func(t *testing.T, own *testNet) {
			own.chain = n.chain
			node := own.node("a")
			node.listen("peer")
			var frame peerv1.Gossip
			if proto.Unmarshal(data, &frame) == nil {
				node.Receive(publicKey(secret("peer")), &frame)
			}
			synctest.Wait()
			_ = node.ApplyPolicy(data)
			for _, c := range node.graph.Channels() {
				require.Equal(t, r.Terms.Nodes, c.Nodes)
				require.Contains(t, []any{r.Policies[0].Policy, r.policy(0, 2).policy.Policy}, *c.Policies[0])
				require.Equal(t, r.Policies[1].Policy, *c.Policies[1])
			}
		})
	})
}
