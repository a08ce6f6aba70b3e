// Package step is what the parts of a node's core share while they handle a
// batch of inputs: the time, the height, the write buffer and the outbox.
// Nothing in the outbox leaves the node until the writes are durable.
package step

import (
	"log/slog"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// Env belongs to the one goroutine that runs the core.
type Env struct {
	Store *store.Tx
	Rand  *rand.ChaCha8
	Log   *slog.Logger

	Now    time.Time
	Height penalty.Height
	// Synced is false while blocks are known to be missing. No decision that
	// depends on Height is taken then.
	Synced bool

	Out Outbox
}

// Outbox holds the effects of a batch.
type Outbox struct {
	Sends   []Send
	Drops   []Drop
	Publish []*wire.MsgTx
	Events  []Event
	// Calls tell local waiters about results. They must not block.
	Calls []func()
}

// Send is a message for a connected peer.
type Send struct {
	Peer    channel.NodeID
	Message *peerv1.ChannelMessage
}

// Drop ends the connection to a peer.
type Drop struct {
	Peer   channel.NodeID
	Reason string
}

// Send queues a message.
func (e *Env) Send(peer channel.NodeID, m *peerv1.ChannelMessage) {
	e.Out.Sends = append(e.Out.Sends, Send{Peer: peer, Message: m})
}

// Discard drops what is queued for a connection that has ended, so that none of
// it reaches the next one.
func (e *Env) Discard(peer channel.NodeID) {
	e.Out.Sends = slices.DeleteFunc(e.Out.Sends, func(s Send) bool { return s.Peer == peer })
	e.Out.Drops = slices.DeleteFunc(e.Out.Drops, func(d Drop) bool { return d.Peer == peer })
}

// Publish queues a transaction for btcd.
func (e *Env) Publish(tx *wire.MsgTx) { e.Out.Publish = append(e.Out.Publish, tx) }

// After queues a call.
func (e *Env) After(call func()) { e.Out.Calls = append(e.Out.Calls, call) }

// Emit stamps and queues an event.
func (e *Env) Emit(event Event) {
	event.Time, event.Height = e.Now, e.Height
	e.Out.Events = append(e.Out.Events, event)
}

// Secret draws 32 random bytes.
func (e *Env) Secret() (secret [32]byte) {
	_, _ = e.Rand.Read(secret[:]) // never fails
	return secret
}
