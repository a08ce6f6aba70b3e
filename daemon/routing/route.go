package routing

import (
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/penalty"
)

// Hop is one channel of a route, with the terms on it.
type Hop struct {
	// Node is the channel's payee.
	Node    channel.NodeID  `cbor:"1,keyasint"`
	Channel channel.ShortID `cbor:"2,keyasint"`
	Amount  penalty.MSat    `cbor:"3,keyasint"`
	// Deposit is what Node places with the channel's payer (tgp).
	Deposit penalty.MSat   `cbor:"4,keyasint,omitempty"`
	Expiry  penalty.Height `cbor:"5,keyasint"`
	// Weight and Lease are zero where no rent is paid, but for an upfront fee in Lease.Fee.
	Weight penalty.MSat  `cbor:"6,keyasint,omitempty"`
	Lease  penalty.Lease `cbor:"7,keyasint,omitzero"`
}

// Route is a priced path of at least one hop.
type Route struct {
	// Height is the sender's, from which deposits were worked out.
	Height penalty.Height `cbor:"1,keyasint"`
	// Psi is the mask. Under rent it is the weight that seems to lie behind the sender.
	Psi  penalty.MSat `cbor:"2,keyasint,omitempty"`
	Hops []Hop        `cbor:"3,keyasint"`
}

// Last is the hop that reaches the payee.
func (r *Route) Last() Hop { return r.Hops[len(r.Hops)-1] }

// Amount is what the payee receives.
func (r *Route) Amount() penalty.MSat { return r.Last().Amount }

// Total is what the sender pays, fees included.
func (r *Route) Total() penalty.MSat { return r.Hops[0].Amount }

// Fee is what all the forwarders charge.
func (r *Route) Fee() penalty.MSat { return r.Total().Minus(r.Amount()) }

// AttemptFee is what the sender pays for an attempt over the route, beside Total
// and even if it fails.
func (r *Route) AttemptFee() penalty.MSat { return r.Hops[0].Lease.Fee }

// locktime is the first hop's, in blocks.
func (r *Route) locktime() penalty.Blocks { return r.Height.Until(r.Hops[0].Expiry) }

// Deposits lists each hop's deposit, as penalty.Outcome takes them.
func (r *Route) Deposits() []penalty.MSat {
	deposits := make([]penalty.MSat, len(r.Hops))
	for i, hop := range r.Hops {
		deposits[i] = hop.Deposit
	}
	return deposits
}

// LocalChannel is one of the sender's usable channels, with exact figures.
type LocalChannel struct {
	ID   channel.ShortID
	Peer channel.NodeID
	// Send is the most that we can pay, and PeerDeposit the largest deposit
	// that the peer can place.
	Send, PeerDeposit penalty.MSat
	// Receive and OwnDeposit are the same for the other direction, which the
	// last hop of a circular payment takes.
	Receive, OwnDeposit penalty.MSat
	// Funds and PeerFunds serve to explain those four, and may be zero.
	Funds, PeerFunds channel.Funds
	// DepositMultiple is the channel's own cap. Zero is none.
	DepositMultiple uint32
	// Scarcity is zero where no rent is paid.
	Scarcity penalty.Scarcity
}

// Hindrance says why one of the sender's channels takes no payment.
type Hindrance uint8

// The hindrances.
const (
	PeerOffline Hindrance = iota + 1
	SlotsFull
	Unconfirmed
	Closing
)

// UnusableChannel is one of the sender's other channels. Its ID is zero until
// its funding is mined.
type UnusableChannel struct {
	LocalChannel
	Why Hindrance
}

// Request asks for a route. Source == Target asks for a circular one.
type Request struct {
	Source, Target channel.NodeID
	Amount         penalty.MSat
	Height         penalty.Height
	FinalExpiry    penalty.Blocks
	// Gamma is zero for a protocol without deposits.
	Gamma penalty.Gamma
	// Rent is ρ, or nil for a protocol without leases.
	Rent *penalty.Rho
	// Upfront and Zeta are zero for a protocol without them.
	Upfront penalty.Upfront
	Zeta    penalty.Zeta
	Mask    penalty.Mask
	// The caps that other nodes are assumed to put on a deposit: a multiple of
	// the amount, and a percentage of the capacity. Zero assumes none.
	DepositMultiple, DepositShare uint32
	Now                           time.Time

	// Local replaces all that the graph says about the liquidity of Source's
	// channels. One that is not listed is not used.
	Local []LocalChannel
	// Unusable serves only to say why there is no route.
	Unusable []UnusableChannel
	// Hints add private channels. A circular route that ends on a private
	// channel needs one too, for the peer's policy.
	Hints [][]invoices.HintHop
	// HintLimits are those of the hinted channels. Under rent, one without is not used.
	HintLimits map[channel.ShortID]penalty.Scarcity

	// FeeLimit bounds the fee with the attempt fee, and DepositLimit the payee's
	// deposit. Nil is no limit.
	FeeLimit, DepositLimit *penalty.MSat
	// AttemptFeeLimit bounds the attempt fee alone. With AttemptFeeApart, FeeLimit leaves it out.
	AttemptFeeLimit *penalty.MSat
	AttemptFeeApart bool
	// Outgoing fixes the first channel, and LastHop the node before the
	// target. Zero leaves them free.
	Outgoing       channel.ShortID
	LastHop        channel.NodeID
	IgnoreNodes    []channel.NodeID
	IgnoreChannels []channel.ShortID
	// OrOutgoing are further first channels that Outgoing allows.
	OrOutgoing []channel.ShortID
	// IgnorePairs rules out the channels from a pair's first node to its second.
	IgnorePairs [][2]channel.NodeID
	// ExpiryLimit bounds the first hop's locktime. Zero leaves the protocol's bound.
	ExpiryLimit penalty.Blocks
	// IgnoreMemory leaves out what earlier payments have shown.
	IgnoreMemory bool
	// Unexplained spares the searches that only say why there is no route.
	Unexplained bool

	// outlook is set in a search for advice. anyMinimum then waives the rules
	// that a small amount breaks, so that all below an amount that fits, fit too.
	outlook    outlook
	anyMinimum bool
}

func (r *Request) mayLeaveBy(id channel.ShortID) bool {
	return r.Outgoing == 0 || r.Outgoing == id || slices.Contains(r.OrOutgoing, id)
}

func (r *Request) ignores(payer, payee channel.NodeID) bool {
	return slices.Contains(r.IgnorePairs, [2]channel.NodeID{payer, payee})
}

func (r *Request) tooSmall(e *edge, amount penalty.MSat) bool {
	return amount < e.least && !r.anyMinimum
}

func (r *Request) tooLong(t0 penalty.Blocks) bool { return r.ExpiryLimit != 0 && t0 > r.ExpiryLimit }

func exceeds(amount penalty.MSat, limit *penalty.MSat) bool { return limit != nil && amount > *limit }

// tooDear holds a route's two fees against FeeLimit.
func (r *Request) tooDear(fee, attemptFee penalty.MSat) bool {
	if r.AttemptFeeApart {
		return exceeds(fee, r.FeeLimit)
	}
	return exceeds(fee.Plus(attemptFee), r.FeeLimit)
}

func (r *Request) validate() error {
	switch {
	case r.Amount == 0:
		return failf(BadRequest, "the amount is zero")
	case r.Amount > penalty.MaxMSat:
		return failf(BadRequest, "the amount exceeds 21 million bitcoin")
	case r.FinalExpiry == 0 || r.FinalExpiry > penalty.MaxExpiry:
		return failf(BadRequest, "a final expiry of %d blocks is not between 1 and %d", r.FinalExpiry, penalty.MaxExpiry)
	}
	return nil
}

func (r *Request) psi(t0 penalty.Blocks) penalty.MSat {
	if r.Gamma == 0 {
		return 0
	}
	return r.Mask.Psi(r.Amount, t0, penalty.DefaultExpiryDelta)
}

// firstDeposit is tgp_0 for a first hop with these terms.
func (r *Request) firstDeposit(amount penalty.MSat, t0 penalty.Blocks) penalty.MSat {
	return r.Gamma.Compensation(amount.Plus(r.psi(t0)), t0)
}

// depositCap is the cap on the payee's deposit. That hop has the largest
// deposit and the smallest amount, so the cap binds nowhere else.
func (r *Request) depositCap() penalty.MSat {
	return min(r.multipleOf(r.Amount, r.DepositMultiple), r.zetaCap())
}

// multipleOf is no cap under rent, where it applies to the weight instead.
func (r *Request) multipleOf(amount penalty.MSat, multiple uint32) penalty.MSat {
	if multiple == 0 || r.anyMinimum || r.Rent != nil {
		return penalty.MaxMSat
	}
	return min(amount.Times(uint64(multiple)), penalty.MaxMSat)
}

// depositRoom is the largest deposit that fits beside amount in another node's channel.
func (r *Request) depositRoom(capacity, amount penalty.MSat) penalty.MSat {
	room := capacity.Minus(amount)
	if r.DepositShare == 0 || r.DepositShare >= 100 {
		return room
	}
	// A capacity is whole satoshis, so dividing first is exact.
	return min(room, capacity/100*penalty.MSat(r.DepositShare))
}

// price works out the terms along a path.
func (r *Request) price(v *view, path []*edge) (*Route, error) {
	legs := make([]penalty.Leg, len(path))
	leg := penalty.Leg{Amount: r.Amount, Blocks: r.FinalExpiry}
	for i := len(path) - 1; i >= 0; i-- {
		legs[i] = leg
		leg = penalty.Leg{Amount: leg.Amount.Plus(path[i].fee(leg.Amount)), Blocks: leg.Blocks + path[i].delta}
	}
	if legs[0].Blocks > penalty.MaxExpiry {
		return nil, failf(NoPath, "the route %s", overlong(legs[0].Blocks, r.FinalExpiry))
	}
	route := &Route{Height: r.Height, Hops: make([]Hop, len(path))}
	for i, e := range path {
		route.Hops[i] = Hop{Node: v.id(e.payee), Channel: e.id, Amount: legs[i].Amount, Expiry: r.Height.Plus(legs[i].Blocks)}
	}
	if r.Rent != nil {
		return route, v.lease(route, path, legs)
	}
	r.addUpfrontFees(route)
	route.Psi = r.psi(legs[0].Blocks)
	deposits, err := r.Gamma.Deposits(legs, route.Psi)
	if err != nil {
		return nil, &Error{Reason: BadRequest, text: "the " + err.Error(), ofSize: true}
	}
	for i, deposit := range deposits {
		route.Hops[i].Deposit = deposit
	}
	return route, nil
}
