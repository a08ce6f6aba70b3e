package simulation

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/internal/adversary"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// siege is one run against the adversary. Around the two of them, a fee market
// moves, wallets are drained, blocks come in leaps and backups are restored. It
// keeps to what docs/safety.md assumes, and to no more.
type siege struct {
	*world.World
	shape
	enemy *adversary.Adversary
	// line is every host in the order of the channels, whoever runs it.
	line []*world.Host
	// ceiling is the most that the market asks, in sat/vB. A restless one moves with each block.
	ceiling  int64
	restless bool
	// depth is every node's --confirmations, up to the most that its Δ allows.
	depth int
	// slow is how long a block takes. Only punctual nodes run their timers meanwhile.
	slow     time.Duration
	punctual bool
	backups  map[*world.Host]*store.Memory
	// upset is set once blocks have been undone or held up.
	upset bool
	// withdrawn is the most vB of withdrawals that have waited in the mempool.
	withdrawn int64
	// told is set if the restored node was started with --restored.
	told bool
	// known is the newest commitment of each channel in its backup.
	known map[wire.OutPoint]uint64
}

const star = "x.xxxx"

// casts mark the adversary's places on a line of hosts, or around the hub of a star.
var casts = []string{star, "x.x", "x.x", "x.x", "x.x", "x.x", "x.x", "x..", "x..", "..x", "..x", "x..x", "..."}

func planSiege(t *verdict, seed uint64) *siege {
	s := &siege{World: world.New(t, ^seed), backups: map[*world.Host]*store.Memory{}}
	cast := oneOf(s.World, casts...)
	s.shape = shape{hosts: len(cast), star: cast == star, protocol: drawProtocol(s.World, channel.HTLCGP, channel.HTLCGP, channel.HTLCGP, channel.HTLCGP, channel.HTLC)}
	if s.oneIn(40) {
		s.slots = 24
	} else if s.oneIn(2000) && !s.star {
		s.slots = channel.MaxLocks
	}
	s.World = newWorld(t, s.shape, seed)
	if s.protocol.Leases() {
		drawRent(s.World)
		s.punctual = s.oneIn(2)
	}
	s.depth = oneOf(s.World, depth, depth, depth, depth, 1, int(expiryDelta)/3)
	s.takeOver(cast)
	for _, h := range s.Hosts {
		h.Config.Channels.Depth = penalty.Blocks(s.depth)
	}
	const delta = int(expiryDelta)
	s.enemy.Greed = adversary.Greed{
		After: oneOf(s.World, -30, -1, 0, s.Rand.IntN(delta), delta, delta), Snipe: s.oneIn(3), Cancels: s.oneIn(3),
		Spares: oneOf[penalty.Sat](s.World, 0, 0, 40_000),
		Bid:    oneOf(s.World, adversary.Outbid, adversary.Outbid, adversary.Idle, adversary.Pin), Until: oneOf(s.World, 0, delta, delta),
	}
	s.ceiling, s.restless = oneOf[int64](s.World, 0, 5, 20, 50, 70, highestMarket, highestMarket), s.oneIn(2)
	s.Chain.Crowded, s.slow = s.oneIn(2), oneOf(s.World, 5*time.Second, 10*time.Minute)
	return s
}

func (s *siege) takeOver(cast string) {
	s.line = slices.Clone(s.Hosts)
	var taken []*world.Host
	for i, h := range s.line {
		if cast[i] == 'x' {
			taken = append(taken, h)
		}
	}
	s.enemy = adversary.New(s.World, taken...)
}

func oneOf[T any](w *world.World, from ...T) T { return from[w.Rand.IntN(len(from))] }
func (s *siege) oneIn(n int) bool              { return s.Rand.IntN(n) == 0 }

func (s *siege) run() {
	s.Logf("%s with %d slots and depth %d, %d of %d nodes hostile, greed %+v; market up to %d sat/vB, restless %t, crowded %t; a block takes %s",
		s.protocol, s.Hosts[0].Config.Channels.Limits.MaxLocks, s.depth, len(s.Outsiders), len(s.line), s.enemy.Greed, s.ceiling, s.restless, s.Chain.Crowded, s.slow)
	s.Heal()
	s.Mine(max(s.depth-depth, 1))
	s.keepBackups()
	if !s.restless {
		s.Chain.Floor = s.ceiling
	}
	for i := 0; s.star && i < 4; i++ {
		s.startPayments()
	}
	if s.startPayments(); s.oneIn(2) {
		s.keepBackups()
	}
	for range 3 + s.Rand.IntN(10) {
		s.step()
	}
	s.Logf("---- the deadlines come")
	if s.oneIn(2) {
		s.withdraw()
	}
	for blocks, busy := 0, true; busy && blocks < 150; blocks++ {
		if s.oneIn(12) {
			s.step()
		} else if len(s.Chain.Blocks[s.Chain.Height()].Entries) != 0 && s.oneIn(6) {
			s.block()
			s.upsetChain()
		}
		s.jump()
		busy = s.block() || s.AnyHost(func(h *world.Host) bool { return h.Switch.Attempts() != 0 })
	}
	s.lift()
}

// attend has every honest node up and at the tip.
func (s *siege) attend() {
	for again := true; again; again = s.AnyHost(func(h *world.Host) bool { return !h.Running() }) {
		for _, h := range s.Hosts {
			h.Start()
			h.CatchUp()
		}
		s.Drain()
	}
}

// block lets the adversary move and the honest nodes answer, gives the adversary
// the last word, and mines. It reports whether anything on chain is in dispute.
func (s *siege) block() (disputed bool) {
	s.attend()
	disputed = s.enemy.Prey()
	if s.punctual {
		s.Pass(s.slow)
	} else {
		s.Wait(s.slow)
	}
	s.attend()
	if s.restless && s.oneIn(2) {
		s.Chain.Floor = oneOf(s.World, s.ceiling, s.ceiling, min(2*s.Chain.Floor+1, s.ceiling), s.Rand.Int64N(s.ceiling+1))
	}
	s.enemy.Prey()
	s.Extend(1)
	s.attend()
	return disputed
}

// lastBlocks is how long before an expiry a node offers no more payment.
func (s *siege) lastBlocks() int { return 9 + max(s.depth, 3) }

// jump mines at once the blocks in which no honest node has to act.
func (s *siege) jump() {
	s.attend()
	blocks := toSelfDelay / 2
	for _, h := range s.Hosts {
		for _, l := range h.Links.All() {
			for _, lock := range l.Unresolved() {
				left := int(lock.Expiry) - int(s.Chain.Height())
				if lock.ID.Payer != l.Channel().Local {
					left -= s.lastBlocks() - 1
				}
				blocks = min(blocks, left)
			}
		}
	}
	if len(s.Chain.Pool) == 0 && blocks > 1 && !s.enemy.Prey() {
		s.Extend(blocks - 1)
	}
}

// lift calms the market, lets the adversary take what it still can, closes
// every channel, and audits.
func (s *siege) lift() {
	s.Logf("---- the market falls")
	s.Chain.Floor, s.restless = 0, false
	s.enemy.Greed = adversary.Greed{After: -1000, Until: -1000}
	for _, h := range s.Hosts {
		h.Fuse = nil
	}
	s.block()
	for _, seat := range s.enemy.Seats {
		seat.FallSilentAfter(0)
		if l := seat.Peer.LinkTo(seat.Self); l != nil && l.OffChain() && !seat.Peer.Restored && s.oneIn(2) {
			seat.Peer.ForceClose(seat.Self)
		} else if _, unrevoked := seat.Commitments(); seat.Closed() == nil && unrevoked != 0 {
			seat.PublishLatest()
		}
	}
	s.block()
	s.block()
	s.Resolve()
	s.CloseAll()
	for _, seat := range s.enemy.Seats {
		s.auditRestored(seat)
	}
	for _, h := range s.Hosts {
		h.Excused += s.notWorthClaiming(h)
		s.auditFees(h)
	}
	s.Audit()
}
