package routing

import (
	"fmt"

	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/penalty"
)

// Reason says why there is no route.
type Reason uint8

// The reasons.
const (
	BadRequest       Reason = iota + 1 // the amount, expiry or explicit path makes no sense
	UnknownNode                        // neither the graph, a hint nor a local channel names the node
	NoPath                             // no chain of usable channels within the limits on hops and blocks
	FeeLimit                           // Needed is the best route's fee, with its attempt fee
	DepositLimit                       // Needed is the payee's deposit on the best route
	PaymentLiquidity                   // Hop cannot carry the payment, by Missing
	DepositLiquidity                   // Hop cannot carry the deposit, by Missing
	Exhausted                          // the routes that remained have all failed in this Session
	ExpiryLimit                        // the best route's locktime is above the request's limit
	BurnCap                            // Hop cannot carry the stakes, by Missing
)

// Error is every error that a Router returns.
type Error struct {
	Reason Reason
	// Hop is an index in the best route's Hops. The text counts from 1.
	Hop     int
	Missing penalty.MSat
	Needed  penalty.MSat
	text    string
	// ofSize is set if a smaller amount or mask might mend it, ofBalance if more
	// money might too, and least if that amount would.
	ofSize, ofBalance bool
	least             penalty.MSat
}

func (e *Error) Error() string { return e.text }

func failf(reason Reason, format string, args ...any) *Error {
	return &Error{Reason: reason, text: fmt.Sprintf(format, args...)}
}

// sats writes an amount for people, exactly.
func sats(m penalty.MSat) string { return figure(m) + " sat" }

// figure is an amount in satoshis, as a flag takes it.
func figure(m penalty.MSat) string {
	if m%1000 == 0 {
		return fmt.Sprint(uint64(m / 1000))
	}
	return fmt.Sprintf("%d.%03d", m/1000, m%1000)
}

// describeHop names a hop, counting from 1, and the two nodes on it.
func (g *Graph) describeHop(route *Route, i int) (hop, payer, payee string) {
	payer, payee = "this node", g.name(route.Hops[i].Node)
	if i > 0 {
		payer = g.name(route.Hops[i-1].Node)
	}
	return fmt.Sprintf("hop %d (%s → %s, channel %s)", i+1, payer, payee, route.Hops[i].Channel), payer, payee
}

// heaviest names the hop that does most to raise a route's attempt fee.
func (g *Graph) heaviest(route *Route) string {
	if !route.Hops[0].leased() {
		return "it is a share of the routing fee of " + sats(route.Fee())
	}
	at := 0
	for i, hop := range route.Hops {
		if hop.Weight > route.Hops[at].Weight {
			at = i
		}
	}
	hop, _, _ := g.describeHop(route, at)
	return fmt.Sprintf("by its limits and the stakes before it, the payment weighs %s on %s", sats(route.Hops[at].Weight), hop)
}

// gap is how far a contract is from fitting a channel.
type gap struct {
	missing   penalty.MSat
	why       string
	ofBalance bool
}

// misfit says that hop i cannot carry its payment, its deposit or its stakes, and why.
func (g *Graph) misfit(route *Route, i int, reason Reason, gap gap) *Error {
	hop, _, _ := g.describeHop(route, i)
	err := failf(reason, "%s cannot carry the payment of %s forward: %s", hop, sats(route.Hops[i].Amount), gap.why)
	switch reason {
	case DepositLiquidity:
		err = failf(reason, "%s cannot carry the deposit of %s backward: %s", hop, sats(route.Hops[i].Deposit), gap.why)
	case BurnCap:
		err = failf(reason, "%s cannot carry the stake of %s: %s", hop, sats(route.Hops[i].Lease.Stake), gap.why)
	}
	err.Hop, err.Missing, err.ofSize, err.ofBalance = i, gap.missing, true, gap.ofBalance
	return err
}

// The clauses below are each a why. The sender's own figures and an onion error
// lead to the same ones.

func overShare(limit, placed penalty.MSat) string {
	why := fmt.Sprintf("one side's deposits are capped at %s there (gpd --depositshare)", sats(limit))
	if placed != 0 {
		why += fmt.Sprintf(", and other payments use %s of that", sats(placed))
	}
	return why
}

func overMultiple(multiple uint64, hop *Hop) string {
	size := "payment"
	if hop.leased() {
		size = "weight"
	}
	return fmt.Sprintf("a deposit is capped at %d times its %s there (gpd --depositmultiple)", multiple, size)
}

func overLastDeposit(most penalty.MSat) string {
	return fmt.Sprintf("for this amount a payee deposits at most %s (gpd --depositmultiple)", sats(most))
}

func overBurnCap(limit, missing, stake penalty.MSat) string {
	why := fmt.Sprintf("the channel's payee stakes twice that, and the burn cap is %s a side there (gpd --maxburn)", sats(limit))
	if stake.Times(2) <= limit {
		why += fmt.Sprintf(", of which other leases and disputes leave %s too little", sats(missing))
	}
	return why
}

// besides follows a why of a balance, with what a lease takes from that side too.
func besides(hop *Hop, direction Reason) string {
	switch {
	case !hop.leased() && hop.Lease.Fee != 0 && direction == PaymentLiquidity:
		return "; that counts an upfront fee of " + sats(hop.Lease.Fee)
	case hop.Lease.Stake == 0:
		return ""
	case direction == PaymentLiquidity:
		return fmt.Sprintf("; that counts a stake of %s and an attempt fee of %s", sats(hop.Lease.Stake), sats(hop.Lease.Fee))
	}
	return "; that counts a stake of " + sats(hop.Lease.Stake.Times(2))
}

func overMaximum(payer string, most penalty.MSat) string {
	return fmt.Sprintf("the maximum that %s forwards there is %s (its max_htlc_msat)", payer, sats(most))
}

func underMinimum(payer string, least penalty.MSat) string {
	return fmt.Sprintf("the minimum that %s forwards there is %s (its min_htlc_msat)", payer, sats(least))
}

func overlong(t0, final penalty.Blocks) string {
	text := fmt.Sprintf("would lock funds for %d blocks, and the limit is %d blocks: the forwarders ask for %d and the payee for %d", t0, penalty.MaxExpiry, t0-final, final)
	if left := penalty.MaxExpiry - min(t0-final, penalty.MaxExpiry); left >= invoices.MinFinalExpiry {
		text += fmt.Sprintf("; an invoice with --cltv_expiry_delta %d or less would fit", left)
	}
	return text
}

func (h Hindrance) describe(peer string) string {
	switch h {
	case PeerOffline:
		return peer + " is offline, or refuses the connection since its protocol, γ or rent differs (connect says which)"
	case SlotsFull:
		return "all its slots hold payments in flight (gpd --maxlocks), so one must end first"
	case Unconfirmed:
		return "it is still pending, and opens once more blocks are mined (see pendingchannels)"
	}
	return "it is closing"
}

func (g *Graph) describeUnusable(c *UnusableChannel) string {
	name, peer := "the channel", g.name(c.Peer)
	if c.ID != 0 {
		name = "channel " + c.ID.String()
	}
	return fmt.Sprintf("%s with %s is not active: %s", name, peer, c.Why.describe(peer))
}
