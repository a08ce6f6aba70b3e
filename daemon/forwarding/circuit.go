package forwarding

import (
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/internal/reputation"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
)

// stage is how far an attempt has come on one channel. The one-round protocols
// skip the deposit's stages. The numbers are stored.
type stage uint8

const (
	proposed   stage = 0 // nothing is locked
	depositing stage = 1 // our deposit is in a round
	deposited  stage = 2 // the deposit is irrevocable
	paying     stage = 3 // our payment is in a round
	paid       stage = 4 // the payment is irrevocable
	ended      stage = 5 // the lock is irrevocably gone, or will never exist
)

// leg is an attempt on one channel.
type leg struct {
	Channel channel.ID   `cbor:"1,keyasint"`
	Lock    channel.Lock `cbor:"2,keyasint"`
	Stage   stage        `cbor:"3,keyasint,omitempty"`
	// ShortID is kept for the ledger, which may outlive the channel.
	ShortID channel.ShortID `cbor:"4,keyasint,omitempty"`

	// Lapsed, Paid and Compensation say how the leg ended. Lapsed means with no
	// secret shown and the deposit not returned.
	Lapsed       bool         `cbor:"5,keyasint,omitempty"`
	Paid         bool         `cbor:"6,keyasint,omitempty"`
	Compensation penalty.MSat `cbor:"7,keyasint,omitempty"`

	// Lease holds at most an upfront fee where no rent is paid. Leased is set once its payer has signed it.
	Lease  penalty.Lease `cbor:"8,keyasint,omitzero"`
	Leased bool          `cbor:"9,keyasint,omitempty"`
	// Accountable is the offer's signal.
	Accountable bool `cbor:"10,keyasint,omitempty"`

	circuit *circuit
	// link is nil only in an ended leg whose channel is finished.
	link *link.Link
	// told is set while the leg's abort or release is on its way.
	told bool
	// missed is set once a round has not waited for the next update. No other will.
	missed bool
}

// Role is a node's place on a route. The numbers are stored.
type Role uint8

// A node that stands on a route twice has a circuit, and a role, for each place.
const (
	// Stray holds a lock that leads nowhere: a deposit that matches no
	// proposal, or an HTLC that is refused.
	Stray     Role = 0
	Sender    Role = 1
	Forwarder Role = 2
	Payee     Role = 3
)

// Release is how a channel's payee gives up a lock. The numbers are stored.
type Release uint8

// Hold is not to release yet.
const (
	Hold    Release = 0
	Settle  Release = 1
	Cancel  Release = 2
	Forfeit Release = 3
)

// circuit is one attempt at one place on its route.
type circuit struct {
	Seq  uint64 `cbor:"1,keyasint"`
	Role Role   `cbor:"2,keyasint,omitempty"`
	// In is upstream, where we are the payee. Out is downstream.
	In  *leg `cbor:"3,keyasint,omitempty"`
	Out *leg `cbor:"4,keyasint,omitempty"`

	Shared onion.SharedSecret `cbor:"5,keyasint,omitzero"`
	// Packet is the onion of an HTLC or a lease that is not signed yet.
	Packet []byte `cbor:"6,keyasint,omitempty"`
	// Known holds x and r, and the s of In. A payee has x here only once its
	// payment is locked, so no other circuit can leak an invoice's preimage.
	Known channel.Secrets `cbor:"7,keyasint,omitzero"`

	// Stopped is set once we will lock nothing more for this attempt.
	Stopped bool `cbor:"8,keyasint,omitempty"`
	// Failure is our own reason for that, and Reason is downstream's onion error.
	Failure *onion.Failure `cbor:"9,keyasint,omitempty"`
	Reason  []byte         `cbor:"10,keyasint,omitempty"`
	// Offered is set once we have signed a payment on Out.
	Offered bool `cbor:"11,keyasint,omitempty"`
	// Release is our decision on In. Only Settle replaces one that was taken.
	Release Release `cbor:"12,keyasint,omitempty"`

	// SinceMS is when the proposal came, and then when the payee's deposit left.
	SinceMS int64 `cbor:"13,keyasint"`
	// EarlierMS is how long before SinceMS the attempt came.
	EarlierMS int64 `cbor:"23,keyasint,omitempty"`
	// Unaccepted is set while an interceptor keeps a payee's payment from its invoice.
	Unaccepted bool `cbor:"24,keyasint,omitempty"`
	// Fee is what a sender pays to forwarders.
	Fee penalty.MSat `cbor:"14,keyasint,omitempty"`
	// Reported is set once a sender's payment knows how the attempt ended.
	Reported bool `cbor:"15,keyasint,omitempty"`
	// MaxRent is the most that a payee pays to hold its lease's payment.
	MaxRent *penalty.MSat `cbor:"16,keyasint,omitempty"`
	// Ticket is a forward's place in its incoming channel's buckets, if that has any.
	Ticket *reputation.Ticket `cbor:"17,keyasint,omitempty"`

	// released is when this process first saw Release decided.
	released      time.Time
	releaseHeight penalty.Height
	unsaved, done bool
	// held is set while the node neither pays nor releases, by its user's wish.
	held bool
	// query is set while the circuit waits for the interceptor, who knows it by shownAs.
	query   *query
	shownAs uint64
}

func (c *circuit) key() []byte { return step.Circuits.At(c.Seq) }

// damaged reports a stored circuit that would cause a panic later.
func (c *circuit) damaged() bool {
	return c.In == nil && c.Role >= Forwarder || c.Out == nil && (c.Role == Sender || c.Role == Forwarder) ||
		c.Role > Payee || c.Release > Forfeit || c.Ticket != nil && (c.Role != Forwarder || c.Ticket.Damaged()) ||
		slices.ContainsFunc(c.legs(), func(g *leg) bool { return g.Stage > ended || g.Lock.ID.Payer > channel.Acceptor })
}

func (c *circuit) legs() []*leg {
	legs := make([]*leg, 0, 2)
	for _, g := range [...]*leg{c.In, c.Out} {
		if g != nil {
			legs = append(legs, g)
		}
	}
	return legs
}

func (g *leg) at(s stage) bool { return g != nil && g.Stage == s }
func (g *leg) live() bool      { return g != nil && g.Stage != ended }

// locked reports whether some commitment may hold the leg.
func (g *leg) locked() bool { return g.live() && g.Stage != proposed }

// reason is the onion error for upstream.
func (c *circuit) reason() []byte {
	switch {
	case c.Shared == onion.SharedSecret{}:
		return nil // we could not read the onion
	case c.Failure != nil:
		return c.Shared.Fail(c.Failure)
	default:
		return c.Shared.Wrap(c.Reason)
	}
}
