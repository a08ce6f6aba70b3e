package forwarding

import (
	"cmp"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

// Checkpoint is where an attempt waits for an interceptor.
type Checkpoint uint8

const (
	// AtProposal is before the node locks or passes on anything. A one-round protocol has none.
	AtProposal Checkpoint = iota + 1
	// AtPayment is once the incoming payment is irrevocable, and before the node passes it on or takes it.
	AtPayment
)

// Watch says which checkpoints an interceptor wants.
type Watch uint8

// WatchFirst is AtProposal where the protocol has it, and AtPayment otherwise.
const (
	WatchAll Watch = iota
	WatchFirst
	WatchPayment
)

// Action is what an interceptor does with an attempt.
type Action uint8

// A held attempt takes further verdicts.
const (
	ActionPass Action = iota
	ActionReject
	ActionHold
)

// How long an attempt waits for its first verdict.
const (
	DefaultPatience = time.Second
	MaxPatience     = 10 * time.Second
)

// Interceptor is an outside program that judges the attempts at a node.
type Interceptor struct {
	Watch Watch
	// Patience is the longest wait for a verdict. Zero is DefaultPatience.
	Patience time.Duration
	// RejectUnanswered rejects what the program is too slow for, which otherwise passes.
	RejectUnanswered bool
	// Notify is called once what it tells of is stored. It must not block.
	Notify func(Notice)
}

// Notice is an Intercepted, a Lapsed or a Finished.
type Notice interface{ notice() }

// Passage is an attempt's terms on one channel.
type Passage struct {
	Channel channel.ShortID
	Peer    channel.NodeID
	Lock    channel.Lock
	Lease   penalty.Lease
	// Accountable is the signal of the protocol reputation.
	Accountable bool
}

// Intercepted is an attempt that waits for a Verdict.
type Intercepted struct {
	// ID is the same at both checkpoints.
	ID uint64
	At Checkpoint
	// Out is nil at the payee.
	In     Passage
	Out    *Passage
	Height penalty.Height
	// AnswerBy is when the node acts by itself, unless it is told to hold.
	AnswerBy time.Time
	// A hold ends at HoldHeight, and at a proposal also at HoldUntil.
	HoldHeight penalty.Height
	HoldUntil  time.Time
}

// Lapsed says that an attempt has left its checkpoint without being passed or rejected.
type Lapsed struct {
	ID uint64
	At Checkpoint
}

// Finished says that an attempt is gone from the node.
type Finished struct {
	ID      uint64
	Settled bool
}

func (Intercepted) notice() {}
func (Lapsed) notice()      {}
func (Finished) notice()    {}

// Verdict answers an Intercepted.
type Verdict struct {
	ID     uint64
	At     Checkpoint
	Action Action
	// For ends a hold, which then passes. Zero is as long as is safe.
	For time.Duration
}

// Interception is an Interceptor's time at a node. None of it is stored, so a
// restart ends it as Close does.
type Interception struct {
	s       *Switch
	program Interceptor
	lastID  uint64
	// shown holds the circuits that the program has seen, until they finish.
	shown map[uint64]*circuit
}

// Intercept shows a program each attempt that reaches a checkpoint from now on.
func (s *Switch) Intercept(program Interceptor) (*Interception, error) {
	switch {
	case program.Patience < 0 || program.Patience > MaxPatience:
		return nil, step.Refuse(step.Invalid, "the timeout for a verdict may be %s at most", MaxPatience)
	case s.interception != nil:
		return nil, step.Refuse(step.Exists, "another interceptor is connected, and a node takes one at a time")
	}
	program.Patience = cmp.Or(program.Patience, DefaultPatience)
	s.interception = &Interception{s: s, program: program, shown: map[uint64]*circuit{}}
	return s.interception, nil
}

// Decide takes a verdict. One for an attempt that has left the checkpoint does
// nothing, since it may have crossed the notice.
func (i *Interception) Decide(v Verdict) error {
	if v.ID == 0 || v.ID > i.lastID {
		return step.Refuse(step.Invalid, "no attempt %d was shown on this stream", v.ID)
	}
	c := i.shown[v.ID]
	if c == nil || c.query == nil || c.query.at != v.At {
		return nil
	}
	if v.Action == ActionHold {
		if c.query.hold, c.query.until = true, (time.Time{}); v.For > 0 {
			c.query.until = i.s.env.Now.Add(v.For)
		}
		return nil
	}
	i.s.answer(c, v.Action == ActionReject)
	i.s.advance(c)
	return nil
}

// Close passes all that waits or is held, and makes room for another program.
func (i *Interception) Close() {
	s := i.s
	if s.interception != i {
		return
	}
	s.interception, i.shown = nil, nil
	for _, c := range s.circuits {
		if c.shownAs = 0; c.query != nil {
			s.answer(c, false)
		}
	}
	s.Tick()
}

func (i *Interception) notify(n Notice) { i.s.env.After(func() { i.program.Notify(n) }) }
