// Package link takes a channel through its life with a peer and with the chain:
// funding, rounds, closing, and the claims after a close. What the rounds carry
// is up to a Traffic. It is part of the core, and shares its goroutine and its writes.
package link

import (
	"log/slog"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

type message = peerv1.ChannelMessage

// Traffic decides which locks a channel carries, and hears what becomes of them.
type Traffic interface {
	// Proposed, Rejected and Aborted pass on the peer's messages of those names.
	Proposed(l *Link, lock channel.Lock, packet []byte)
	Rejected(l *Link, id channel.LockID, reason []byte, busy bool)
	Aborted(l *Link, id channel.LockID)

	// Fill applies the updates that are due, and reports whether some must
	// wait for a free slot.
	Fill(l *Link, d *channel.Draft) (backlog bool)
	// Expected counts the locks that need not be signed again if the turn waits
	// for updates that are on their way. It is zero if the turn cannot wait.
	Expected(l *Link) int
	// Locked says that a deposit, a payment or an offer is irrevocable.
	Locked(l *Link, u *channel.Update)
	// Learned passes on secrets at once, before anything is irrevocable.
	Learned(l *Link, id channel.LockID, s channel.Secrets)
	// Ended says that a lock is irrevocably gone.
	Ended(l *Link, e *Ending)
	// Changed says that Usable, Active or OffChain has changed.
	Changed(l *Link)
	// Secrets are those that the node may show on chain for a lock.
	Secrets(l *Link, id channel.LockID) channel.Secrets
	// Upstream is the node's own deposit that waits for a lock to end.
	Upstream(l *Link, id channel.LockID) penalty.MSat
}

// Link is one channel.
type Link struct {
	set     *Set
	env     *step.Env
	log     *slog.Logger
	id      channel.ID
	rec     *record
	keys    *channel.Keyring
	machine *channel.Machine

	conn  connection
	chain onChain

	// unsaved and awake are the two reasons to be flushed.
	unsaved, awake bool
	backlog        bool
	announced      Announcement
	// accruals is indexed by the paying Side.
	accruals [2]accrual
	// current is set once this process has made the channel or finished a round on
	// it. Until then the store may be a backup, and our commitment revoked.
	current bool
	// opened tells the user that the funding transaction is signed.
	opened func(wire.OutPoint, error)
	// closeWaiters learn the closing transaction's id.
	closeWaiters []func(chainhash.Hash)
}

// connection is what ends when the peer disconnects.
type connection struct {
	resumeSent bool
	// peerResume arrived before our side of the channel was open.
	peerResume *channel.Resume
	// failed says why the channel does not go on with this peer, if it does not.
	failed    string
	closeSent bool
	// since is when the peer last made progress, or began to owe us some.
	since time.Time
	// lingerFrom is when we began to hold back a turn.
	lingerFrom time.Time
}

// ID names the channel.
func (l *Link) ID() channel.ID { return l.id }

// ShortID is zero while the funding transaction is not in the chain.
func (l *Link) ShortID() channel.ShortID { return l.rec.Funding.ShortID }

// Peer is the node at the other end.
func (l *Link) Peer() channel.NodeID { return l.rec.Peer }

// Policy is what this node asks for forwarding over the channel.
func (l *Link) Policy() routing.Policy {
	p, rules := l.rec.Policy, &l.rec.Channel.Rules
	if rules.Protocol.Leases() {
		p.Scarcity = rules.Scarcity()
	}
	return p
}

// Channel is the state machine's data. Callers only read it.
func (l *Link) Channel() *channel.Channel { return &l.rec.Channel }

// PutOffSigning is for a simulation, which has the channel's other end too. Neither
// end then signs a commitment before one is published, so neither may be restarted.
func (l *Link) PutOffSigning(peer *Link) {
	l.machine.PutOffSigning(peer.machine)
	peer.machine.PutOffSigning(l.machine)
}

// OffChain reports whether rounds are still possible, now or on a later connection.
func (l *Link) OffChain() bool {
	c := &l.rec.Closing
	return l.rec.Funding.Opened && !c.Forced && !c.StateLost && len(c.Spends) == 0
}

// Active reports whether rounds are possible now.
func (l *Link) Active() bool { return l.machine.Resumed() }

// Usable reports whether the channel takes new attempts.
func (l *Link) Usable() bool { return l.Active() && l.deep() && !l.shuttingDown() }

// Wake has Traffic.Fill called in the next turn.
func (l *Link) Wake() {
	l.awake = true
	l.set.pending = true
}

// Propose asks the peer for a deposit.
func (l *Link) Propose(lock channel.Lock, packet []byte) {
	l.yieldIfEmpty()
	l.send(&message{Body: &peerv1.ChannelMessage_Propose{Propose: &peerv1.Propose{Terms: encodeTerms(lock), Onion: packet}}})
}

// Reject turns the peer's proposal or lease down.
func (l *Link) Reject(id channel.LockID, reason []byte, busy bool) {
	if l.rec.Channel.Rules.Protocol.Leases() {
		l.decline(id, reason)
	} else if l.Active() {
		l.send(&message{Body: &peerv1.ChannelMessage_Reject{Reject: &peerv1.Reject{Id: id.N, Reason: reason, Busy: busy}}})
	}
}

// Abort tells the peer that no payment will come.
func (l *Link) Abort(id channel.LockID) {
	l.send(&message{Body: &peerv1.ChannelMessage_Abort{Abort: &peerv1.Abort{Id: id.N}}})
}

// Emit reports a step of one of the channel's locks.
func (l *Link) Emit(kind step.EventKind, lock channel.Lock) {
	l.emit(step.Event{Kind: kind, Lock: lock})
}

// Book enters a gain or a loss on a channel in the ledger. l is nil if the
// channel is finished.
func (s *Set) Book(l *Link, e ledger.Entry) {
	if l != nil {
		e.Channel, e.Peer = l.outpoint(), l.rec.Peer
	}
	s.ledger.Book(e)
}

func (l *Link) book(e ledger.Entry) { l.set.Book(l, e) }

func (l *Link) emit(e step.Event) {
	e.Channel, e.ShortID, e.Peer = l.outpoint(), l.ShortID(), l.rec.Peer
	e.Outgoing = e.Outgoing || e.Lock.Amount != 0 && e.Lock.ID.Payer == l.local()
	l.env.Emit(e)
}

func (l *Link) send(m *message) { l.set.send(l.rec.Peer, l.id, m) }

func (l *Link) save() {
	l.unsaved = true
	l.set.pending = true
}

func (l *Link) local() channel.Side     { return l.rec.Channel.Local }
func (l *Link) params() *channel.Params { return &l.rec.Channel.Rules.Params }
func (l *Link) outpoint() wire.OutPoint { return l.params().Funding }
