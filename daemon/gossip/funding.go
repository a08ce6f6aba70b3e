package gossip

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// maxCandidates bounds the announcements that wait for the chain, and
	// candidateLife how long they do.
	maxCandidates = 2048
	candidateLife = 10 * time.Minute
	// maxClosed bounds the closed channels that a reorganisation can bring back.
	maxClosed = 256

	lookupTimeout = 30 * time.Second
	// Failed lookups are retried at each block, and at growing intervals.
	firstRetry = 100 * time.Millisecond
	lastRetry  = 5 * time.Second
	// A pass ends after a few failures. It goes up the chain, so the rest would fail too.
	maxFailures = 3
)

// candidate is a signed announcement that waits for its funding output.
type candidate struct {
	announcement
	senders []*peer
	since   time.Time
}

type closed struct {
	announcement
	at penalty.Height
}

// checks is what is to be looked up on chain.
type checks struct {
	// candidates are keyed by all of the terms, so that a false claim to a
	// position cannot keep out the true one.
	candidates map[terms]*candidate
	// doubted channels are in the graph, but may have closed unseen.
	doubted map[terms]struct{}
	closed  []closed
	// epoch counts changes of the chain, to notice one during a lookup.
	epoch uint64
	bell  bell
}

func newChecks() checks {
	return checks{candidates: map[terms]*candidate{}, doubted: map[terms]struct{}{}, bell: newBell()}
}

// Block prunes the channels whose funding output a block spends.
func (s *Service) Block(height penalty.Height, b *wire.MsgBlock) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, tx := range b.Transactions {
		for _, in := range tx.TxIn {
			if id, ok := s.network.funding[in.PreviousOutPoint]; ok {
				c := s.network.channels[id]
				s.dropChannel(c)
				s.checks.closed = append(s.checks.closed, closed{c.Announcement, height})
			}
		}
	}
	s.checks.closed = slices.Delete(s.checks.closed, 0, max(len(s.checks.closed)-maxClosed, 0))
	s.checks.epoch++
	s.checks.bell.ring()
}

// Rewind says that the blocks above height have left the chain. Channels that
// they opened or closed are looked up again.
func (s *Service) Rewind(height penalty.Height) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, c := range s.network.channels {
		if mined, _, _ := id.Position(); penalty.Height(mined) > height {
			s.dropChannel(c)
			s.nominate(c.Announcement, nil)
		}
	}
	s.checks.closed = slices.DeleteFunc(s.checks.closed, func(c closed) bool {
		if c.at > height {
			s.nominate(c.announcement, nil)
		}
		return c.at > height
	})
	s.checks.epoch++
	// Nodes that lost their last channel were forgotten with it.
	s.pacing.resync()
}

// nominate queues an announcement whose signatures are good.
func (s *Service) nominate(a announcement, senders []*peer) {
	if c := s.checks.candidates[a.Terms]; c != nil {
		for side := range 2 {
			if a.Policies[side].newer(&c.Policies[side]) {
				c.Policies[side], c.senders = a.Policies[side], nil
			}
		}
		return
	}
	s.checks.candidates[a.Terms] = &candidate{a, senders, time.Now()}
	if len(s.checks.candidates) > maxCandidates {
		// Only claims about future blocks can stay for long, and honest ones are the nearest.
		furthest := a.Terms
		for t := range s.checks.candidates {
			if t.ID > furthest.ID {
				furthest = t
			}
		}
		delete(s.checks.candidates, furthest)
		s.pacing.resync()
	}
	s.checks.bell.ring()
}

func (s *Service) checkLoop() {
	var alarm <-chan time.Time
	retry := firstRetry
	for s.checks.bell.wait(s.ctx, alarm) {
		if s.checkAll() {
			alarm, retry = nil, firstRetry
		} else {
			alarm, retry = time.After(retry), min(2*retry, lastRetry)
		}
		s.flush()
	}
}

// checkAll makes one pass, and reports whether the chain answered everything.
func (s *Service) checkAll() bool {
	failures, flushed := 0, time.Now()
	for _, t := range s.due() {
		if !s.check(t) {
			failures++
		}
		if failures == maxFailures || s.ctx.Err() != nil {
			return false
		}
		if time.Since(flushed) > flushEvery {
			s.flush()
			flushed = time.Now()
		}
	}
	return failures == 0
}

// due lists what to look up, in the order of the chain.
func (s *Service) due() []terms {
	s.mu.Lock()
	defer s.mu.Unlock()
	list := slices.Collect(maps.Keys(s.checks.doubted))
	for t, c := range s.checks.candidates {
		if time.Since(c.since) > candidateLife && t.side(s.self) < 0 {
			delete(s.checks.candidates, t)
			s.pacing.resync()
			continue
		}
		list = append(list, t)
	}
	slices.SortFunc(list, func(a, b terms) int { return cmp.Compare(a.ID, b.ID) })
	return list
}

// check settles one channel's fate, and is false if the chain cannot say yet.
func (s *Service) check(t terms) bool {
	for {
		s.mu.Lock()
		epoch := s.checks.epoch
		s.mu.Unlock()

		ctx, cancel := context.WithTimeout(s.ctx, lookupTimeout)
		outpoint, output, err := s.chain.FundingOutput(ctx, t.ID)
		cancel()
		if err != nil && !errors.Is(err, block.ErrNoOutput) && !errors.Is(err, block.ErrSpent) {
			return false
		}
		var found *channelRecord
		if err == nil && bytes.Equal(output.PkScript, channel.FundingOutput(t.FundingKeys[0], t.FundingKeys[1], 0).PkScript) {
			found = &channelRecord{Outpoint: outpoint, Capacity: penalty.Sat(output.Value)}
		}
		if s.conclude(t, found, epoch) {
			return true
		}
	}
}

// conclude acts on a lookup, unless a block or a rewind may have overtaken it.
// found is nil if the chain has no such funding output.
func (s *Service) conclude(t terms, found *channelRecord, epoch uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if epoch != s.checks.epoch {
		return false
	}
	c, known := s.checks.candidates[t], s.network.channels[t.ID]
	delete(s.checks.candidates, t)
	delete(s.checks.doubted, t)
	same := known != nil && known.Announcement.Terms == t
	switch {
	case found == nil && same:
		s.dropChannel(known)
	case found == nil:
		s.log.Debug("announced channel has no funding output", "channel", t.ID)
	case c == nil:
	case same:
		s.acceptUpdate(t, c.update(0), c.senders)
		s.acceptUpdate(t, c.update(1), c.senders)
	case known == nil || known.Outpoint != found.Outpoint:
		// A reorganisation may have moved either the position or the output.
		for _, id := range []channel.ShortID{t.ID, s.network.funding[found.Outpoint]} {
			if old := s.network.channels[id]; old != nil {
				s.dropChannel(old)
			}
		}
		found.Announcement = c.announcement
		s.acceptChannel(found, c.senders)
	}
	return true
}
