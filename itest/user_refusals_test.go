package itest

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/daemon/invoices"
	"github.com/htlc-gp/gpd/devnet"
	"github.com/htlc-gp/gpd/examples/topologies"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// The paper's line, and two payees beside it. Poor has nothing, and modest has
// room for the deposit of 100,000 sat only under the lightest mask.
const refusalsNetwork = `
nodes: [alice, dave, charlie, bob, poor, modest]
channels:
  - [alice, dave]
  - [dave, charlie]
  - [charlie, bob]
  - {nodes: [dave, poor], balances: [2m, 0]}
  - {nodes: [dave, modest], balances: [9m, 1100k]}
`

func TestUserIsToldWhatWouldWork(t *testing.T) {
	t.Parallel()
	h := startFrom(t, refusalsNetwork)
	h.chapter("the mask is the cause", checkMaskAdvice)
	h.chapter("the draw of the mask does not decide", checkLighterMask)
	h.chapter("a payee under its reserve", checkReserveGap)
	h.chapter("a route that is stale or for another amount", checkStaleRoutes)
	h.chapter("slips with invoices", checkInvoiceSlips)
	h.chapter("lncli's flags", checkLncliPaymentFlags)
	h.chapter("a forwarder's limits", checkForwarderLimits)
	h.chapter("a page of long invoices", checkLongInvoicePage)
	h.chapter("btcd is away", func(h *harness) {
		alice, invoice := h.as("alice"), h.as("bob").invoice("1k")
		h.must(h.Kill(h.ctx, devnet.Btcd))
		h.wait("alice to miss btcd", func(ctx context.Context) error {
			if _, err := h.Node("alice").QueryRoutes(ctx, &controlv1.QueryRoutesRequest{PaymentRequest: invoice}); err == nil {
				return errors.New("she has a route")
			}
			return nil
		})
		for _, command := range []string{"queryroutes", "payinvoice"} {
			require.Contains(h.t, alice.refused(command, invoice), "cannot reach btcd at")
		}
	})
}

// advised takes a figure out of a refusal.
func (h *harness) advised(refusal, pattern string) string {
	h.t.Helper()
	require.Regexp(h.t, pattern, refusal)
	return regexp.MustCompile(pattern).FindStringSubmatch(refusal)[1]
}

// stderr gives what a command that must succeed says beside its result.
func (o owner) stderr(args ...string) string {
	o.h.t.Helper()
	_, stderr, err := output(o.h.command("gpcli", o.args(args)...))
	require.NoError(o.h.t, err, stderr)
	return stderr
}

func checkMaskAdvice(h *harness) {
	alice, bob := h.as("alice"), h.as("bob")
	invoice := bob.json("addinvoice", "1m")
	require.Contains(h.t, invoice.str("warning"), "--psi-msat 0")
	request := invoice.str("payment_request")
	refusal := alice.refused("payinvoice", request)
	require.Contains(h.t, refusal, "the mask ψ")
	require.NotContains(h.t, refusal, "missing")
	for _, args := range [][]string{{"queryroutes", request}, {"sendtoroute", request, "--hops", "dave,charlie,bob"}} {
		require.Contains(h.t, refusal, strings.TrimPrefix(strings.TrimPrefix(alice.refused(args...), "gpcli: "), "the payment failed: "))
	}
	alice.pay(request, "--psi-msat", h.advised(refusal, `--psi-msat (\d+)`))
	// Back again, so that the next figure meets the same balances.
	bob.pay(alice.invoice("1m"), "--psi-msat", "0")
	alice.pay(bob.invoice(h.advised(refusal, `an amount of up to (\d+) sat`)))
}

// With k = 4 modest's deposit is under 950,000 sat, and it has 999,000 to spare.
// Nine draws in ten ask for more, and pass every check that the sender can make.
func checkLighterMask(h *harness) {
	alice, modest := h.as("alice"), h.as("modest")
	for _, flags := range [][]string{nil, nil, {"--hops", "dave,modest"}, {"--hops", "dave,modest"}} {
		alice.pay(modest.invoice("100k"), flags...)
		modest.pay(alice.invoice("100k"), "--psi-msat", "0")
		alice.text("resetmc")
	}
}

func checkReserveGap(h *harness) {
	poor := h.as("poor")
	require.Contains(h.t, poor.stderr("addinvoice", "1000"), "this node is missing 20400 sat")
	require.Contains(h.t, poor.json("addholdinvoice", strings.Repeat("1", 64), "1000").str("warning"), "missing 20400 sat")
	require.Empty(h.t, h.as("bob").stderr("addinvoice", "100k"))
	invoice := poor.invoice("1000")
	for _, command := range []string{"queryroutes", "payinvoice"} {
		require.Contains(h.t, h.as("dave").refused(command, invoice, "--psi-msat", "0"), "poor is missing 20400 sat, since it has 0 sat and must keep a reserve of 20000 sat")
	}
	// 80% of 1,001.001 sat and 40% of 1,000, on top of the reserve.
	require.Contains(h.t, h.as("alice").refused("payinvoice", invoice, "--psi-msat", "0"), "poor is missing 21200.801 sat")
	require.Equal(h.t, []string{"poor balance 0"}, h.as("alice").json("querymc").rows("pairs", "alias_from", "kind", "max_amount_msat"))
}

// setCharliesFee waits until dave prices a route by it.
func setCharliesFee(h *harness, msat int) {
	h.as("charlie").text("updatechanpolicy", "--base_fee_msat", fmt.Sprint(msat), "--fee_rate_ppm", "0")
	h.as("dave").until("total_fees_msat", fmt.Sprint(msat), "queryroutes", "bob", "1k")
}

func checkStaleRoutes(h *harness) {
	dave, bob := h.as("dave"), h.as("bob")
	setCharliesFee(h, 0)
	invoice := bob.invoice("10k")
	route := dave.text("queryroutes", invoice, "--json")
	require.Contains(h.t, dave.refused("sendtoroute", bob.invoice("100k"), route), "the route delivers 10,000 sat, and the payment is of 100,000 sat")
	require.EqualValues(h.t, 10_000_000, dave.json("sendtoroute", bob.invoice("0"), "-r", route).num("amount_msat"))

	setCharliesFee(h, 900_000)
	refusal := dave.refused("sendtoroute", invoice, route)
	require.Contains(h.t, refusal, "needs a fee of 900 sat, above the fee limit of 0 sat")
	require.EqualValues(h.t, 900_000, dave.json("sendtoroute", invoice, route, "--fee_limit", h.advised(refusal, `--fee_limit (\S+)`)).num("fee_msat"))
	setCharliesFee(h, 1000)
}

func checkInvoiceSlips(h *harness) {
	dave, charlie := h.as("dave"), h.as("charlie")
	invoice := charlie.json("addinvoice", "1k")
	require.Contains(h.t, charlie.refused("settleinvoice", invoice.str("payment_hash")), "it is an invoice's payment hash")
	require.Contains(h.t, dave.refused("payinvoice", invoice.str("payment_request"), "--amt_msat", "1k"), "the invoice is for 1,000 sat, not 1 sat")
	require.Contains(h.t, dave.refused("queryroutes", invoice.str("payment_request"), "--final_cltv_delta", "80"), "asks for a final expiry of 40 blocks")
	require.Contains(h.t, charlie.refused("payinvoice", invoice.str("payment_request"), "--allow_self_payment=false"), "this node's own")
	preimage := dave.pay(invoice.str("payment_request")).str("preimage")
	require.Contains(h.t, dave.refused("addinvoice", "1k", preimage), "others know its preimage")
	require.Contains(h.t, dave.refused("addinvoice", "--cltv_expiry_delta", "9"), "give --cltv_expiry_delta 18 or more")
	require.Contains(h.t, dave.refused("addinvoice", "--memo", strings.Repeat("m", 640)), "the memo has 640 bytes")
}

func checkLncliPaymentFlags(h *harness) {
	alice, dave, bob := h.as("alice"), h.as("dave"), h.as("bob")
	hash := strings.Repeat("2", 64)
	require.Equal(h.t, "0 "+hash, alice.json("decodepayreq", bob.json("addholdinvoice", hash, "--amt_msat", "0", "--description_hash", hash).str("payment_request")).row("num_msat", "description_hash"))
	fresh, err := invoices.Decode(bob.invoice("1k"))
	h.must(err)
	require.Equal(h.t, []invoices.Feature{8, 14, 400}, fresh.Features, "no peer needs the old bit")
	alice.pay(bob.invoice("1k", "--legacy_feature_bit"), "--cltv_limit", "120")
	require.Contains(h.t, alice.refused("queryroutes", "bob", "1k", "--cltv_limit", "119"), "what would fit: --cltv_limit 120")
	require.Contains(h.t, alice.refused("queryroutes", "bob", "1k", "--ignore_pair", "dave:charlie"), "leaving out --ignore_pair")
	alice.text("queryroutes", "bob", "1k", "--ignore_pair", "charlie:dave")
	hint := fmt.Sprintf(`[{"hop_hints":[{"node_id":%q,"chan_id":7,"cltv_expiry_delta":40}]}]`, dave.key())
	require.Equal(h.t, "7", alice.json("queryroutes", "bob", "1k", "--route_hints", hint).str("hops.1.chan_id"))
	var everyChannel []string
	for _, id := range dave.json("listchannels").rows("channels", "chan_id") {
		everyChannel = append(everyChannel, "--outgoing_chan_id", id)
	}
	for _, peer := range []string{"alice", "charlie"} {
		dave.text(append([]string{"queryroutes", peer, "1k"}, everyChannel...)...)
	}

	alice.refused("payinvoice", bob.invoice("1k"), "--fee_limit", "0")
	total := alice.json("listpayments").num("payments.#")
	require.Equal(h.t, fmt.Sprint("1 succeeded 0 ", total),
		alice.json("listpayments", "--include_incomplete=false", "--max_payments", "1", "--omit_hops", "--count_total_payments").
			row("payments.#", "payments.0.status", "payments.0.route.hops.#", "total_num_payments"))
	require.Zero(h.t, alice.json("listpayments", "--creation_date_end", "1").num("payments.#"))
	newest := bob.json("listinvoices", "--max_invoices", "1").num("invoices.0.creation_date")
	require.Positive(h.t, bob.json("listinvoices", "--creation_date_start", fmt.Sprint(newest)).num("invoices.#"))
	require.Zero(h.t, bob.json("listinvoices", "--creation_date_start", fmt.Sprint(newest+1)).num("invoices.#"))
}

// Alice may or may not have heard of the policy by the time she pays.
func checkForwarderLimits(h *harness) {
	alice, bob := h.as("alice"), h.as("bob")
	h.as("charlie").text("updatechanpolicy", "--max_htlc_msat", "5000000", "--min_htlc_msat", "100000")
	refusal := alice.refused("payinvoice", bob.invoice("20k"))
	require.Contains(h.t, refusal, "the maximum that charlie forwards there is 5000 sat")
	require.NotContains(h.t, refusal, "missing")
	alice.pay(bob.invoice(h.advised(refusal, `up to (\d+) sat`)))
	refusal = alice.refused("payinvoice", bob.invoice("20"))
	require.Contains(h.t, refusal, "the minimum that charlie forwards there is 100 sat")
	alice.pay(bob.invoice(h.advised(refusal, `an amount of (\d+) sat`)))
}

// 2,000 invoices with the longest memo are over 4 MiB.
func checkLongInvoicePage(h *harness) {
	const workers, each = 40, 50
	node := h.Node("modest")
	var group sync.WaitGroup
	for range workers {
		group.Go(func() {
			for range each {
				if _, err := node.AddInvoice(h.ctx, &controlv1.AddInvoiceRequest{Memo: strings.Repeat("m", 639)}); err != nil {
					h.t.Error(err)
				}
			}
		})
	}
	group.Wait()
	page, err := node.ListInvoices(h.ctx, &controlv1.ListInvoicesRequest{Page: &controlv1.Page{Limit: 10_000}})
	h.must(err)
	require.Less(h.t, len(page.Invoices), workers*each)
	require.EqualValues(h.t, len(page.Invoices), page.LastIndexOffset)
	require.EqualValues(h.t, workers*each, h.as("modest").json("listinvoices", "--pending_only").num("invoices.#"))
}

func TestUserSeesAndClearsWhatANodeRemembers(t *testing.T) {
	t.Parallel()
	diamond, err := topologies.Files.ReadFile("diamond.yaml")
	require.NoError(t, err)
	h := startFrom(t, string(diamond))
	alice, bob := h.as("alice"), h.as("bob")
	first := func(flags ...string) string {
		return alice.json(append([]string{"queryroutes", "bob", "10k"}, flags...)...).str("hops.0.alias")
	}
	require.Equal(t, "charlie", first())
	bob.text("misbehave", "forfeit")
	require.Equal(t, "griefed", alice.unpaid("payinvoice", bob.invoice("10k")).str("status"))
	bob.text("misbehave", "off")

	alice.restartWith(nil)
	require.ElementsMatch(t, []string{"alice charlie griefed", "charlie bob griefed"}, alice.json("querymc").rows("pairs", "alias_from", "alias_to", "kind"))
	require.Equal(t, "dave", first())
	require.Regexp(t, "a cheaper route was passed over.*griefed.*resetmc", alice.stderr("queryroutes", "bob", "10k"))
	require.Equal(t, "charlie", first("--use_mc=false"))
	require.Equal(t, "charlie", first("--fee_limit", "2"), "nothing is ruled out")

	readonly := []string{"--macaroonpath", alice.status().DataDir + "/readonly.macaroon"}
	require.Contains(t, alice.text(append(readonly, "querymc")...), "griefed")
	require.Contains(t, alice.refused(append(readonly, "resetmc")...), "admin macaroon")
	require.EqualValues(t, 2, alice.json("resetmc").num("num_forgotten"))
	require.Equal(t, "charlie", first())
	h.run("gpnet", "kill", "alice")
	h.run("gpnet", "start", "alice")
	require.Contains(t, alice.text("querymc"), "Nothing is remembered")
}
