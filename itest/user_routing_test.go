package itest

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// The diamond's cheap side, through charlie, can carry little to bob. Whoever
// runs short in a channel did not open it, so keeps back only the 1% reserve.
const routingNetwork = `
nodes: [alice, charlie, dave, bob, erin, frank, gina]
channels:
  - [alice, charlie]
  - [alice, dave]
  - {nodes: [bob, charlie], balances: [9800k, 200k]}
  - nodes: [dave, bob]
    policies:
      dave: {base_fee_msat: 5000, fee_ppm: 0}
  - {nodes: [charlie, dave], private: true}
  - {nodes: [bob, erin], private: true}
  - {nodes: [charlie, frank], balances: [4900k, 100k]}
  - {nodes: [gina, bob], balances: [9800k, 200k]}
  - nodes: [gina, bob]
    balances: [5m, 4m]
    policies:
      bob: {base_fee_msat: 9000, fee_ppm: 0}
`

func TestUserRoutes(t *testing.T) {
	t.Parallel()
	h := startFrom(t, routingNetwork)
	h.chapter("over the diamond's other side", checkDiamondRetry)
	h.chapter("a failure names hop, direction and amount", checkShortfalls)
	h.chapter("fee and deposit limits", checkRouteLimits)
	h.chapter("explicit routes", checkExplicitRoutes)
	h.chapter("in a circle", checkCircularPayments)
	h.chapter("parallel channels", checkParallelChannels)
	h.chapter("a private channel", checkRouteHints)
}

func checkDiamondRetry(h *harness) {
	payment := h.as("alice").pay(h.as("bob").invoice("150k"), "--psi-msat", "0")
	require.Equal(h.t, "2 5000", payment.row("attempts.#", "fee_msat"))
	require.Equal(h.t, "charlie,bob", payment.at("attempts.0").via())
	require.Equal(h.t, "dave,bob", payment.via())

	again := h.as("alice").pay(h.as("bob").invoice("150k"), "--psi-msat", "0")
	require.EqualValues(h.t, 1, again.num("attempts.#"), "the failure is remembered")
}

func checkShortfalls(h *harness) {
	alice, before := h.as("alice"), h.balances()
	require.Regexp(h.t, `hop 2 \(charlie → bob, channel \w+\) cannot carry the payment of 150000 sat forward: charlie is missing 50000 sat`,
		alice.refused("payinvoice", h.as("bob").invoice("150k"), "--psi-msat", "0", "--last_hop", "charlie"))
	// 80% of 100,001.100 sat and 40% of 100,000, against the 50,000 that frank can spend.
	require.Regexp(h.t, `hop 2 \(charlie → frank, channel \w+\) cannot carry the deposit of 120000.880 sat backward: frank is missing 70000.880 sat`,
		alice.refused("payinvoice", h.as("frank").invoice("100k"), "--psi-msat", "0"))
	require.Equal(h.t, before, h.balances())
}

func checkRouteLimits(h *harness) {
	alice, invoice := h.as("alice"), h.as("bob").invoice("10k")
	require.Contains(h.t, alice.refused("payinvoice", invoice, "--fee_limit", "1009msat"), "needs a fee of 1.010 sat, above the fee limit of 1.009 sat")
	require.Contains(h.t, alice.refused("payinvoice", invoice, "--fee_limit_percent", "0"), "above the fee limit of 0 sat")
	require.Contains(h.t, alice.refused("payinvoice", invoice, "--psi-msat", "0", "--deposit_limit", "12000807msat"),
		"deposit 12000.808 sat, above the deposit limit of 12000.807 sat")
	payment := alice.pay(invoice, "--psi-msat", "0", "--fee_limit", "1010msat", "--deposit_limit", "12000808msat")
	require.Equal(h.t, "1010 12000808", payment.row("fee_msat", "route.hops.1.deposit_msat"))
}

func checkExplicitRoutes(h *harness) {
	alice, bob := h.as("alice"), h.as("bob")
	invoice := bob.invoice("10k")
	require.Contains(h.t, alice.refused("sendtoroute", invoice, "--hops", "bob"), "alice has no usable channel to bob")
	require.Contains(h.t, alice.refused("sendtoroute", invoice, "--hops", "dave"), "ends at dave, not at the payee bob")
	payment := alice.json("sendtoroute", invoice, "--hops", "dave,bob")
	require.Equal(h.t, "succeeded 5000", payment.row("status", "fee_msat"))

	invoice = bob.invoice("10k")
	route := alice.text("queryroutes", invoice, "--last_hop", "dave", "--json")
	cmd := h.command("gpcli", "--node", "alice", "sendtoroute", invoice, "--routes", "-", "--json")
	cmd.Stdin = strings.NewReader(route)
	stdout, stderr, err := output(cmd)
	require.NoError(h.t, err, stderr)
	require.Equal(h.t, h.reply(route).value, h.reply(stdout).at("route").value)
}

func checkCircularPayments(h *harness) {
	alice, dave, before := h.as("alice"), h.as("dave"), h.balances()
	payment := alice.pay(alice.invoice("10k"), "--allow_self_payment", "--last_hop", "dave")
	require.Equal(h.t, "charlie,bob,dave,alice", payment.via())
	require.EqualValues(h.t, payment.num("fee_msat"), before["alice"]-h.balances()["alice"])

	// Dave has public channels, so his invoices do not name the private one.
	private := dave.json("listchannels", "--private_only").str("channels.0.chan_id")
	for _, choice := range [][]string{{"--last_hop", "charlie"}, {"--hops", "alice,charlie,dave"}} {
		require.Equal(h.t, private, dave.pay(dave.invoice("10k"), choice...).str("route.hops.2.chan_id"))
	}
	require.Equal(h.t, private, dave.json("queryroutes", "dave", "10k", "--last_hop", "charlie").str("hops.2.chan_id"))
}

func checkParallelChannels(h *harness) {
	dave, gina := h.as("dave"), h.as("gina")
	byCapacity := map[int64]string{}
	for _, c := range gina.json("listchannels").list("channels") {
		byCapacity[c.num("capacity_sat")] = c.str("chan_id")
	}
	cheap, roomy := byCapacity[10_000_000], byCapacity[9_000_000]
	require.Equal(h.t, cheap+" 1010", dave.pay(gina.invoice("10k")).row("route.hops.1.chan_id", "fee_msat"))
	require.Equal(h.t, roomy+" 9000", dave.pay(gina.invoice("200k")).row("route.hops.1.chan_id", "fee_msat"))
	for _, id := range []string{cheap, roomy} {
		require.Equal(h.t, id, gina.pay(h.as("bob").invoice("1k"), "--outgoing_chan_id", id).str("route.hops.0.chan_id"))
	}
}

func checkRouteHints(h *harness) {
	alice, erin := h.as("alice"), h.as("erin")
	require.NotContains(h.t, alice.text("describegraph"), erin.key())
	require.Contains(h.t, alice.refused("queryroutes", "erin", "10k"), "unknown node")
	private := erin.json("listchannels").str("channels.0.chan_id")
	require.Contains(h.t, erin.json("describegraph", "--include_unannounced").rows("edges", "channel_id"), private)

	invoice := erin.invoice("10k", "--private")
	require.Equal(h.t, h.as("bob").key()+" "+private, alice.json("decodepayreq", invoice).at("route_hints.0.hop_hints.0").row("node_id", "chan_id"))
	require.Equal(h.t, private, alice.pay(invoice).str("route.hops.2.chan_id"))

	// An invoice outlives the fee in its hint.
	invoice = erin.invoice("10k")
	point := erin.json("listchannels").str("channels.0.channel_point")
	h.as("bob").text("updatechanpolicy", "--base_fee_msat", "7000", "--fee_rate_ppm", "0", "--chan_point", point)
	require.EqualValues(h.t, 7000, alice.pay(invoice).num("route.hops.1.fee_msat"))
}

// BenchmarkNewChannelIsRoutable opens a channel at one end of a line of 20 nodes.
// It times from its last confirmation until every node has both its policies.
func BenchmarkNewChannelIsRoutable(b *testing.B) {
	h := start(b, line(b, 20))
	alice, charlie := h.as("alice"), h.as("charlie")
	for policies := uint32(2 * 20); b.Loop(); policies += 2 {
		b.StopTimer()
		opened := charlie.json("openchannel", "bob", "1m", "--remote_amt", "1m")
		h.must(h.WaitPublished(h.ctx, opened.str("funding_txid")))
		h.must(h.Mine(h.ctx, 2))
		b.StartTimer()

		h.must(h.MineAtOnce(h.ctx, 1))
		for _, node := range h.Nodes() {
			h.wait(node.Name+" to learn of the channel", func(ctx context.Context) error {
				info, err := node.GetInfo(ctx, &controlv1.GetInfoRequest{})
				if err == nil && info.GetNumGraphPolicies() < policies {
					err = fmt.Errorf("it has %d of %d policies", info.GetNumGraphPolicies(), policies)
				}
				return err
			})
		}

		b.StopTimer()
		alice.payOverNewest(charlie, opened.str("channel_point"))
		b.StartTimer()
	}
}

// payOverNewest pays bob from the far end of a line, over one of opener's channels.
func (o owner) payOverNewest(opener owner, point string) {
	var hops []string
	for _, node := range o.h.Nodes()[1 : len(o.h.Nodes())-1] {
		hops = append(hops, fmt.Sprintf(`{"pub_key": %q}`, node.PubKey()))
	}
	for _, c := range opener.json("listchannels").list("channels") {
		if c.str("channel_point") == point {
			hops = append(hops, fmt.Sprintf(`{"pub_key": %q, "chan_id": %q}`, c.str("remote_pubkey"), c.str("chan_id")))
		}
	}
	o.text("sendtoroute", o.h.as("bob").invoice("1k"), "--psi-msat", "0", "--routes", `{"hops": [`+strings.Join(hops, ",")+`]}`)
}
