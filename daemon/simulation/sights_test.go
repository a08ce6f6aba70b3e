package simulation

import (
	"slices"
	"strings"

	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/internal/world"
)

// sights are what a search must go on reaching, or its checks would pass for nothing.
type sights map[string]func(*world.Host) bool

var walkSights = sights{
	"a forward":            booked(ledger.RoutingFee),
	"compensation":         booked(ledger.Compensation),
	"justice":              booked(ledger.Justice),
	"dust lost":            booked(ledger.DustLoss),
	"an abort":             ended(step.Aborted, false),
	"a cancel":             ended(step.Cancelled, false),
	"a forfeit":            ended(step.Forfeited, false),
	"a settle on chain":    ended(step.Settled, true),
	"a cancel on chain":    ended(step.Cancelled, true),
	"a timeout on chain":   ended(step.TimedOut, true),
	"a new channel":        saw(step.ChannelOpened),
	"reverse griefing":     func(h *world.Host) bool { return !h.Rogue && h.ReverseGriefed() != 0 },
	"an old store, proved": closedFor("database is old"),
	"a payee's deadline":   closedFor("must be claimed"),
	"a payer's deadline":   closedFor("past its expiry"),
	"rent paid":            booked(ledger.RentPaid),
	"a burn":               booked(ledger.Burned),
	"a dispute":            saw(step.Disputed),
}

var siegeSights = sights{
	"a forward":                       booked(ledger.RoutingFee),
	"compensation":                    booked(ledger.Compensation),
	"justice":                         booked(ledger.Justice),
	"a forfeit":                       ended(step.Forfeited, false),
	"a settle on chain":               ended(step.Settled, true),
	"a cancel on chain":               ended(step.Cancelled, true),
	"a timeout on chain":              ended(step.TimedOut, true),
	"a lock on one commitment only":   ended(step.Rejected, true),
	"an old store, proved":            closedFor("database is old"),
	"a payee's deadline":              closedFor("must be claimed"),
	"a payer's deadline":              closedFor("past its expiry"),
	"a forgery":                       closedFor("refused"),
	"a claim paid for by its child":   func(h *world.Host) bool { return h.Ledger.Total(ledger.ChainFee) > 40_000_000 },
	"rent paid":                       booked(ledger.RentPaid),
	"a burn":                          booked(ledger.Burned),
	"a dispute":                       saw(step.Disputed),
	"harm from a burn, with no slack": promised(func(p world.Promises) bool { return p.Harm != 0 }),
}

var squatSights = sights{
	"no slack":                            promised(func(world.Promises) bool { return true }),
	"a jam, with no slack":                promised(func(p world.Promises) bool { return p.Jam != 0 }),
	"a jam at under thrice its price":     promised(func(p world.Promises) bool { return p.Paid < 3*p.Jam }),
	"a timeout, with no slack":            promised(func(p world.Promises) bool { return p.Timeouts != 0 }),
	"harm, with no slack":                 promised(func(p world.Promises) bool { return p.Harm != 0 }),
	"harm beyond what the attackers paid": promised(func(p world.Promises) bool { return p.Harm > p.Paid }),
	"rent passed on":                      booked(ledger.RentPaid),
	"a burn":                              booked(ledger.Burned),
	"justice":                             booked(ledger.Justice),
	"a dispute":                           saw(step.Disputed),
	"a dispute eased":                     saw(step.DisputeEased),
	"a cancel on chain":                   ended(step.Cancelled, true),
}

// promised sees only runs in which the promises had no slack.
func promised(sight func(world.Promises) bool) func(*world.Host) bool {
	return func(h *world.Host) bool { return h.World.Promises.Slack == 0 && sight(h.World.Promises) }
}

func saw(kind step.EventKind) func(*world.Host) bool {
	return func(h *world.Host) bool { return h.Saw(kind) != 0 }
}

func booked(kind ledger.Kind) func(*world.Host) bool {
	return func(h *world.Host) bool { return h.Ledger.Total(kind) != 0 }
}

func ended(kind step.EventKind, onChain bool) func(*world.Host) bool {
	return func(h *world.Host) bool {
		return slices.ContainsFunc(h.Events, func(e step.Event) bool { return e.Kind == kind && (e.Txid != [32]byte{}) == onChain })
	}
}

func closedFor(reason string) func(*world.Host) bool {
	return func(h *world.Host) bool {
		return slices.ContainsFunc(h.Events, func(e step.Event) bool { return e.Kind == step.ChannelClosing && strings.Contains(e.Detail, reason) })
	}
}
