package simulation

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/internal/world"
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
	stake     penalty.Sat     = 2_000_000
	maxDust   penalty.Sat     = 1000
	maxLocks                  = 4
	baseFee   penalty.MSat    = 50_000
	feeRate   channel.FeeRate = 500
	allowance penalty.MSat    = 100_000
	// highestMarket, in sat/vB, is the rate that the wallets' reserves are for.
	highestMarket = 100

	depositTimeout = 30 * time.Second
	peerTimeout    = 30 * time.Second
)

var (
	protocols  = []channel.Protocol{channel.HTLCGP, channel.HTLC, channel.HTLC1, channel.HTLCGPRent}
	identities = identitiesOf("alice", "bob", "carol", "dave", "erin", "frank")
)

func identitiesOf(names ...string) (ids []world.Identity) {
	for _, name := range names {
		ids = append(ids, world.NewIdentity(name))
	}
	return ids
}

// shape is a network of channels. Each host opens one to the next, or in a star to Bob.
type shape struct {
	protocol   channel.Protocol
	hosts      int
	ring, star bool
	// slots is the most locks in a channel. Zero is maxLocks.
	slots uint32
	// burnShare is the burn cap in parts per million of the capacity. Zero is the default.
	burnShare uint32
	// feeless nodes forward for nothing, so that no routing fee hides a loss.
	feeless bool
}

func line(p channel.Protocol) shape { return shape{protocol: p, hosts: 3} }

func emptyWorld(t require.TestingT, s shape, seed uint64) *world.World {
	w := world.New(t, seed)
	for _, id := range identities[:s.hosts] {
		w.AddHost(id, configFor(id, s))
	}
	for i, h := range w.Hosts {
		if s.star && i != 1 {
			w.Pipe(h, w.Hosts[1])
		} else if !s.star && (i+1 < s.hosts || s.ring) {
			w.Pipe(h, w.Hosts[(i+1)%s.hosts])
		}
	}
	return w
}

func configFor(id world.Identity, s shape) node.Config {
	policy := routing.Policy{BaseFee: baseFee, Delta: expiryDelta, MinAmount: 1}
	if s.feeless {
		policy.BaseFee = 0
	}
	return node.Config{
		Key: id.Key, Gamma: s.protocol.DefaultGamma(), DepositTimeout: depositTimeout, AllowMisbehave: true, Upfront: penalty.DefaultUpfront,
		Channels: link.Config{
			Seed: sha256.Sum256([]byte("channel seed of " + id.Name)), Protocol: s.protocol,
			Limits:    channel.Limits{MaxLocks: cmp.Or(s.slots, maxLocks), MaxDust: maxDust.MSat(), DepositMultiple: 250, DepositShare: 50},
			Rent:      link.Rent{Rho: penalty.DefaultRho, Allowance: allowance, BurnShare: s.burnShare},
			Policy:    policy,
			PeerDelay: toSelfDelay, MaxContribution: stake, Depth: depth, FeeRate: feeRate, ReserveFeeRate: highestMarket * 250, PeerTimeout: peerTimeout,
		},
	}
}

var templates = struct {
	sync.Mutex
	byShape map[shape]*world.World
}{byShape: map[shape]*world.World{}}

// template opens a shape's channels through the real messages, once for all runs.
func template(t require.TestingT, s shape) *world.World {
	templates.Lock()
	defer templates.Unlock()
	if w := templates.byShape[s]; w != nil {
		return w
	}
	w := emptyWorld(t, s, 0)
	for _, h := range w.Hosts {
		require.NoError(t, store.Upgrade(h.Disk))
		w.Chain.Give(h.Script, 3*stake, 3*stake, 3*stake, stake/10, stake/10)
	}
	for range s.hosts {
		if s.star {
			w.Chain.Give(w.Hosts[1].Script, 2*stake)
		}
	}
	openChannels(w)
	templates.byShape[s] = w
	return w
}

func openChannels(w *world.World) {
	w.Chain.Mine()
	w.Heal()
	for p := range slices.Chunk(w.Pipes, 2) {
		require.NoError(w.T, p[0].From.OpenChannel(p[0].To).Err)
		w.Drain()
	}
	w.Mine(depth)
}

// newWorld has open channels, and hosts that are yet to start.
func newWorld(t require.TestingT, s shape, seed uint64) *world.World {
	return template(t, s).Fork(t, seed)
}

// script gives a test a running world, and prints its transcript if the test fails.
func script(t testing.TB, s shape) (w *world.World, alice, bob, carol *world.Host) {
	w = newWorld(t, s, 1)
	keepTranscript(t, w)
	w.Heal()
	return w, w.Hosts[0], w.Hosts[1], w.Hosts[2]
}

func keepTranscript(t testing.TB, w *world.World) {
	w.Transcript = new(bytes.Buffer)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("transcript:\n%s", w.Transcript)
		}
	})
}

// drawRent gives a run's hosts a ρ, from the default to one at which a few leases
// fill the burn cap, and an allowance, which is often none.
func drawRent(w *world.World) {
	rho := oneOf(w, penalty.DefaultRho, penalty.DefaultRho, 10, 2000, 2000)
	allowed := oneOf(w, 0, 0, allowance/100, allowance)
	for _, h := range w.Hosts {
		h.Config.Channels.Rent.Rho, h.Config.Channels.Rent.Allowance = rho, allowed
	}
}

func forEachProtocol(t *testing.T, test func(*testing.T, channel.Protocol)) {
	for _, p := range protocols {
		t.Run(p.String(), func(t *testing.T) { test(t, p) })
	}
}
