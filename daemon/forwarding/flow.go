package forwarding

import (
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

// flow is all that a protocol changes about an attempt at a node. Each has a file,
// such as flow_htlc.go or flow_rent.go. The updates that a protocol
// allows in a channel are in channel/protocol.go.
type flow interface {
	peel(in *channel.Lock, packet []byte) (*onion.Peeled, error)
	// checkIn, checkForward and checkFinal judge the terms that the protocol adds:
	// at every node, at a forwarder and at the payee.
	checkIn(in *leg) onion.Code
	checkForward(in, out *leg) onion.Code
	checkFinal(in *leg, hop *onion.Peeled) *onion.Failure
	// admits checks an outgoing leg against its channel as it is now.
	admits(out *leg) error
	// allot has the last word on a forward that all other checks have passed.
	allot(c *circuit, out *leg, hop *onion.Peeled) *onion.Failure
	// taken counts the slots that are not free for a payment of our own.
	taken(l *link.Link, legs []*leg) int

	// open starts the outgoing leg, and next is the update that it awaits from us, or zero.
	open(c *circuit)
	next(out *leg) channel.UpdateKind
	// patience says why the node waits no longer for the attempt to go on, or gives zero.
	patience(c *circuit) onion.Code
	// abort asks downstream to call a stopped attempt off, and aborted hears the same from upstream.
	abort(out *leg)
	aborted(in *leg)

	// unsettled is the release upstream when downstream has shown no secret and never will.
	unsettled(out *leg) Release
	// cancelsOnChain reports whether a payee can take its deposit back there.
	cancelsOnChain() bool
}

func (s *Switch) newFlow() flow {
	switch base := (baseFlow{s}); s.cfg.Protocol {
	case channel.HTLCGP:
		return depositFlow{base}
	case channel.HTLCGPRent:
		return rentFlow{depositFlow{base}}
	case channel.HTLC1:
		return htlc1Flow{htlcFlow{base}}
	case channel.Upfront:
		return upfrontFlow{htlcFlow{base}}
	case channel.Reputation:
		return reputationFlow{upfrontFlow{htlcFlow{base}}}
	case channel.HTLCGPZeta:
		return zetaFlow{depositFlow{base}}
	default:
		return htlcFlow{base}
	}
}

// baseFlow is what the paper's three protocols share.
type baseFlow struct{ *Switch }

func (f baseFlow) peel(in *channel.Lock, packet []byte) (*onion.Peeled, error) {
	return f.cfg.Peeler.Peel(packet, in.Hashes.Payment, in.Hashes.Cancel)
}

func (baseFlow) checkIn(*leg) onion.Code { return 0 }

func (f baseFlow) checkForward(in, out *leg) onion.Code {
	if out.Lock.Deposit < f.cfg.Gamma.ForwardDeposit(in.Lock.Deposit, out.Lock.Amount, f.env.Height.Until(out.Lock.Expiry)) {
		return onion.DepositInsufficient
	}
	return 0
}

func (f baseFlow) checkFinal(in *leg, hop *onion.Peeled) *onion.Failure {
	if !f.cfg.Gamma.PhiCovers(hop.Phi, in.Lock.Deposit, penalty.Leg{Amount: hop.Amount, Blocks: f.env.Height.Until(in.Lock.Expiry)}) {
		return &onion.Failure{Code: onion.FinalIncorrectDeposit, Height: f.env.Height}
	}
	return nil
}

func (baseFlow) admits(out *leg) error { return admitsLock(out) }

func (baseFlow) allot(*circuit, *leg, *onion.Peeled) *onion.Failure { return nil }

// taken leaves out other nodes' proposals, which cost them nothing.
func (baseFlow) taken(_ *link.Link, legs []*leg) (n int) {
	for _, g := range legs {
		if g.locked() || g.circuit.Role == Sender {
			n++
		}
	}
	return n
}

func (f baseFlow) patience(c *circuit) onion.Code {
	// A proposal lasts only as long as the connection that carried it.
	if c.In.at(proposed) && !c.In.link.Usable() || c.Out.at(proposed) && !c.Out.link.Usable() {
		return onion.TemporaryChannelFailure
	}
	switch {
	case !f.late(c):
	case c.In.at(proposed) || c.Out.at(proposed):
		return onion.TemporaryChannelFailure
	case c.Role == Payee && !c.In.at(paid):
		return onion.DepositTimeout
	}
	return 0
}

func (f baseFlow) late(c *circuit) bool {
	return f.env.Now.Sub(time.UnixMilli(c.SinceMS)) > f.cfg.DepositTimeout
}

func (f baseFlow) aborted(in *leg) { f.withdraw(in) }
