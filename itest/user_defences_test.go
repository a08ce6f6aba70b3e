package itest

import (
	"testing"

	"github.com/stretchr/testify/require"
)

const defendedLine = "nodes: [alice, dave, bob]\nchannels: [[alice, dave], [dave, bob]]\n"

func TestOwnerOfANodeWithReputation(t *testing.T) {
	h := startFrom(t, defendedLine+"protocol: reputation\noptions: {upfrontfee: 2%, maxlocks: 20}")
	alice, dave, bob := h.as("alice"), h.as("dave"), h.as("bob")
	require.Equal(t, "2%", dave.json("getinfo").str("upfront_fee"))
	invoice := bob.invoice("100k")
	require.Equal(t, "true", alice.json("decodepayreq", invoice).str("accountable"))
	// Dave's fee is 1000 msat and 1 ppm.
	require.EqualValues(t, 22, alice.pay(invoice).num("attempt_fees_msat"))
	require.EqualValues(t, 22, dave.json("ledger").num("attempt_fees_received_msat"))

	dave.text("extendhistory", "1h", "168d")
	dave.restartWith(nil)
	// A direction has 10 slots, of which 4 are general.
	for range 4 {
		bob.holdFor(alice)
	}
	bob.holdFor(alice, "--accountable")
	require.Contains(t, dave.json("listreputation").rows("channels", "remote_pubkey", "general.slots_used", "protected.slots_used"), alice.key()+" 4 1")
	require.Contains(t, dave.text("listreputation"), "1/4, 100,001.1")
}

func TestOwnerOfANodeWithZeta(t *testing.T) {
	h := startFrom(t, defendedLine+"protocol: htlc-gp-zeta\noptions: {zeta: 0.1, zetacap: 0.2}")
	alice, bob := h.as("alice"), h.as("bob")
	// 2·0.1² / (2·0.1·40 + 40·0.1) is 1/600 for a block.
	require.Equal(t, "0.000166667 2", alice.json("getinfo").row("gamma", "max_hops"))
	require.InEpsilon(t, 20_000_000, alice.pay(bob.invoice("100k")).list("route.hops")[1].num("deposit_msat"), 0.001)
	require.Contains(t, alice.refused("listreputation"), "needs gpd --protocol reputation")
	require.Contains(t, h.refused("gpnet", "up", "--dry-run", "--protocol", "htlc-gp-zeta", "--gamma", "0.001"), "gamma cannot be set")
}
