package adversary

import (
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// Attempt is a payment whose terms the adversary picks freely.
type Attempt struct {
	// Path runs from the seat's peer to the payee of Bill.
	Path []*world.Host
	Bill *world.Bill
	// Deposit is what the seat's peer must place.
	Deposit penalty.MSat
	// Blocks is the last channel's time to expiry. Each channel before it has just Δ more.
	Blocks penalty.Blocks
	// Unpaid takes the deposit and never pays.
	Unpaid bool
	// Lease is for htlc-gp-rent.
	Lease Invention
}

// Send starts an attempt on the least terms that each forwarder accepts.
func (s *Seat) Send(a Attempt) {
	w, protocol := s.world, s.machine.Rules.Protocol
	height, gamma := w.Chain.Height(), s.Peer.Config.Gamma
	if !protocol.Deposits() {
		a.Deposit, gamma = 0, 0
	}
	if a.Bill.Payee.Running() {
		a.Blocks = max(a.Blocks, invoices.MinFinalExpiry)
	}
	locks := make([]channel.Lock, len(a.Path))
	locks[len(locks)-1] = channel.Lock{Amount: a.Bill.Amount, Expiry: height.Plus(a.Blocks)}
	for i := len(locks) - 2; i >= 0; i-- {
		policy, next := a.Path[i].Config.Channels.Policy, locks[i+1]
		locks[i] = channel.Lock{Amount: next.Amount + policy.Fee(next.Amount), Expiry: next.Expiry.Plus(policy.Delta)}
	}
	locks[0].Deposit = a.Deposit
	leases := make([]penalty.Lease, len(locks))
	if protocol.Leases() {
		leases = s.invent(a, locks)
	}
	hops := make([]onion.Hop, len(a.Path))
	for i, h := range a.Path {
		next := &locks[min(i+1, len(locks)-1)]
		payload := onion.Payload{Amount: next.Amount, Expiry: next.Expiry, Lease: leases[min(i+1, len(locks)-1)]}
		if i+1 < len(locks) {
			if !protocol.Leases() {
				next.Deposit = gamma.ForwardDeposit(locks[i].Deposit, next.Amount, height.Until(next.Expiry))
			}
			if payload.Next = s.between(h, a.Path[i+1]); payload.Next == 0 {
				return
			}
		} else {
			payload.PaymentSecret = a.Bill.PaymentSecret
			if !protocol.Leases() {
				payload.Phi = gamma.Phi(next.Deposit, penalty.Leg{Amount: next.Amount, Blocks: a.Blocks})
			}
		}
		payload.Deposit = next.Deposit
		hops[i] = onion.Hop{Node: h.ID, Payload: payload}
	}

	lock := locks[0]
	if !a.Lease.SameID {
		s.lastID = s.rand.Uint64()
	}
	lock.ID = channel.LockID{Payer: s.machine.Local, N: s.lastID}
	lock.Hashes = channel.Hashes{Payment: a.Bill.Hash, Cancel: a.Bill.Request.Cancel}
	packet, err := onion.Build(w.Secret(), hops, lock.Hashes.Payment, lock.Hashes.Cancel)
	w.Require(err == nil, "the adversary's onion: %v", err)
	s.logf("sends %.8s: %d msat against a deposit of %d, unpaid %t", lock.Hashes.Payment, lock.Amount, lock.Deposit, a.Unpaid)
	if !protocol.TwoRounds() {
		s.queue = append(s.queue, channel.Update{Kind: channel.UpdateOffer, Lock: lock, Blob: packet})
		s.takeTurn()
		return
	}
	if s.unpaid[lock.ID] = a.Unpaid; protocol.Leases() {
		s.logf("invents the leases %+v", leases)
		s.update(channel.Update{Kind: channel.UpdateLease, Lock: lock, Lease: leases[0], Blob: packet})
		return
	}
	s.say(&world.Message{Body: &peerv1.ChannelMessage_Propose{Propose: &peerv1.Propose{Terms: encodeTerms(lock), Onion: packet}}})
}

// between reads a channel's id from the public graph. It is zero once the channel has closed.
func (a *Adversary) between(from, to *world.Host) channel.ShortID {
	if s := a.SeatOf(to, from); s != nil {
		return s.id
	}
	for _, c := range a.world.Graph.Channels() {
		if c.Nodes == [2]channel.NodeID{from.ID, to.ID} || c.Nodes == [2]channel.NodeID{to.ID, from.ID} {
			return c.ID
		}
	}
	return 0
}

// Stuff fills slots with contracts that nobody asked for. They make the
// commitment heavy, and each is a claim for the peer to pay for. The first
// expires in some blocks, which may be negative, and each next one a step later.
// Under rent they are leases, since no deposit can come unasked.
func (s *Seat) Stuff(count int, amount penalty.MSat, blocks, step int) {
	s.logf("stuffs the channel with %d locks of %d msat", count, amount)
	for i := range count {
		u := channel.Update{Kind: channel.UpdateOffer, Lock: channel.Lock{
			ID: channel.LockID{Payer: s.machine.Local, N: s.rand.Uint64()}, Amount: amount,
			Expiry: penalty.Height(max(int(s.world.Chain.Height())+blocks+i*step, 1)), Hashes: channel.Hashes{Payment: s.draw()},
		}}
		if l := &u.Lock; s.machine.Rules.Protocol.TwoRounds() {
			u.Kind, l.ID.Payer, l.Deposit = channel.UpdateDeposit, l.ID.Payer.Other(), amount
			l.Hashes.Cancel, l.Hashes.Refund = s.draw(), s.draw()
		}
		if s.machine.Rules.Protocol.Leases() {
			u = s.squat(u.Lock, count)
		}
		s.queue = append(s.queue, u)
	}
	s.takeTurn()
}

// SetFeeRate changes the commitment's fee, if the seat opened the channel.
func (s *Seat) SetFeeRate(rate channel.FeeRate) {
	s.update(channel.Update{Kind: channel.UpdateFee, FeeRate: rate})
}
