package forwarding

import (
	"cmp"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

// Proposals that await our deposit.
const (
	maxProposalsPerPeer = 500
	maxCircuits         = 20_000
)

// Proposed implements link.Traffic.
func (s *Switch) Proposed(l *link.Link, lock channel.Lock, packet []byte) {
	if s.leg(l, lock.ID) != nil || l.Channel().Newest().Lock(lock.ID) != nil {
		return
	}
	if s.proposals[l.Peer()] >= maxProposalsPerPeer || len(s.circuits) >= maxCircuits {
		l.Reject(lock.ID, nil, true)
		return
	}
	l.Emit(step.Proposed, lock)
	s.consider(newLeg(l, lock, proposed), packet)
}

// consider takes on or turns down an attempt that has locked nothing yet.
func (s *Switch) consider(in *leg, packet []byte) {
	l, lock := in.link, in.Lock
	c := &circuit{In: in}
	if c.Failure = s.admit(c, packet); c.Failure != nil {
		l.Reject(lock.ID, c.reason(), false)
		l.Emit(step.Rejected, lock)
		return
	}
	l.Occupy(lock.ID)
	s.ask(c, AtProposal)
	s.begin(c)
}

// offered takes an irrevocable HTLC, which is locked whether we want it or not.
func (s *Switch) offered(l *link.Link, u *channel.Update) {
	c := &circuit{In: newLeg(l, u.Lock, paid)}
	c.In.Lease.Fee, c.In.Accountable = u.Lease.Fee, u.Accountable
	if c.Failure = s.admit(c, u.Blob); c.Failure != nil {
		c.Stopped = true
	}
	s.ask(c, AtPayment)
	s.accept(c)
	s.begin(c)
}

// begin adds an admitted circuit, and passes its proposal on.
func (s *Switch) begin(c *circuit) {
	if out := c.Out; out != nil {
		out.link.Emit(step.Proposed, out.Lock)
		if c.query == nil || c.query.at != AtProposal {
			s.flow.open(c)
		}
	}
	s.add(c)
}

// admit opens the onion of an incoming attempt and checks its terms. On success
// the circuit has its role.
func (s *Switch) admit(c *circuit, packet []byte) *onion.Failure {
	in := c.In
	hop, err := s.flow.peel(&in.Lock, packet)
	if hop == nil {
		return &onion.Failure{Code: onion.InvalidOnion}
	}
	c.Shared = hop.Secret
	switch {
	case err != nil, hop.Lease.Fee != 0 && !s.cfg.Protocol.AttemptFees():
		return &onion.Failure{Code: onion.InvalidPayload}
	case !s.env.Synced:
		return &onion.Failure{Code: onion.TemporaryNodeFailure, Detail: onion.NoChain}
	case !in.link.Usable():
		return &onion.Failure{Code: onion.TemporaryNodeFailure, Detail: onion.NotOpen}
	case s.env.Height.Until(max(in.Lock.Expiry, hop.Expiry)) > penalty.MaxExpiry+penalty.Tolerance:
		return &onion.Failure{Code: onion.ExpiryTooFar, Height: s.env.Height}
	case s.env.Height.Until(hop.Expiry) <= s.holdMargin():
		return &onion.Failure{Code: onion.ExpiryTooSoon, Height: s.env.Height}
	case s.replays.Seen(hop.Expiry, hop.Secret.ReplayTag()):
		return &onion.Failure{Code: onion.Replayed}
	}
	if code := s.flow.checkIn(in); code != 0 {
		return &onion.Failure{Code: code, Height: s.env.Height}
	}
	if hop.Final() {
		return s.admitFinal(c, hop)
	}
	return s.admitForward(c, hop)
}

func (s *Switch) admitForward(c *circuit, hop *onion.Peeled) *onion.Failure {
	next := s.links.ByShortID(hop.Payload.Next)
	if next == nil || !next.OffChain() {
		return &onion.Failure{Code: onion.UnknownNextPeer}
	}
	lock := channel.Lock{
		ID: s.newLockID(next), Amount: hop.Amount, Deposit: hop.Deposit, Expiry: hop.Expiry,
		Hashes: channel.Hashes{Payment: c.In.Lock.Hashes.Payment, Cancel: c.In.Lock.Hashes.Cancel},
	}
	out := newLeg(next, lock, proposed)
	out.Lease = hop.Lease
	if code := cmp.Or(checkPolicy(&c.In.Lock, &lock, next), s.flow.checkForward(c.In, out)); code != 0 {
		return &onion.Failure{Code: code, Height: s.env.Height, Update: s.cfg.SignedPolicy(next.ShortID())}
	}
	if f := s.roomIn(c.In); f != nil {
		return f
	}
	if f := s.roomOut(out); f != nil {
		return f
	}
	if f := s.enforceable(&circuit{Role: Forwarder, In: c.In, Out: out}); f != nil {
		return f
	}
	if f := s.flow.allot(c, out, hop); f != nil {
		return f
	}
	c.Role, c.Out, c.Packet = Forwarder, out, hop.Next
	return nil
}

func checkPolicy(in, out *channel.Lock, next *link.Link) onion.Code {
	p := next.Policy()
	switch {
	case !next.Active():
		return onion.TemporaryChannelFailure
	case !next.Usable() || p.Disabled:
		return onion.ChannelDisabled
	case out.Amount < max(p.MinAmount, 1):
		return onion.AmountBelowMinimum
	case p.MaxAmount != 0 && out.Amount > p.MaxAmount:
		return onion.AmountAboveMaximum
	case in.Amount < out.Amount.Plus(p.Fee(out.Amount)):
		return onion.FeeInsufficient
	case in.Expiry < out.Expiry.Plus(p.Delta):
		return onion.IncorrectExpiry
	}
	return 0
}
