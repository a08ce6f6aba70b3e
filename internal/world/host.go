package world

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"time"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/internal/loop"
	"github.com/htlc-gp/gpd/penalty"
)

// Identity is what a host keeps apart from its store.
type Identity struct {
	Name   string
	Key    *btcec.PrivateKey
	ID     channel.NodeID
	Script []byte
}

// NewIdentity derives the keys from the name.
func NewIdentity(name string) Identity {
	secret := sha256.Sum256([]byte("node key of " + name))
	key, public := btcec.PrivKeyFromBytes(secret[:])
	id := channel.NodeID(public.SerializeCompressed())
	return Identity{name, key, id, append([]byte{txscript.OP_0, txscript.OP_DATA_20}, address.Hash160(id[:])...)}
}

// Host is one daemon, which can crash at any write or send.
type Host struct {
	Identity
	World  *World
	Config node.Config
	Disk   *Disk
	Fuse   *Fuse
	// Rogue is set once the host has misbehaved or run an old store, and Restored
	// for the second alone. The audit promises a rogue nothing.
	Rogue, Restored bool
	// Excused is a further loss that the audit allows the host.
	Excused penalty.MSat
	// Events are all that were made durable.
	Events []step.Event

	outsider Outsider
	tenures  []*tenure
	agent    agent
	// The rest is lost in a crash, after which Node is nil.
	process
}

type process struct {
	*node.Node
	Wallet  *Wallet
	loop    *loop.Loop
	errands *loop.Errands
	// onErrands is set while they run, and recheck is when they run again, or zero.
	onErrands bool
	recheck   time.Time
}

// Running reports whether the daemon is up.
func (h *Host) Running() bool { return h.Node != nil }

func (h *Host) logf(format string, args ...any) {
	if h.World.Transcript != nil {
		h.World.Logf(h.Name+" "+format, args...)
	}
}

// Open loads the core from the disk.
func (h *Host) Open() (*node.Node, error) { return h.open(gossip{h.World.Graph, h.ID}) }

func (h *Host) open(g node.Gossip) (*node.Node, error) {
	w := h.World
	h.Wallet = &Wallet{host: h, chain: w.Chain, leased: map[wire.OutPoint]lease{}}
	var disk store.Backend = h.Disk
	if w.schedule != nil {
		disk = &h.agent.disk
	}
	return node.Open(h.Config, node.World{
		Store: disk, Wallet: h.Wallet, Gossip: g, Router: routing.NewRouter(w.Graph),
		Entropy: w.Secret(), Log: w.logger(h.Name), MockOnions: w.schedule != nil,
	}, w.Now)
}

// Start runs a host that is down. It has no peer yet, and has read no new block.
func (h *Host) Start() {
	if h.Running() {
		return
	}
	h.logf("starts")
	n, err := h.Open()
	h.World.Require(err == nil, "%s does not start: %v", h.Name, err)
	h.Node, h.errands = n, loop.NewErrands(h.Wallet, h.Wallet, h.World.logger(h.Name))
	h.loop = loop.New(n, h.errands, func([]step.Event) {})
	h.Do(func() { n.Tip(h.World.Chain.Height()) })
}

// Crash stops a host at once. What it has sent may still arrive.
func (h *Host) Crash() {
	if h.Running() {
		h.logf("CRASHES")
		h.process, h.Fuse, h.Disk.Full = process{}, nil, false
		if h.World.unplug(h); !h.Rogue {
			h.World.hitch(lostInCrash)
		}
	}
}

// Restart crashes the host and starts it again.
func (h *Host) Restart() {
	h.Crash()
	h.Start()
}

// Backup copies the store.
func (h *Host) Backup() *store.Memory { return h.Disk.Clone() }

// Restore starts the host again on a backup.
func (h *Host) Restore(backup *store.Memory) {
	h.Crash()
	h.logf("is restored from an old store")
	h.Disk.Memory, h.Rogue, h.Restored = backup.Clone(), true, true
	h.Start()
}

// Do runs one batch, unless the host is down.
func (h *Host) Do(inputs func()) {
	if !h.Running() {
		return
	}
	if s := h.World.schedule; s != nil {
		s.command(h, inputs)
		return
	}
	writes, lit := h.Disk.Writes, h.Fuse != nil && h.Fuse.Skip == 0
	h.Disk.Full = lit && h.Fuse.Sends == BeforeWrite
	out, err := h.loop.Batch(h.World.Now, inputs)
	if err != nil {
		h.World.Require(errors.Is(err, ErrDiskFull), "%s cannot store its state: %v", h.Name, err)
		h.logf("loses a write")
		h.Fuse.Blown = true
		h.Crash()
		return
	}
	h.World.observe(h, out.Events)
	if h.Fuse != nil && (h.Disk.Writes != writes || len(out.Sends) != 0) {
		if h.Fuse.Skip--; lit {
			h.Fuse.Blown, h.Fuse.Batch = true, len(out.Sends)
			h.loop.Deliver(&node.Output{Outbox: step.Outbox{Sends: out.Sends[:min(max(h.Fuse.Sends, 0), len(out.Sends))]}})
			h.Crash()
			return
		}
	}
	h.loop.Deliver(out)
	if !h.errands.Idle() {
		h.Sweep()
	}
	if h.Running() && len(out.Sends) == 1 {
		h.Links.Prepare() // as a driver does when it has time
	}
}

// wake runs the host's timers.
func (h *Host) wake() {
	if h.Running() && !h.World.Now.Before(h.loop.Wake()) {
		h.Do(func() {})
	}
	if !h.recheck.IsZero() && !h.World.Now.Before(h.recheck) {
		h.Sweep()
	}
}

// onTheClock reports whether the next seconds may call for something from the host.
func (h *Host) onTheClock() bool {
	if !h.Running() {
		return false
	}
	for _, l := range h.Links.All() {
		for _, lease := range l.Channel().Newest().Leases {
			if t := l.Tenancy(lease.Asked.ID); l.OffChain() && t.GraceLeft() > -time.Second {
				return true
			}
		}
	}
	return h.Synced() && !h.Idle() || h.Payments.Waiting()
}

// Sweep runs the host's errands at btcd until none is left: it reads the mempool,
// and publishes what is ready.
func (h *Host) Sweep() {
	if !h.Running() || h.onErrands {
		return
	}
	h.onErrands = true
	for runs := 0; runs == 0 || !h.errands.Idle(); runs++ {
		h.World.Require(runs < 100, "%s never finishes its errands", h.Name)
		again := h.errands.Run(context.Background(), h.inCore)
		if !h.Running() {
			return
		}
		if h.recheck = (time.Time{}); again {
			h.recheck = h.World.Now.Add(loop.Recheck)
		}
	}
	h.onErrands = false
}

func (h *Host) inCore(_ context.Context, f func(*node.Node) error) (err error) {
	if h.Do(func() { err = f(h.Node) }); !h.Running() {
		return errors.New("the host crashed")
	}
	return err
}

// ReadBlock takes one step toward the tip, and reports whether there was one.
func (h *Host) ReadBlock() bool {
	if !h.Running() {
		return false
	}
	b, behind := h.World.Chain.Next(h.Blocks())
	if behind {
		h.Do(func() { h.Block(b) })
	}
	return behind
}

// CatchUp reads the blocks up to the tip.
func (h *Host) CatchUp() {
	for behind := true; behind; {
		behind = h.ReadBlock()
	}
	if h.Running() && !h.Synced() {
		h.Do(func() { h.loop.InTouch(true) })
	}
}

// LoseChain puts btcd out of reach until the host next reads a block or catches up.
func (h *Host) LoseChain() {
	h.logf("loses btcd")
	h.Do(func() { h.loop.InTouch(false) })
}

// LinkTo is the host's oldest channel with peer, or nil.
func (h *Host) LinkTo(peer *Host) *link.Link {
	links := h.Links.All()
	if i := slices.IndexFunc(links, func(l *link.Link) bool { return l.Peer() == peer.ID }); i >= 0 {
		return links[i]
	}
	return nil
}

// Saw counts the host's events of one kind.
func (h *Host) Saw(kind step.EventKind) (n int) {
	for _, e := range h.Events {
		if e.Kind == kind {
			n++
		}
	}
	return n
}

// Balance is what a host owns in its channels, locks left out.
func (h *Host) Balance() (sum penalty.MSat) {
	for _, l := range h.Links.All() {
		sum += l.Channel().Agreed.Balances[l.Channel().Local]
	}
	return sum
}
