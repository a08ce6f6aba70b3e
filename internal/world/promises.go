package world

import (
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

// Promises is what the audit has measured of the four promises of rent, in msat
// and before miners' fees. The attackers are all who are not honest hosts.
type Promises struct {
	// Jam is ρ · weight · time, over all that attackers held of channels between honest nodes.
	Jam int64
	// Paid is what the attackers lost, beyond the invoices that they paid and were paid.
	Paid int64
	// Harm is what honest nodes lost, beyond their slack.
	Harm int64
	// Slack is what the promises leave out. Without any, each is checked to the msat.
	Slack int64
	// Timeouts counts the deposits that honest payers took.
	Timeouts int
}

// standing is one honest host's part in the promises.
type standing struct {
	// net is what it gained, beyond the invoices that it paid and was paid.
	net int64
	// slack is what it may lose to anyone, dust what only to miners, and exposed what
	// only to attackers who burn their own stakes.
	slack, dust, exposed int64
}

// auditPromises works from the blocks and from the world's own clock. owed is
// what invoices have moved.
func (w *World) auditPromises(accounts map[*Host]*Account, owed map[*Host]*due) {
	// A block that counts as time is outside the promises.
	if cfg := &w.Hosts[0].Config.Channels; !cfg.Protocol.Leases() || cfg.Rent.Blocks {
		return
	}
	p := &w.Promises
	*p = Promises{}
	for _, h := range w.Hosts {
		if h.Rogue {
			continue
		}
		s := standing{net: accounts[h].Gain() - owed[h].invoiced, slack: int64(h.Excused)}
		for _, t := range h.tenures {
			if e := t.ending(); e != nil {
				p.Paid += s.addClose(t, e)
				s.addBurn(t, e, p)
				s.slack += t.slack()
			}
			if !t.peer.Rogue {
				w.auditDisputes(t)
				p.Jam += t.jam()
			}
		}
		w.Logf("%s stands at %+v", h.Name, s)
		harm := -s.net - s.slack - s.dust
		w.Require(harm <= s.exposed, "promises 3 and 4: honest %s lost %d msat beyond a slack of %d, and burned stakes that no deposit insures explain %d",
			h.Name, harm, s.slack+s.dust, s.exposed)
		p.Paid, p.Slack, p.Harm = p.Paid+s.net, p.Slack+s.slack, p.Harm+max(harm, 0)
	}
	w.Logf("the promises stand at %+v", *p)
	w.Require(p.Paid+p.Slack >= 0, "promise 2: the attackers gained %d msat, with a slack of %d", -p.Paid, p.Slack)
	w.Require(p.Paid+p.Slack >= p.Jam, "promise 1: the attackers paid %d msat for a jam worth %d, with a slack of %d", p.Paid, p.Jam, p.Slack)
	w.Require(2*(p.Paid+p.Slack) >= p.Harm, "promise 4: the attackers paid %d msat for a harm of %d, with a slack of %d", p.Paid, p.Harm, p.Slack)
}

// addClose undoes the rounding of a close, which Gain books as the opener's fee.
// It gives what the close destroyed, once for each channel.
func (s *standing) addClose(t *tenure, e *ending) (destroyed int64) {
	lost := func(amount penalty.MSat) int64 {
		if amount < dustMsat {
			return int64(amount)
		}
		return int64(amount % 1000)
	}
	var contracts int64
	for _, c := range e.state.Contracts(t.rules.Protocol) {
		contracts += lost(c.Amount)
	}
	_, burn := burning(&e.state, t.side)
	own, other := lost(e.state.Balances[t.side]), lost(e.state.Balances[t.side.Other()])
	s.net, s.dust = s.net+own, s.dust+contracts
	if destroyed = contracts + burn; e.revoked {
		destroyed, s.dust = contracts+lost(penalty.MSat(burn)), s.dust+lost(penalty.MSat(burn))
	}
	if t.side == channel.Opener {
		if s.net -= own + other + contracts + lost(penalty.MSat(burn)); !e.revoked {
			s.net += e.trimmedBurn()
		}
	} else if !t.peer.Rogue {
		return 0
	}
	return destroyed
}

// addBurn notes what the fourth promise lets a close cost: the host's part of the
// burn output, and the rent that it paid upstream for those leases. The third
// leaves out a lease whose deposit the host took. Honest neighbours burn only
// after an outage, or at an operator's word.
func (s *standing) addBurn(t *tenure, e *ending, p *Promises) {
	exposed, _ := burning(&e.state, t.side)
	for _, out := range t.stays {
		burned := e.state.Lease(out.Asked.ID) != nil && (out.acceptedIn == 0 || out.acceptedIn > e.state.Number)
		switch {
		case !out.pays:
		case t.timedOut(out):
			if p.Timeouts++; burned {
				exposed -= int64(out.Terms.Stake)
			}
		case burned || out.disputed != 0 && e.state.Disputes[t.side] != 0:
			for _, in := range t.host.upstreamOf(out) {
				exposed += int64(in.Rent)
			}
		}
	}
	switch {
	case e.revoked:
	case t.peer.Rogue:
		s.exposed += exposed
	case t.host.World.troubled:
		s.slack += exposed
	}
}

func (t *tenure) timedOut(out *stay) bool {
	return slices.ContainsFunc(t.host.Events, func(e step.Event) bool {
		return (e.Kind == step.TimedOut || e.Kind == step.Forfeited) && e.Channel == t.rules.Params.Funding && e.Lock.ID == out.Asked.ID
	})
}

// upstreamOf lists the leases that may have led the host to grant one.
func (h *Host) upstreamOf(out *stay) (ins []*stay) {
	for _, t := range h.tenures {
		for _, in := range t.stays {
			if !in.pays && in.Asked.Hashes == out.Asked.Hashes && !in.began.After(out.began) {
				ins = append(ins, in)
			}
		}
	}
	return ins
}

// sends reports whether the host may have begun the attempt of a lease.
func (h *Host) sends(s *stay) bool {
	p, _ := h.Payments.Get(s.Asked.Hashes.Payment)
	return p != nil || s.host == h && len(h.upstreamOf(s)) == 0
}

// slack is what the promises leave out on one channel: the rent for outages and
// hold invoices, a sender's attempt fees, and what the host gave up within its
// allowance or at its operator's word.
func (t *tenure) slack() (slack int64) {
	var gave, earned int64
	for _, s := range t.stays {
		slack += t.rentOn(s, s.hitch)
		if !s.pays {
			slack, earned = slack+t.rentOn(s, s.invoiced), earned+int64(s.Terms.Fee)
			continue
		}
		if earned += int64(t.host.Config.Channels.Policy.Fee(s.Asked.Amount)); t.host.sends(s) {
			slack += int64(s.Terms.Fee)
		}
		if s.acceptedIn != 0 {
			due := t.rentOn(s, s.ended.Sub(s.began)-s.Terms.Grace-time.Second)
			gave += max(due-int64(s.Rent+s.disputed), 0)
		}
	}
	for _, round := range t.rounds {
		for _, u := range round.Updates {
			if round.Leader == t.side && (u.Kind == channel.UpdateWaive || u.Kind == channel.UpdateConcede) {
				gave += int64(u.Disputed)
			}
		}
	}
	return slack + min(gave, int64(t.host.Config.Channels.Rent.Allowance)+earned/100+t.conceded)
}

// jam prices the time for which attackers held the leases that the host granted.
// That leaves out the grace that an honest sender paid for. Once slow blocks have
// made a lease outlast its stake, attackers upstream earn back what it has cost.
func (t *tenure) jam() (jam int64) {
	for _, s := range t.stays {
		if !s.pays {
			continue
		}
		held := s.released.Sub(s.began)
		overrun := max(held-time.Duration(int(s.Asked.Expiry)-int(s.height)-2)*10*time.Minute, 0)
		held -= s.hitch + s.invoiced
		if t.host.World.AnyHost(func(h *Host) bool { return !h.Rogue && h.sends(s) }) {
			held -= s.Terms.Grace
		}
		jam += max(t.rent(t.weight(s), held)-1-t.rent(int64(s.Terms.Total), overrun), 0) // rounded down
	}
	return jam
}

// weight is the largest share that a lease takes of any limit, whatever its total says.
func (t *tenure) weight(s *stay) int64 {
	capacity, limits, amount := Msat(t.rules.Params.Capacity), &t.rules.Limits, int64(s.Asked.Amount)
	share := func(used, limit int64) int64 { return int64(float64(capacity) * float64(used) / float64(limit)) }
	weight := max(share(1, int64(limits.MaxLocks)), amount+int64(s.Asked.Deposit)-2*int64(s.Terms.Stake))
	if amount < dustMsat {
		weight = max(weight, share(amount, int64(limits.MaxDust)))
	}
	var inherited []int64
	for _, in := range t.host.upstreamOf(s) {
		inherited = append(inherited, max(share(2*int64(in.Terms.Stake), int64(limits.MaxBurn)), int64(in.Terms.Total)/16))
	}
	if len(inherited) != 0 && !t.host.sends(s) {
		weight = max(weight, slices.Min(inherited))
	}
	return weight
}
