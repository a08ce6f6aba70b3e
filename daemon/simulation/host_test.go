package simulation

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/sweep"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/penalty"
)

var errDiskFull = errors.New("no space left on device")

// disk counts writes, and fails them while it is full.
type disk struct {
	*store.Memory
	writes int
	full   bool
}

func (d *disk) Apply(batch []store.Write) error {
	if d.full {
		return errDiskFull
	}
	d.writes++
	return d.Memory.Apply(batch)
}

// fuse crashes a host in a batch that writes or sends.
type fuse struct {
	// skip is how many such batches pass first.
	skip int
	// sends is how many of the batch's messages leave, or beforeWrite.
	sends int

	// blown is set by the crash, and batch to the number of messages in it.
	blown bool
	batch int
}

const beforeWrite = -1

// identity is what a host keeps apart from its store.
type identity struct {
	name   string
	key    *btcec.PrivateKey
	id     channel.NodeID
	script []byte
}

func newIdentity(name string) identity {
	secret := sha256.Sum256([]byte("node key of " + name))
	key, public := btcec.PrivKeyFromBytes(secret[:])
	id := channel.NodeID(public.SerializeCompressed())
	return identity{name, key, id, append([]byte{txscript.OP_0, txscript.OP_DATA_20}, address.Hash160(id[:])...)}
}

// host is one daemon. It does what daemon/driver does, and can crash anywhere in it.
type host struct {
	identity
	world *world
	cfg   node.Config
	disk  *disk
	fuse  *fuse
	// rogue is set once the host has misbehaved or run an old store, and restored
	// for the second alone. The audit promises a rogue nothing.
	rogue, restored bool
	// events are all that were made durable.
	events []step.Event
	// The rest is lost in a crash, after which Node is nil.
	process
}

type process struct {
	*node.Node
	wallet  *wallet
	sweeper *sweep.Sweeper
	claims  []link.Claims
	// claimed is the height of claims.
	claimed penalty.Height
}

func (h *host) running() bool { return h.Node != nil }

func (h *host) logf(format string, args ...any) {
	if h.world.transcript != nil {
		h.world.logf(h.name+" "+format, args...)
	}
}

// open loads the core from the disk.
func (h *host) open() (*node.Node, error) {
	w := h.world
	h.wallet = &wallet{host: h, chain: w.chain, leased: map[wire.OutPoint]bool{}}
	return node.Open(h.cfg, node.World{
		Store: h.disk, Wallet: h.wallet, Gossip: gossip{w.graph, h.id}, Router: routing.NewRouter(w.graph),
		Entropy: w.secret(), Log: w.logger(h.name),
	}, w.now)
}

// start runs a host that is down. It has no peer yet, and has read no new block.
func (h *host) start() {
	if h.running() {
		return
	}
	h.logf("starts")
	n, err := h.open()
	require.NoError(h.world.t, err, "%s does not start", h.name)
	h.Node, h.sweeper = n, sweep.New(h.wallet, h.wallet, h.world.logger(h.name))
	h.do(func() { n.Tip(h.world.chain.height()) })
}

// crash stops a host at once. What it has sent may still arrive.
func (h *host) crash() {
	if h.running() {
		h.logf("CRASHES")
		h.process, h.fuse, h.disk.full = process{}, nil, false
		h.world.unplug(h)
	}
}

func (h *host) restart() {
	h.crash()
	h.start()
}

func (h *host) backup() *store.Memory { return h.disk.Clone() }

// restore starts the host again on a backup.
func (h *host) restore(backup *store.Memory) {
	h.crash()
	h.logf("is restored from an old store")
	h.disk.Memory, h.rogue, h.restored = backup.Clone(), true, true
	h.start()
}

// do runs one batch, unless the host is down.
func (h *host) do(inputs func()) {
	if !h.running() {
		return
	}
	h.SetTime(h.world.now)
	inputs()

	writes, lit := h.disk.writes, h.fuse != nil && h.fuse.skip == 0
	h.disk.full = lit && h.fuse.sends == beforeWrite
	out, err := h.Commit()
	if err != nil {
		require.ErrorIs(h.world.t, err, errDiskFull, "%s cannot store its state", h.name)
		h.logf("loses a write")
		h.fuse.blown = true
		h.crash()
		return
	}
	h.world.observe(h, out.Events)
	if h.fuse != nil && (h.disk.writes != writes || len(out.Sends) != 0) {
		if h.fuse.skip--; lit {
			h.fuse.blown, h.fuse.batch = true, len(out.Sends)
			h.send(out.Sends[:min(max(h.fuse.sends, 0), len(out.Sends))])
			h.crash()
			return
		}
	}
	h.carryOut(out)
	if h.running() && len(out.Sends) == 1 {
		h.Links.Prepare() // as a driver does when it has time
	}
}

func (h *host) send(sends []step.Send) {
	for _, s := range sends {
		h.world.send(h, h.world.byID(s.Peer), s.Message)
	}
}

func (h *host) carryOut(out *node.Output) {
	h.send(out.Sends)
	for _, drop := range out.Drops {
		peer := h.world.byID(drop.Peer)
		h.logf("drops %s: %s", peer.name, drop.Reason)
		h.world.drops++
		h.world.hangUp(h, peer)
	}
	for _, call := range out.Calls {
		call()
	}
	for _, tx := range out.Publish {
		_ = h.wallet.Publish(context.Background(), tx) // as in the driver, a refusal is only logged
	}
	if out.ClaimsChanged {
		h.claims, h.claimed = out.Claims, h.Height()
		h.sweep()
	}
}

// sweep reads secrets from the mempool, and publishes the claims that are ready.
func (h *host) sweep() {
	var contracts []wire.OutPoint
	for _, c := range h.claims {
		contracts = append(contracts, c.Contracts...)
	}
	if h.running() && len(h.claims) != 0 {
		groups := make([]sweep.Group, len(h.claims))
		for i, c := range h.claims {
			groups[i] = sweep.Group{Channel: c.Channel, Claims: c.Claims}
		}
		shown, _ := h.wallet.MempoolSpends(context.Background(), contracts)
		require.NoError(h.world.t, h.sweeper.Sweep(context.Background(), h.claimed, h.Links.FeeRate(), groups))
		h.readSecrets(shown)
	}
}

func (h *host) readSecrets(shown []*wire.MsgTx) {
	if len(shown) != 0 {
		h.do(func() {
			for _, tx := range shown {
				h.Links.Unconfirmed(tx)
			}
		})
	}
}

// readBlock takes one step toward the tip, and reports whether there was one.
func (h *host) readBlock() bool {
	if !h.running() {
		return false
	}
	b, behind := h.world.chain.next(h.Blocks())
	if behind {
		h.do(func() { h.Block(b) })
	}
	return behind
}

func (h *host) catchUp() {
	for behind := true; behind; {
		behind = h.readBlock()
	}
	if h.running() && !h.Synced() {
		h.do(func() { h.Tip(h.world.chain.height()) })
	}
}

// loseChain puts btcd out of reach until the host next reads a block or catches up.
func (h *host) loseChain() {
	h.logf("loses btcd")
	h.do(func() { h.LostChain() })
}

// linkTo is the host's oldest channel with peer, or nil.
func (h *host) linkTo(peer *host) *link.Link {
	links := h.Links.All()
	if i := slices.IndexFunc(links, func(l *link.Link) bool { return l.Peer() == peer.id }); i >= 0 {
		return links[i]
	}
	return nil
}

// saw counts the host's events of one kind.
func (h *host) saw(kind step.EventKind) (n int) {
	for _, e := range h.events {
		if e.Kind == kind {
			n++
		}
	}
	return n
}
