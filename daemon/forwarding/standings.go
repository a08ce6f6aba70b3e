package forwarding

import (
	"cmp"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/internal/reputation"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

// ReputationRules are a node's own, under the protocol reputation. The zero value is the default.
type ReputationRules struct {
	// Period is how long a forward may take and still count as quick.
	Period time.Duration
	// Window is the time over which revenue counts, and Multiplier how many of them a reputation lasts.
	Window     time.Duration
	Multiplier uint32
	// General and Congestion are those buckets' percent of a channel. The rest is protected.
	General, Congestion uint32
}

// standings are the channels' reputations and buckets. The store is read only at the start.
type standings struct {
	rules   reputation.Rules
	byID    map[channel.ID]*reputation.Channel
	unsaved []*reputation.Channel
}

func (s *Switch) loadStandings() {
	s.standings = standings{rules: cmp.Or(reputation.Rules(s.cfg.Reputation), reputation.Default()), byID: map[channel.ID]*reputation.Channel{}}
	for _, h := range step.All[reputation.History](s.env.Store, step.Standings.Key()) {
		if l := s.links.ByID(h.ID); l != nil {
			s.takeUp(l, *h)
		} else {
			s.env.Store.Delete(step.Standings.Key(h.ID[:]...))
		}
	}
}

func (s *Switch) takeUp(l *link.Link, h reputation.History) *reputation.Channel {
	rules := &l.Channel().Rules
	c := s.standings.rules.Channel(h, l.ShortID(), rules.Limits.MaxLocks, rules.Params.Capacity.MSat())
	s.standings.byID[h.ID] = c
	return c
}

// standing begins a channel's history when it is first asked for.
func (s *Switch) standing(l *link.Link) *reputation.Channel {
	c := s.standings.byID[l.ID()]
	if c == nil {
		c = s.takeUp(l, reputation.History{ID: l.ID(), Salt: s.env.Secret(), SinceMS: s.env.Now.UnixMilli()})
		s.saveStanding(c)
	}
	return c
}

func (s *Switch) saveStanding(c *reputation.Channel) {
	if !slices.Contains(s.standings.unsaved, c) {
		s.standings.unsaved = append(s.standings.unsaved, c)
	}
}

func (s *Switch) flushStandings() {
	for _, c := range s.standings.unsaved {
		s.env.Store.Put(step.Standings.Key(c.ID[:]...), &c.History)
	}
	s.standings.unsaved = nil
}

// seat counts a new or a stored circuit's ticket on its live legs.
func (s *Switch) seat(c *circuit) {
	if c.Ticket == nil {
		return
	}
	if c.In.live() {
		s.standing(c.In.link).Occupy(c.Ticket, c.Out.Channel)
	}
	if c.Out.live() {
		s.standing(c.Out.link).Entrust(c.Ticket)
	}
}

// unseat undoes that for a leg that has ended. Each ends by itself, so that downstream
// is not blamed for the time that upstream takes.
func (s *Switch) unseat(g *leg) {
	c := g.circuit
	if c.Ticket == nil {
		return
	}
	own := s.standing(g.link)
	s.saveStanding(own)
	if g == c.In {
		own.Vacate(c.Ticket, c.Out.Channel, g.Paid, s.env.Now)
		return
	}
	in := s.standings.byID[c.In.Channel]
	own.Resolve(c.Ticket, in, g.Paid, s.env.Now)
	if in != nil && c.Ticket.Bucket == reputation.Congestion {
		s.saveStanding(in)
	}
}

// Standing is what a node holds of one channel under the protocol reputation.
type Standing struct {
	Channel channel.ShortID
	Peer    channel.NodeID
	// Reputation and Risk are its own as an outgoing channel, and Revenue as an incoming one, in msat.
	Reputation, Risk, Revenue int64
	// The buckets of its incoming direction.
	General, Congestion, Protected BucketUse
}

// BucketUse is a bucket's size, and what forwards take of it.
type BucketUse struct {
	Slots, SlotsUsed         uint32
	Liquidity, LiquidityUsed penalty.MSat
}

func (s *Switch) needReputation() error {
	if s.cfg.Protocol.Accountable() {
		return nil
	}
	return step.Refuse(step.Conflict, "reputation needs gpd --protocol %s, and this node runs %s", channel.Reputation, s.cfg.Protocol)
}

// Standings lists the open channels. It changes nothing.
func (s *Switch) Standings() (list []Standing, err error) {
	if err := s.needReputation(); err != nil {
		return nil, err
	}
	for _, l := range s.links.All() {
		if l.Phase() != link.Open {
			continue
		}
		c := s.standings.byID[l.ID()]
		if rules := &l.Channel().Rules; c == nil {
			c = s.standings.rules.Channel(reputation.History{}, l.ShortID(), rules.Limits.MaxLocks, rules.Params.Capacity.MSat())
		}
		use := func(b reputation.Bucket) BucketUse {
			return BucketUse{c.Size[b].Slots, c.Used[b].Slots, c.Size[b].Liquidity, c.Used[b].Liquidity}
		}
		list = append(list, Standing{
			Channel: l.ShortID(), Peer: l.Peer(), Reputation: c.Reputation(s.env.Now), Risk: c.Risk, Revenue: c.Revenue(s.env.Now),
			General: use(reputation.General), Congestion: use(reputation.Congestion), Protected: use(reputation.Protected),
		})
	}
	return list, nil
}

// ExtendHistory spares an experiment months of warming up. It treats what each channel
// earned in the last observed as if it had gone on at that rate for asIf, in reputation
// and revenue alike. A channel that has forwarded for longer counts at its mean rate.
func (s *Switch) ExtendHistory(observed, asIf time.Duration) error {
	if err := s.needReputation(); err != nil {
		return err
	}
	if observed <= 0 || asIf < observed {
		return step.Refuse(step.Invalid, "the time observed, %v, must be above zero and at most the time to extend it to, %v", observed, asIf)
	}
	for _, l := range s.links.All() {
		if l.Phase() == link.Open {
			c := s.standing(l)
			c.Extend(observed, asIf, s.env.Now)
			s.saveStanding(c)
		}
	}
	return nil
}
