package forwarding

import (
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

// Phase is how far an attempt has come on the sender's channel.
type Phase uint8

// Routing is before an attempt and Released after it.
const (
	Routing Phase = iota
	Proposed
	DepositHeld
	Paid
	Released
)

// Origin is where the node's own payments come from.
type Origin interface {
	Progressed(channel.PaymentHash, Phase)
	// Finished is called once per attempt: as soon as x is known, or else once
	// the attempt's payment is irrevocably gone or can never be offered.
	Finished(channel.PaymentHash, *Result)
}

// Result is how an attempt ended.
type Result struct {
	Preimage *channel.Preimage
	// Griefed is set if the lock was forfeited or timed out.
	Griefed      bool
	Compensation penalty.MSat
	// Failure is this node's own. If it is nil, Reason is the onion error.
	Failure *onion.Failure
	Reason  []byte
	// AttemptFee is zero unless a lease, or an offer with an upfront fee, was signed.
	AttemptFee penalty.MSat
}

// Attempt is a payment of our own, on its first channel.
type Attempt struct {
	First  routing.Hop
	Hashes channel.Hashes
	Fee    penalty.MSat
	Packet []byte
}

// Send starts an attempt, or says why the first channel cannot take it.
func (s *Switch) Send(a Attempt) *onion.Failure {
	l := s.links.ByShortID(a.First.Channel)
	if l == nil || !l.Usable() {
		return &onion.Failure{Code: onion.TemporaryChannelFailure}
	}
	out := firstLeg(l, s.newLockID(l), a.First, a.Hashes)
	if f := s.roomOut(out); f != nil {
		return f
	}
	c := &circuit{Role: Sender, Out: out, Fee: a.Fee, Packet: a.Packet}
	if f := s.enforceable(c); f != nil {
		return f
	}
	s.begin(c)
	return nil
}

// Refusal is what Send would say of a first hop, or nil if it has room.
func (s *Switch) Refusal(first routing.Hop) *onion.Failure {
	l := s.links.ByShortID(first.Channel)
	if l == nil || !l.Usable() {
		return &onion.Failure{Code: onion.TemporaryChannelFailure}
	}
	// Only the sizes matter, so any id and any distinct hashes stand in.
	hashes := channel.Hashes{Payment: channel.PaymentHash{1}, Cancel: channel.CancelHash{2}}
	return s.roomOut(firstLeg(l, channel.LockID{Payer: l.Channel().Local}, first, hashes))
}

func firstLeg(l *link.Link, id channel.LockID, first routing.Hop, hashes channel.Hashes) *leg {
	g := newLeg(l, channel.Lock{ID: id, Amount: first.Amount, Deposit: first.Deposit, Expiry: first.Expiry, Hashes: hashes}, proposed)
	g.Lease = first.Lease
	return g
}

func (s *Switch) report(c *circuit) {
	out := c.Out
	switch hash := out.Lock.Hashes.Payment; {
	case c.Reported:
	case out.live() && (c.Known.Preimage == nil || !c.Offered):
		s.origin.Progressed(hash, [...]Phase{proposed: Proposed, deposited: DepositHeld, paying: DepositHeld, paid: Paid}[out.Stage])
	default:
		result := &Result{Griefed: out.Lapsed, Compensation: out.Compensation, Failure: c.Failure, Reason: c.Reason}
		if c.Offered {
			result.Preimage = c.Known.Preimage
		}
		if out.Leased || c.Offered {
			result.AttemptFee = out.Lease.Fee
		}
		c.Reported = true
		s.save(c)
		s.origin.Finished(hash, result)
	}
}
