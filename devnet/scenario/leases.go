package scenario

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// lease is one of a story's attempts on one channel. Its terms come from the
// formulas. Only how long it lasted is read from the daemons, before each block.
type lease struct {
	terms
	hash        string
	from, until penalty.Height
	// sent is before it began and gone after it ended, and age is the oldest that it was seen to be.
	sent, gone time.Time
	age        time.Duration

	open, billed, ended bool
}

func (l *lease) blocks() int { return int(l.until - l.from) }

// held is the time that the lease took up its channel.
func (l *lease) held() time.Duration { return max(l.age, mined(l.blocks())) }

func (s *Stage) rented() bool   { return s.Topology.Protocol.Leases() }
func (s *Stage) tariff() tariff { return tariff{s.Topology} }

// track follows the leases of an attempt that began after sent.
func (s *Stage) track(ctx context.Context, o order, hash string, sent time.Time) error {
	if !s.rented() || o.refused {
		return nil
	}
	height, err := s.Height(ctx)
	for _, t := range s.tariff().price(o) {
		s.leases = append(s.leases, &lease{terms: t, hash: hash, from: height, until: height, sent: sent})
	}
	return err
}

// watch notes which leases are still there.
func (s *Stage) watch(ctx context.Context) error {
	if len(s.leases) == 0 {
		return nil
	}
	height, err := s.Height(ctx)
	if err != nil {
		return err
	}
	views := map[[2]string]*controlv1.Channel{}
	for _, l := range s.leases {
		if l.ended {
			continue
		}
		pair := [2]string{l.payer, l.payee}
		c, read := views[pair]
		if !read {
			if c, err = s.view(ctx, l.payer, l.payee); err != nil {
				return err
			}
			views[pair] = c
		}
		if c != nil {
			l.note(c, height)
		}
	}
	return nil
}

// view is a channel as its payer has it, or its payee if the payer is down. It is
// nil once the channel is closing.
func (s *Stage) view(ctx context.Context, payer, payee string) (*controlv1.Channel, error) {
	if s.PID(payer) == 0 {
		payer, payee = payee, payer
	}
	channels, err := s.Node(payer).Channels(ctx)
	for _, c := range channels {
		if c.GetRemotePubkey() == s.Node(payee).PubKey() {
			return c, nil
		}
	}
	return nil, err
}

func (l *lease) note(c *controlv1.Channel, height penalty.Height) {
	ours := func(other *controlv1.Lease) bool { return other.GetPaymentHash() == l.hash }
	if (l.open || l.gone.IsZero()) && !l.billed {
		l.until, l.gone = height, time.Now()
	}
	switch i := slices.IndexFunc(c.GetLeases(), ours); {
	case i >= 0:
		l.open, l.age = true, time.Duration(c.GetLeases()[i].GetAgeMs())*time.Millisecond
	case slices.ContainsFunc(c.GetBills(), ours):
		l.open, l.billed = true, true
	case l.open:
		l.open, l.ended = false, true
	}
}

// watching is a condition that then watches the leases, so that they are noted as it found them.
func (s *Stage) watching(condition func(context.Context) error) func(context.Context) error {
	return func(ctx context.Context) error { return errors.Join(condition(ctx), s.watch(ctx)) }
}

// Mine is the network's, and times the story's leases.
func (s *Stage) Mine(ctx context.Context, blocks int) error {
	for range blocks {
		if err := errors.Join(s.watch(ctx), s.Network.Mine(ctx, 1)); err != nil {
			return err
		}
	}
	return s.watch(ctx)
}

// MineUntil is the network's, and times the story's leases.
func (s *Stage) MineUntil(ctx context.Context, what string, most int, condition func(context.Context) error) error {
	return s.Network.MineUntil(ctx, what, most, s.watching(condition))
}

// expectLeases adds what the leases of a story that is over should have moved. One
// that never ended was on a channel that closed, and its stakes are burned.
func (s *Stage) expectLeases() {
	t := s.tariff()
	for _, l := range s.leases {
		s.Expect(l.payer, Gain{AttemptFees: -l.fee})
		s.Expect(l.payee, Gain{AttemptFees: l.fee})
		if l.open {
			s.Expect(l.payer, Gain{Burned: -l.stake})
			s.Expect(l.payee, Gain{Burned: -2 * l.stake})
			s.actors[l.payer].contracts += 2
			s.actors[l.payee].contracts += 2
			continue
		}
		due := t.due(l.terms, mined(l.blocks()))
		s.expectRent(l.payee, l.payer, due)
		// A slow machine can outlast the grace, and a release that a block sets off can outrun that block.
		slack := max(t.due(l.terms, l.gone.Sub(l.sent)-l.grace)-due, 0)
		if !s.paused {
			slack = max(slack, due-t.due(l.terms, mined(l.blocks()-1)))
		}
		s.actors[l.payer].slack += slack
		s.actors[l.payee].slack += slack
	}
}

func (s *Stage) expectRent(from, to string, msat int64) {
	s.Expect(from, Gain{Rent: -msat})
	s.Expect(to, Gain{Rent: msat})
}

// deposit is what the payee of an order's channel places. Without rent it is stated.
func (s *Stage) deposit(o order, channel int, stated penalty.MSat) penalty.MSat {
	if !s.rented() {
		return stated
	}
	return penalty.MSat(s.tariff().price(o)[channel].deposit)
}

// expectPenalty expects the last of a path's deposits to be shared out along it.
func (s *Stage) expectPenalty(path []string, deposits ...penalty.MSat) {
	for i, deposit := range deposits {
		s.Expect(path[i], Gain{Disputes: int64(deposit)})
		s.Expect(path[i+1], Gain{Disputes: -int64(deposit)})
	}
}
