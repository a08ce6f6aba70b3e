package routing_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/onion"
)

func TestBalancesAreRememberedBySideAndForgotten(t *testing.T) {
	// Each leaves the balance at fault just enough for half the amount.
	for name, c := range map[string]struct {
		hop     int
		failure onion.Failure
		text    string
	}{
		"payment": {1, onion.Failure{Code: onion.PaymentLiquidity, Missing: 50_000_000},
			"hop 3 (charlie → bob, channel 0x0x3) cannot carry the payment of 100000 sat forward: charlie is missing 50000 sat"},
		"next deposit": {1, onion.Failure{Code: onion.NextDepositLiquidity, Missing: 120_000_000},
			"hop 3 (charlie → bob, channel 0x0x3) cannot carry the deposit of 240003.520 sat backward: bob is missing 120000 sat"},
		"own deposit": {1, onion.Failure{Code: onion.DepositLiquidity, Missing: 100_000_000},
			"hop 2 (dave → charlie, channel 0x0x2) cannot carry the deposit of 200003.520 sat backward: charlie is missing 100000 sat"},
	} {
		t.Run(name, func(t *testing.T) {
			w := fork()
			route := requireRoute(t, w, w.req, 1, 2, 3)
			require.Equal(t, c.text, w.Explain(route, c.hop, &c.failure))
			w.Learn(start, route, c.hop, &c.failure)
			requireRoute(t, w, w.req, 1, 4, 5)

			half, later := w.req, w.req
			half.Amount, later.Now = 50_000_000, start.Add(time.Hour)
			requireRoute(t, w, half, 1, 2, 3)
			requireRoute(t, w, later, 1, 2, 3)

			w.Succeeded(start, route)
			requireRoute(t, w, w.req, 1, 2, 3)
		})
	}
}

func TestHardFailureEndsOnePaymentOnly(t *testing.T) {
	for _, code := range []onion.Code{onion.PaymentLiquidity, onion.UnknownNextPeer, onion.DepositTooLarge, 0x3fff} {
		w := line()
		session := w.NewSession()
		route := requireRoute(t, session, w.req, 1, 2, 3)
		require.Equal(t, routing.Retry, session.Learn(start, route, 0, &onion.Failure{Code: code}))
		failure := requireFailure(t, session, w.req, routing.Exhausted)
		require.ErrorContains(t, &failure, "hop 2 (dave → charlie")
		requireRoute(t, w.NewSession(), w.req, 1, 2, 3)
	}
}

func TestBusyChannelIsAvoidedButNeverExcluded(t *testing.T) {
	w := line()
	session, busy := w.NewSession(), &onion.Failure{Code: onion.ChannelBusy}
	for hop := range 30 {
		route := requireRoute(t, session, w.req, 1, 2, 3)
		require.Equal(t, routing.Wait, session.Learn(start, route, hop%3-1, busy))
	}

	w = line()
	w.open(6, charlie, bob, roomy, routing.Policy{FeePPM: 50_000})
	session = w.NewSession()
	session.Learn(start, requireRoute(t, session, w.req, 1, 2, 3), 1, busy)
	requireRoute(t, session, w.req, 1, 2, 6)
	// For other payments it is not worth 5% to avoid.
	requireRoute(t, w, w.req, 1, 2, 3)
}

func TestRetriesEnd(t *testing.T) {
	for name, f := range map[string]*onion.Failure{
		"unreadable": nil,
		"new policy": {Code: onion.FeeInsufficient, Update: []byte{1}},
	} {
		t.Run(name, func(t *testing.T) {
			w := line()
			session := w.NewSession()
			for range 3 {
				require.Equal(t, routing.Retry, session.Learn(start, requireRoute(t, session, w.req, 1, 2, 3), 1, f))
			}
			requireFailure(t, session, w.req, routing.Exhausted)
		})
	}
}

func TestPayeeFailures(t *testing.T) {
	for _, c := range []struct {
		failure onion.Failure
		want    routing.Verdict
	}{
		{onion.Failure{Code: onion.CancelHashSpent}, routing.Retry},
		{onion.Failure{Code: onion.AttemptInProgress}, routing.Wait},
		{onion.Failure{Code: onion.InvoicePaid}, routing.GiveUp},
		{onion.Failure{Code: onion.FinalIncorrectExpiry, Height: height}, routing.GiveUp},
		{onion.Failure{Code: onion.FinalIncorrectExpiry, Height: height + 100}, routing.Wait},
	} {
		w := line()
		session := w.NewSession()
		require.Equal(t, c.want, session.Learn(start, requireRoute(t, session, w.req, 1, 2, 3), 2, &c.failure), "%v", c.failure.Code)
		requireRoute(t, session, w.req, 1, 2, 3)
	}
}

func TestGriefedRouteIsShunnedForADay(t *testing.T) {
	w := fork()
	w.Griefed(start, requireRoute(t, w, w.req, 1, 2, 3))
	w.req.Now = start.Add(23 * time.Hour)
	requireRoute(t, w, w.req, 1, 4, 5)
	w.req.Now = start.Add(24 * time.Hour)
	requireRoute(t, w, w.req, 1, 2, 3)
}

func TestMemoryIsBounded(t *testing.T) {
	w := fork()
	w.Griefed(start, requireRoute(t, w, w.req, 1, 2, 3))
	for id := range channel.ShortID(10_000) {
		w.Griefed(start, &routing.Route{Hops: []routing.Hop{{Channel: 100 + id}}})
	}
	requireRoute(t, w, w.req, 1, 2, 3)
}
