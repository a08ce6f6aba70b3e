package simulation

import (
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/adversary"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// squat is one run against the adversary in which time passes as it does in life,
// and mostly nothing else goes wrong. So the promises of rent have no slack. It
// makes few attempts, since a loss on one could hide a gain on another.
type squat struct {
	siege
	// outages lets honest nodes crash and lose each other.
	outages bool
	// nextBlock is when one is due.
	nextBlock time.Time
}

// Only a channel between two honest nodes can be jammed.
var squatCasts = []string{"x.x", "x.x", "x..x", "x..x", "x..x", "x..x", "x...x", "x..", "..x"}

func planSquat(t *verdict, seed uint64) *squat {
	s := &squat{siege: siege{World: world.New(t, ^seed), depth: depth, punctual: true}}
	cast := oneOf(s.World, squatCasts...)
	s.shape = shape{
		protocol: channel.HTLCGPRent, hosts: len(cast), feeless: true,
		slots: oneOf[uint32](s.World, 0, 0, 24), burnShare: oneOf[uint32](s.World, 0, 0, 100_000),
	}
	s.World = newWorld(t, s.shape, seed)
	drawRent(s.World)
	s.takeOver(cast)
	s.enemy.Greed = adversary.Greed{After: oneOf(s.World, -30, -1, 0, 1000, 1000), Snipe: s.oneIn(3), Cancels: !s.oneIn(3)}
	s.slow, s.outages = oneOf(s.World, 10*time.Minute, 10*time.Minute, 10*time.Minute, time.Minute, time.Hour), s.oneIn(6)
	return s
}

func (s *squat) run() {
	cfg := s.Hosts[0].Config.Channels
	s.Logf("%d of %d nodes hostile, greed %+v; %d slots, %+v; a block takes %s", len(s.Outsiders), len(s.line), s.enemy.Greed, cfg.Limits.MaxLocks, cfg.Rent, s.slow)
	s.Heal()
	s.Mine(1)
	s.nextBlock = s.Now.Add(s.upTo(s.slow))
	if s.oneIn(3) {
		s.wander()
	} else {
		s.gambit()
	}
	s.Logf("---- the deadlines come")
	// A forfeit waits for ever for a payer that is silent.
	busy := func(h *world.Host) bool { return h.Switch.Attempts() != 0 }
	for blocks := 0; blocks < 100 && (s.AnyHost(busy) || len(s.Chain.Pool) != 0); blocks++ {
		s.pass(s.slow)
	}
	if s.oneIn(2) {
		s.tidy()
	}
	s.lift()
}

// wander makes a few attempts, with any moves between them.
func (s *squat) wander() {
	for range oneOf(s.World, 1, 1, 1, 2, 3) {
		s.attempt()
		for range s.Rand.IntN(5) {
			s.pause()
			oneOf(s.World, squatMoves...)(s, oneOf(s.World, s.enemy.Seats...))
			s.Drain()
		}
		if s.pause(); !s.oneIn(4) {
			s.tidy()
		}
	}
}

// gambit plays one attempt to one end, and tries one trick: a term that breaks a
// rule, a stall, or a false figure. Chance alone seldom leaves a trick unspoiled.
func (s *squat) gambit() {
	up, down := s.enemy.Seats[0], s.enemy.Seats[len(s.enemy.Seats)-1]
	attempt := adversary.Attempt{Unpaid: s.oneIn(4), Blocks: finalExpiry, Lease: up.DrawInvention(len(s.line) - 1)}
	attempt.Lease.Term = 0
	if s.oneIn(2) {
		// The next channel's weight is then as low as it can be for such a total and such a stake.
		limits := up.Peer.LinkTo(up.Self).Channel().Rules.Scarcity()
		slots := penalty.MSat(limits.Slots)
		attempt.Lease.Total, attempt.Lease.Stake = penalty.Leverage*limits.Capacity/slots, oneOf(s.World, 0, limits.MaxBurn/2/slots)
	}
	staller := oneOf(s.World, up, down)
	switch s.Rand.IntN(4) {
	case 0:
		staller.FallSilentAfter(s.Rand.IntN(4))
	case 1:
		staller.DrawHaggling()
	default:
		up.DrawBend(&attempt.Lease, len(s.line)-1)
	}
	s.send(s.line, attempt, oneOf(s.World, 1000, s.amount()/4))
	if staller.Stalls() {
		s.pass(s.upTo(12 * time.Second))
		s.resume(staller)
	}
	switch s.Rand.IntN(6) {
	case 0: // a timeout
		return
	case 1:
		s.pass(s.untilExpiry())
		down.PublishLatest()
		s.enemy.Greed.After = oneOf(s.World, -30, 0)
		return
	case 2, 3:
		s.pass(s.untilExpiry())
	default:
		s.pass(down.FreeFor())
	}
	s.tidy()
}

// pass lets time go by, and mines the blocks that fall in it.
func (s *squat) pass(d time.Duration) {
	end := s.Now.Add(d)
	for ; !s.nextBlock.After(end); s.nextBlock = s.nextBlock.Add(s.slow) {
		s.Pass(s.nextBlock.Sub(s.Now))
		s.attend()
		s.enemy.Prey()
		s.Extend(1)
		s.attend()
	}
	s.Pass(end.Sub(s.Now))
}

func (s *squat) upTo(most time.Duration) time.Duration {
	return time.Duration(s.Rand.Int64N(int64(most))).Truncate(time.Millisecond)
}

// untilExpiry ends a block or two before the first lock that the adversary holds expires.
func (s *squat) untilExpiry() time.Duration {
	expiry := s.Chain.Height().Plus(finalExpiry)
	for _, seat := range s.enemy.Seats {
		for _, lock := range seat.Owed() {
			expiry = min(expiry, lock.Expiry)
		}
	}
	return time.Duration(max(int(s.Chain.Height().Until(expiry))-1-s.Rand.IntN(2), 0)) * s.slow
}

// pause lasts a moment, for as long as holding is free, for a while, or until about an expiry.
func (s *squat) pause() {
	var free time.Duration
	for _, seat := range s.enemy.Seats {
		free = max(free, seat.FreeFor())
	}
	s.pass(oneOf(s.World, 0, s.upTo(time.Second), s.upTo(6*time.Second), s.upTo(20*time.Second), free, free, s.upTo(time.Minute), s.upTo(time.Hour), s.untilExpiry()))
}

// attempt mostly goes from one end to the other, on terms that the adversary invents.
func (s *squat) attempt() {
	path := slices.Clone(s.line)
	if len(s.Outsiders) == 2 && s.oneIn(2) {
		slices.Reverse(path)
	}
	if s.oneIn(8) {
		path = path[:2+s.Rand.IntN(len(path)-1)]
	}
	for _, seat := range s.enemy.Seats {
		if seat.DrawHaggling(); s.oneIn(4) {
			seat.FallSilentAfter(s.Rand.IntN(8))
		}
	}
	attempt := adversary.Attempt{
		Unpaid: s.oneIn(4), Blocks: oneOf(s.World, finalExpiry-4, finalExpiry, finalExpiry+10),
		Lease: s.enemy.Seats[0].DrawInvention(len(path) - 1), Deposit: oneOf(s.World, 0, 0, 0, s.amount()/4),
	}
	amount := oneOf(s.World, 1000, s.amount(), s.amount()/4)
	for range oneOf(s.World, 1, 1, 1, 1, 1, maxLocks) {
		s.send(path, attempt, amount)
	}
}

// send leaves the terms to a sender that is honest.
func (s *squat) send(path []*world.Host, attempt adversary.Attempt, amount penalty.MSat) {
	if payee := path[len(path)-1]; slices.Contains(s.Outsiders, payee) {
		attempt.Bill = s.enemy.Invoice(payee, amount)
	} else {
		attempt.Bill = payee.Issue(amount, s.oneIn(4))
	}
	if seat := s.enemy.SeatOf(path[0], path[1]); seat != nil {
		attempt.Path = path[1:]
		seat.Send(attempt)
	} else {
		order := attempt.Bill.Order(path[1:]...)
		if s.oneIn(2) {
			order.Options.Psi = nil
		}
		_ = path[0].Submit(order) // a refusal is in the transcript
	}
	s.Drain()
}

var squatMoves = []func(*squat, *adversary.Seat){
	(*squat).resume, (*squat).resume, (*squat).outage,
	func(s *squat, seat *adversary.Seat) { seat.FallSilentAfter(s.Rand.IntN(4)) },
	func(s *squat, seat *adversary.Seat) { s.Disconnect(seat.Self, seat.Peer) },
	func(s *squat, seat *adversary.Seat) { s.release(seat) },
	func(s *squat, seat *adversary.Seat) { s.release(seat) },
	func(s *squat, seat *adversary.Seat) { s.publish(seat) },
	func(s *squat, _ *adversary.Seat) { s.releaseHeld() },
	func(s *squat, seat *adversary.Seat) { oneOf(s.World, rentMoves...)(&s.siege, seat) },
	func(s *squat, seat *adversary.Seat) { oneOf(s.World, rentMoves...)(&s.siege, seat) },
	func(s *squat, _ *adversary.Seat) {
		// The last moment for a deposit and for its payment.
		for _, seat := range s.enemy.Seats {
			s.resume(seat)
			seat.AnswerLeases(channel.UpdateDeposit)
			seat.PayUp()
		}
	},
	func(s *squat, _ *adversary.Seat) {
		// A slot is held for as long as that is free, and then taken again.
		for range 3 {
			s.tidy()
			s.attempt()
			s.pass(s.enemy.Seats[len(s.enemy.Seats)-1].FreeFor())
		}
	},
}

// resume ends a stall, on a new connection if the peer has dropped the old one.
func (s *squat) resume(seat *adversary.Seat) {
	seat.Speak(true)
	s.Connect(seat.Self, seat.Peer)
	s.Drain()
}

// tidy gives up all that the adversary holds, in the way that costs it least.
func (s *squat) tidy() {
	for range 2 { // one end's release makes the other end's bill
		for _, seat := range s.enemy.Seats {
			s.resume(seat)
			seat.AnswerLeases(channel.UpdateReject)
			seat.Release(oneOf(s.World, channel.UpdateCancel, channel.UpdateCancel, channel.UpdateSettle), seat.Owed()...)
			s.Drain()
			seat.AcceptBills()
			s.Drain()
		}
	}
	s.pass(2 * time.Second)
	if s.oneIn(3) {
		atSeat(func(_ *siege, seat *adversary.Seat) { seat.GiveWay() })(&s.siege)
		s.Drain()
	}
}

// outage takes an honest node down, or cuts it off, for less than a block.
func (s *squat) outage(*adversary.Seat) {
	if !s.outages {
		return
	}
	if p := oneOf(s.World, s.Pipes...); s.oneIn(2) {
		oneOf(s.World, s.Hosts...).Crash()
	} else {
		s.Disconnect(p.From, p.To)
	}
	s.Pass(oneOf(s.World, 0, time.Second, 20*time.Second, s.slow/2))
	s.Heal()
}
