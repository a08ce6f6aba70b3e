package routing_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/penalty"
)

// shortcut adds dave –9– bob to the line, at a fee of 50 sat.
func shortcut() *world {
	w := line()
	w.open(9, dave, bob, roomy, routing.Policy{BaseFee: 50_000, Delta: 40})
	return w
}

func TestHopLimitFindsADearerRouteThatIsShortEnough(t *testing.T) {
	w := shortcut()
	w.req.Gamma = 1
	requireRoute(t, w, w.req, 1, 2, 3)
	w.req.Zeta = penalty.Zeta{Least: 100_000_000, Cap: 200_000_000}
	requireRoute(t, w, w.req, 1, 9)
}

func TestUpfrontFeesAddUpFromThePayee(t *testing.T) {
	w := line()
	w.req.Gamma, w.req.Upfront = 0, penalty.DefaultUpfront
	// Each forwarder charges 1000 msat and 1 ppm of 100,000 sat.
	route := requireRoute(t, w, w.req, 1, 2, 3)
	for i, fee := range []penalty.MSat{22, 11, 0} {
		require.Equal(t, fee, route.Hops[i].Lease.Fee)
	}
	w.req.FeeLimit = new(penalty.MSat(2221))
	requireFailure(t, w, w.req, routing.FeeLimit)
	w.req.FeeLimit, w.req.Local[0].Send = nil, route.Total()+21
	requireFailure(t, w, w.req, routing.PaymentLiquidity)
}
