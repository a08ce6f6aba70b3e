package metrics

import (
	"io"
	"maps"
	"net/http"
	"os"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/config"
	"github.com/htlc-gp/gpd/daemon/step"
)

func serve(t *testing.T, cfg config.Metrics, collectors ...prometheus.Collector) (get func(path string) (int, string)) {
	t.Helper()
	cfg.Listen = "127.0.0.1:0"
	server, err := Listen(cfg)
	require.NoError(t, err)
	server.registry.MustRegister(collectors...)
	done := make(chan error)
	go func() { done <- server.Serve(t.Context()) }()
	t.Cleanup(func() { require.NoError(t, <-done) })
	return func(path string) (int, string) {
		response, err := http.Get("http://" + server.Addr() + path)
		require.NoError(t, err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		require.NoError(t, err)
		return response.StatusCode, string(body)
	}
}

func TestTimeHeldRunsFromDepositToRelease(t *testing.T) {
	peer, start := channel.NodeID{2}, time.Unix(1000, 0)
	event := func(second time.Duration, kind step.EventKind, n uint64) step.Event {
		return step.Event{Kind: kind, Time: start.Add(second * time.Second), Peer: peer, Outgoing: true, Lock: channel.Lock{ID: channel.LockID{N: n}}}
	}
	l := newLocks()
	l.now = func() time.Time { return start.Add(time.Minute) }
	l.observe([]step.Event{
		event(0, step.Proposed, 1), event(1, step.DepositLocked, 1), event(2, step.PaymentLocked, 1),
		event(3, step.Proposed, 2), event(4, step.Rejected, 2),
		event(8, step.Settled, 1),
		event(10, step.DepositLocked, 3), event(11, step.Aborted, 3), event(20, step.DepositLocked, 4),
		event(30, step.TimedOut, 99), // locked before the node started
	})
	_, page := serve(t, config.Metrics{}, l)("/metrics")
	labels := `{direction="outgoing",peer="` + peer.String() + `"} `
	require.Contains(t, page, "gpd_held_seconds_sum"+labels+"7\n")
	require.Contains(t, page, "gpd_held_seconds_count"+labels+"1\n")
	require.Contains(t, page, "gpd_oldest_held_seconds"+labels+"50\n")
	require.Contains(t, page, `gpd_contract_steps_total{direction="outgoing",step="deposit_locked"} 3`)
}

func TestTimeHeldRunsFromTheLease(t *testing.T) {
	start, l := time.Unix(1000, 0), newLocks()
	for second, kind := range []step.EventKind{step.Proposed, step.Leased, step.RentAccruing, step.RentAccruing, step.Rejected, step.RentPaid} {
		l.observe([]step.Event{{Kind: kind, Time: start.Add(time.Duration(second) * time.Second)}})
	}
	_, page := serve(t, config.Metrics{}, l)("/metrics")
	require.Regexp(t, `gpd_held_seconds_sum{.*} 3\n`, page)
	require.NotContains(t, page, "gpd_oldest_held_seconds{")
}

func TestProfilesAreOffByDefault(t *testing.T) {
	for enabled, want := range map[bool]int{false: http.StatusNotFound, true: http.StatusOK} {
		code, _ := serve(t, config.Metrics{Pprof: enabled})("/debug/pprof/goroutine")
		require.Equal(t, want, code)
	}
}

func TestReferenceHasEveryMetric(t *testing.T) {
	page, err := os.ReadFile("../../docs/configuration.md")
	require.NoError(t, err)
	described := make(chan *prometheus.Desc, 10)
	newLocks().Describe(described)
	close(described)
	all := slices.AppendSeq([]*prometheus.Desc{paymentsEnded, paymentsInFlight, depositsLocked, paymentsLocked, channelCount, blockHeight, walletReserve, walletCover, walletRefusals}, maps.Values(ledgerTotals))
	all = slices.AppendSeq(append(all, leaseCount, billCount, rentAccrued, rentDisputed, staked, signaturesMade, signaturesVerified), maps.Values(rentTotals))
	for desc := range described {
		all = append(all, desc)
	}
	name, names := regexp.MustCompile(`gpd_\w+`), []string{}
	for _, desc := range all {
		names = append(names, name.FindString(desc.String()))
	}
	require.ElementsMatch(t, names, name.FindAllString(string(page), -1))
}
