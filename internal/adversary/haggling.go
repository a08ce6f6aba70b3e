package adversary

import (
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Figure is a rent that a seat states, as payee or as payer.
type Figure uint8

// The adversary's ways to state a rent.
const (
	// Quiet is the least bill that a payer takes without a word, and no claim beyond a bill.
	Quiet Figure = iota
	// OneOff is a msat from that, in the seat's favour.
	OneOff
	// Utmost is a bill of nothing, and a claim of the whole stake.
	Utmost
	// Any is drawn from all that the channel's rules allow.
	Any
)

// Haggling is how a seat behaves over rent.
type Haggling struct {
	// LeavesLeases and LeavesBills wait for AnswerLeases and AcceptBills.
	LeavesLeases, LeavesBills bool
	Bill, Claim               Figure
}

// DrawHaggling changes the seat's ways. It is often quiet, since a dispute costs it dearly.
func (s *Seat) DrawHaggling() {
	figure := func() Figure { return pick(s.Adversary, Quiet, Quiet, Quiet, OneOff, Utmost, Utmost, Any) }
	s.Haggling = Haggling{LeavesLeases: s.oneIn(4), LeavesBills: s.oneIn(5), Bill: figure(), Claim: figure()}
	s.logf("haggles: %+v", s.Haggling)
}

func (s *Seat) rho() penalty.Rho { return s.Peer.Config.Channels.Rent.Rho }

func (s *Seat) startClocks() {
	for _, u := range s.machine.Round.Updates {
		if u.Kind == channel.UpdateLease {
			s.since[u.Lock.ID] = s.world.Now
		}
	}
}

// freeFor is how much longer the seat can hold a lease for nothing, with the payer's last second.
func (s *Seat) freeFor(l *channel.Lease) time.Duration {
	return s.since[l.Asked.ID].Add(l.Terms.Grace + time.Second).Sub(s.world.Now)
}

// FreeFor is how much longer the seat can hold all its leases for nothing.
func (s *Seat) FreeFor() time.Duration {
	var left []time.Duration
	for _, l := range s.machine.Newest().Leases {
		if l.Asked.ID.Payer != s.machine.Local && !l.Billed {
			left = append(left, s.freeFor(&l))
		}
	}
	if len(left) == 0 {
		return 0
	}
	return max(slices.Min(left), 0)
}

func (s *Seat) bill(l *channel.Lease) penalty.MSat {
	quiet := min(s.rho().Rent(l.Terms.Total, -s.freeFor(l)), l.Terms.Stake)
	return [...]penalty.MSat{Quiet: quiet, OneOff: quiet.Minus(1), Utmost: 0, Any: s.upTo(l.Terms.Stake)}[s.Haggling.Bill]
}

func (s *Seat) accept(l *channel.Lease) {
	rest := l.Terms.Stake - l.Rent
	more := [...]penalty.MSat{Quiet: 0, OneOff: min(1, rest), Utmost: rest, Any: s.upTo(rest)}[s.Haggling.Claim]
	s.queue = append(s.queue, channel.Update{Kind: channel.UpdateAccept, Lock: l.Asked, Disputed: more})
}

// upTo draws small figures as often as large ones.
func (a *Adversary) upTo(most penalty.MSat) penalty.MSat {
	return penalty.MSat(a.rand.Uint64N(uint64(most)+1)) >> pick(a, 0, 0, 4, 8)
}

// AnswerLeases deposits for every lease that still waits, or rejects it.
func (s *Seat) AnswerLeases(kind channel.UpdateKind) {
	state := s.machine.Newest()
	for _, l := range state.Leases {
		if l.Asked.ID.Payer != s.machine.Local && !l.Billed && state.Lock(l.Asked.ID) == nil {
			s.answer(kind, l.Asked)
		}
	}
	s.takeTurn()
}

// AcceptBills takes every bill that still waits.
func (s *Seat) AcceptBills() {
	for _, l := range s.machine.Newest().Leases {
		if l.Asked.ID.Payer == s.machine.Local && l.Billed {
			s.accept(&l)
		}
	}
	s.takeTurn()
}

// PayUp pays for every deposit that it had left unpaid.
func (s *Seat) PayUp() {
	for _, l := range s.machine.Newest().Locks {
		if l.ID.Payer == s.machine.Local && !l.Paid {
			s.queue = append(s.queue, channel.Update{Kind: channel.UpdatePay, Lock: l})
		}
	}
	s.takeTurn()
}

// GiveWay waives its own dispute and concedes the peer's, each in whole or in part.
func (s *Seat) GiveWay() {
	for payer, dispute := range s.machine.Newest().Disputes {
		u := channel.Update{Kind: channel.UpdateConcede, Disputed: pick(s.Adversary, dispute, dispute, s.upTo(dispute))}
		if channel.Side(payer) == s.machine.Local {
			u.Kind = channel.UpdateWaive
		}
		if u.Disputed != 0 {
			s.queue = append(s.queue, u)
		}
	}
	s.takeTurn()
}
