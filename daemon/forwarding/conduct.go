package forwarding

import (
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// Situation is what a Conduct sees of an attempt on one channel.
type Situation struct {
	Role   Role
	Height penalty.Height
	Expiry penalty.Height
	// Cancel is r, if the node knows it.
	Cancel *channel.CancelSecret
	// Paid is set once the channel's payment is irrevocable.
	Paid bool
	// Accountable is the incoming HTLC's signal, under the protocol reputation.
	Accountable bool
	// Amount is what the node is to receive, to pass on, or as sender to deliver.
	Amount penalty.MSat
	// Age is the time since the attempt came.
	Age time.Duration
}

// Conduct is the one seam for misbehaviour. Each method is given what an honest
// node would do, and returns what this one does.
type Conduct interface {
	// Hear reports whether to handle a peer's message.
	Hear(*peerv1.ChannelMessage) bool
	// Pay reports whether to offer a payment that is due.
	Pay(Situation) bool
	Release(Situation, Release) Release
	// Close reports whether to take the channel on chain now.
	Close(Situation, bool) bool
	// Show gives the secrets to claim with on chain.
	Show(Situation, channel.Secrets) channel.Secrets
}

// Speaker is a Conduct that also decides which of its messages leave.
type Speaker interface {
	Say(*peerv1.ChannelMessage) bool
}

// Honest follows the protocol.
type Honest struct{}

// Hear implements Conduct.
func (Honest) Hear(*peerv1.ChannelMessage) bool { return true }

// Pay implements Conduct.
func (Honest) Pay(Situation) bool { return true }

// Release implements Conduct.
func (Honest) Release(_ Situation, r Release) Release { return r }

// Close implements Conduct.
func (Honest) Close(_ Situation, due bool) bool { return due }

// Show implements Conduct.
func (Honest) Show(_ Situation, s channel.Secrets) channel.Secrets { return s }

func (s *Switch) situation(g *leg) Situation {
	return Situation{
		Role: g.circuit.Role, Height: s.env.Height, Expiry: g.Lock.Expiry,
		Cancel: g.circuit.Known.Cancel, Paid: g.Stage == paid, Accountable: g.circuit.In != nil && g.circuit.In.Accountable,
		Amount: g.circuit.amount(), Age: g.circuit.age(s.env.Now),
	}
}

func (c *circuit) amount() penalty.MSat {
	if c.Out == nil {
		return c.In.Lock.Amount
	}
	return c.Out.Lock.Amount.Minus(c.Fee)
}
