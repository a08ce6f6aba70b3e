// Package forwarding runs the four phases of a payment at its sender, its
// forwarders and its payee. It is part of the core, and shares its goroutine and
// its writes.
//
// Each attempt is a stored circuit. Whatever happens only updates the circuit's
// facts; advance then derives what to do from them. So a restart needs no logic
// of its own.
package forwarding

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

// Config is what a Switch works with.
type Config struct {
	Protocol channel.Protocol
	// Gamma is zero in a protocol without deposits.
	Gamma penalty.Gamma
	// Rho counts only in a protocol with leases.
	Rho penalty.Rho
	// Upfront and Zeta are zero in a protocol without them.
	Upfront    penalty.Upfront
	Zeta       penalty.Zeta
	Reputation ReputationRules
	// DepositTimeout (δ) is how long a payee waits for the payment, and how
	// long a proposal lasts.
	DepositTimeout time.Duration
	// Depth is the number of confirmations that make a transaction final.
	Depth  penalty.Blocks
	Peeler *onion.Peeler
	// SignedPolicy gives a channel's policy for an onion error.
	SignedPolicy func(channel.ShortID) []byte
}

// Switch holds every attempt that touches the node. It is its links' Traffic.
type Switch struct {
	env      *step.Env
	cfg      Config
	links    *link.Set
	invoices *invoices.Registry
	replays  *onion.ReplayLog
	origin   Origin
	conduct  Conduct
	holder   Holder
	flow     flow

	standings standings

	// circuits is in the order of Seq.
	circuits []*circuit
	lastSeq  uint64
	// legs holds the legs that have not ended, oldest first.
	legs map[channel.ID][]*leg
	// proposals counts each peer's that await our deposit.
	proposals map[channel.NodeID]int
	unsaved   []*circuit
	// pruning is set while expired onions are left for the next tick.
	pruning bool
	// warned is when a thin wallet was last logged.
	warned   time.Time
	refusals uint64
	// interception is nil unless an outside program judges attempts.
	interception *Interception
	blindSince   time.Time
}

// Load reads the stored circuits. Start must follow.
func Load(env *step.Env, cfg Config, links *link.Set, registry *invoices.Registry) (*Switch, error) {
	s := &Switch{
		env: env, cfg: cfg, links: links, invoices: registry, replays: onion.NewReplayLog(env.Store),
		legs: map[channel.ID][]*leg{}, proposals: map[channel.NodeID]int{},
	}
	s.flow = s.newFlow()
	s.loadStandings()
	for _, c := range step.All[circuit](env.Store, step.Circuits.Key()) {
		if c.damaged() {
			return nil, fmt.Errorf("stored circuit %d is damaged", c.Seq)
		}
		for _, g := range c.legs() {
			if g.link = links.ByID(g.Channel); g.link == nil && g.live() {
				return nil, fmt.Errorf("stored circuit %d is on the unknown channel %s", c.Seq, g.Channel)
			}
		}
		s.track(c)
	}
	return s, env.Store.Err()
}

// Start takes up the stored circuits, as after a disconnect of every peer.
func (s *Switch) Start(origin Origin, conduct Conduct) {
	s.origin = origin
	s.SetConduct(conduct)
}

// SetConduct changes how the node behaves from now on.
func (s *Switch) SetConduct(conduct Conduct) {
	s.conduct = conduct
	s.holder, _ = conduct.(Holder)
	s.Tick()
	for _, l := range s.links.All() {
		l.Reconsider()
	}
}

// Conduct is how the node behaves.
func (s *Switch) Conduct() Conduct { return s.conduct }

// Tick acts on the passing of time and of blocks.
func (s *Switch) Tick() {
	s.noteSight()
	if s.pruning {
		s.Prune()
	}
	for _, c := range slices.Clone(s.circuits) {
		s.advance(c)
	}
}

// Prune forgets onions that have expired and would be refused anyway. It keeps
// a margin for reorgs.
func (s *Switch) Prune() {
	s.pruning = s.replays.Prune(s.env.Height - min(s.env.Height, penalty.Height(s.holdMargin())))
}

// Attempts counts the circuits.
func (s *Switch) Attempts() int { return len(s.circuits) }

// Idle reports whether no circuit is about to take its channel on chain, or to
// give up on downstream.
func (s *Switch) Idle() bool { return !slices.ContainsFunc(s.circuits, s.pressed) }

func (s *Switch) pressed(c *circuit) bool {
	return s.claimDue(c) || c.Role == Forwarder && c.Release == Hold && c.In.locked() && s.within(c.In, lastCall) && s.rushed(c)
}

// Flush writes the circuits that changed.
func (s *Switch) Flush() {
	for _, c := range s.unsaved {
		if c.unsaved = false; c.done {
			s.env.Store.Delete(c.key())
		} else {
			s.env.Store.Put(c.key(), c)
		}
	}
	s.unsaved = nil
	s.flushStandings()
}

func (s *Switch) save(c *circuit) {
	if !c.unsaved {
		c.unsaved = true
		s.unsaved = append(s.unsaved, c)
	}
}

func newLeg(l *link.Link, lock channel.Lock, at stage) *leg {
	return &leg{Channel: l.ID(), ShortID: l.ShortID(), Lock: lock, Stage: at, link: l}
}

// add stores a new circuit and sets it going.
func (s *Switch) add(c *circuit) {
	c.Seq, c.SinceMS = s.lastSeq+1, s.env.Now.UnixMilli()
	s.track(c)
	s.changed(c)
}

func (s *Switch) track(c *circuit) {
	s.circuits, s.lastSeq = append(s.circuits, c), c.Seq
	for _, g := range c.legs() {
		if g.circuit = c; g.live() {
			s.legs[g.Channel] = append(s.legs[g.Channel], g)
		}
	}
	s.seat(c)
	if c.In.at(proposed) {
		s.proposals[c.In.link.Peer()]++
	}
}

func (s *Switch) changed(c *circuit) {
	s.save(c)
	s.advance(c)
}

func (s *Switch) move(g *leg, to stage) {
	if g == g.circuit.In && g.Stage == proposed {
		peer := g.link.Peer()
		if s.proposals[peer]--; s.proposals[peer] == 0 {
			delete(s.proposals, peer)
		}
	}
	if g.Stage, g.missed = to, false; to == ended {
		s.unseat(g)
		s.legs[g.Channel] = slices.DeleteFunc(s.legs[g.Channel], func(other *leg) bool { return other == g })
		if len(s.legs[g.Channel]) == 0 {
			delete(s.legs, g.Channel)
		}
	}
	s.save(g.circuit)
}

func (s *Switch) remove(c *circuit) {
	if i, ok := slices.BinarySearchFunc(s.circuits, c.Seq, func(c *circuit, seq uint64) int { return cmp.Compare(c.Seq, seq) }); ok {
		s.circuits = slices.Delete(s.circuits, i, i+1)
	}
	c.done = true
	s.forget(c)
	s.save(c)
}

// leg finds a leg that has not ended, or gives nil.
func (s *Switch) leg(l *link.Link, id channel.LockID) *leg {
	for _, g := range s.legs[l.ID()] {
		if g.Lock.ID == id {
			return g
		}
	}
	return nil
}

// newLockID draws an id for a lock that we pay. A peer cannot guess it, and a
// restart cannot repeat it.
func (s *Switch) newLockID(l *link.Link) channel.LockID {
	return channel.LockID{Payer: l.Channel().Local, N: s.env.Rand.Uint64()}
}
