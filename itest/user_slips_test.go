package itest

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet"
)

const slipsNetwork = `
nodes: [alice, bob, carol]
channels:
  - {nodes: [alice, bob], balances: [50k, 50k]}
  - {nodes: [bob, carol], balances: [2m, 2m]}
`

func TestUserSlipsAndHasHabits(t *testing.T) {
	t.Parallel()
	h := startFrom(t, slipsNetwork)
	h.chapter("slips", checkSlips)
	h.chapter("lncli's views", checkLncliViews)
	h.chapter("btcd is away", checkBtcdAway)
	h.chapter("openchannel with fees, and closeallchannels", checkOpenAndCloseAll)
	h.chapter("a forced close just after a start", checkForceAfterStart)
}

func checkSlips(h *harness) {
	alice, bob, carol := h.as("alice"), h.as("bob"), h.as("carol")
	point, wallet := h.funding("alice", "bob"), alice.text("walletbalance")
	require.Contains(h.t, alice.refused("sendcoins", bob.key(), "1m"), "a public key")
	require.Contains(h.t, alice.refused("closechannel", point.String(), "--delivery_addr", bob.key()), "a public key")
	require.Contains(h.t, alice.refused("closechannel", point.Hash.String(), "9"), "did you mean "+point.String())
	require.Contains(h.t, alice.refused("openchannel", "bob", "1m", "--sat_per_vbyte", "401"), "400 sat/vB")
	require.Contains(h.t, alice.refused("getinfo", "--rpcserver", alice.status().Peer), "not the control API's port")
	alice.text("setfeerate", "300")
	require.Contains(h.t, alice.refused("closechannel", point.String()), "whole balance of 50000 sat")
	require.Contains(h.t, alice.refused("sendcoins", bob.json("newaddress").str("address"), "1k"), "at 300 sat/vB")
	alice.text("setfeerate", "2")
	require.Equal(h.t, wallet, alice.text("walletbalance"))

	carol.text("sendcoins", alice.json("newaddress").str("address"), "--sweepall")
	alice.text("sendcoins", carol.json("newaddress").str("address"), "5m")
	require.Contains(h.t, carol.refused("openchannel", "bob", "1m"), "5000000 sat are unconfirmed and await a block")
	h.must(h.Mine(h.ctx, 1))
}

func checkLncliViews(h *harness) {
	alice, bob := h.as("alice"), h.as("bob")
	point := h.funding("bob", "carol").String()
	alice.pay(h.as("carol").invoice("1k"), "--psi-msat", "0")
	require.Equal(h.t, "5000", bob.json("updatechanpolicy", "--chan_point", point, "--max_htlc_msat", "5000").str("policies.0.max_htlc_msat"))
	lifted := bob.text("updatechanpolicy", "--chan_point", point, "--max_htlc_msat", "0")
	require.Contains(h.t, lifted, "lifted the limit")
	require.Contains(h.t, lifted, "to 4,000,000 sat")

	require.Equal(h.t, "2 1000 1 1", bob.json("feereport").row("channel_fees.#", "channel_fees.0.base_fee_msat", "day_fee_sum", "month_fee_sum"))
	require.Equal(h.t, "bob 2 4100000 2", alice.json("getnodeinfo", "bob", "--include_channels").row("node.alias", "num_channels", "total_capacity", "channels.#"))
	require.Equal(h.t, "3 2 4100000", alice.json("getnetworkinfo").row("num_nodes", "num_channels", "total_network_capacity"))
	id := alice.json("getchaninfo", "--chan_point", point).str("channel_id")
	require.Equal(h.t, point+" 4000000", alice.json("getchaninfo", id).row("chan_point", "capacity"))
	require.Equal(h.t, "SERVER_ACTIVE", alice.json("-n", "regtest", "state").str("state"))
	require.Equal(h.t, alice.json("getinfo").str("version"), alice.json("version").str("gpd.version"))
}

func checkBtcdAway(h *harness) {
	alice, point, btcd := h.as("alice"), h.funding("alice", "bob").String(), h.PID(devnet.Btcd)
	address, wallet := alice.json("newaddress").str("address"), alice.text("walletbalance")
	check := func() {
		answers, lines := make(chan string), []string{
			"sendcoins " + address + " 10k", "openchannel bob 1m", "closechannel " + point, "closechannel --force " + point,
			"getinfo", "walletbalance", "listchannels", "pendingchannels",
		}
		for _, line := range lines {
			go func() {
				stdout, stderr, _ := output(h.command("gpcli", alice.args(strings.Fields(line))...))
				answers <- line + ": " + stdout + stderr
			}()
		}
		for range lines {
			require.Contains(h.t, <-answers, "cannot reach btcd")
		}
	}
	h.must(syscall.Kill(btcd, syscall.SIGSTOP))
	func() {
		defer func() { h.must(syscall.Kill(btcd, syscall.SIGCONT)) }()
		check()
	}()
	h.must(h.Stop(h.ctx, devnet.Btcd))
	check()

	h.must(h.Start(h.ctx, devnet.Btcd))
	h.must(h.Mine(h.ctx, 1))
	require.Empty(h.t, alice.until("synced_to_chain", "true", "getinfo").str("stale_reason"))
	require.Equal(h.t, wallet, alice.text("walletbalance"), "nothing was kept for later")
	h.requireNoClose()
}

func checkOpenAndCloseAll(h *harness) {
	alice, bob := h.as("alice"), h.as("bob")
	opened := alice.json("openchannel", bob.key()+"@"+bob.status().Peer, "1m", "--base_fee_msat", "7", "--fee_rate_ppm", "9")
	h.must(h.WaitPublished(h.ctx, opened.str("funding_txid")))
	h.must(h.Mine(h.ctx, 3))
	require.Contains(h.t, alice.until("channel_fees.#", "2", "feereport").rows("channel_fees", "base_fee_msat", "fee_per_mil"), "7 9")

	h.must(h.Stop(h.ctx, "carol"))
	bob.until("channels.#", "2", "listchannels", "--active_only")
	require.EqualValues(h.t, 3, bob.unpaid("closeallchannels", "-s").num("channels.#"), "the inactive one stays open")
	require.EqualValues(h.t, 2, bob.json("pendingchannels").num("closing.#"))
}

// Carol stays away, so Bob gives her the whole of her three seconds.
func checkForceAfterStart(h *harness) {
	bob := h.as("bob")
	h.must(h.Stop(h.ctx, "bob"))
	started := time.Now()
	h.must(h.Start(h.ctx, "bob"))
	require.EqualValues(h.t, 1, bob.json("closeallchannels", "--force").num("channels.#"))
	require.GreaterOrEqual(h.t, time.Since(started), 3*time.Second)
	require.EqualValues(h.t, 1, bob.json("pendingchannels").num("force_closing.#"))
}
