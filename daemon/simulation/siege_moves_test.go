package simulation

import (
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/internal/adversary"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
)

var siegeMoves = []struct {
	weight int
	make   func(*siege)
}{
	{8, (*siege).startPayments},
	{6, atSeat((*siege).release)},
	{6, atSeat(func(s *siege, seat *adversary.Seat) { seat.FallSilentAfter(s.Rand.IntN(4)) })},
	{2, atSeat(func(s *siege, seat *adversary.Seat) { seat.Speak(s.oneIn(2)) })},
	{4, atSeat(func(_ *siege, seat *adversary.Seat) { seat.Forge() })},
	{3, atSeat((*siege).reconnect)},
	{2, atSeat((*siege).stuff)},
	{1, atSeat(func(s *siege, seat *adversary.Seat) {
		seat.SetFeeRate(oneOf[channel.FeeRate](s.World, 253, 253, 2500, 25_000))
	})},
	{1, atSeat(func(_ *siege, seat *adversary.Seat) { seat.IgnoreLimits() })},
	{7, atSeat((*siege).publish)},
	{3, (*siege).releaseHeld},
	{3, (*siege).withdraw},
	{2, (*siege).sendDust},
	{2, (*siege).crash},
	{1, (*siege).restore},
	{3, func(s *siege) { s.block() }},
	{2, (*siege).upsetChain},
	{3, (*siege).leap},
}

// rentMoves come beside the others.
var rentMoves = []func(*siege, *adversary.Seat){
	func(_ *siege, seat *adversary.Seat) { seat.DrawHaggling() },
	func(s *siege, seat *adversary.Seat) {
		seat.AnswerLeases(oneOf(s.World, channel.UpdateDeposit, channel.UpdateDeposit, channel.UpdateReject))
	},
	func(_ *siege, seat *adversary.Seat) { seat.PayUp() },
	func(_ *siege, seat *adversary.Seat) { seat.AcceptBills() },
	func(_ *siege, seat *adversary.Seat) { seat.GiveWay() },
	func(s *siege, _ *adversary.Seat) { s.Pass(time.Duration(s.Rand.IntN(8000)) * time.Millisecond) },
}

func (s *siege) step() {
	total := 0
	for _, m := range siegeMoves {
		total += m.weight
	}
	draw := s.Rand.IntN(total)
	for _, m := range siegeMoves {
		if draw -= m.weight; draw < 0 {
			m.make(s)
			break
		}
	}
	if s.protocol.Leases() && s.oneIn(2) {
		s.talk()
		atSeat(oneOf(s.World, rentMoves...))(s)
	}
	s.talk()
}

// talk mostly lets everyone finish, and otherwise stops at any message.
func (s *siege) talk() {
	if !s.oneIn(3) {
		s.Drain()
	}
	for range s.Rand.IntN(25) {
		if busy := s.BusyPipes(); len(busy) != 0 {
			oneOf(s.World, busy...).Deliver()
		}
	}
}

func atSeat(move func(*siege, *adversary.Seat)) func(*siege) {
	return func(s *siege) {
		if len(s.enemy.Seats) != 0 {
			move(s, oneOf(s.World, s.enemy.Seats...))
		}
	}
}

// amount is dust, barely worth a claim, ordinary, or much of a channel.
func (s *siege) amount() penalty.MSat {
	most := oneOf[penalty.Sat](s.World, 300, 3000, 30_000, 200_000, 700_000, 700_000, 1_200_000).MSat()
	return most/3 + penalty.MSat(s.Rand.Uint64N(uint64(most*2/3)))
}

// startPayments sends one, or many small ones that come due before a large one.
func (s *siege) startPayments() {
	s.attend()
	path := slices.Clone(s.line)
	if s.star {
		spokes := s.Rand.Perm(len(s.Outsiders))
		path = []*world.Host{s.Outsiders[spokes[0]], s.Hosts[0], s.Outsiders[spokes[1]]}
	}
	if s.oneIn(2) {
		slices.Reverse(path)
	}
	if s.oneIn(4) {
		from := s.Rand.IntN(len(path) - 1)
		path = path[from : from+2]
	}
	if s.oneIn(4) && !s.star || s.oneIn(12) {
		s.withdraw()
	}
	if slots := int(s.Hosts[0].Config.Channels.Limits.MaxLocks); slots > maxLocks || s.oneIn(6) {
		each := min(s.amount(), stake.MSat()/4/penalty.MSat(slots))
		for i := range slots - 1 {
			// Each expiry needs a second stage of its own.
			if s.pay(path, each); i < 8 && s.oneIn(3) {
				s.block()
			}
		}
		s.Drain()
		s.block()
	}
	atSeat(func(s *siege, seat *adversary.Seat) {
		if s.oneIn(3) {
			seat.FallSilentAfter(s.Rand.IntN(8))
		}
	})(s)
	s.pay(path, s.amount())
	s.talk()
}

func (s *siege) pay(path []*world.Host, amount penalty.MSat) {
	sender, payee := path[0], path[len(path)-1]
	var b *world.Bill
	if slices.Contains(s.Outsiders, payee) {
		b = s.enemy.Invoice(payee, amount)
		if old := oneOf(s.World, s.Bills...); slices.Contains(s.Outsiders, old.Payee) && slices.Contains(s.Outsiders, sender) && s.oneIn(4) {
			b = new(*b)
			b.Hash = old.Hash // one x then opens two locks
		}
	} else {
		b = payee.Issue(amount, !s.oneIn(3))
	}
	if seat := s.enemy.SeatOf(sender, path[1]); seat != nil {
		most := stake.MSat() / 2 / penalty.MSat(max(s.slots/2, 1))
		attempt := adversary.Attempt{
			Path: path[1:], Bill: b, Unpaid: s.oneIn(5), Blocks: penalty.Blocks(s.lastBlocks() + oneOf(s.World, 1, 1, 2, 6, 13)),
			Deposit: min(oneOf(s.World, 0, amount/10, amount/2, 30*amount, 200*amount), most),
		}
		if s.protocol.Leases() && s.oneIn(2) {
			attempt.Lease = seat.DrawInvention(len(attempt.Path))
		}
		seat.Send(attempt)
	} else {
		_ = sender.Submit(b.Order(path[1:]...)) // a refusal is in the transcript
	}
}

// release often leaves its round unfinished.
func (s *siege) release(seat *adversary.Seat) {
	owed := seat.Owed()
	if len(owed) == 0 {
		return
	}
	if s.oneIn(2) {
		owed = []channel.Lock{oneOf(s.World, owed...)}
	}
	if s.oneIn(2) {
		seat.FallSilentAfter(1 + s.Rand.IntN(2))
	}
	seat.Release(oneOf(s.World, channel.UpdateSettle, channel.UpdateSettle, channel.UpdateCancel, channel.UpdateCancel, channel.UpdateForfeit), owed...)
}

func (s *siege) releaseHeld() {
	held := slices.DeleteFunc(slices.Clone(s.Bills), func(b *world.Bill) bool { return !b.Hold || !b.Is(invoices.Accepted) })
	if len(held) != 0 && s.oneIn(3) {
		_ = oneOf(s.World, held...).Cancel()
	} else if len(held) != 0 {
		_ = oneOf(s.World, held...).Settle()
	}
}

func (s *siege) reconnect(seat *adversary.Seat) {
	s.Cut(seat.Self, seat.Peer, s.Rand.IntN(3), s.Rand.IntN(3))
	s.Drain()
	if seat.Speak(false); s.oneIn(3) || seat.Peer.Restored && s.oneIn(2) {
		seat.Lie()
	}
	if seat.Peer.Restored && s.oneIn(3) {
		seat.Rewind()
	}
	s.Connect(seat.Self, seat.Peer)
}

func (s *siege) stuff(seat *adversary.Seat) {
	slots := int(seat.Peer.Config.Channels.Limits.MaxLocks)
	seat.Stuff(1+s.Rand.IntN(slots), min(s.amount(), stake.MSat()/2/penalty.MSat(slots)), oneOf(s.World, -20, -6, 0, 1, 10, 30), s.Rand.IntN(2))
}

// publish mostly takes a commitment that is not revoked, and mostly lets it wait.
func (s *siege) publish(seat *adversary.Seat) {
	all, unrevoked := seat.Commitments()
	if s.oneIn(4) || unrevoked == 0 {
		unrevoked = all
	}
	seat.Publish(s.Rand.IntN(unrevoked), oneOf(s.World, adversary.Idle, adversary.Idle, adversary.Outbid, adversary.Pin))
	if s.oneIn(2) {
		seat.FallSilentAfter(0)
	}
}

func (s *siege) withdraw() {
	oneOf(s.World, s.Hosts...).Withdraw()
	var waiting int64
	for _, e := range s.Chain.Pool {
		if e.Withdrawal() {
			waiting += e.Vsize()
		}
	}
	s.withdrawn = max(s.withdrawn, waiting)
}

// sendDust clutters an honest wallet with coins that cost more to spend than they hold.
func (s *siege) sendDust() {
	each := oneOf[penalty.Sat](s.World, 294, 294, 5000)
	s.Chain.Give(oneOf(s.World, s.Hosts...).Script, slices.Repeat([]penalty.Sat{each}, oneOf(s.World, 1, 5, 5, 110))...)
	s.block()
}

func (s *siege) crash() {
	h := oneOf(s.World, s.Hosts...)
	if s.oneIn(2) {
		h.Fuse = &world.Fuse{Skip: s.Rand.IntN(6), Sends: world.BeforeWrite + s.Rand.IntN(3)}
		return
	}
	h.Restart()
	for _, p := range s.Pipes {
		if s.oneIn(2) {
			s.Connect(p.From, p.To)
		}
	}
}

func (s *siege) keepBackups() {
	for _, h := range s.Hosts {
		s.backups[h] = h.Backup()
	}
}

// restore takes a backup, or starts a neighbour of the adversary on the last one.
func (s *siege) restore() {
	if len(s.enemy.Seats) == 0 || s.oneIn(3) || s.AnyHost(func(h *world.Host) bool { return h.Restored }) {
		s.keepBackups()
		return
	}
	h := oneOf(s.World, s.enemy.Seats...).Peer
	s.told = s.oneIn(2)
	h.Fuse, h.Config.Channels.Restored = nil, s.told
	h.Restore(s.backups[h])
	h.Config.Channels.Restored, s.known = false, map[wire.OutPoint]uint64{}
	for _, l := range h.Links.All() {
		s.known[l.Status().Outpoint] = l.Channel().Newest().Number
	}
	h.CatchUp()
	for _, seat := range s.enemy.Seats {
		seat.Rounds = 0
		s.reconnect(seat)
	}
}

// upsetChain undoes blocks, loses the mempool or mines nothing, once in a run.
func (s *siege) upsetChain() {
	if s.upset || int(s.Chain.Height()) < 5+2*s.depth {
		return
	}
	s.upset = true
	s.attend()
	undone := s.Rand.IntN(s.depth)
	s.Logf("the last %d blocks are undone", undone)
	if s.Chain.Rewind(undone); s.oneIn(2) {
		s.Logf("the mempool is lost")
		s.Chain.Evict(func(*world.Entry) bool { return true })
	}
	s.enemy.Prey()
	s.Extend(undone + 1)
	s.attend()
}

// leap mines past every deadline at once. Only honest nodes that are all online can stand that.
func (s *siege) leap() {
	if len(s.Outsiders) != 0 {
		return
	}
	s.Heal()
	closing := func(l *link.Link) bool { return !l.OffChain() }
	if s.AnyHost(func(h *world.Host) bool { return h.Fuse != nil || slices.ContainsFunc(h.Links.All(), closing) }) {
		return
	}
	s.Logf("many blocks come at once")
	s.Extend(1 + s.Rand.IntN(100))
	for _, i := range s.Rand.Perm(len(s.Hosts)) {
		s.Hosts[i].CatchUp()
		s.talk()
		s.Wait(time.Duration(s.Rand.IntN(500)) * time.Millisecond)
	}
	s.Drain()
	s.Wait(5 * time.Second)
	s.Drain()
}
