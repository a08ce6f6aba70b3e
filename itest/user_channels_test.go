package itest

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

const channelsNetwork = `
options: {toselfdelay: 6, timelockdelta: 18, finalexpiry: 18}
nodes: [alice, bob, {name: carol, options: {maxcontribution: 0}}]
channels:
  - [alice, bob]
`

func TestUserManagesChannels(t *testing.T) {
	t.Parallel()
	h := startFrom(t, channelsNetwork)
	h.chapter("wallet", checkWallet)
	h.chapter("peers", checkPeers)
	h.chapter("openings that cannot be", checkRefusedOpenings)
	h.chapter("opening with only a push", checkPushOpening)
	h.chapter("updatechanpolicy", checkPolicyUpdate)
	h.chapter("describegraph as a topology", checkGraphAsTopology)
	h.chapter("cooperative close", checkCooperativeClose)
	h.chapter("close to an address at a fee rate", checkCloseTerms)
	h.chapter("forced close", checkForcedClose)
	h.chapter("stop", func(h *harness) {
		h.as("carol").json("stop")
		h.wait("carol to exit", func(context.Context) error {
			if pid := h.PID("carol"); pid != 0 {
				return fmt.Errorf("process %d is running", pid)
			}
			return nil
		})
		require.Contains(h.t, h.as("carol").refused("getinfo"), "is gpd running?")
	})
}

func checkWallet(h *harness) {
	alice, carol := h.as("alice"), h.as("carol")
	sender, payee := alice.json("walletbalance").num("confirmed_balance"), carol.json("walletbalance").num("confirmed_balance")
	booked := alice.json("ledger").num("chain_fees_sat")
	address := carol.json("newaddress", "p2wkh").str("address")
	require.Contains(h.t, alice.refused("sendcoins", address, "50btc"), "sat short")
	require.Contains(h.t, alice.refused("sendcoins", "bc1qw508d6qejxtdg4y5r3zarvary0c5xw7kv8f3t4", "1k"), "regtest")

	require.EqualValues(h.t, 10, alice.json("setfeerate", "10").num("sat_per_vbyte"))
	h.must(h.WaitPublished(h.ctx, alice.json("sendcoins", address, "0.01btc").str("txid")))
	alice.text("setfeerate", "2")
	h.run("gpnet", "mine", "1")
	carol.until("confirmed_balance", fmt.Sprint(payee+1_000_000), "walletbalance")
	fee := sender - 1_000_000 - alice.json("walletbalance").num("confirmed_balance")
	require.InDelta(h.t, 10*141, fee, 10, "one input and two outputs are 141 vB")
	require.Equal(h.t, booked+fee, alice.json("ledger").num("chain_fees_sat"))
}

func checkPeers(h *harness) {
	bob, carol := h.as("bob"), h.as("carol")
	address := bob.status().Peer
	require.Contains(h.t, carol.refused("connect", h.as("alice").key()+"@"+address), "has key "+bob.key())
	require.Contains(h.t, carol.refused("connect", "carol"), "itself")
	carol.until("peers.#", "0", "listpeers")

	carol.json("connect", bob.key()+"@"+address, "--perm")
	require.Equal(h.t, []string{bob.key() + " false"}, carol.json("listpeers").rows("peers", "pub_key", "inbound"))
	carol.until("edges.#", "1", "describegraph")

	carol.json("disconnect", bob.key())
	bob.until("peers.#", "1", "listpeers")
	require.Contains(h.t, carol.refused("disconnect", "bob"), "not connected")
	require.Contains(h.t, carol.refused("openchannel", bob.key(), "1m"), "not connected")
}

func checkRefusedOpenings(h *harness) {
	bob := h.as("bob")
	before := bob.text("walletbalance")
	require.Contains(h.t, bob.refused("openchannel", "carol", "1m", "--remote_amt", "50btc"), "a reserve of 50010000 sat (1% of the channel")
	require.Contains(h.t, bob.refused("openchannel", "carol", "1m", "--remote_amt", "1m"), "maxcontribution")
	require.Contains(h.t, bob.refused("openchannel", "carol", "50btc"), "sat short")
	require.Contains(h.t, bob.refused("openchannel", "carol", "1m", "2m"), "cannot push")
	require.Contains(h.t, bob.refused("openchannel", "carol", "0"), "above zero")
	require.Equal(h.t, before, bob.text("walletbalance"), "no coin is set aside")
	require.Equal(h.t, "No pending channels.\n", bob.text("pendingchannels"))
}

func checkPushOpening(h *harness) {
	alice, bob, carol := h.as("alice"), h.as("bob"), h.as("carol")
	wallet := carol.json("walletbalance").num("total_balance")
	opened := bob.json("openchannel", "--node_key", carol.key(), "--local_amt", "3m", "--push_amt", "1m")
	h.must(h.WaitPublished(h.ctx, opened.str("funding_txid")))
	require.Equal(h.t, []string{opened.str("channel_point") + " 1000000000 2000000000"},
		carol.json("pendingchannels").rows("opening", "channel.channel_point", "channel.local_balance_msat", "channel.remote_balance_msat"))
	h.run("gpnet", "mine", "3")
	alice.until("num_graph_policies", "4", "getinfo")
	h.must(h.WaitRoutable(h.ctx))
	h.awaitAliases()
	require.Equal(h.t, "bob,carol", alice.pay(carol.invoice("10k")).via())
	require.Equal(h.t, wallet, carol.json("walletbalance").num("total_balance"))
}

func checkPolicyUpdate(h *harness) {
	alice, bob := h.as("alice"), h.as("bob")
	require.Contains(h.t, bob.refused("updatechanpolicy", "--time_lock_delta", "3"), "outside 18 to 2016")
	require.EqualValues(h.t, 2, bob.json("updatechanpolicy", "2000", "0.0001", "30").num("channel_points.#"))
	h.must(h.WaitRoutable(h.ctx))
	route := alice.json("queryroutes", "carol", "100k", "--psi-msat", "0")
	require.EqualValues(h.t, 2000+10_000, route.num("total_fees_msat"))
	require.EqualValues(h.t, 30, route.num("hops.0.expiry")-route.num("hops.1.expiry"))
}

func checkGraphAsTopology(h *harness) {
	describe := func(o owner) (edges []string) {
		graph, aliases := o.json("describegraph"), map[string]string{}
		for _, node := range graph.list("nodes") {
			aliases[node.str("pub_key")] = node.str("alias")
		}
		for _, edge := range graph.list("edges") {
			for _, end := range []string{"node1", "node2"} {
				policy := edge.at(end+"_policy").row("fee_base_msat", "fee_rate_milli_msat", "time_lock_delta")
				edges = append(edges, fmt.Sprint(aliases[edge.str(end+"_pub")], " ", edge.str("capacity"), " ", policy))
			}
		}
		return edges
	}
	want := []string{"alice 20000000 1000 1 18", "bob 20000000 2000 100 30", "bob 3000000 2000 100 30", "carol 3000000 1000 1 18"}
	require.ElementsMatch(h.t, want, describe(h.as("alice")))

	file := filepath.Join(h.t.TempDir(), "graph.json")
	h.must(os.WriteFile(file, []byte(h.as("alice").text("describegraph")), 0o600))
	twin := newHarness(h.t)
	twin.run("gpnet", "up", "--topology", file)
	twin.attach()
	twin.awaitAliases()
	require.ElementsMatch(h.t, want, describe(twin.as("alice")))
	twin.as("alice").pay(twin.as("carol").invoice("10k"))
}

func checkCooperativeClose(h *harness) {
	alice, carol := h.as("alice"), h.as("carol")
	wallet := carol.json("walletbalance").num("total_balance")
	point := carol.json("listchannels").str("channels.0.channel_point")
	txid := carol.json("closechannel", "--chan_point", point).str("closing_txid")
	h.must(h.WaitPublished(h.ctx, txid))
	require.Equal(h.t, []string{txid}, carol.json("pendingchannels").rows("closing", "closing_txid"))
	h.run("gpnet", "mine", "3")

	closed := carol.until("channels.#", "1", "closedchannels", "--cooperative")
	require.Equal(h.t, point+" "+txid, closed.at("channels.0").row("channel_point", "closing_txid"))
	carol.until("confirmed_balance", fmt.Sprint(wallet+1_010_000), "walletbalance")
	require.Contains(h.t, carol.refused("closechannel", point), "already closed")

	// Alice, who had no part in it, drops the channel from her graph.
	require.NotEqual(h.t, point, alice.until("edges.#", "1", "describegraph").str("edges.0.chan_point"))
	require.Regexp(h.t, "unknown node|no path", alice.refused("queryroutes", "carol", "10k"))
}

func checkCloseTerms(h *harness) {
	alice, bob, carol := h.as("alice"), h.as("bob"), h.as("carol")
	opened := carol.json("openchannel", "bob", "1m")
	h.must(h.WaitPublished(h.ctx, opened.str("funding_txid")))
	h.run("gpnet", "mine", "3")
	carol.until("channels.#", "1", "listchannels", "--active_only")
	point, address := opened.str("channel_point"), alice.json("newaddress").str("address")
	wallet := alice.json("walletbalance").num("confirmed_balance")

	require.Contains(h.t, bob.refused("closechannel", point, "--sat_per_vbyte", "20"), "the peer opened the channel")
	require.Contains(h.t, carol.refused("closechannel", point, "--sat_per_vbyte", "6000"), "whole balance of 1000000 sat")
	require.Contains(h.t, carol.refused("closechannel", point, "--force", "--delivery_addr", address), "a forced close takes no address")
	require.Contains(h.t, carol.refused("closechannel", point, "--delivery_addr", "bc1qw508d6qejxtdg4y5r3zarvary0c5xw7kv8f3t4"), "regtest")
	require.Contains(h.t, carol.refused("closechannel", point, "--delivery_addr", "mipcBbFg9gMiCh81Kj8tqqdgoZub1ZJRfn"), "P2WPKH")
	h.must(h.WaitPublished(h.ctx, carol.json("closechannel", point, "--delivery_addr", address, "--sat_per_vbyte", "20").str("closing_txid")))
	h.run("gpnet", "mine", "3")

	// The fee is for a funding input and two P2WPKH outputs, which weigh 676.
	alice.until("confirmed_balance", fmt.Sprint(wallet+1_000_000-20*676/4), "walletbalance")
	carol.until("channels.#", "2", "closedchannels", "--cooperative")
}

func checkForcedClose(h *harness) {
	alice, bob := h.as("alice"), h.as("bob")
	held := bob.holdFor(alice)
	h.must(h.Settle(h.ctx))
	height, point := alice.json("getinfo").num("block_height"), alice.json("listchannels").str("channels.0.channel_point")
	txid := alice.json("closechannel", "--force", point).str("closing_txid")

	claims := func() (rows []string) {
		for _, out := range alice.json("pendingchannels").list("force_closing.0.outputs") {
			if kind := out.str("kind"); kind != "anchor" {
				rows = append(rows, fmt.Sprint(kind, out.rows("claims", "claimant", "height")))
			}
		}
		return rows
	}
	// A height is the tip at which the spend can be published, for the block after it.
	want := []string{
		fmt.Sprintf("to_local[local %d]", height+6), fmt.Sprintf("to_remote[remote %d]", height+1),
		fmt.Sprintf("cancellation[local %d remote 0]", height+18), fmt.Sprintf("payment[local %d remote 0 local 0]", height+18),
	}
	require.ElementsMatch(h.t, want, claims())
	require.Regexp(h.t, fmt.Sprintf(`(?s)not yet.*cancellation +18,000 +this node from height %d; the peer with the preimage`, height+18), alice.text("pendingchannels"))
	h.must(h.WaitPublished(h.ctx, txid))
	h.run("gpnet", "mine", "1")
	alice.until("force_closing.0.confirmation_height", fmt.Sprint(height+1), "pendingchannels")
	require.ElementsMatch(h.t, want, claims())

	bob.text("settleinvoice", held.preimage)
	h.must(h.CloseAll(h.ctx))
	require.Equal(h.t, "succeeded", alice.json("trackpayment", held.hash).str("status"))
	require.Equal(h.t, []string{"local_force " + txid}, alice.json("closedchannels").rows("channels", "close_type", "closing_txid"))
	require.Equal(h.t, []string{txid}, bob.json("closedchannels", "--remote_force").rows("channels", "closing_txid"))
}
