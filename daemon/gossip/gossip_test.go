package gossip

import (
	"context"
	"math"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/penalty"
)

func TestChannelCrossesTwentyNodesWithoutATimer(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		nodes, began := n.line(20), time.Now()
		synctest.Wait()
		c := n.open(nodes[0], nodes[1])
		require.Equal(t, began, time.Now())
		for _, node := range nodes {
			got, _ := node.graph.Channel(c.ID)
			require.Equal(t, outpointOf(c.ID), got.Outpoint)
			require.EqualValues(t, capacity, got.Capacity)
			require.Equal(t, standard.Delta, node.policyOf(t, c.ID, nodes[1].self).Delta)
			first, _ := node.graph.Node(nodes[0].self)
			require.Equal(t, "node0", first.Alias)
			require.Equal(t, []string{"node0:9735"}, first.Addresses)
		}
		// A node without a channel is known to its own peers only.
		require.Equal(t, "node10", nodes[9].graph.Name(nodes[10].self))
		_, known := nodes[8].graph.Node(nodes[10].self)
		require.False(t, known)
	})
}

func TestEndsMeetWhateverTheOrder(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		a, b := n.node("a"), n.node("b")
		offline := n.open(a, b)
		require.False(t, a.knows(offline.ID))
		n.connect(a, b)
		synctest.Wait()
		require.True(t, a.knows(offline.ID) && b.knows(offline.ID))

		ofA, ofB := n.fund("a", "b", 100)
		a.SetLocal(ofA)
		synctest.Wait()
		b.SetLocal(ofB)
		synctest.Wait()
		require.True(t, a.knows(ofA.ID) && b.knows(ofA.ID))
		_, ok := b.PeerPolicy(ofA.ID)
		require.True(t, ok)
	})
}

func TestSyncSendsOnlyWhatDiffers(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		a, b, late := n.node("a"), n.node("b"), n.node("late")
		n.connect(a, b)
		var c LocalChannel
		for range 30 {
			c = n.open(a, b)
		}
		reconnect := func() int64 {
			n.items.Store(0)
			n.connect(b, late)
			synctest.Wait()
			require.Equal(t, b.graph.Channels(), late.graph.Channels())
			disconnect(b, late)
			return n.items.Load()
		}
		require.EqualValues(t, 30, reconnect())
		require.Equal(t, "a", late.graph.Name(a.self))
		require.Zero(t, reconnect())

		c.Policy.FeePPM = 77
		a.SetLocal(c)
		synctest.Wait()
		require.Less(t, reconnect(), int64(6))
		require.EqualValues(t, 77, late.policyOf(t, c.ID, a.self).FeePPM)
	})
}

func TestPrivateChannelStaysBetweenItsEnds(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		nodes := n.line(3)
		ofA, ofB := n.fund("node0", "node1", 100)
		ofA.Private, ofB.Private = true, true
		nodes[1].SetLocal(ofB)
		for _, fee := range []penalty.MSat{5, 6} {
			ofA.Policy.BaseFee = fee
			nodes[0].SetLocal(ofA)
			synctest.Wait()
			policy, ok := nodes[1].PeerPolicy(ofA.ID)
			require.True(t, ok)
			require.Equal(t, fee, policy.BaseFee)
		}
		require.Zero(t, n.items.Load())
		for _, node := range nodes {
			require.False(t, node.knows(ofA.ID))
		}
		policy, _ := n.restart(nodes[1]).PeerPolicy(ofA.ID)
		require.EqualValues(t, 6, policy.BaseFee)

		signed := nodes[0].SignedPolicy(ofA.ID)
		require.ErrorIs(t, nodes[2].ApplyPolicy(signed), ErrUnknownChannel)
		u, err := ReadPolicy(nodes[0].self, signed)
		require.NoError(t, err)
		require.Equal(t, routing.Update{Channel: ofA.ID, From: nodes[0].self, Policy: policy}, u)
	})
}

func TestPolicyInAnOnionError(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		nodes := n.line(3)
		c := n.open(nodes[0], nodes[1])
		disconnect(nodes[1], nodes[2])
		c.Policy = routing.Policy{BaseFee: math.MaxUint64, FeePPM: math.MaxUint32, Delta: math.MaxUint32, MinAmount: math.MaxUint64, MaxAmount: math.MaxUint64, Disabled: true}
		nodes[0].SetLocal(c)
		signed := nodes[0].SignedPolicy(c.ID)
		require.LessOrEqual(t, len(signed), 200)

		signed[len(signed)-1]++
		require.ErrorIs(t, nodes[2].ApplyPolicy(signed), ErrBadSignature)
		require.ErrorIs(t, nodes[2].ApplyPolicy(signed[:20]), ErrMalformed)
		signed[len(signed)-1]--
		require.NoError(t, nodes[2].ApplyPolicy(signed))
		require.True(t, nodes[2].policyOf(t, c.ID, nodes[0].self).Disabled)
		require.Nil(t, nodes[2].SignedPolicy(c.ID))
	})
}

func TestRemovedChannelIsDisabled(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		nodes := n.line(3)
		c := n.open(nodes[0], nodes[1])
		nodes[0].RemoveLocal(c.ID)
		synctest.Wait()
		require.True(t, nodes[2].policyOf(t, c.ID, nodes[0].self).Disabled)
		nodes[0].SetLocal(c)
		synctest.Wait()
		require.False(t, nodes[2].policyOf(t, c.ID, nodes[0].self).Disabled)
	})
}

func TestRestart(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		nodes := n.line(3)
		kept, closed := n.open(nodes[0], nodes[1]), n.open(nodes[1], nodes[2])
		channels, described := nodes[0].graph.Channels(), nodes[0].graph.Nodes()

		n.chain.change(func() { n.chain.away = true })
		n.chain.spend(closed.ID)
		elapse(time.Minute)
		again := n.restart(nodes[0])
		again.SetLocal(kept)
		synctest.Wait()
		require.Equal(t, channels, again.graph.Channels())
		require.Equal(t, described, again.graph.Nodes())

		n.chain.change(func() { n.chain.away = false })
		elapse(lastRetry)
		require.Equal(t, channels[:1], again.graph.Channels())
		require.Len(t, again.graph.Nodes(), 2)
	})
}

// The bubble's clock stands still, so only the store can keep timestamps rising.
func TestTimestampsRiseAcrossACrashAndARestore(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		nodes := n.line(2)
		a, b := nodes[0], nodes[1]
		c := n.open(a, b)
		backup := a.store.Clone()
		set := func(fee penalty.MSat) {
			c.Policy.BaseFee = fee
			a.SetLocal(c)
			synctest.Wait()
			n.connect(a, b)
			synctest.Wait()
			require.Equal(t, fee, b.policyOf(t, c.ID, a.self).BaseFee)
		}
		set(1)
		set(2)
		disconnect(a, b)
		a = n.start(a.name, a.store.Clone())
		set(3)
		disconnect(a, b)
		a = n.start(a.name, backup)
		set(4)
	})
}

type failingStore struct {
	store.Backend
	broken atomic.Bool
}

func (f *failingStore) Apply(batch []store.Write) error {
	if f.broken.Load() {
		return context.DeadlineExceeded
	}
	return f.Backend.Apply(batch)
}

func TestPolicyIsStoredBeforeItIsSent(t *testing.T) {
	run(t, func(t *testing.T, n *testNet) {
		db := &failingStore{Backend: store.NewMemory()}
		s, err := Start(Config{Key: secret("a"), Graph: routing.NewGraph(), Chain: n.chain, Store: db})
		require.NoError(t, err)
		defer s.Close()
		a, b := &testNode{Service: s, name: "a"}, n.node("b")
		db.broken.Store(true)
		c := n.open(a, b)
		n.connect(a, b)
		synctest.Wait()
		_, told := b.PeerPolicy(c.ID)
		require.False(t, told || b.knows(c.ID))

		db.broken.Store(false)
		elapse(saveDelay)
		require.True(t, b.knows(c.ID))
	})
}

// BenchmarkFiftyNodes spreads 500 channels, confirmed at once, over 50 nodes in one process.
func BenchmarkFiftyNodes(b *testing.B) {
	const channels = 500
	for b.Loop() {
		n := newTestNet(b)
		nodes := n.line(50)
		for i := range channels {
			x, y := nodes[i%50], nodes[(i%50+1+i/50)%50]
			n.connect(x, y)
		}
		for i := range channels {
			x, y := nodes[i%50], nodes[(i%50+1+i/50)%50]
			ofX, ofY := n.fund(x.name, y.name, 100)
			x.SetLocal(ofX)
			y.SetLocal(ofY)
		}
		for _, node := range nodes {
			require.Eventually(b, func() bool { _, known := node.graph.Size(); return known == channels }, 10*time.Minute, 50*time.Millisecond)
		}
		b.ReportMetric(float64(n.frames.Load()), "frames")
		b.ReportMetric(float64(n.items.Load()), "items")
	}
}
