package world

import (
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/penalty"
)

// tenure is what the world has seen of one host's end of a channel on which attempt
// fees are paid: each state that the host has stored, and when. It takes nothing from
// the host's meters or its ledger.
type tenure struct {
	host, peer *Host
	side       channel.Side
	rules      channel.Rules
	states     map[uint64]channel.State
	// newest and agreed number the last states that were signed, and made irrevocable.
	newest, agreed uint64
	// rounds led to the states after the first.
	rounds []channel.Round
	stays  []*stay
	// conceded is what the operator has given up.
	conceded int64
	closing  bool
}

// stay is one lease, by the world's clock.
type stay struct {
	channel.Lease
	host   *Host
	pays   bool
	height penalty.Height
	// began is when it was signed, released when its bill was, and ended when that was
	// irrevocable. A close stands in for the last two.
	began, released, ended time.Time
	// billedIn and acceptedIn number the states that did so, or are zero.
	billedIn, acceptedIn uint64
	disputed             penalty.MSat
	// hitch is the part of its time that honest nodes lost, and invoiced the part in
	// which an honest hold invoice held it.
	hitch, invoiced time.Duration
}

func (h *Host) tenureOf(l *link.Link) *tenure {
	c := l.Channel()
	i := slices.IndexFunc(h.tenures, func(t *tenure) bool { return t.rules.Params.Funding == c.Rules.Params.Funding })
	if i >= 0 {
		return h.tenures[i]
	}
	t := &tenure{host: h, peer: h.World.byID(l.Peer()), side: c.Local, rules: c.Rules, newest: c.Agreed.Number}
	t.states = map[uint64]channel.State{t.newest: c.Agreed}
	for _, lease := range c.Agreed.Leases { // in a store that another run left
		t.note(&channel.Update{Kind: channel.UpdateLease, Lock: lease.Asked, Lease: lease.Terms})
	}
	h.tenures = append(h.tenures, t)
	return t
}

// observe misses no state, since each is stored before the message that lets the peer go on.
func (t *tenure) observe(l *link.Link) {
	c, w := l.Channel(), t.host.World
	if round := c.Round; round != nil && round.Next.Number > t.newest {
		t.newest, t.states[round.Next.Number] = round.Next.Number, round.Next
		t.rounds = append(t.rounds, *round)
		for i := range round.Updates {
			t.note(&round.Updates[i])
		}
		own, _ := burning(&round.Next, t.side)
		w.Require(own <= t.burnCap(), "%s has %d msat in a burn output, over its cap of %d", t.host.Name, own, t.burnCap())
	}
	if t.agreed == c.Agreed.Number && t.closing != l.OffChain() {
		return
	}
	t.agreed, t.closing = c.Agreed.Number, !l.OffChain()
	for _, s := range t.stays {
		if t.closing && s.released.IsZero() {
			s.released = w.Now
		}
		if s.ended.IsZero() && (t.closing || s.Billed && s.billedIn <= t.agreed) {
			s.ended = w.Now
		}
	}
}

func (t *tenure) note(u *channel.Update) {
	w := t.host.World
	switch {
	case !t.rules.Protocol.Leases():
	case u.Kind == channel.UpdateLease:
		lease := channel.Lease{Asked: u.Lock, Terms: u.Lease}
		t.stays = append(t.stays, &stay{Lease: lease, host: t.host, pays: u.Lock.ID.Payer == t.side, height: w.Chain.Height(), began: w.Now})
	case u.Kind.Bills():
		s := t.stay(u.Lock.ID)
		s.Billed, s.Rent, s.billedIn, s.released = true, u.Rent, t.newest, w.Now
	case u.Kind == channel.UpdateAccept:
		s := t.stay(u.Lock.ID)
		s.acceptedIn, s.disputed = t.newest, u.Disputed
	}
}

// stay finds the last lease of a name.
func (t *tenure) stay(id channel.LockID) *stay {
	for _, s := range slices.Backward(t.stays) {
		if s.Asked.ID == id {
			return s
		}
	}
	t.host.World.Require(false, "%s has signed for lease %d unseen", t.host.Name, id.N)
	return nil
}

// burnCap is what the host's own settings allow.
func (t *tenure) burnCap() int64 {
	cfg := &t.host.Config.Channels
	switch capacity := Msat(t.rules.Params.Capacity); {
	case cfg.Limits.MaxBurn != 0:
		return int64(cfg.Limits.MaxBurn)
	case cfg.Rent.BurnShare != 0:
		return capacity * int64(cfg.Rent.BurnShare) / 1_000_000
	default:
		return capacity / 100
	}
}

// burning is what one side has in a state's burn output, and what both have: a
// payer its stake or its claim, and a payee twice that.
func burning(s *channel.State, side channel.Side) (own, both int64) {
	add := func(payer channel.Side, stake penalty.MSat) {
		if own, both = own+int64(stake), both+3*int64(stake); payer != side {
			own += int64(stake)
		}
	}
	for _, l := range s.Leases {
		add(l.Asked.ID.Payer, l.Terms.Stake)
	}
	for payer, claim := range s.Disputes {
		add(channel.Side(payer), claim)
	}
	return own, both
}

// lostInCrash is the time that a restart cannot account for: up to a heartbeat, and a tick.
const lostInCrash = time.Second + tick

// advance moves the clock, and notes the time that is no attacker's doing.
func (w *World) advance(d time.Duration) {
	if open := w.openStays(); len(open) != 0 {
		if w.hitched(d) {
			w.hitch(d)
		}
		for _, b := range w.Bills {
			if !b.Hold || b.Payee.Rogue || !b.Is(invoices.Accepted) {
				continue
			}
			for _, s := range open {
				if s.Asked.Hashes.Payment == b.Hash {
					s.invoiced += d
				}
			}
		}
	}
	w.Now = w.Now.Add(d)
}

func (w *World) hitch(d time.Duration) {
	for _, s := range w.openStays() {
		s.hitch, w.troubled = s.hitch+d, true
	}
}

func (w *World) openStays() (open []*stay) {
	for _, h := range w.Hosts {
		for _, t := range h.tenures {
			for _, s := range t.stays {
				if (s.ended.IsZero() || t.handingOver(s)) && !h.Restored {
					open = append(open, s)
				}
			}
		}
	}
	return open
}

// handingOver holds while an outage could still be charged to a payee. It cannot
// know that its last message arrived, so it pays for one that begins within 2 s of its release.
func (t *tenure) handingOver(s *stay) bool {
	accepted := s.acceptedIn != 0 && s.acceptedIn <= t.agreed
	return !s.pays && !accepted && !t.closing && t.host.World.Now.Sub(s.released)-s.hitch <= 2*time.Second+lostInCrash
}

// hitched reports whether a step of the clock finds an honest node down, behind the
// chain, late for a timer, or out of touch with an honest peer.
func (w *World) hitched(step time.Duration) bool {
	late := func(h *Host) bool {
		return !h.Rogue && (!h.Running() || !h.Synced() || h.Height() != w.Chain.Height() || step > tick && h.onTheClock())
	}
	apart := func(p *Pipe) bool {
		return !p.From.Rogue && !p.To.Rogue && (p.Live == 0 || len(p.Queue) != 0 || w.Tamper != nil)
	}
	return w.AnyHost(late) || slices.ContainsFunc(w.Pipes, apart)
}
