// Package adversary plays any number of colluding peers in a world. It runs no
// daemon: it has its own channels' keys and whatever it was sent or can see on
// the chain, and no rule binds what it does with them.
package adversary

import (
	"crypto/sha256"
	"math/rand/v2"
	"slices"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

// Adversary is the one mind behind all its seats.
type Adversary struct {
	Seats []*Seat
	// Greed is how it behaves on chain.
	Greed Greed

	world *world.World
	rand  *rand.Rand
	// secrets holds every x, r and s that it has drawn or seen, by hash.
	secrets map[[32]byte][32]byte
	// unpaid are the attempts whose deposits it takes and never pays for.
	unpaid map[channel.LockID]bool
}

// New takes over the hosts, which must have open channels.
func New(w *world.World, hosts ...*world.Host) *Adversary {
	a := &Adversary{world: w, rand: w.Rand, secrets: map[[32]byte][32]byte{}, unpaid: map[channel.LockID]bool{}}
	for _, h := range hosts {
		for _, seized := range h.Surrender(front{a, h}) {
			a.Seats = append(a.Seats, newSeat(a, h, seized))
		}
		w.Chain.Give(h.Script, slices.Repeat([]penalty.Sat{purse}, 6)...)
	}
	return a
}

// front is one of its hosts on the wire.
type front struct {
	*Adversary
	self *world.Host
}

func (f front) each(peer *world.Host, do func(*Seat)) {
	for _, s := range f.Seats {
		if s.Self == f.self && s.Peer == peer {
			do(s)
		}
	}
}

func (f front) Connected(peer *world.Host)    { f.each(peer, (*Seat).greet) }
func (f front) Disconnected(peer *world.Host) { f.each(peer, (*Seat).part) }

func (f front) Receive(peer *world.Host, m *world.Message) {
	f.each(peer, func(s *Seat) { s.receive(m) })
}

// SeatOf finds the seat at self's end of a channel with peer, or gives nil.
func (a *Adversary) SeatOf(self, peer *world.Host) (seat *Seat) {
	front{a, self}.each(peer, func(s *Seat) { seat = s })
	return seat
}

// Invoice makes one that an honest node can pay to a host of the adversary's.
func (a *Adversary) Invoice(payee *world.Host, amount penalty.MSat) *world.Bill {
	b := payee.Issue(amount, false)
	a.learn(b.Preimage[:])
	if b.CancelSecret != nil {
		a.learn(b.CancelSecret[:])
	}
	return b
}

func (a *Adversary) learn(item []byte) {
	if len(item) == sha256.Size {
		a.secrets[sha256.Sum256(item)] = [32]byte(item)
	}
}

func (a *Adversary) draw() (hash [32]byte) {
	secret := a.world.Secret()
	a.learn(secret[:])
	return sha256.Sum256(secret[:])
}

func (a *Adversary) known(h channel.Hashes) (s channel.Secrets) {
	if x, ok := a.secrets[h.Payment]; ok {
		s.Preimage = (*channel.Preimage)(&x)
	}
	if r, ok := a.secrets[h.Cancel]; ok {
		s.Cancel = (*channel.CancelSecret)(&r)
	}
	if refund, ok := a.secrets[h.Refund]; ok {
		s.Refund = (*channel.RefundSecret)(&refund)
	}
	return s
}

func (a *Adversary) oneIn(n int) bool { return a.rand.IntN(n) == 0 }

func pick[T any](a *Adversary, from ...T) T { return from[a.rand.IntN(len(from))] }
