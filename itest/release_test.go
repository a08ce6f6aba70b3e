//go:build release

package itest

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/itest/internal/release"
)

// releasedNetwork is the paper's line, with a channel for each way to close.
const releasedNetwork = `
options: {toselfdelay: 20}
nodes: [alice, dave, charlie, bob, erin, frank]
channels: [[alice, dave], [dave, charlie], [charlie, bob], [dave, erin], [charlie, frank], [bob, frank]]
`

// upWithRelease has a release's gpnet start its own daemons. It gives two views
// of that network: through the release's programs, and through today's.
func upWithRelease(t *testing.T, r release.Release, network string) (old, now *harness) {
	programs := r.Programs(t)
	now = newHarness(t)
	file := filepath.Join(t.TempDir(), "network.yaml")
	now.must(os.WriteFile(file, []byte(network), 0o600))
	now.run(filepath.Join(programs, "gpnet"), "up", "--topology", file)
	now.attach()
	now.awaitAliases()
	return now.using(programs), now
}

// requireRuns checks that the nodes' processes are this view's gpd.
func (h *harness) requireRuns(names ...string) {
	h.t.Helper()
	want, err := os.Stat(filepath.Join(h.bin, "gpd"))
	h.must(err)
	for _, name := range names {
		got, err := os.Stat(fmt.Sprintf("/proc/%d/exe", h.PID(name)))
		h.must(err)
		require.True(h.t, os.SameFile(want, got), "%s does not run the gpd of %s", name, h.bin)
	}
}

// records gives all that the nodes remember, as gpcli prints it.
func (h *harness) records() map[string]any {
	all := map[string]any{}
	for _, node := range h.Nodes() {
		for _, command := range []string{"listinvoices", "listpayments", "fwdinghistory", "ledger", "closedchannels"} {
			all[node.Name+" "+command] = h.as(node.Name).json(command).value
		}
		for _, c := range h.as(node.Name).json("listchannels").list("channels") { // in no fixed order
			all[node.Name+" "+c.str("channel_point")] = c.value
		}
	}
	return all
}

// requireKept checks that got has every key and value of want. It may have more keys.
func requireKept(t testing.TB, path string, want, got any) {
	t.Helper()
	switch want := want.(type) {
	case map[string]any:
		require.IsType(t, want, got, path)
		for key, value := range want {
			require.Contains(t, got, key, path)
			requireKept(t, path+"."+key, value, got.(map[string]any)[key])
		}
	case []any:
		require.Len(t, got, len(want), path)
		for i, value := range want {
			requireKept(t, fmt.Sprint(path, ".", i), value, got.([]any)[i])
		}
	default:
		require.Equal(t, want, got, path)
	}
}

func TestReleaseLeavesANetworkThatTodayFinishes(t *testing.T) {
	t.Parallel()
	release.Each(t, func(t *testing.T, r release.Release) {
		old, now := upWithRelease(t, r, releasedNetwork)

		// History: a payment, one that failed, and a channel that was closed.
		paid := old.as("bob").invoice("50k")
		old.as("alice").pay(paid)
		withdrawn := old.as("bob").json("addinvoice", "--amt", "20k")
		old.as("bob").json("cancelinvoice", withdrawn.str("payment_hash"))
		require.Equal(t, "failed", old.as("alice").unpaid("payinvoice", withdrawn.str("payment_request")).str("status"))
		closed := old.funding("bob", "frank")
		old.as("bob").json("closechannel", closed.String())
		old.waitingSpend(closed)
		old.run("gpnet", "mine", "3")
		old.as("bob").until("channels.#", "1", "closedchannels")

		unpaid := old.as("bob").json("addinvoice", "--amt", "30k", "--memo", "still open")
		inFlight := old.as("bob").holdFor(old.as("alice"))

		// Erin withholds, and Dave's commitment confirms with both contracts in it.
		old.as("erin").json("misbehave", "withhold")
		withheld := old.as("erin").json("addinvoice", "--amt", "100k")
		old.as("alice").json("payinvoice", withheld.str("payment_request"), "--psi-msat", "0", "--async")
		old.as("erin").until("channels.0.contracts.#", "2", "listchannels")
		old.must(old.Settle(old.ctx))
		old.forceClose("dave", old.funding("dave", "erin"))
		old.run("gpnet", "mine", "1")
		// This one is only in the mempool, which btcd forgets.
		unconfirmed := old.forceClose("charlie", old.funding("charlie", "frank"))
		old.must(old.Settle(old.ctx))

		before, height := old.records(), old.height()
		old.requireRuns("alice", "dave", "charlie", "bob", "erin", "frank")
		old.run("gpnet", "kill", "dave")
		old.run("gpnet", "down")

		require.NotContains(t, now.run("gpnet", "up"), "Warning")
		now.attach()
		now.requireRuns("alice", "dave", "charlie", "bob", "erin", "frank")
		require.Equal(t, height, now.height())
		require.Equal(t, unconfirmed.TxHash(), now.waitingSpend(unconfirmed.TxIn[0].PreviousOutPoint).TxHash())
		requireKept(t, "", before, now.records())

		alice, bob := now.as("alice"), now.as("bob")
		require.Contains(t, alice.refused("payinvoice", paid), "already")
		require.Equal(t, "succeeded", alice.json("payinvoice", unpaid.str("payment_request")).str("status"))
		bob.until("state", "settled", "lookupinvoice", unpaid.str("payment_hash"))
		bob.json("settleinvoice", inFlight.preimage)
		require.Equal(t, "succeeded "+inFlight.preimage, alice.json("trackpayment", inFlight.hash).row("status", "preimage"))

		// Over two channels: γ · 100,001,100 msat · 10 minutes · 80 blocks, and the same of 100,000,000 msat and 40.
		now.run("gpnet", "mine", "50")
		require.Equal(t, "griefed 80000880", alice.unpaid("trackpayment", withheld.str("payment_hash")).row("status", "compensation_msat"))
		now.as("erin").until("penalty_paid_msat", "120000880", "ledger")
		now.as("charlie").until("channels.#", "1", "closedchannels")
		now.as("erin").json("misbehave", "off")
		now.closeAndAudit()
		require.Equal(t, "local_force", now.as("charlie").closeType(unconfirmed.TxID()))
	})
}

func (o owner) closeType(txid string) string {
	for _, c := range o.json("closedchannels").list("channels") {
		if c.str("closing_txid") == txid {
			return c.str("close_type")
		}
	}
	return "not closed"
}

func TestReleaseForwardsBetweenTodaysDaemons(t *testing.T) {
	t.Parallel()
	release.Each(t, func(t *testing.T, r release.Release) {
		old, now := upWithRelease(t, r, "{options: {toselfdelay: 20}, nodes: [alice, charlie, bob], channels: [[alice, charlie], [charlie, bob]]}")
		now.run("gpnet", "stop", "alice", "bob")
		now.run("gpnet", "start", "alice", "bob")
		now.must(now.WaitRoutable(now.ctx))
		now.requireRuns("alice", "bob")
		old.requireRuns("charlie")

		now.chapter("payments go every way", func(h *harness) {
			before := h.balances()["charlie"]
			for _, ends := range [][2]string{{"alice", "bob"}, {"bob", "alice"}, {"alice", "charlie"}, {"charlie", "bob"}} {
				h.as(ends[0]).pay(h.as(ends[1]).invoice("100k"))
			}
			require.EqualValues(h.t, 2*1100, h.balances()["charlie"]-before)
		})
		now.chapter("a cancel comes back", func(h *harness) {
			held := h.as("bob").holdFor(h.as("alice"))
			h.as("bob").json("cancelinvoice", held.hash)
			require.Equal(h.t, "failed", h.as("alice").unpaid("trackpayment", held.hash).str("status"))
			h.awaitRest()
		})
		now.chapter("the released gpcli drives a new daemon", func(h *harness) { driveWithRelease(h.using(old.bin), h) })
		now.chapter("compensation travels through", func(h *harness) {
			h.as("bob").json("misbehave", "withhold")
			bill := h.as("bob").json("addinvoice", "--amt", "100k")
			h.as("alice").json("payinvoice", bill.str("payment_request"), "--psi-msat", "0", "--async")
			h.wait("the payment to reach bob", h.Node("bob").HasContracts(2))
			h.run("gpnet", "mine", "50")
			require.Equal(h.t, "griefed 80000880", h.as("alice").unpaid("trackpayment", bill.str("payment_hash")).row("status", "compensation_msat"))
			h.as("bob").json("misbehave", "off")
			h.closeAndAudit()
		})
	})
}

func TestReleaseAndARentNodeRefuseEachOther(t *testing.T) {
	t.Parallel()
	release.Each(t, func(t *testing.T, r release.Release) {
		// With the same γ, the protocol is all that differs.
		old, _ := upWithRelease(t, r, "{gamma: 0.00001, nodes: [alice, bob], channels: [[alice, bob]]}")
		old.requireRuns("alice")
		rent := start(t, withRent(line(t, 2)))
		for _, c := range []struct {
			from, to *harness
			want     string
		}{
			{old, rent, "protocol differs: htlc-gp at the dialling node, htlc-gp-rent at the listening node"},
			{rent, old, "protocol differs: htlc-gp-rent at the dialling node, htlc-gp at the listening node"},
		} {
			status, err := c.to.Status(c.to.ctx)
			c.to.must(err)
			peer := status.Nodes[0]
			reason := c.from.as("alice").refused("connect", peer.PubKey+"@"+peer.Peer)
			require.Contains(t, reason, c.want)
			require.EqualValues(t, 1, c.to.as("alice").json("listpeers").num("peers.#"))
		}
	})
}

// driveWithRelease runs the old gpcli against alice and bob, who are today's daemons.
func driveWithRelease(old, now *harness) {
	alice, bob := old.as("alice"), old.as("bob")
	bill := bob.invoice("100k")
	require.Equal(old.t, []string{"100001100 80000880", "100000000 120000880"},
		alice.json("queryroutes", bill, "--psi-msat", "0").rows("hops", "amount_msat", "deposit_msat"))
	require.Equal(old.t, "charlie,bob", alice.pay(bill).via())
	held := bob.holdFor(alice)
	bob.json("settleinvoice", held.preimage)
	alice.until("status", "succeeded", "trackpayment", held.hash, "--async")
	old.awaitRest()

	// A new channel, between a new daemon and the old one.
	point := alice.json("openchannel", "charlie", "1m", "--remote_amt", "500k").str("channel_point")
	old.must(old.MineUntil(old.ctx, "the channel to open", 10, func(context.Context) error {
		if open := alice.json("listchannels", "--active_only").num("channels.#"); open != 2 {
			return fmt.Errorf("alice has %d channels", open)
		}
		return nil
	}))
	alice.json("updatechanpolicy", "--chan_point", point, "--base_fee_msat", "7")
	alice.json("closechannel", point)
	alice.json("sendcoins", bob.json("newaddress").str("address"), "10k")
	old.must(old.Settle(old.ctx))
	old.run("gpnet", "mine", "3")
	require.Equal(old.t, "cooperative", alice.until("channels.#", "1", "closedchannels").str("channels.0.close_type"))

	// What the old gpcli prints as JSON, today's prints too.
	for _, command := range []string{
		"walletbalance", "channelbalance", "listchannels", "pendingchannels", "closedchannels",
		"listinvoices", "listpayments", "ledger", "fwdinghistory", "describegraph", "decodepayreq " + bill,
	} {
		args := strings.Fields(command)
		require.NotEmpty(old.t, alice.text(args...))
		requireKept(old.t, command, alice.json(args...).value, now.as("alice").json(args...).value)
	}
	require.Equal(old.t, alice.key(), alice.json("getinfo").str("identity_pubkey"))
	require.Contains(old.t, alice.text("listpeers"), "charlie")
}
