package routing

import (
	"fmt"

	"github.com/htlc-gp/gpd/penalty"
)

// Reason says why there is no route.
type Reason uint8

// The reasons.
const (
	BadRequest       Reason = iota + 1 // the amount, expiry or explicit path makes no sense
	UnknownNode                        // neither the graph, a hint nor a local channel names the node
	NoPath                             // no chain of usable channels within the limits on hops and blocks
	FeeLimit                           // Needed is the best route's fee
	DepositLimit                       // Needed is the payee's deposit on the best route
	PaymentLiquidity                   // Hop cannot carry the payment, by Missing
	DepositLiquidity                   // Hop cannot carry the deposit, by Missing
	Exhausted                          // the routes that remained have all failed in this Session
)

// Error is every error that a Router returns.
type Error struct {
	Reason Reason
	// Hop is an index in the best route's Hops. The text counts from 1.
	Hop     int
	Missing penalty.MSat
	Needed  penalty.MSat
	text    string
}

func (e *Error) Error() string { return e.text }

func failf(reason Reason, format string, args ...any) *Error {
	return &Error{Reason: reason, text: fmt.Sprintf(format, args...)}
}

// sats writes an amount for people, exactly.
func sats(m penalty.MSat) string {
	if m%1000 == 0 {
		return fmt.Sprintf("%d sat", m/1000)
	}
	return fmt.Sprintf("%d.%03d sat", m/1000, m%1000)
}

// describeHop names a hop, counting from 1, and the two nodes on it.
func (g *Graph) describeHop(route *Route, i int) (hop, payer, payee string) {
	payer, payee = "this node", g.name(route.Hops[i].Node)
	if i > 0 {
		payer = g.name(route.Hops[i-1].Node)
	}
	return fmt.Sprintf("hop %d (%s → %s, channel %s)", i+1, payer, payee, route.Hops[i].Channel), payer, payee
}

// shortfall says that hop i cannot carry its payment or its deposit. missing
// is zero when the node did not say.
func (g *Graph) shortfall(route *Route, i int, reason Reason, missing penalty.MSat) *Error {
	hop, payer, payee := g.describeHop(route, i)
	lacks := "has too little"
	if missing != 0 {
		lacks = "is missing " + sats(missing)
	}
	err := failf(reason, "%s cannot carry the payment of %s forward: %s %s", hop, sats(route.Hops[i].Amount), payer, lacks)
	if reason == DepositLiquidity {
		err = failf(reason, "%s cannot carry the deposit of %s backward: %s %s", hop, sats(route.Hops[i].Deposit), payee, lacks)
	}
	err.Hop, err.Missing = i, missing
	return err
}
