package adversary

import (
	"cmp"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Term is one of the numbers that a sender sets for each channel.
type Term uint8

// The terms. Base is the deposit, less twice the stake.
const (
	Weight Term = iota + 1
	Stake
	Base
	Fee
)

// Bend puts a term outside what an honest node takes.
type Bend uint8

// A term that is just outside tests a check's edge, and one far outside what the
// check is worth. Under is the least that the channel's payee takes, whatever came before.
const (
	JustUnder Bend = iota + 1
	Under
	FarUnder
	JustOver
	FarOver
)

// EveryHop bends a term on all channels, since one channel's checks may cover for another's.
const EveryHop = -1

// Invention is the leases of an attempt. The zero value has the least terms that pass.
type Invention struct {
	// Grace is the first channel's. Zero is an honest sender's.
	Grace time.Duration
	// Total is the first channel's, and Stake the least that it stakes.
	Total, Stake penalty.MSat
	// Lavish gives later channels the most stake that passes, and at times more weight than they need.
	Lavish bool
	// Bend applies to one Term, of the channel with the index Hop.
	Bend Bend
	Term Term
	Hop  int
	// SameID names the lease as the seat's last one was named.
	SameID bool
}

// DrawInvention makes up the leases for a path of some channels.
func (s *Seat) DrawInvention(hops int) Invention {
	limits := s.machine.Rules.Scarcity()
	slot := limits.Capacity / penalty.MSat(limits.Slots)
	least := penalty.MinGrace + time.Duration(hops-1)*penalty.GraceStep
	v := Invention{
		Grace: pick(s.Adversary, 0, 0, 0, 0, least, least+time.Second, 40*time.Second, penalty.MaxGrace),
		// At Leverage times its weight, the next channel weighs no more yet.
		Total:  pick(s.Adversary, 1, slot, penalty.Leverage*slot, penalty.Leverage*slot, 100*slot),
		Stake:  pick(s.Adversary, 0, 0, 0, s.upTo(limits.MaxBurn/2), limits.MaxBurn/2/penalty.MSat(limits.Slots), limits.MaxBurn/2),
		Lavish: s.oneIn(3), SameID: s.oneIn(10),
	}
	if s.oneIn(12) {
		const ms = time.Millisecond
		v.Grace = pick(s.Adversary, ms, least-ms, penalty.MinGrace-ms, penalty.MaxGrace+ms, 10*time.Minute)
	} else if s.oneIn(3) {
		s.DrawBend(&v, hops)
	}
	return v
}

// DrawBend has one term of an invention break a rule.
func (s *Seat) DrawBend(v *Invention, hops int) {
	v.Term, v.Hop = pick(s.Adversary, Weight, Stake, Base, Fee), s.rand.IntN(hops)
	// But for the fee, most rules bind only the channels after the first.
	if v.Term != Fee && !s.oneIn(4) {
		v.Hop = max(v.Hop, min(1, hops-1))
	}
	v.Bend = pick(s.Adversary, JustUnder, Under, Under, Under, FarUnder)
	if v.Term == Stake && s.oneIn(4) {
		v.Bend = pick(s.Adversary, JustOver, FarOver)
	}
	if v.Bend == FarUnder && !s.oneIn(4) {
		v.Hop = EveryHop
	}
}

// set picks a term from the range that passes, unless it is the one to bend. floor
// is what the payee's own checks ask.
func (v *Invention) set(term Term, hop int, floor, least, most penalty.MSat) penalty.MSat {
	least, most = max(floor, least), max(floor, most)
	switch {
	case term == v.Term && (hop == v.Hop || v.Hop == EveryHop):
		return [...]penalty.MSat{JustUnder: least.Minus(1), Under: floor, FarUnder: 0, JustOver: most + 1, FarOver: 10 * most}[v.Bend]
	case v.Lavish:
		return most
	}
	return least
}

// invent gives each channel's lease, and sets its deposit. It takes the channels
// to have the limits of its own.
func (s *Seat) invent(a Attempt, locks []channel.Lock) []penalty.Lease {
	v, limits, height := &a.Lease, s.machine.Rules.Scarcity(), s.world.Chain.Height()
	tariff := penalty.Tariff{Gamma: s.Peer.Config.Gamma, Rho: s.rho()}
	leases, last := make([]penalty.Lease, len(locks)), len(locks)-1
	before := penalty.Lease{Stake: v.Stake, Grace: cmp.Or(v.Grace, penalty.LastGrace+time.Duration(last)*penalty.GraceStep) + penalty.GraceStep}
	for i := range locks {
		lock, l := &locks[i], &leases[i]
		blocks := height.Until(lock.Expiry)
		var base, weight penalty.MSat
		if i == 0 {
			base = v.set(Base, i, penalty.MinDepositStep, 0, 0)
			weight = cmp.Or(v.Total, limits.Weight(lock.Amount, base, penalty.Lease{}))
		} else {
			in := locks[i-1].Deposit
			base = max(tariff.Gamma.ForwardDeposit(in, lock.Amount, blocks), in+penalty.MinDepositStep)
			base = v.set(Base, i, penalty.MinDepositStep, base, base)
			weight = limits.Weight(lock.Amount, base, before)
			weight = v.set(Weight, i, 1, weight, weight*pick[penalty.MSat](s.Adversary, 1, 1, 20))
		}
		l.Total, l.Grace = max(before.Total+weight, 1), before.Grace-penalty.GraceStep
		stakeFor := func(b penalty.Blocks) penalty.MSat { return tariff.Rho.Rent(l.Total, b.Duration()) }
		l.Stake = v.set(Stake, i, stakeFor(blocks-min(blocks, penalty.Tolerance)), before.Stake, max(before.Stake, stakeFor(blocks+penalty.Tolerance)))
		asked := lock.Deposit // the first channel's may be as large as the attempt likes
		lock.Deposit, before = max(asked, base+2*l.Stake), *l
	}
	for i := last; i >= 0; i-- {
		l := &leases[i]
		var fee penalty.MSat
		if i == last {
			fee = tariff.Rho.Rent(s.machine.Rules.LeastWeight(&locks[i], l.Stake), l.Grace)
		} else {
			fee = tariff.IncomingFee(leases[i+1], leases[i+1].Total-l.Total, a.Path[i].Config.Channels.Policy.FeePPM)
		}
		l.Fee = v.set(Fee, i, tariff.Rho.Rent(l.Total.Over(penalty.Leverage+1), l.Grace), fee, fee)
	}
	return leases
}

// squat is one of count leases that lead nowhere, and together may fill the burn cap.
func (s *Seat) squat(lock channel.Lock, count int) channel.Update {
	lock.ID.Payer = s.machine.Local
	most := s.machine.Rules.Limits.MaxBurn / 2 / penalty.MSat(count)
	terms := penalty.Lease{Total: lock.Amount, Stake: pick(s.Adversary, 0, s.upTo(most), most), Fee: s.upTo(1000), Grace: penalty.LastGrace}
	return channel.Update{Kind: channel.UpdateLease, Lock: lock, Lease: terms}
}
