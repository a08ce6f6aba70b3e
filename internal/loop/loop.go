// Package loop is all that a driver decides: what a batch does and in which
// order, when to tick, and what to ask of btcd. It starts no goroutine and reads
// no clock, so that a daemon and the simulation run the same code.
package loop

import (
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/daemon/step"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// Conn is a connection to a peer. Neither method blocks.
type Conn interface {
	Peer() channel.NodeID
	Send(*peerv1.Frame)
	Close(reason string)
}

// Loop belongs to the core's goroutine.
type Loop struct {
	node     *node.Node
	errands  *Errands
	emit     func([]step.Event)
	conns    map[channel.NodeID]Conn
	lastTick time.Time
}

// New takes over a node. emit gets each batch's events, and must not block.
func New(n *node.Node, errands *Errands, emit func([]step.Event)) *Loop {
	return &Loop{node: n, errands: errands, emit: emit, conns: map[channel.NodeID]Conn{}}
}

// Batch runs inputs and any tick that is due, and stores their effects. Deliver
// must follow, unless there is an error: the node must then not be used again.
func (l *Loop) Batch(now time.Time, inputs func()) (*node.Output, error) {
	l.node.SetTime(now)
	inputs()
	if now.Sub(l.lastTick) >= l.node.NextTick() {
		l.lastTick = now
		l.node.Tick()
	}
	return l.node.Commit()
}

// overslept is how late a batch may be before the delay counts as an outage.
const overslept = time.Second

// CheckPunctual is the first input of a batch whose caller never waits beyond Wake.
// A longer gap is this node's own delay, for which it claims no rent.
func (l *Loop) CheckPunctual(now time.Time) {
	if late := now.Sub(l.Wake()); late > overslept && !l.lastTick.IsZero() {
		l.node.Links.Stalled(late)
	}
}

// Deliver lets out what a batch has stored.
func (l *Loop) Deliver(out *node.Output) {
	for _, s := range out.Sends {
		if conn := l.conns[s.Peer]; conn != nil {
			conn.Send(&peerv1.Frame{Body: &peerv1.Frame_Channel{Channel: s.Message}})
		}
	}
	for _, drop := range out.Drops {
		if conn := l.conns[drop.Peer]; conn != nil {
			conn.Close(drop.Reason)
		}
	}
	l.errands.submit(out, l.node)
	l.emit(out.Events)
	for _, call := range out.Calls {
		call()
	}
}

// Wake is when the next batch is due, even with no input.
func (l *Loop) Wake() time.Time {
	wake := l.lastTick.Add(l.node.NextTick())
	if turn := l.node.Links.NextTurn(); !turn.IsZero() && turn.Before(wake) {
		return turn
	}
	return wake
}

// Up is the input that a peer has connected.
func (l *Loop) Up(conn Conn) {
	l.conns[conn.Peer()] = conn
	l.node.PeerUp(conn.Peer())
}

// Down is the input that a peer has gone.
func (l *Loop) Down(peer channel.NodeID) {
	delete(l.conns, peer)
	l.node.PeerDown(peer)
}

// InTouch is the input that the chain's follower has caught up with btcd, or has lost it.
func (l *Loop) InTouch(inTouch bool) {
	if inTouch {
		l.node.Tip(l.node.Height())
	} else {
		l.node.LostChain()
	}
}
