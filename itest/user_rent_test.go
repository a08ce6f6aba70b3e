package itest

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/internal/amount"
)

func rentLine(t testing.TB) *topology.Topology {
	t.Helper()
	network := topology.Default()
	network.SetProtocol(channel.HTLCGPRent)
	return network
}

// The amounts are those of the worked example of rent: 100,000 sat with ψ = 0.
func TestUserUnderRent(t *testing.T) {
	h := start(t, rentLine(t))
	h.awaitAliases()
	h.chapter("queryroutes", checkLeaseTerms)
	h.chapter("a prompt payment", checkPromptPaymentPaysNoRent)
	h.chapter("a hold invoice", checkHoldPaysRent)
	h.chapter("a dispute holds up a close", checkDispute)
	h.chapter("a forced close burns", checkBurn)
	h.chapter("a hold holds up a close", checkCloseWaitsForHold)
}

func checkLeaseTerms(h *harness) {
	alice := h.as("alice")
	require.Contains(h.t, alice.text("getinfo"), "ρ = 0.0000002 per minute, and mining counts as time")
	route := alice.json("queryroutes", "bob", "100k", "--psi-msat", "0")
	require.Equal(h.t, []string{
		"100002200 101202227 24289 1248605 18",
		"100001100 102249705 32553 2313711 12",
		"100000000 103313711 32553 3378817 6",
	}, route.rows("hops", "amount_msat", "weight_msat", "stake_msat", "deposit_msat", "attempt_fee_msat"))
	require.Regexp(h.t, `\nbob \S+ +103,313\.711 +306,765\.643 +32\.553 +0\.006 +15s\n`, alice.text("queryroutes", "bob", "100k", "--psi-msat", "0"))
}

func checkPromptPaymentPaysNoRent(h *harness) {
	before := h.balances()
	payment := h.as("alice").pay(h.as("bob").invoice("100k"), "--psi-msat", "0")
	require.Equal(h.t, "2200 18", payment.row("fee_msat", "attempt_fees_msat"))
	after := h.balances()
	for name, want := range map[string]struct {
		gain int64
		fees string
	}{"alice": {-100_002_218, "0 18"}, "dave": {1106, "18 12"}, "charlie": {1106, "12 6"}, "bob": {100_000_006, "6 0"}} {
		require.Equal(h.t, want.gain, int64(after[name])-int64(before[name]), name)
		require.Equal(h.t, want.fees+" 0 0", h.as(name).json("ledger").row("attempt_fees_received_msat", "attempt_fees_paid_msat", "rent_received_msat", "rent_paid_msat"), name)
	}
}

func checkHoldPaysRent(h *harness) {
	alice, charlie, bob := h.as("alice"), h.as("charlie"), h.as("bob")
	held := bob.holdFor(alice, "--max_rent", "10")
	require.Equal(h.t, "0 10000", bob.json("lookupinvoice", held.hash).row("rent_msat", "max_rent_msat"))

	// The first two blocks are free, which leaves 80 minutes.
	h.run("gpnet", "mine", "10")
	require.Contains(h.t, bob.text("lookupinvoice", held.hash), "4.909 sat so far; the node cancels before it passes 10 sat")
	require.Equal(h.t, []string{"incoming 32553 4909"}, bob.json("listchannels").rows("channels.0.leases", "direction", "stake_msat", "rent_msat"))
	require.Regexp(h.t, ` 1 +0 +0 +4\.909 +65\.106 sat of this node's and 32\.553 sat of the peer's\n`, bob.text("listchannels"))
	require.Regexp(h.t, `Staked +65\.106 sat`, bob.text("channelbalance"))
	charlie.requireMetrics(map[string]float64{
		`gpd_leases{direction="outgoing"}`:            1,
		`gpd_rent_accrued_msat{direction="outgoing"}`: 4909,
		`gpd_rent_accrued_msat{direction="incoming"}`: 3256,
		`gpd_staked_msat{side="local"}`:               3 * 32_553,
	})

	// After 160 minutes, one more block would pass the limit.
	h.run("gpnet", "mine", "8")
	require.Equal(h.t, "9817", bob.until("state", "canceled", "lookupinvoice", held.hash).str("rent_msat"))
	require.Contains(h.t, alice.unpaid("trackpayment", held.hash).str("failure_reason"), "limit on rent")
	h.awaitRest()
	charlie.requireMetrics(map[string]float64{
		`gpd_rent_received_msat_total`:         9817,
		`gpd_rent_paid_msat_total`:             6511,
		`gpd_attempt_fees_received_msat_total`: 24,
		`gpd_attempt_fees_paid_msat_total`:     12,
		`gpd_leases{direction="outgoing"}`:     0,
		`gpd_staked_msat{side="local"}`:        0,
	})
	book := charlie.text("ledger")
	net := 1100 + 24 - 12 + 9817 - 6511 - 1000*charlie.json("ledger").num("chain_fees_sat")
	for _, line := range []string{`rent paid +-6\.511`, `rent received +\+9\.817`, `attempt fee received +\+0\.012`, `Attempt fees paid +-0\.012`, `Net +` + amount.SignedSats(net)} {
		require.Regexp(h.t, line, book)
	}
}

// overcharge has a node pay its neighbour promptly, and claim the whole stake:
// ρ · (2,000,000 + 8,000 sat) · 400 minutes, which is beyond the neighbour's allowance.
func (o owner) overcharge(payee owner) (point string) {
	o.h.t.Helper()
	o.text("misbehave", "overcharge")
	o.pay(payee.invoice("2m"), "--psi-msat", "0")
	c := payee.json("listchannels", "--peer", o.name).at("channels.0")
	require.Equal(o.h.t, []string{"incoming 160640"}, c.rows("disputes", "direction", "amount_msat"))
	require.Equal(o.h.t, "321280 160640", c.row("local_burn_msat", "remote_burn_msat"))
	return c.str("channel_point")
}

func checkDispute(h *harness) {
	alice, dave := h.as("alice"), h.as("dave")
	require.Contains(h.t, alice.refused("resolvedispute", alice.json("listchannels").str("channels.0.channel_point")), "the channel has no dispute")
	point := alice.overcharge(dave)
	require.Contains(h.t, dave.text("listchannels"), "the peer claims 160.640 sat more rent. To end it: resolvedispute "+point+" concede\n")
	dave.requireMetrics(map[string]float64{`gpd_disputed_msat{direction="incoming"}`: 160_640, `gpd_disputed_msat{direction="outgoing"}`: 0})

	require.Regexp(h.t, `(?s)Waiting for +a dispute: the peer claims 160\.640 sat.*resolvedispute `+point+` concede`, dave.text("closechannel", point))
	alice.until("closing.#", "1", "pendingchannels")
	require.Regexp(h.t, `(?s)a dispute: this node claims 160\.640 sat.*resolvedispute `+point+` waive`, alice.text("pendingchannels"))

	for args, want := range map[string]string{
		"":                                  "name the channel",
		strings.Repeat("0", 64) + ":0":      "channel",
		point + " waive":                    "this node claims nothing that it could waive",
		point + " forgive":                  `"forgive" is neither waive nor concede`,
		point + " 5":                        `"5" is neither waive nor concede`,
		point + " concede 0":                "must be more than zero",
		point + " concede 161":              "is in dispute, not 161",
		point + " concede 1 --amt_msat 100": "not both",
	} {
		require.Contains(h.t, dave.refused(strings.Fields("resolvedispute "+args)...), want)
	}

	outcome := []string{"resolution", "amount_msat", "remaining_msat", "pending"}
	paid := dave.json("ledger").num("rent_paid_msat")
	txid, index, _ := strings.Cut(point, ":")
	require.Equal(h.t, "waive 20000 140640 false", alice.json("resolvedispute", txid, index, "waive", "20").row(outcome...))
	dave.until("closing.0.channel.disputes.0.amount_msat", "140640", "pendingchannels")

	// A decision waits for a peer that is away.
	h.must(h.Stop(h.ctx, "alice"))
	require.Equal(h.t, "concede 140640 0 true", dave.json("resolvedispute", "--chan_point", point).row(outcome...))
	require.Regexp(h.t, `To give up 140\.640 sat +done, once the peer has signed`, dave.text("pendingchannels"))
	h.must(h.Start(h.ctx, "alice"))
	dave.until("rent_paid_msat", fmt.Sprint(paid+140_640), "ledger")
	dave.until("closing.0.waiting_for", "", "pendingchannels")
	h.awaitRest()
	h.run("gpnet", "mine", "6")
	require.Equal(h.t, []string{"cooperative 0"}, dave.json("closedchannels").rows("channels", "close_type", "burn_msat"))
}

func checkBurn(h *harness) {
	charlie, bob := h.as("charlie"), h.as("bob")
	point := charlie.overcharge(bob)
	require.Contains(h.t, bob.text("closechannel", point, "--force"), "burns 321.280 sat of this node's and 160.640 sat of the peer's")
	require.Regexp(h.t, ` burn +481 +nobody: it is burned\n`, bob.text("pendingchannels"))
	h.run("gpnet", "mine", "6")
	require.Regexp(h.t, `\nBurned +-321\.280\n`, bob.text("ledger"))
	charlie.requireMetrics(map[string]float64{`gpd_burned_msat_total`: 160_640})
	require.Equal(h.t, []string{"remote_force 481920"}, charlie.json("closedchannels").rows("channels", "close_type", "burn_msat"))
	require.Contains(h.t, bob.refused("resolvedispute", point), "a forced close burns what was in dispute")
}

func checkCloseWaitsForHold(h *harness) {
	dave, charlie := h.as("dave"), h.as("charlie")
	charlie.holdFor(dave)
	point := dave.json("listchannels").str("channels.0.channel_point")
	// The stake is ρ · (100,000 + 1,000 sat) · 400 minutes.
	require.Regexp(h.t, `Waiting for +its contracts to end\nA forced close would burn +8\.080 sat of this node's and 16\.160 sat`, dave.text("closechannel", point))
	_, notes, err := output(h.command("gpcli", "--node", "charlie", "stop"))
	h.must(err)
	require.Contains(h.t, notes, "owes rent on them also while it is down")
}
