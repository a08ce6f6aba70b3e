package simulation

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/penalty"
)

// Locktimes are the shortest that a daemon accepts, which leaves the least room
// for a mistake and keeps runs short.
const (
	depth       = 3
	expiryDelta = invoices.MinFinalExpiry
	finalExpiry = invoices.MinFinalExpiry
	toSelfDelay = 12

	// stake is what each side puts into each channel.
	stake    penalty.Sat     = 2_000_000
	maxDust  penalty.Sat     = 1000
	maxLocks                 = 4
	baseFee  penalty.MSat    = 50_000
	feeRate  channel.FeeRate = 500

	depositTimeout = 30 * time.Second
	peerTimeout    = 30 * time.Second
)

var (
	epoch      = time.Unix(1_700_000_000, 0)
	protocols  = []channel.Protocol{channel.HTLCGP, channel.HTLC, channel.HTLC1}
	identities = []identity{newIdentity("alice"), newIdentity("bob"), newIdentity("carol"), newIdentity("dave")}
)

// shape is a network of channels. Each host opens one to the next.
type shape struct {
	protocol channel.Protocol
	hosts    int
	ring     bool
}

func line(p channel.Protocol) shape { return shape{protocol: p, hosts: 3} }

// funded is a channel that some host has stored.
type funded struct {
	point wire.OutPoint
	// ends names the hosts, by channel.Side.
	ends [2]string
}

// world is everything that a run touches. Nothing in it is shared or concurrent.
type world struct {
	shape
	t          require.TestingT
	rand       *rand.Rand
	entropy    *rand.ChaCha8
	transcript *bytes.Buffer // nil keeps none

	now   time.Time
	chain *chain
	graph *routing.Graph
	hosts []*host
	pipes []*pipe
	// conns counts the connections made, and drops those that a host ended.
	conns, drops int
	// tamper sees each message as it arrives. It may change it, or drop it by returning false.
	tamper func(*pipe, *message) bool

	channels map[wire.OutPoint]funded
	bills    []*bill
}

func emptyWorld(t require.TestingT, s shape, seed uint64) *world {
	entropy := rand.NewChaCha8(sha256.Sum256(binary.BigEndian.AppendUint64(nil, seed)))
	w := &world{
		shape: s, t: t, rand: rand.New(rand.NewPCG(seed, 0)), entropy: entropy,
		now: epoch, chain: newChain(), graph: routing.NewGraph(), channels: map[wire.OutPoint]funded{},
	}
	for _, id := range identities[:s.hosts] {
		w.hosts = append(w.hosts, &host{identity: id, world: w, cfg: configFor(id, s.protocol), disk: &disk{Memory: store.NewMemory()}})
	}
	for i, h := range w.hosts {
		if i+1 < s.hosts || s.ring {
			w.pipe(h, w.hosts[(i+1)%s.hosts])
		}
	}
	return w
}

func configFor(id identity, p channel.Protocol) node.Config {
	return node.Config{
		Key: id.key, Gamma: penalty.DefaultGamma, DepositTimeout: depositTimeout, AllowMisbehave: true,
		Channels: link.Config{
			Seed: sha256.Sum256([]byte("channel seed of " + id.name)), Protocol: p,
			Limits:    channel.Limits{MaxLocks: maxLocks, MaxDust: maxDust.MSat(), DepositMultiple: 250, DepositShare: 50},
			Policy:    routing.Policy{BaseFee: baseFee, Delta: expiryDelta, MinAmount: 1},
			PeerDelay: toSelfDelay, MaxContribution: stake, Depth: depth, FeeRate: feeRate, PeerTimeout: peerTimeout,
		},
	}
}

var templates = struct {
	sync.Mutex
	byShape map[shape]*world
}{byShape: map[shape]*world{}}

// template opens a shape's channels through the real messages, once for all runs.
func template(t require.TestingT, s shape) *world {
	templates.Lock()
	defer templates.Unlock()
	if w := templates.byShape[s]; w != nil {
		return w
	}
	w := emptyWorld(t, s, 0)
	for _, h := range w.hosts {
		require.NoError(t, store.Upgrade(h.disk))
		w.chain.give(h.script, 3*stake, 3*stake, 3*stake, stake/10, stake/10)
	}
	w.chain.mine()
	w.heal()
	for p := range slices.Chunk(w.pipes, 2) {
		require.NoError(t, p[0].from.openChannel(p[0].to).err)
		w.drain()
	}
	w.mine(depth)
	templates.byShape[s] = w
	return w
}

// newWorld has open channels, and hosts that are yet to start.
func newWorld(t require.TestingT, s shape, seed uint64) *world {
	w, from := emptyWorld(t, s, seed), template(t, s)
	w.chain, w.channels = from.chain.clone(), maps.Clone(from.channels)
	for i, h := range w.hosts {
		h.disk.Memory = from.hosts[i].backup()
	}
	return w
}

// script gives a test a running world, and prints its transcript if the test fails.
func script(t testing.TB, s shape) (w *world, alice, bob, carol *host) {
	w = newWorld(t, s, 1)
	w.transcript = new(bytes.Buffer)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("transcript:\n%s", w.transcript)
		}
	})
	w.heal()
	return w, w.hosts[0], w.hosts[1], w.hosts[2]
}

func forEachProtocol(t *testing.T, test func(*testing.T, channel.Protocol)) {
	for _, p := range protocols {
		t.Run(p.String(), func(t *testing.T) { test(t, p) })
	}
}

func (w *world) secret() (secret [32]byte) {
	_, _ = w.entropy.Read(secret[:]) // never fails
	return secret
}

func (w *world) byID(id channel.NodeID) *host {
	return w.hosts[slices.IndexFunc(w.hosts, func(h *host) bool { return h.id == id })]
}

// observe takes note of a batch that has become durable, and checks what must
// hold after every one.
func (w *world) observe(h *host, events []step.Event) {
	h.events = append(h.events, events...)
	for _, e := range events {
		h.logEvent(e)
	}
	for _, l := range h.Links.All() {
		c := l.Channel()
		f := funded{point: c.Rules.Params.Funding}
		f.ends[c.Local], f.ends[c.Local.Other()] = h.name, w.byID(l.Peer()).name
		w.channels[f.point] = f

		state := c.Newest()
		total := state.Balances[0] + state.Balances[1]
		for _, lock := range state.Locks {
			if total += lock.Deposit; lock.Paid {
				total += lock.Amount
			}
		}
		if capacity := c.Rules.Params.Capacity.MSat(); total != capacity {
			require.FailNow(w.t, fmt.Sprintf("%s's channel of %d msat holds %d msat", h.name, capacity, total))
		}
	}
}

// heal starts every host, and lets all catch up, connect and finish talking.
func (w *world) heal() {
	for again := true; again; {
		for _, h := range w.hosts {
			h.start()
			h.catchUp()
		}
		for _, p := range w.pipes {
			w.connect(p.from, p.to)
		}
		w.drain()
		again = slices.ContainsFunc(w.pipes, func(p *pipe) bool { return p.live == 0 })
	}
}

// wait moves the clock.
func (w *world) wait(d time.Duration) {
	w.now = w.now.Add(d)
	for _, h := range w.hosts {
		h.do(func() { h.Tick() })
	}
}

// extend mines blocks that no host has seen yet.
func (w *world) extend(blocks int) {
	for range blocks {
		for _, e := range w.chain.mine() {
			w.logf("mined %.8s by %s: %d in, %d out, fee %d sat", e.txid, e.by, len(e.tx.TxIn), len(e.tx.TxOut), e.fee)
		}
	}
}

// react lets the hosts that are running act on the chain and on each other.
func (w *world) react() {
	for _, h := range w.hosts {
		h.catchUp()
	}
	w.drain()
	for _, h := range w.hosts {
		h.sweep()
	}
	w.drain()
}

// mine makes a block a second, and lets the hosts react to each.
func (w *world) mine(blocks int) {
	for range blocks {
		w.now = w.now.Add(time.Second)
		w.extend(1)
		w.react()
	}
}

// mineUntil mines until something has happened.
func (w *world) mineUntil(what string, done func() bool) {
	for blocks := 0; !done(); blocks++ {
		require.Less(w.t, blocks, 200, "waiting in vain until %s", what)
		w.mine(1)
	}
}

// gossip gives every host the same graph at once.
type gossip struct {
	graph *routing.Graph
	self  channel.NodeID
}

func (g gossip) Announce(a link.Announcement) {
	if _, known := g.graph.Channel(a.ID); !known {
		c := routing.Channel{ID: a.ID, Outpoint: a.Params.Funding, Capacity: a.Params.Capacity, Policies: [2]*routing.Policy{&a.Policy, &a.Policy}}
		c.Nodes[a.Local], c.Nodes[a.Local.Other()] = g.self, a.Peer
		g.graph.AddChannel(c)
	}
	g.graph.SetPolicy(routing.Update{Channel: a.ID, From: g.self, Policy: a.Policy})
}

func (g gossip) Withdraw(id channel.ShortID)                         { g.graph.RemoveChannel(id) }
func (gossip) SignedPolicy(channel.ShortID) []byte                   { return nil }
func (gossip) Reprice(channel.NodeID, []byte) (routing.Update, bool) { return routing.Update{}, false }
