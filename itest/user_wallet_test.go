package itest

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet/topology"
)

const walletNetwork = `
nodes: [alice, dave, bob]
channels:
  - [alice, dave]
  - [dave, bob]
`

func TestUserSeesTheWalletsLimit(t *testing.T) {
	t.Parallel()
	h := startFrom(t, walletNetwork)
	h.chapter("a rich wallet", checkRichWallet)
	h.chapter("live contracts keep coins", checkContractsKeepCoins)
	h.chapter("a thin payee", checkThinPayee)
	h.chapter("a thin forwarder", checkThinForwarder)
	h.chapter("other reserve fee rates", checkReserveFeeRates)
}

// thin leaves a wallet its reserve.
func (o owner) thin() {
	o.h.t.Helper()
	o.text("sendcoins", o.h.as("alice").json("newaddress").str("address"), "--sweepall")
	o.h.must(o.h.Mine(o.h.ctx, 1))
}

func (o owner) warning(amount string) string {
	o.h.t.Helper()
	return o.json("addinvoice", "--amt", amount).str("warning")
}

func checkRichWallet(h *harness) {
	dave := h.as("dave")
	require.Equal(h.t, "100 0 0", dave.json("walletbalance").row("reserve_sat_per_vbyte", "reserved_for_contracts_sat", "missing_for_contracts_sat"))
	require.Equal(h.t, "false false", dave.json("channelbalance").row("wallet_limits_receive", "wallet_limits_forward"))
	require.NotContains(h.t, dave.text("channelbalance"), "Wallet")
}

func checkContractsKeepCoins(h *harness) {
	alice, bob := h.as("alice"), h.as("bob")
	idle := bob.json("walletbalance")
	held := bob.holdFor(alice)
	busy := bob.json("walletbalance")
	reserve := busy.num("reserved_balance_anchor_chan")
	require.Greater(h.t, reserve, idle.num("reserved_balance_anchor_chan"))
	require.Equal(h.t, reserve, busy.num("reserved_for_contracts_sat"))
	require.Less(h.t, busy.num("available_for_contracts_sat"), idle.num("available_for_contracts_sat"))
	bob.requireMetrics(map[string]float64{
		"gpd_wallet_reserve_sat":                      float64(reserve),
		`gpd_wallet_contracts_sat{state="available"}`: float64(busy.num("available_for_contracts_sat")),
	})

	const cause = "for claiming live contracts at 100 sat/vB"
	address, total := alice.json("newaddress").str("address"), busy.num("total_balance")
	require.Contains(h.t, bob.refused("sendcoins", address, fmt.Sprint(total-50_000)), cause)
	require.Contains(h.t, bob.refused("openchannel", "dave", fmt.Sprint(total-50_000)), cause)
	require.NotContains(h.t, bob.refused("sendcoins", address, fmt.Sprint(total+1)), "contracts")
	refusal := alice.refused("openchannel", "dave", "2m", "--remote_amt", fmt.Sprint(h.as("dave").json("walletbalance").num("total_balance")-100_000))
	require.Contains(h.t, refusal, "live contracts")
	require.NotContains(h.t, refusal, " sat", "a peer gets no figures")

	bob.thin()
	bob.restartWith(topology.Options{"reservefeerate": "200"})
	short := bob.json("walletbalance")
	require.Positive(h.t, short.num("missing_for_contracts_sat"))
	require.Zero(h.t, short.num("available_for_contracts_sat"))
	require.Contains(h.t, bob.text("walletbalance"), "Missing for live contracts")
	require.Equal(h.t, "0 true", bob.json("channelbalance").row("can_receive_direct_msat", "wallet_limits_receive"))

	bob.restartWith(nil)
	bob.text("settleinvoice", held.preimage)
	h.awaitRest()
	require.NotContains(h.t, bob.refused("sendcoins", address, fmt.Sprint(reserve-5000)), "contracts")
}

func checkThinPayee(h *harness) {
	alice, dave, bob := h.as("alice"), h.as("dave"), h.as("bob")
	bob.thin()
	limits := bob.json("channelbalance")
	require.Equal(h.t, "true false", limits.row("wallet_limits_receive", "wallet_limits_forward"))
	require.Contains(h.t, bob.text("channelbalance"), "see walletbalance")

	// The direct figure is exact, and the other holds for any mask.
	most := limits.num("can_receive_direct_msat") / 1000
	require.Contains(h.t, bob.warning(fmt.Sprint(most+1)), "cannot receive the amount now: its on-chain wallet is")
	require.Contains(h.t, bob.warning(fmt.Sprint(most)), "which this node would refuse: its on-chain wallet is")
	refusal := dave.refused("payinvoice", bob.invoice(fmt.Sprint(most+1)), "--psi-msat", "0")
	require.Contains(h.t, refusal, "bob refused the attempt, since its on-chain wallet")
	dave.pay(bob.invoice(fmt.Sprint(most)), "--psi-msat", "0")
	bob.requireMetrics(map[string]float64{"gpd_wallet_refusals_total": 1})
	masked := fmt.Sprint(limits.num("can_receive_msat") / 1000)
	require.Empty(h.t, bob.warning(masked))
	for range 5 {
		alice.pay(bob.invoice(masked))
	}

	// The coin that the warning asks for is enough.
	topUp := func(amount string) {
		alice.text("sendcoins", bob.json("newaddress").str("address"), amount)
		h.must(h.Mine(h.ctx, 1))
	}
	topUp(h.advised(bob.warning("100k"), `pay it (\d+) sat or more`))
	require.Empty(h.t, bob.warning("100k"))
	alice.pay(bob.invoice("100k"))
	topUp("10m")
	require.Equal(h.t, "false", bob.json("channelbalance").str("wallet_limits_receive"))
}

func checkThinForwarder(h *harness) {
	alice, dave, bob := h.as("alice"), h.as("dave"), h.as("bob")
	dave.thin()
	limits := dave.json("channelbalance")
	require.Equal(h.t, "true", limits.str("wallet_limits_forward"))
	most := limits.num("wallet_max_forward_msat") / 1000
	for range 5 {
		alice.pay(bob.invoice(fmt.Sprint(most)))
	}
	require.Contains(h.t, alice.refused("payinvoice", bob.invoice(fmt.Sprint(4*most))), "dave refused the attempt, since its on-chain wallet")
}

func checkReserveFeeRates(h *harness) {
	alice, dave, bob := h.as("alice"), h.as("dave"), h.as("bob")
	dave.restartWith(topology.Options{"reservefeerate": "0"})
	require.Equal(h.t, "0 20000", dave.json("walletbalance").row("reserve_sat_per_vbyte", "reserved_balance_anchor_chan"))
	require.Contains(h.t, dave.text("walletbalance"), "the wallet limits no contract")
	require.Equal(h.t, "false false", dave.json("channelbalance").row("wallet_limits_receive", "wallet_limits_forward"))
	require.Empty(h.t, dave.warning("100k"))
	alice.pay(bob.invoice("100k"))

	for _, bad := range []string{"-1", "10001", "1.5", "high", "", "18446744073709551616"} {
		require.Contains(h.t, h.refused("gpd", "--reservefeerate="+bad, "--help"), "must be a whole number from 0 to 10000")
	}
}

func TestUserRestoresABackup(t *testing.T) {
	t.Parallel()
	for name, peerRestarts := range map[string]bool{"the peer closes": false, "the peer's owner closes": true} {
		t.Run(name, func(t *testing.T) {
			h := startFrom(t, "{nodes: [alice, bob], channels: [[alice, bob]], options: {toselfdelay: 12}}")
			alice, bob := h.as("alice"), h.as("bob")
			restore, err := h.Backup(h.ctx, "alice")
			h.must(err)
			h.must(h.WaitRoutable(h.ctx))
			bob.pay(alice.invoice("100k"))
			channel := alice.json("listchannels").at("channels.0")
			point, wallet := channel.str("channel_point"), alice.json("walletbalance").num("total_balance")

			h.must(h.Stop(h.ctx, "alice"))
			if peerRestarts {
				h.must(errors.Join(h.Stop(h.ctx, "bob"), h.Start(h.ctx, "bob")))
			}
			h.Topology.Node("alice").Options = topology.Options{"restored": "true"}
			h.must(restore(h.ctx))
			require.Contains(t, alice.refused("closechannel", point, "--force"), "only the peer can close")

			if peerRestarts {
				const why = "the peer lost its state"
				h.wait("bob to stop the channel", func(context.Context) error {
					if bob.json("listchannels").str("channels.0.stopped_reason") == "" {
						return errors.New("it has no reason")
					}
					return nil
				})
				require.Contains(t, bob.text("listchannels"), "has stopped: "+why)
				require.Contains(t, bob.refused("closechannel", point), "cannot close cooperatively: "+why)
				h.must(h.Mine(h.ctx, 3))
				require.Equal(t, "0", alice.json("pendingchannels").str("force_closing.0.confirmation_height"), "nobody has published")
				bob.text("closechannel", point, "--force")
			}
			h.must(h.MineUntil(h.ctx, "the channel to close", 40, func(context.Context) error {
				if alice.json("closedchannels").num("channels.#")+bob.json("closedchannels").num("channels.#") != 2 {
					return errors.New("it is pending")
				}
				return nil
			}))
			require.Equal(t, "local_force", bob.json("closedchannels").str("channels.0.close_type"))

			// Her old ledger lacks the payment, and has all that the close cost her.
			var net int64
			book := alice.json("ledger")
			for _, e := range book.list("entries")[1:] {
				if e.str("kind") == "anchor_swept" {
					net += e.num("amount_msat")
				} else {
					net -= e.num("amount_msat")
				}
			}
			require.Equal(t, "660 330", book.row("anchors_paid_sat", "anchors_swept_sat"))
			require.Equal(t, wallet+(channel.num("local_balance_msat")+net)/1000, alice.json("walletbalance").num("total_balance"))
			require.Regexp(t, `Anchors paid for +.660\nAnchors swept +\+330\n`, alice.text("ledger"))
			alice.requireMetrics(map[string]float64{"gpd_anchors_paid_msat_total": 660_000, "gpd_anchors_swept_msat_total": 330_000})
		})
	}
}
