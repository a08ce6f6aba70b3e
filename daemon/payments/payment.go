// Package payments takes a node's own payments from an invoice to an outcome:
// it finds routes, starts attempts and retries. It is part of the core, and
// shares its goroutine and its writes.
package payments

import (
	"slices"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/forwarding"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/penalty"
)

// Status is how a payment ended, if it has. The numbers are stored.
type Status uint8

// A payment that failed or was griefed has its money back, and may be tried again.
const (
	InFlight  Status = 0
	Succeeded Status = 1
	Failed    Status = 2
	Griefed   Status = 3
)

// Options narrow the choice of a route.
type Options struct {
	// Psi fixes the sender's mask. Nil draws one.
	Psi *penalty.MSat `cbor:"1,keyasint,omitempty"`
	// FeeLimit covers the routing fees and the attempt fees of all attempts. It
	// defaults to 5% of the amount, or 1000 sat if that is more.
	FeeLimit *penalty.MSat `cbor:"2,keyasint,omitempty"`
	// DepositLimit bounds the payee's deposit.
	DepositLimit *penalty.MSat   `cbor:"3,keyasint,omitempty"`
	Outgoing     channel.ShortID `cbor:"4,keyasint,omitempty"`
	LastHop      channel.NodeID  `cbor:"5,keyasint,omitzero"`
	// Path, if set, is the only route to try.
	Path []routing.Step `cbor:"6,keyasint,omitempty"`

	// These are as in routing.Request.
	OrOutgoing   []channel.ShortID   `cbor:"7,keyasint,omitempty"`
	ExpiryLimit  penalty.Blocks      `cbor:"8,keyasint,omitempty"`
	IgnorePairs  [][2]channel.NodeID `cbor:"9,keyasint,omitempty"`
	IgnoreMemory bool                `cbor:"10,keyasint,omitempty"`

	// QuotedFee says that FeeLimit is the routing fee that a route stated. Attempt
	// fees then come on top, within their default bound.
	QuotedFee bool `cbor:"11,keyasint,omitempty"`
	// MaxAttempts bounds the tries, those that find no free slot too. Zero leaves that to the timeout.
	MaxAttempts uint32 `cbor:"12,keyasint,omitempty"`
}

// Attempt is one try over one route.
type Attempt struct {
	Route *routing.Route `cbor:"1,keyasint"`
	// Failure is empty unless the attempt failed.
	Failure string `cbor:"2,keyasint,omitempty"`
}

// Payment is a payment that this node sends.
type Payment struct {
	Index     uint64              `cbor:"1,keyasint"`
	Hash      channel.PaymentHash `cbor:"2,keyasint"`
	Payee     channel.NodeID      `cbor:"3,keyasint"`
	Amount    penalty.MSat        `cbor:"4,keyasint"`
	CreatedNS int64               `cbor:"5,keyasint"`

	Status Status `cbor:"6,keyasint,omitempty"`
	// Phase is that of the newest attempt.
	Phase forwarding.Phase `cbor:"7,keyasint,omitempty"`
	// Attempts holds the newest maxAttemptsKept.
	Attempts []Attempt `cbor:"8,keyasint,omitempty"`

	Preimage     *channel.Preimage `cbor:"9,keyasint,omitempty"`
	Fee          penalty.MSat      `cbor:"10,keyasint,omitempty"`
	Compensation penalty.MSat      `cbor:"11,keyasint,omitempty"`
	Failure      string            `cbor:"12,keyasint,omitempty"`
	// AttemptFees is what the attempts that have ended cost, beside Fee.
	AttemptFees penalty.MSat `cbor:"13,keyasint,omitempty"`
}

const maxAttemptsKept = 20

// Route is that of the newest attempt, or nil.
func (p *Payment) Route() *routing.Route {
	if len(p.Attempts) == 0 {
		return nil
	}
	return p.Attempts[len(p.Attempts)-1].Route
}

// snapshot is safe to read from another goroutine.
func (p *Payment) snapshot() *Payment {
	c := *p
	c.Attempts = slices.Clone(p.Attempts)
	return &c
}
