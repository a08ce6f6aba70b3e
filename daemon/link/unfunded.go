package link

import (
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

// The core cannot tell whether the coins that an opener names exist, so a channel
// that never confirms costs its opener nothing. This file bounds what it costs us.

const (
	// These cap the unfunded channels that we wait for, and apart from that those
	// with our coins in them, which stay stored for as long as they could confirm.
	maxUnfundedPerPeer = 8
	maxUnfunded        = 200

	// Peers together may have half of the wallet leased, or this many times
	// MaxContribution if that is more. One peer may have half as much.
	leasedContributions = 8

	// maxCancelled bounds the summaries of channels that never opened.
	maxCancelled = 200

	askForNothing = "; try again later, or open with --remote_amt 0"
)

// unfunded reports whether the peer opened the channel, and it has never been open.
func (l *Link) unfunded() bool { return l.local() == channel.Acceptor && !l.rec.Funding.Opened }

// awaited reports whether the funding is still expected to confirm.
func (f *funding) awaited() bool { return f.Abandoned == "" }

// spare reports whether forgetting the funding could lose nothing that we put in.
func (f *funding) spare() bool { return !f.awaited() && len(f.Ours) == 0 }

// tally sums something over one peer, and over all.
type tally struct{ peer, all int64 }

func (t *tally) add(ofPeer bool, n int64) {
	if t.all += n; ofPeer {
		t.peer += n
	}
}

// exposure is what the channels that peers are opening hold.
type exposure struct {
	// awaited, spare and shared count channels. The last have our coins in them.
	awaited, spare, shared tally
	// leased are our coins in those that are awaited, by whether they are the peer's.
	leased map[bool][]wire.OutPoint
	// known is set if the peer has an open channel with us.
	known bool
}

func (s *Set) exposure(peer channel.NodeID) exposure {
	e := exposure{leased: map[bool][]wire.OutPoint{}}
	for _, o := range s.openings {
		if ofPeer := o.peer == peer; o.done == nil {
			e.awaited.add(ofPeer, 1)
			if len(o.coins.Inputs) != 0 {
				e.shared.add(ofPeer, 1)
				e.leased[ofPeer] = append(e.leased[ofPeer], o.coins.Outpoints()...)
			}
		}
	}
	for _, l := range s.links {
		f, ofPeer := &l.rec.Funding, l.rec.Peer == peer
		e.known = e.known || ofPeer && l.OffChain()
		if !l.unfunded() {
			continue
		}
		if len(f.Ours) != 0 {
			e.shared.add(ofPeer, 1)
		}
		if f.spare() {
			e.spare.add(ofPeer, 1)
		}
		if f.awaited() {
			e.awaited.add(ofPeer, 1)
		}
		if f.awaited() && f.ShortID == 0 {
			e.leased[ofPeer] = append(e.leased[ofPeer], f.ourInputs()...)
		}
	}
	return e
}

// full lets a known peer past the cap on all. Node keys are free and channels
// are not, so strangers cannot lock it out.
func (e *exposure) full(channels tally) bool {
	return channels.peer >= maxUnfundedPerPeer || channels.all >= maxUnfunded && !e.known
}

func (s *Set) roomForUnfunded(peer channel.NodeID, id channel.ID) error {
	if slices.ContainsFunc(s.openings, func(o *opening) bool { return o.is(peer, id) }) {
		return errors.New("the channel id is in use")
	}
	if e := s.exposure(peer); e.full(e.awaited) {
		return fmt.Errorf("too many unconfirmed channels: at most %d from one peer and %d in all", maxUnfundedPerPeer, maxUnfunded)
	}
	return nil
}

// roomToContribute says why we put no coins into another of a peer's channels.
func (s *Set) roomToContribute(peer channel.NodeID) error {
	e := s.exposure(peer)
	if e.full(e.shared) {
		return fmt.Errorf("its coins are in too many fundings that have not confirmed: at most %d from one peer and %d in all%s",
			maxUnfundedPerPeer, maxUnfunded, askForNothing)
	}
	var leased tally
	for ofPeer, points := range e.leased {
		for _, point := range points {
			value, _ := s.wallet.InputValue(point)
			leased.add(ofPeer, int64(value))
		}
	}
	b, err := s.wallet.Balance()
	if err != nil {
		return err
	}
	most := max(leasedContributions*s.cfg.MaxContribution, (b.Confirmed+b.Unconfirmed+b.Locked)/2)
	if penalty.Sat(leased.all) >= most || penalty.Sat(leased.peer) >= most/2 {
		return errors.New("too many of its coins are set aside for channels that have not confirmed" + askForNothing)
	}
	return nil
}

// trimUnfunded forgets the oldest spare fundings, until a peer's new one fits
// under the caps beside the rest.
func (s *Set) trimUnfunded(peer channel.NodeID) {
	for {
		e := s.exposure(peer)
		ofPeer := e.spare.peer != 0 && e.awaited.peer+e.spare.peer > maxUnfundedPerPeer
		if !ofPeer && (e.spare.all == 0 || e.awaited.all+e.spare.all <= maxUnfunded) {
			return
		}
		var oldest *Link
		for _, l := range s.links {
			f := &l.rec.Funding
			if l.unfunded() && f.spare() && (!ofPeer || l.rec.Peer == peer) && (oldest == nil || f.Started < oldest.rec.Funding.Started) {
				oldest = l
			}
		}
		s.forget(oldest)
	}
}

// forget drops an unfunded channel, and keeps a summary only if there is room.
func (s *Set) forget(l *Link) {
	// A caller may be ranging over the links.
	s.links = slices.DeleteFunc(slices.Clone(s.links), func(other *Link) bool { return other == l })
	delete(s.byID, l.id)
	s.env.Store.Delete(step.Channels.Key(l.id[:]...))
	summaries := step.All[Summary](s.env.Store, step.ClosedChannels.Key())
	if cancelled := slices.DeleteFunc(summaries, func(c *Summary) bool { return c.ShortID != 0 }); len(cancelled) < maxCancelled {
		s.env.Store.Put(step.ClosedChannels.Key(l.id[:]...), l.summary())
	}
}
