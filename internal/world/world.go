// Package world runs real node cores, with real signatures, onions, scripts and
// sweepers, under the daemon's own loop. The clock, the connections, the disks,
// the wallets and the chain are simulated, so a seed always gives the same run.
package world

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/penalty"
)

// Epoch is when every world begins.
var Epoch = time.Unix(1_700_000_000, 0)

// Reporter hears of a broken rule. A *testing.T is one.
type Reporter interface {
	Errorf(format string, args ...any)
	// FailNow must not return.
	FailNow()
}

// World is everything that a run touches. Nothing in it is shared or concurrent.
type World struct {
	T          Reporter
	Rand       *rand.Rand
	Entropy    *rand.ChaCha8
	Transcript *bytes.Buffer // nil keeps none

	Now   time.Time
	Chain *Chain
	Graph *routing.Graph
	// Hosts run a daemon, and Outsiders something else.
	Hosts, Outsiders []*Host
	Pipes            []*Pipe
	// Drops counts the connections that a host ended.
	Drops int
	// Tamper sees each message as it arrives. It may change it, or drop it by returning false.
	Tamper func(*Pipe, *Message) bool
	Bills  []*Bill
	// Promises is set by the audit.
	Promises Promises

	// schedule is set in a world that one runs.
	schedule *Schedule
	conns    int
	channels map[wire.OutPoint]funded
	// troubled is set once a lease has met an outage, or an honest operator has forced a close.
	troubled bool
}

// funded is a channel that some host has stored.
type funded struct {
	// ends names the hosts, and put is what each began with, by channel.Side.
	ends [2]string
	put  [2]penalty.MSat
}

// New has no host and no block.
func New(t Reporter, seed uint64) *World {
	return &World{
		T: t, Rand: rand.New(rand.NewPCG(seed, 0)), Entropy: rand.NewChaCha8(sha256.Sum256(binary.BigEndian.AppendUint64(nil, seed))),
		Now: Epoch, Chain: newChain(), Graph: routing.NewGraph(), channels: map[wire.OutPoint]funded{},
	}
}

// AddHost gives a daemon an empty disk, and does not start it.
func (w *World) AddHost(id Identity, cfg node.Config) *Host {
	h := &Host{Identity: id, World: w, Config: cfg, Disk: &Disk{Memory: store.NewMemory()}}
	w.Hosts = append(w.Hosts, h)
	return h
}

// Fork copies the chain and the disks into a new world, whose hosts are yet to
// start. That is far quicker than opening the channels again.
func (w *World) Fork(t Reporter, seed uint64) *World {
	fork := New(t, seed)
	fork.Chain, fork.channels = w.Chain.Clone(), maps.Clone(w.channels)
	for _, h := range w.Hosts {
		fork.AddHost(h.Identity, h.Config).Disk.Memory = h.Backup()
	}
	for _, p := range w.Pipes {
		fork.Pipe(fork.byID(p.From.ID), fork.byID(p.To.ID))
	}
	return fork
}

// Require ends the run unless ok.
func (w *World) Require(ok bool, format string, args ...any) {
	if !ok {
		w.T.Errorf(format, args...)
		w.T.FailNow()
	}
}

func (w *World) must(err error) {
	if err != nil {
		w.Require(false, "%v", err)
	}
}

// Secret draws 32 random bytes.
func (w *World) Secret() (secret [32]byte) {
	_, _ = w.Entropy.Read(secret[:]) // never fails
	return secret
}

// Everyone lists the hosts and the outsiders.
func (w *World) Everyone() []*Host { return slices.Concat(w.Hosts, w.Outsiders) }

// find gives nil if nobody matches.
func (w *World) find(match func(*Host) bool) *Host {
	for _, list := range [...][]*Host{w.Hosts, w.Outsiders} {
		if i := slices.IndexFunc(list, match); i >= 0 {
			return list[i]
		}
	}
	return nil
}

func (w *World) byID(id channel.NodeID) *Host {
	return w.find(func(h *Host) bool { return h.ID == id })
}
func (w *World) byName(name string) *Host {
	return w.find(func(h *Host) bool { return h.Name == name })
}

// AnyHost reports whether some host matches.
func (w *World) AnyHost(match func(*Host) bool) bool { return slices.ContainsFunc(w.Hosts, match) }

// observe takes note of a batch that has become durable, and checks what must
// hold after every one.
func (w *World) observe(h *Host, events []step.Event) {
	h.Events = append(h.Events, events...)
	for _, e := range events {
		h.logEvent(e)
	}
	for _, l := range h.Links.All() {
		c := l.Channel()
		if _, known := w.channels[c.Rules.Params.Funding]; !known {
			f := funded{put: c.Agreed.Balances}
			f.ends[c.Local], f.ends[c.Local.Other()] = h.Name, w.byID(l.Peer()).Name
			w.channels[c.Rules.Params.Funding] = f
		}

		state := c.Newest()
		total := state.Balances[0] + state.Balances[1] + state.Burn()
		for _, lock := range state.Locks {
			if total += lock.Deposit; lock.Paid {
				total += lock.Amount
			}
		}
		if capacity := c.Rules.Params.Capacity.MSat(); total != capacity {
			w.Require(false, "%s's channel of %d msat holds %d msat", h.Name, capacity, total)
		}
		if c.Rules.Protocol.AttemptFees() && !h.Restored {
			h.tenureOf(l).observe(l)
		}
	}
}

// Heal starts every host, and lets all catch up, connect and finish talking.
func (w *World) Heal() {
	for again := true; again; {
		for _, h := range w.Hosts {
			h.Start()
			h.CatchUp()
		}
		for _, p := range w.Pipes {
			w.Connect(p.From, p.To)
		}
		w.Drain()
		again = slices.ContainsFunc(w.Pipes, func(p *Pipe) bool { return p.Live == 0 })
	}
}

// Wait moves the clock, and runs the timers that have come due.
func (w *World) Wait(d time.Duration) {
	w.advance(d)
	for _, h := range w.Hosts {
		h.wake()
	}
}

// tick is the longest step of the clock that makes no host late.
const tick = 250 * time.Millisecond

// Pass lets time go by for hosts that are up and hear each other at once. Unlike
// Wait, it makes none of them late for the end of a grace.
func (w *World) Pass(d time.Duration) {
	for end := w.Now.Add(d); w.Now.Before(end); w.Drain() {
		step := end.Sub(w.Now)
		if w.Drain(); w.AnyHost((*Host).onTheClock) {
			step = min(step, tick)
		}
		w.Wait(step)
	}
}

// Extend mines blocks that no host has seen yet.
func (w *World) Extend(blocks int) {
	for range blocks {
		for _, e := range w.Chain.Mine() {
			w.Logf("mined %.8s by %s: %d in, %d out, fee %d sat", e.Txid, e.By, len(e.Tx.TxIn), len(e.Tx.TxOut), e.Fee)
		}
	}
}

// React lets the hosts that are running act on the chain and on each other.
func (w *World) React() {
	for _, h := range w.Hosts {
		h.CatchUp()
	}
	w.Drain()
	for _, h := range w.Hosts {
		h.Sweep()
	}
	w.Drain()
}

// Mine makes a block a second, and waits for the hosts after each, as gpnet mine does.
func (w *World) Mine(blocks int) {
	for range blocks {
		w.advance(time.Second)
		w.Extend(1)
		w.React()
		for waited := 0; waited < 5 && w.AnyHost(func(h *Host) bool { return h.Running() && h.Synced() && !h.Idle() }); waited++ {
			w.Wait(time.Second)
			w.Drain()
		}
	}
}

// MineUntil mines until something has happened.
func (w *World) MineUntil(what string, done func() bool) {
	for blocks := 0; !done(); blocks++ {
		w.Require(blocks < 200, "waiting in vain until %s", what)
		w.Mine(1)
	}
}
