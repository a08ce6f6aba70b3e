// Package node is the core of a daemon: its channels, circuits, invoices,
// payments and ledger, wired together. It does no network I/O, reads no clock and
// starts no goroutine, so a daemon and the simulation run the same code.
//
// A caller feeds it a batch of inputs and then calls Commit. That is the only way
// to get at what the batch wants sent, so nothing is sent before it is stored.
package node

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/btcsuite/btcd/btcec/v2"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/misbehave"
	"github.com/htlc-gp/gpd/daemon/payments"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/internal/curve"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// Config is what a node is.
type Config struct {
	Key      *btcec.PrivateKey
	Channels link.Config
	Gamma    penalty.Gamma
	// Upfront and Zeta count only in a protocol that has them. A zero Zeta is the default.
	Upfront penalty.Upfront
	Zeta    penalty.Zeta
	// Reputation counts only in that protocol.
	Reputation forwarding.ReputationRules
	// DepositTimeout is δ.
	DepositTimeout time.Duration
	AllowMisbehave bool
}

// Gossip is the node's side of the network's announcements. No method blocks.
type Gossip interface {
	link.Announcer
	// SignedPolicy gives our policy for an onion error, and Reprice takes one from
	// another node's.
	SignedPolicy(channel.ShortID) []byte
	Reprice(from channel.NodeID, signed []byte) (routing.Update, bool)
}

// World is what lies outside the core.
type World struct {
	Store  store.Backend
	Wallet link.Wallet
	Gossip Gossip
	Router *routing.Router
	// Entropy seeds every secret that the node draws. It must never repeat.
	Entropy [32]byte
	Log     *slog.Logger
	// MockOnions is for a simulation: anyone can read those.
	MockOnions bool
}

// Node is for one goroutine. Commands go straight to its parts.
type Node struct {
	Links    *link.Set
	Switch   *forwarding.Switch
	Invoices *invoices.Registry
	Payments *payments.Sender
	Ledger   *ledger.Ledger

	cfg      Config
	env      *step.Env
	blocks   []block.ID
	fees     blockFees
	mode     string
	activity uint64
	// ignored lists the peers whose messages a misbehaving node did not hear, or did not send.
	ignored []channel.NodeID
}

// Open loads a node from its store. It starts with no peer, and not synced.
func Open(cfg Config, w World, now time.Time) (n *Node, err error) {
	env := &step.Env{Store: store.NewTx(w.Store), Rand: rand.NewChaCha8(w.Entropy), Log: w.Log, Now: now}
	n = &Node{cfg: cfg, env: env, Ledger: ledger.Open(env), Invoices: invoices.OpenRegistry(env), mode: misbehave.Off}
	if env.Store.Get(step.Blocks.Key(), &n.blocks) && len(n.blocks) != 0 {
		env.Height = n.blocks[len(n.blocks)-1].Height
	}
	env.Store.Get(step.BlockFees.Key(), &n.fees)
	if cfg.AllowMisbehave {
		env.Store.Get(step.Misbehaviour.Key(), &n.mode)
	}
	conduct, err := misbehave.New(n.mode)
	if err != nil {
		return nil, fmt.Errorf("stored misbehaviour: %w", err)
	}
	if err := n.load(w); err != nil {
		return nil, err
	}
	n.Links.Start(n.Switch)
	n.Switch.Start(n.Payments, conduct)
	n.Links.HeedRestore()
	return n, nil
}

func (n *Node) load(w World) (err error) {
	protocol, gamma := n.cfg.Channels.Protocol, n.Gamma()
	if n.Links, err = link.Load(n.env, n.cfg.Channels, w.Wallet, w.Gossip, n.Ledger); err != nil {
		return err
	}
	self, peeler := channel.NodeID(curve.PublicKey(&n.cfg.Key.Key)), onion.NewPeeler(n.cfg.Key)
	if w.MockOnions {
		peeler = onion.NewMockPeeler(self)
	}
	n.Switch, err = forwarding.Load(n.env, forwarding.Config{
		Protocol: protocol, Gamma: gamma, Rho: n.cfg.Channels.Rent.Rho, DepositTimeout: n.cfg.DepositTimeout, Depth: n.cfg.Channels.Depth,
		Peeler: peeler, SignedPolicy: w.Gossip.SignedPolicy, Upfront: n.Upfront(), Zeta: n.Zeta(), Reputation: n.cfg.Reputation,
	}, n.Links, n.Invoices)
	if err != nil {
		return err
	}
	n.Payments, err = payments.Load(n.env, payments.Config{
		Self: self, Protocol: protocol, Gamma: gamma, Rent: n.Rent(),
		Limits: n.cfg.Channels.Limits, Router: w.Router, Reprice: w.Gossip.Reprice, MockOnions: w.MockOnions, Upfront: n.Upfront(), Zeta: n.Zeta(),
	}, n.Switch)
	return err
}

// Gamma is the rate in force, which is zero in a protocol without deposits.
func (n *Node) Gamma() penalty.Gamma {
	if !n.cfg.Channels.Protocol.Deposits() {
		return 0
	}
	return n.cfg.Gamma
}

// Rent is ρ, or nil in a protocol without leases.
func (n *Node) Rent() *penalty.Rho {
	if !n.cfg.Channels.Protocol.Leases() {
		return nil
	}
	return new(n.cfg.Channels.Rent.Rho)
}

// SetTime sets the clock for the inputs that follow.
func (n *Node) SetTime(now time.Time) { n.env.Now = now }

// Tick acts on timeouts and deadlines.
func (n *Node) Tick() {
	n.Links.NotePace()
	n.Switch.Tick()
	n.Links.Tick()
}

// TickTimed stands in for Tick between two blocks of a simulation. It gives the
// age of the youngest thing that waits for the clock, if anything does. Otherwise
// no tick is needed before the next input.
func (n *Node) TickTimed() (youngest time.Duration, some bool) {
	n.Links.NotePace()
	youngest, some = n.Switch.TickTimed()
	if n.Links.Tick(); !n.Links.Idle() {
		return 0, true
	}
	return youngest, some
}

// NextTick is how soon Tick should be called again.
func (n *Node) NextTick() time.Duration {
	switch {
	case n.Payments.Waiting():
		return 25 * time.Millisecond
	case n.Switch.Attempts() != 0 || n.Links.Leased():
		return 100 * time.Millisecond
	}
	return time.Second
}

// PeerUp says that a peer has connected.
func (n *Node) PeerUp(peer channel.NodeID) { n.Links.PeerUp(peer) }

// PeerDown says that it has gone. What was sent to it may not have arrived.
func (n *Node) PeerDown(peer channel.NodeID) { n.Links.PeerDown(peer) }

// Receive handles a connected peer's message.
func (n *Node) Receive(peer channel.NodeID, m *peerv1.ChannelMessage) {
	n.activity++
	if n.Switch.Conduct().Hear(m) {
		n.Links.Receive(peer, m)
	} else {
		n.ignore(peer)
	}
}

func (n *Node) ignore(peer channel.NodeID) {
	if !slices.Contains(n.ignored, peer) {
		n.ignored = append(n.ignored, peer)
	}
}

// unsaid reports whether a misbehaving node keeps a message back.
func (n *Node) unsaid(s step.Send) bool {
	if speaker, ok := n.Switch.Conduct().(forwarding.Speaker); !ok || speaker.Say(s.Message) {
		return false
	}
	n.ignore(s.Peer)
	return true
}

// Output is what a batch wants done.
type Output struct {
	step.Outbox
	// Claims replaces the last list if ClaimsChanged is set.
	Claims        []link.Claims
	ClaimsChanged bool
}

// Commit ends a batch: it signs whatever has gathered, makes all changes durable
// in one write, and only then returns the effects. After an error the node's
// memory is ahead of its store, and it must not be used again.
func (n *Node) Commit() (*Output, error) {
	for again := true; again; again = n.Links.Flush() {
		n.Payments.Launch()
	}
	n.Switch.Flush()
	n.Links.Beat()
	if err := n.env.Store.Commit(); err != nil {
		return nil, fmt.Errorf("cannot store the node's state: %w", err)
	}
	out := &Output{Outbox: n.env.Out}
	n.env.Out = step.Outbox{}
	out.Sends = slices.DeleteFunc(out.Sends, n.unsaid)
	if n.env.Synced {
		out.Claims, out.ClaimsChanged = n.Links.Claims()
	}
	n.activity += uint64(len(out.Sends) + len(out.Events))
	return out, nil
}

// Idle reports whether nothing more will happen before the next block, command
// or timeout.
func (n *Node) Idle() bool { return n.env.Synced && n.Links.Idle() && n.Switch.Idle() }

// Activity grows with each message, block and event.
func (n *Node) Activity() uint64 { return n.activity }

// Misbehaviour is the mode in force.
func (n *Node) Misbehaviour() string { return n.mode }

// Misbehave sets a mode, which survives restarts.
func (n *Node) Misbehave(mode string) error {
	if !n.cfg.AllowMisbehave {
		return step.Refuse(step.Forbidden, "this daemon was started without --allowmisbehave")
	}
	conduct, err := misbehave.New(mode)
	if err != nil {
		return step.Refuse(step.Invalid, "%v", err)
	}
	n.mode = mode
	n.env.Store.Put(step.Misbehaviour.Key(), mode)
	n.Switch.SetConduct(conduct)
	for _, peer := range n.ignored {
		n.env.Out.Drops = append(n.env.Out.Drops, step.Drop{Peer: peer, Reason: "to hear again what was ignored"})
	}
	n.ignored = nil
	return nil
}
