package itest

import (
	"bufio"
	"crypto/sha256"
	"encoding/csv"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet/topology"
)

func TestUserPaysOverTheLine(t *testing.T) {
	t.Parallel()
	h := start(t, nil)
	h.awaitAliases()
	h.chapter("status and getinfo", checkStatusAndInfo)
	h.chapter("queryroutes", checkRoutePreview)
	h.chapter("one payment as everyone sees it", checkOnePayment)
	h.chapter("a forfeit in ledgers and metrics", checkForfeitIsBooked)
	h.chapter("amounts and invoices as typed", checkTypedForms)
	h.chapter("paged lists", checkPagedLists)
	h.chapter("channelbalance", checkReceivable)
}

func checkStatusAndInfo(h *harness) {
	status := h.reply(h.run("gpnet", "status", "--json"))
	require.Equal(h.t, []string{"alice", "dave", "charlie", "bob"}, status.rows("nodes", "name"))
	require.FileExists(h.t, status.str("btcd.cert"))
	for _, key := range []string{"rpc", "user", "password"} {
		require.NotEmpty(h.t, status.at("btcd").str(key))
	}
	dave := status.at("nodes.1")
	require.EqualValues(h.t, h.PID("dave"), dave.num("pid"))
	for _, target := range [][]string{
		{"--node", "dave"},
		{"--datadir", dave.str("datadir")},
		{"--rpcserver", dave.str("rpc"), "--tlscertpath", dave.str("datadir") + "/tls.cert", "--macaroonpath", dave.str("datadir") + "/admin.macaroon"},
	} {
		info := h.reply(h.run("gpcli", append(target, "getinfo", "--json")...))
		require.Equal(h.t, dave.row("pub_key")+" "+status.row("height"), info.row("identity_pubkey", "block_height"))
		require.Equal(h.t, "dave htlc-gp 0.001 2 2", info.row("alias", "protocol", "gamma", "num_peers", "num_active_channels"))
	}
	h.as("dave").until("synced_to_chain", "true", "getinfo")
	require.Equal(h.t, []string{h.as("dave").key() + " true 10000000000 10000000000 0"},
		h.as("alice").json("listchannels").rows("channels", "remote_pubkey", "active", "local_balance_msat", "remote_balance_msat", "contracts.#"))
}

// The figures here and below are the protocol's worked example.
func checkRoutePreview(h *harness) {
	alice, invoice := h.as("alice"), h.as("bob").invoice("100k")
	route := alice.json("queryroutes", invoice, "--psi-msat", "0")
	height := route.num("height")
	require.Equal(h.t, []string{
		fmt.Sprint(h.as("dave").key(), " 100002200 ", height+120, " 120002640 80000880"),
		fmt.Sprint(h.as("charlie").key(), " 100001100 ", height+80, " 200003520 40000000"),
		fmt.Sprint(h.as("bob").key(), " 100000000 ", height+40, " 240003520 -240003520"),
	}, route.rows("hops", "pub_key", "amount_msat", "expiry", "deposit_msat", "gain_if_griefed_msat"))
	require.EqualValues(h.t, 120_002_640, route.num("sender_gain_if_griefed_msat"))
	require.Regexp(h.t, `bob .* 240,003\.520 +-240,003\.520`, alice.text("queryroutes", "bob", "100k", "--psi-msat", "0"))
	require.Greater(h.t, alice.json("queryroutes", invoice).num("hops.0.deposit_msat"), int64(1_000_000_000), "a mask of at least 4 hops")
	require.Equal(h.t, []string{"0"}, alice.json("listchannels").rows("channels", "num_updates"), "nothing was locked")
}

func checkOnePayment(h *harness) {
	alice, dave, bob := h.as("alice"), h.as("dave"), h.as("bob")
	invoice := bob.json("addinvoice", "--amt", "100000", "--memo", "coffee")
	request, hash := invoice.str("payment_request"), invoice.str("payment_hash")
	require.Equal(h.t, bob.key()+" 100000 coffee "+invoice.row("payment_hash", "cancellation_hash"),
		alice.json("decodepayreq", request).row("destination", "num_satoshis", "description", "payment_hash", "cancellation_hash"))

	steps := dave.listen(8)
	require.Regexp(h.t, `(?s)proposed +over dave → charlie → bob.*deposit held +120,002\.640 sat from dave.*`+
		`paid +100,002\.200 sat locked.*released.*Status +succeeded`, alice.text("payinvoice", request, "--psi-msat", "0"))
	require.Equal(h.t, []string{
		"proposed incoming", "proposed outgoing", "deposit_locked outgoing", "deposit_locked incoming",
		"payment_locked incoming", "payment_locked outgoing", "settled", "settled",
	}, steps())
	h.awaitRest()

	payment := alice.json("trackpayment", hash)
	require.Equal(h.t, "succeeded 2200", payment.row("status", "fee_msat"))
	require.Equal(h.t, "dave,charlie,bob", payment.via())
	preimage, err := hex.DecodeString(payment.str("preimage"))
	h.must(err)
	require.Equal(h.t, hash, fmt.Sprintf("%x", sha256.Sum256(preimage)))
	require.Equal(h.t, []string{hash + " succeeded"}, alice.json("listpayments").rows("payments", "payment_hash", "status"))
	require.Equal(h.t, "settled 100000000 "+payment.str("preimage"), bob.json("lookupinvoice", hash).row("state", "amount_paid_msat", "preimage"))
	require.Equal(h.t, []string{"100002200 100001100 1100"},
		dave.json("fwdinghistory", "--start_time=-1h").rows("forwarding_events", "amt_in_msat", "amt_out_msat", "fee_msat"))
	require.Zero(h.t, dave.json("fwdinghistory", "--end_time=-1h").num("forwarding_events.#"))
}

// listen subscribes to events, and gives a function that waits for count of them.
func (o owner) listen(count int) func() []string {
	cmd := o.h.command("gpcli", o.args([]string{"events", "--json", "--count", fmt.Sprint(count)})...)
	stdout, err := cmd.StdoutPipe()
	o.h.must(err)
	o.h.must(cmd.Start())
	lines := bufio.NewScanner(stdout)
	require.True(o.h.t, lines.Scan())
	require.Equal(o.h.t, "subscribed", o.h.reply(lines.Text()).str("kind"))
	return func() (steps []string) {
		for lines.Scan() {
			event := o.h.reply(lines.Text())
			if step := event.str("kind"); step == "settled" {
				steps = append(steps, step) // both sides settle at once, in either order
			} else {
				steps = append(steps, event.row("kind", "direction"))
			}
		}
		o.h.must(cmd.Wait())
		return steps
	}
}

func checkForfeitIsBooked(h *harness) {
	alice, dave, bob := h.as("alice"), h.as("dave"), h.as("bob")
	require.Equal(h.t, "forfeit", bob.json("misbehave", "forfeit").str("mode"))
	payment := alice.unpaid("payinvoice", bob.invoice("100k"), "--psi-msat", "0")
	require.Equal(h.t, "griefed 120002640", payment.row("status", "compensation_msat"))
	bob.text("misbehave", "off")
	h.awaitRest()

	ledger := dave.json("ledger")
	require.Equal(h.t, "200003520 120002640 1100", ledger.row("compensation_received_msat", "penalty_paid_msat", "routing_fees_msat"))
	require.Positive(h.t, ledger.num("chain_fees_sat"), "dave paid for opening his channels")
	require.Regexp(h.t, `Penalties paid +-240,003\.520`, bob.text("ledger"))

	records, err := csv.NewReader(strings.NewReader(dave.text("ledger", "--csv"))).ReadAll()
	h.must(err)
	require.Len(h.t, records, 1+int(ledger.num("entries.#")))
	var moves []string
	for _, record := range records {
		if record[3] != "chain_fee" {
			moves = append(moves, strings.Join(record[3:6], " "))
		}
	}
	require.Equal(h.t, []string{"kind gain_msat loss_msat", "routing_fee 1100 0", "compensation 200003520 0", "penalty 0 120002640"}, moves)

	dave.requireMetrics(map[string]float64{
		`gpd_compensation_received_msat_total`:                                    200_003_520,
		`gpd_penalty_paid_msat_total`:                                             120_002_640,
		`gpd_routing_fees_msat_total`:                                             1100,
		`gpd_deposits_locked_msat{direction="outgoing"}`:                          0,
		`gpd_held_seconds_count{direction="incoming",peer="` + alice.key() + `"}`: 2,
		`gpd_channels{state="active"}`:                                            2,
	})
	alice.requireMetrics(map[string]float64{`gpd_payments_total{status="succeeded"}`: 1, `gpd_payments_total{status="griefed"}`: 1})
}

func checkTypedForms(h *harness) {
	alice, bob := h.as("alice"), h.as("bob")
	for typed, msat := range map[string]int64{"100000": 1e8, "100k": 1e8, "100_000": 1e8, "0.001btc": 1e8, "1500msat": 1500} {
		require.Equal(h.t, msat, alice.json("decodepayreq", bob.invoice(typed)).num("num_msat"), typed)
	}
	alice.pay(" \tLIGHTNING:" + strings.ToUpper(bob.invoice("1500msat")) + "\r\n")
	require.Equal(h.t, "succeeded", alice.json("sendpayment", "-f", "--pay_req=lightning:"+bob.invoice("5k")).str("status"))
	open := bob.json("addinvoice").str("payment_request")
	require.EqualValues(h.t, 7_000_000, alice.pay(open, "--amt", "7k").num("amount_msat"))
}

func checkPagedLists(h *harness) {
	bob := h.as("bob")
	all := bob.json("listinvoices").rows("invoices", "payment_hash")
	require.Len(h.t, all, 11)
	newest := bob.json("listinvoices", "--max_invoices", "4")
	require.Equal(h.t, all[7:], newest.rows("invoices", "payment_hash"))
	older := bob.json("listinvoices", "--max_invoices", "4", "--index_offset", newest.str("first_index_offset"))
	require.Equal(h.t, all[3:7], older.rows("invoices", "payment_hash"))
	require.EqualValues(h.t, 6, bob.json("listinvoices", "--pending_only").num("invoices.#"))
	require.Equal(h.t, []string{"succeeded", "griefed"},
		h.as("alice").json("listpayments", "--max_payments", "2", "--paginate_forwards").rows("payments", "status"))
}

func checkReceivable(h *harness) {
	alice, bob := h.as("alice"), h.as("bob")
	balance := bob.json("channelbalance")
	most := balance.num("can_receive_msat")
	require.Less(h.t, most, balance.num("remote_balance_msat")/10, "the deposit is the limit")
	require.Contains(h.t, alice.refused("payinvoice", bob.invoice(fmt.Sprint(most/10*11, "msat"))), "cannot carry the deposit")
	alice.pay(bob.invoice(fmt.Sprint(most, "msat")))
}

func TestUserHoldsPayments(t *testing.T) {
	t.Parallel()
	network := line(t, 3)
	network.Options = topology.Options{"finalexpiry": "18"}
	h := start(t, network)
	h.chapter("settled once across a SIGKILL", checkNeverPaidTwice)
	h.chapter("cancelled by its owner", checkCancelledHold)
	h.chapter("cancelled at its deadline", checkHoldDeadline)
	h.chapter("paid with a fresh Y once r is spent", checkFreshCancellationHash)
}

func checkNeverPaidTwice(h *harness) {
	alice, bob := h.as("alice"), h.as("bob")
	before := h.balances()
	held := bob.holdFor(alice)
	crash := func() {
		h.run("gpnet", "kill", "alice")
		h.run("gpnet", "start", "alice")
		h.must(h.WaitRoutable(h.ctx))
	}
	crash()
	require.Contains(h.t, alice.refused("payinvoice", held.request), "already in flight")
	require.Contains(h.t, alice.refused("sendtoroute", held.request, "--hops", "charlie,bob"), "already in flight")

	// The sender is dead while the payee takes the money.
	h.run("gpnet", "kill", "alice")
	require.Equal(h.t, "settled", bob.json("settleinvoice", held.preimage).str("state"))
	crash()
	require.Contains(h.t, alice.refused("payinvoice", held.request), "already")
	require.Equal(h.t, "succeeded "+held.preimage, alice.json("trackpayment", held.hash).row("status", "preimage"))
	crash()
	require.Contains(h.t, alice.refused("payinvoice", held.request), "already paid")

	h.awaitRest()
	after := h.balances()
	require.EqualValues(h.t, 100_001_100, before["alice"]-after["alice"])
	require.EqualValues(h.t, 100_000_000, after["bob"]-before["bob"])
	require.EqualValues(h.t, 100_000_000, alice.json("ledger").num("payments_sent_msat"))
}

func checkCancelledHold(h *harness) {
	alice, bob := h.as("alice"), h.as("bob")
	before := h.balances()
	held := bob.holdFor(alice)

	// 1% a block of 100,001,100 msat for 58 blocks, and of 100,000,000 for 18.
	const deposit = 58_000_638 + 18_000_000
	expiry := bob.json("getinfo").num("block_height") + 18
	require.ElementsMatch(h.t, []string{fmt.Sprint("cancellation ", deposit, " ", expiry), fmt.Sprint("payment 100000000 ", expiry)},
		bob.json("listchannels").rows("channels.0.contracts", "kind", "amount_msat", "expiry"))
	require.EqualValues(h.t, deposit, bob.json("channelbalance").num("deposits_placed_msat"))
	bob.requireMetrics(map[string]float64{`gpd_deposits_locked_msat{direction="incoming"}`: deposit})
	require.Contains(h.t, bob.refused("settleinvoice", held.hash), "no invoice has")

	require.Equal(h.t, "canceled", bob.json("cancelinvoice", held.hash).str("state"))
	require.Equal(h.t, "failed 0", alice.unpaid("trackpayment", held.hash).row("status", "compensation_msat"))
	require.Contains(h.t, bob.refused("settleinvoice", held.preimage), "cancelled")
	require.Contains(h.t, alice.refused("payinvoice", held.request), "cancelled")
	require.Equal(h.t, before, h.balances())
}

func checkHoldDeadline(h *harness) {
	alice, bob := h.as("alice"), h.as("bob")
	before := h.balances()
	held := bob.holdFor(alice)
	deadline := bob.json("lookupinvoice", held.hash).num("hold_deadline_height")
	require.Less(h.t, deadline, bob.json("listchannels").num("channels.0.contracts.0.expiry"))
	require.Contains(h.t, bob.text("lookupinvoice", held.hash), fmt.Sprint("settle before height ", deadline))

	h.run("gpnet", "mine", fmt.Sprint(deadline-1-bob.json("getinfo").num("block_height")))
	require.Equal(h.t, "accepted", bob.json("lookupinvoice", held.hash).str("state"))
	h.run("gpnet", "mine", "1")
	require.Equal(h.t, "failed", alice.unpaid("trackpayment", held.hash).str("status"))
	require.Equal(h.t, "canceled", bob.json("lookupinvoice", held.hash).str("state"))
	require.Equal(h.t, before, h.balances())
	require.Zero(h.t, bob.json("ledger").num("penalty_paid_msat"))
}

func checkFreshCancellationHash(h *harness) {
	alice, charlie, bob := h.as("alice"), h.as("charlie"), h.as("bob")
	invoice := bob.json("addinvoice", "--amt", "10k")
	request, hash := invoice.str("payment_request"), invoice.str("payment_hash")

	// No payment follows bob's deposit, so he takes it back with r after δ.
	bob.restartWith(topology.Options{"deposittimeout": "1s"})
	charlie.text("misbehave", "no-pay")
	require.Equal(h.t, "failed", alice.unpaid("payinvoice", request).str("status"))
	charlie.text("misbehave", "off")
	h.awaitRest()
	bob.restartWith(nil)
	now := bob.json("lookupinvoice", hash)
	require.Equal(h.t, "open", now.str("state"))
	require.NotEqual(h.t, invoice.str("cancellation_hash"), now.str("cancellation_hash"))

	reasons := alice.pay(request).rows("attempts", "failure_reason")
	require.Len(h.t, reasons, 2)
	require.Contains(h.t, reasons[0], "cancellation")
}
