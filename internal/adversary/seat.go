package adversary

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/world"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// Seat is the adversary's end of one channel. Left alone it answers every round
// and places every deposit, takes every bill as it is, and releases nothing.
type Seat struct {
	Self, Peer *world.Host
	// Rounds counts those that it has finished.
	Rounds int
	// Published are the numbers of the commitments that it has published.
	Published []uint64
	// Haggling is how it behaves over rent.
	Haggling Haggling

	*Adversary
	id      channel.ShortID
	keys    *channel.Keyring
	machine *channel.Machine
	// queue waits for the turn.
	queue []channel.Update
	// since is when it first saw each of the peer's leases, and lastID names its own last attempt.
	since  map[channel.LockID]time.Time
	lastID uint64

	// held are all the commitments that it can publish, and signed all those that the peer can.
	held   []holding
	signed []channel.Spec
	// revoked counts the commitments whose revocation has really left, and justice holds the peer's.
	revoked uint64
	justice channel.SecretStore
	past    []channel.Channel
	closing *closing

	// fuel is how many more messages leave before it falls silent, or plenty.
	fuel           int
	sent, withheld []*world.Message
	// lie replaces its greeting on the next connection.
	lie bool
}

const plenty = -1

type holding struct {
	spec channel.Spec
	sigs channel.Signatures
}

func newSeat(a *Adversary, self *world.Host, from world.Seized) *Seat {
	s := &Seat{Adversary: a, Self: self, Peer: from.With, id: from.ID, keys: from.Keys, fuel: plenty, since: map[channel.LockID]time.Time{}}
	s.resumeFrom(from.Channel)
	s.keep()
	return s
}

func (s *Seat) resumeFrom(c channel.Channel) {
	var err error
	s.machine, err = channel.NewMachine(&c, s.keys, nil)
	s.world.Require(err == nil, "the adversary's channel: %v", err)
}

// keep forgets nothing that a step of a round has given it.
func (s *Seat) keep() {
	m := s.machine
	s.past = append(s.past, *m.Channel)
	if n := len(s.held); n == 0 || s.held[n-1].sigs.Commitment != m.Signatures.Commitment {
		s.held = append(s.held, holding{m.OurSpec(m.Ours()), m.Signatures})
	}
	s.signed = append(s.signed, m.TheirSpec(m.Newest()))
	if m.Revoked.Count() > s.justice.Count() {
		s.justice = m.Revoked
	}
}

func (s *Seat) logf(format string, args ...any) { s.world.Logf(s.Self.Name+" "+format, args...) }

func (s *Seat) say(m *world.Message) {
	id := s.machine.Rules.Params.ID()
	if m.ChannelId = id[:]; s.fuel == 0 {
		s.logf("withholds %s", world.Described{Message: m})
		s.withheld = append(s.withheld, m)
		return
	}
	if s.fuel > 0 {
		s.fuel--
	}
	if m.GetRevoke() != nil || m.GetCountersign() != nil {
		s.revoked = max(s.revoked, s.machine.Ours().Number)
	}
	s.sent = append(s.sent, m)
	s.Self.Say(s.Peer, m)
}

// FallSilentAfter lets only so many more messages leave. It goes on listening.
func (s *Seat) FallSilentAfter(messages int) { s.fuel = messages }

// Stalls reports whether the seat has fallen silent, or is about to.
func (s *Seat) Stalls() bool { return s.fuel != plenty }

// Speak ends a silence. What was withheld arrives late, or never.
func (s *Seat) Speak(late bool) {
	withheld := s.withheld
	if s.fuel, s.withheld = plenty, nil; late {
		for _, m := range withheld {
			s.say(m)
		}
	}
}

func (s *Seat) greet() {
	if s.lie {
		s.lie = false
		s.say(s.falseGreeting())
	} else {
		s.say(resumeMessage(s.machine.Resume()))
	}
}

func (s *Seat) part() {
	s.machine.Disconnect()
	s.withheld = nil
}

// receive ignores whatever does not fit, as it may after a forgery.
func (s *Seat) receive(m *world.Message) {
	peer := s.machine.Local.Other()
	switch body := m.GetBody().(type) {
	case *peerv1.ChannelMessage_Resume:
		s.resumed(body.Resume)
	case *peerv1.ChannelMessage_Commit:
		commit := decodeCommit(body.Commit, peer)
		for _, u := range body.Commit.GetUpdates() {
			s.learn(u.GetSettle().GetPreimage())
			s.learn(u.GetCancel().GetCancellationSecret())
			s.learn(u.GetCancel().GetRefundSecret())
		}
		if answer, err := s.machine.Follow(commit); err == nil {
			s.keep()
			s.startClocks()
			s.say(countersignMessage(answer))
		}
	case *peerv1.ChannelMessage_Countersign:
		if revoke, round, err := s.machine.Countersigned(decodeCountersign(body.Countersign)); err == nil {
			s.finished(round)
			s.say(revokeMessage(revoke))
		}
	case *peerv1.ChannelMessage_Revoke:
		if round, err := s.machine.PeerRevoked(decodeRevoke(body.Revoke)); err == nil {
			s.finished(round)
		}
	case *peerv1.ChannelMessage_TurnRequest:
		s.machine.TurnAsked()
	case *peerv1.ChannelMessage_TurnYield:
		_ = s.machine.TurnYielded()
	case *peerv1.ChannelMessage_Propose:
		s.answer(channel.UpdateDeposit, decodeTerms(body.Propose.GetTerms(), peer))
	}
	s.takeTurn()
}

func (s *Seat) resumed(r *peerv1.Resume) {
	switch resend, _ := s.machine.PeerResumed(decodeResume(r)); {
	case resend.Commit != nil:
		s.say(commitMessage(resend.Commit))
	case resend.Countersign != nil:
		s.say(countersignMessage(resend.Countersign))
	case resend.Revoke != nil:
		s.say(revokeMessage(resend.Revoke))
	}
}

func (s *Seat) finished(round *channel.Round) {
	s.keep()
	s.Rounds++
	for _, u := range round.Updates {
		switch {
		case round.Leader == s.machine.Local:
		case u.Kind == channel.UpdateDeposit && !s.unpaid[u.Lock.ID]:
			s.queue = append(s.queue, channel.Update{Kind: channel.UpdatePay, Lock: u.Lock})
		case u.Kind == channel.UpdateLease && !s.Haggling.LeavesLeases:
			s.answer(channel.UpdateDeposit, u.Lock)
		case u.Kind.Bills() && s.machine.Rules.Protocol.Leases() && !s.Haggling.LeavesBills:
			s.accept(round.Next.Lease(u.Lock.ID))
		}
	}
}

// answer queues a deposit or a reject.
func (s *Seat) answer(kind channel.UpdateKind, lock channel.Lock) {
	lock.Hashes.Refund = s.draw()
	s.queue = append(s.queue, channel.Update{Kind: kind, Lock: lock})
}

func (s *Seat) update(updates ...channel.Update) {
	s.queue = append(s.queue, updates...)
	s.takeTurn()
}

func (s *Seat) takeTurn() {
	m := s.machine
	if !m.HasTurn() {
		if len(s.queue) != 0 && m.AskTurn() {
			s.say(&world.Message{Body: &peerv1.ChannelMessage_TurnRequest{}})
		}
		return
	}
	draft := m.Draft()
	for _, u := range s.queue {
		if lease := m.Agreed.Lease(u.Lock.ID); lease != nil && u.Kind.Bills() {
			u.Rent = s.bill(lease)
		}
		_ = draft.Apply(u) // what the channel has no room for is dropped
	}
	s.queue = nil
	if commit, err := m.Lead(draft); err == nil {
		s.keep()
		s.say(commitMessage(commit))
	} else if m.TurnWanted() && m.Yield() {
		s.say(&world.Message{Body: &peerv1.ChannelMessage_TurnYield{}})
	}
}

// Owed lists the locks that are the seat's to release.
func (s *Seat) Owed() []channel.Lock {
	return slices.DeleteFunc(slices.Clone(s.machine.Newest().Locks), func(l channel.Lock) bool { return l.ID.Payer == s.machine.Local })
}

// Release settles, cancels or forfeits, if it knows what that must show.
func (s *Seat) Release(kind channel.UpdateKind, locks ...channel.Lock) {
	for _, lock := range locks {
		s.queue = append(s.queue, channel.Update{Kind: kind, Lock: lock, Secrets: s.known(lock.Hashes)})
	}
	s.takeTurn()
}

// Rewind goes back to any earlier step, and plays on from there after the next
// connection. Only a peer with an old store would go along.
func (s *Seat) Rewind() {
	s.logf("goes back to an earlier state")
	s.resumeFrom(pick(s.Adversary, s.past...))
	s.queue = nil
}

// Revokes reports whether the seat could punish the peer for a commitment.
func (s *Seat) Revokes(e *world.Entry) bool {
	number, ok := s.machine.Rules.Params.CommitmentNumber(e.Tx)
	return ok && number < s.justice.Count()
}

// Funding is the channel's output.
func (s *Seat) Funding() wire.OutPoint { return s.machine.Rules.Params.Funding }
