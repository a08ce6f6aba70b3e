package gossip

import (
	"context"
	"slices"

	"golang.org/x/time/rate"

	"github.com/htlc-gp/gpd/channel"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

const (
	// A peer may make us verify this many messages a second, after a burst.
	peerRate  = 500
	peerBurst = 2000
	// maxEarly bounds the messages of one peer that wait for their channel.
	maxEarly = 1024
	// frameItems keeps a frame under 64 kB, unless it has long node addresses.
	frameItems = 100
)

type peer struct {
	id      channel.NodeID
	ctx     context.Context
	cancel  context.CancelFunc
	limiter *rate.Limiter
	outbox  outbox
	// early has the latest message about each subject that is not known yet.
	early map[subject]message
	// asked is a summary that has not been answered yet.
	asked   *summary
	answers allowance
}

// outbox is what a peer has yet to be told, in order.
type outbox struct {
	order   []subject
	pending map[subject]struct{}
	summary bool
	bell    bell
}

func (o *outbox) add(k subject) {
	if _, ok := o.pending[k]; ok {
		return
	}
	if o.pending == nil {
		o.pending = map[subject]struct{}{}
	}
	if len(o.order) > 2*len(o.pending)+frameItems {
		o.compact()
	}
	o.pending[k], o.order = struct{}{}, append(o.order, k)
}

// skip drops what the peer turns out to have.
func (o *outbox) skip(k subject) { delete(o.pending, k) }

// compact keeps order from growing with what was skipped while a peer reads nothing.
func (o *outbox) compact() {
	kept := make(map[subject]struct{}, len(o.pending))
	o.order = slices.DeleteFunc(o.order, func(k subject) bool {
		_, pending := o.pending[k]
		if pending {
			delete(o.pending, k)
			kept[k] = struct{}{}
		}
		return !pending
	})
	o.pending = kept
}

func (o *outbox) take() (subject, bool) {
	for len(o.order) > 0 {
		k := o.order[0]
		o.order = o.order[1:]
		if _, ok := o.pending[k]; ok {
			delete(o.pending, k)
			return k, true
		}
	}
	o.order, o.pending = nil, nil
	return subject{}, false
}

// PeerUp starts gossip on a new link, in place of any earlier one with that
// node. One goroutine calls send, which may block until its context ends. An
// error from send ends gossip on the link.
func (s *Service) PeerUp(id channel.NodeID, send func(context.Context, *peerv1.Gossip) error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return
	}
	if old := s.peers[id]; old != nil {
		s.dropPeer(old)
	}
	p := &peer{
		id: id, limiter: rate.NewLimiter(peerRate, peerBurst),
		outbox: outbox{summary: true, bell: newBell()}, early: map[subject]message{},
	}
	p.ctx, p.cancel = context.WithCancel(s.ctx)
	s.peers[id] = p
	p.outbox.add(nodeSubject(s.self))
	for short, l := range s.locals {
		if l.peer() == id {
			p.outbox.add(localSubject(short))
		}
	}
	p.outbox.bell.ring()
	s.workers.Go(func() { s.sendLoop(p, send) })
}

// PeerDown ends gossip with a node.
func (s *Service) PeerDown(id channel.NodeID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p := s.peers[id]; p != nil {
		s.dropPeer(p)
	}
}

func (s *Service) dropPeer(p *peer) {
	p.cancel()
	delete(s.peers, p.id)
	s.reviewNode(p.id)
	if len(p.early) > 0 {
		// Other peers' copies may have been passed over for these.
		s.pacing.resync()
	}
	p.early = nil
}

// broadcast queues a subject for all peers but its senders. It leaves with the next flush.
func (s *Service) broadcast(k subject, senders []*peer) {
	for _, p := range s.peers {
		if !slices.Contains(senders, p) {
			p.outbox.add(k)
		}
	}
}

// flush sends what is queued. Each goroutine calls it when it runs out of work,
// so a lone message leaves at once and a flood leaves in large frames.
func (s *Service) flush() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.peers {
		if len(p.outbox.order) > 0 || p.outbox.summary {
			p.outbox.bell.ring()
		}
	}
}

func (s *Service) sendLoop(p *peer, send func(context.Context, *peerv1.Gossip) error) {
	for p.outbox.bell.wait(p.ctx, nil) {
		for frame := s.nextFrame(p); frame != nil; frame = s.nextFrame(p) {
			if err := send(p.ctx, frame); err != nil {
				s.log.Debug("gossip ends on a link", "peer", p.id, "err", err)
				return
			}
		}
	}
}

func (s *Service) nextFrame(p *peer) *peerv1.Gossip {
	s.mu.Lock()
	defer s.mu.Unlock()
	frame, items := &peerv1.Gossip{}, 0
	if p.outbox.summary {
		p.outbox.summary, frame.Summary = false, &peerv1.GossipSummary{}
		if s.network.summary != (summary{}) {
			frame.Summary.Buckets = slices.Clone(s.network.summary[:])
		}
		items++
	}
	for items < frameItems {
		k, ok := p.outbox.take()
		if !ok {
			break
		}
		if s.describe(frame, k) {
			items++
		}
	}
	if items == 0 {
		return nil
	}
	return frame
}

// describe adds a subject's latest version to a frame, if there still is one.
func (s *Service) describe(frame *peerv1.Gossip, k subject) bool {
	c, n, l := s.network.channels[k.id], s.network.nodes[k.node], s.locals[k.id]
	switch {
	case k.kind == kindChannel && c != nil:
		frame.Channels = append(frame.Channels, c.Announcement.message())
	case k.kind == kindPolicy && c != nil:
		frame.Policies = append(frame.Policies, c.Announcement.update(int(k.side)).message())
	case k.kind == kindNode && n != nil:
		frame.Nodes = append(frame.Nodes, n.message())
	case k.kind == kindLocal && l != nil && l.stored.Policy.Timestamp != 0:
		frame.Endorsements = append(frame.Endorsements, l.endorsement().message())
	default:
		return false
	}
	return true
}
