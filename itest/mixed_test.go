//go:build mixed

package itest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

const libsecp256k1, btcec = "libsecp256k1", "btcec"

func TestMixedCurveLibraries(t *testing.T) {
	h := newHarness(t)
	builds := map[string]string{libsecp256k1: binDir, btcec: t.TempDir()}
	build := exec.CommandContext(h.ctx, "go", "build", "-o", builds[btcec]+"/", "../cmd/gpd", "../cmd/gpnet")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	_, stderr, err := output(build)
	require.NoError(t, err, stderr)

	file := filepath.Join(t.TempDir(), "network.yaml")
	h.must(os.WriteFile(file, []byte("{options: {toselfdelay: 8}, nodes: [alice, charlie, bob], channels: [[alice, charlie], [charlie, bob]]}"), 0o600))
	h.run("gpnet", "up", "--topology", file)
	h.attach()
	h.awaitAliases()

	// gpnet starts the gpd that lies beside it.
	restart := func(h *harness, name, library string) {
		h.run("gpnet", "stop", name)
		h.using(builds[library]).run("gpnet", "start", name)
		h.must(h.WaitRoutable(h.ctx))
	}
	requireLibraries := func(h *harness, want ...string) {
		for i, name := range []string{"alice", "charlie", "bob"} {
			require.Equal(h.t, want[i], h.as(name).json("getinfo").str("curve_library"), name)
		}
	}
	payEveryWay := func(h *harness) {
		before := h.balances()["charlie"]
		for _, ends := range [][2]string{{"alice", "bob"}, {"bob", "alice"}, {"alice", "charlie"}, {"charlie", "bob"}} {
			h.as(ends[0]).pay(h.as(ends[1]).invoice("100k"))
		}
		require.EqualValues(h.t, 2*1100, h.balances()["charlie"]-before)
	}
	readError := func(h *harness, from, to string) {
		bill := h.as(to).json("addinvoice", "--amt", "20k")
		h.as(to).json("cancelinvoice", bill.str("payment_hash"))
		reason := h.as(from).unpaid("payinvoice", bill.str("payment_request")).str("failure_reason")
		require.Equal(h.t, "the payee "+to+" refused the attempt: the invoice was cancelled", reason)
		h.awaitRest()
	}

	h.chapter("btcec forwards between two libsecp256k1", func(h *harness) {
		restart(h, "charlie", btcec)
		requireLibraries(h, libsecp256k1, btcec, libsecp256k1)
		payEveryWay(h)
	})
	h.chapter("each reads the onion errors of the other", func(h *harness) {
		readError(h, "alice", "bob")
		readError(h, "alice", "charlie")
		readError(h, "charlie", "bob")
	})
	h.chapter("a payment in flight outlives a change of build", func(h *harness) {
		held := h.as("bob").holdFor(h.as("alice"))
		restart(h, "charlie", libsecp256k1)
		restart(h, "bob", btcec)
		requireLibraries(h, libsecp256k1, libsecp256k1, btcec)
		h.as("bob").json("settleinvoice", held.preimage)
		require.Equal(h.t, "succeeded "+held.preimage, h.as("alice").json("trackpayment", held.hash).row("status", "preimage"))
		payEveryWay(h)
	})
	h.chapter("each sweeps a commitment that the other signed and stored", func(h *harness) {
		before := h.wealth()
		held := h.hold()
		restart(h, "charlie", btcec)
		restart(h, "bob", libsecp256k1)
		requireLibraries(h, libsecp256k1, btcec, libsecp256k1)
		commitment := h.forceClose("charlie", h.funding("charlie", "bob"))
		h.mineOnly(commitment)
		held.settle()
		h.must(h.MineUntil(h.ctx, "bob's claim to settle the payment", 10, held.is(succeeded)))
		h.requireGains(before, map[string]penalty.Sat{"alice": -heldSat, "bob": heldSat})
		h.requireClosedAs("bob", controlv1.CloseType_CLOSE_TYPE_REMOTE_FORCE, commitment)
	})
}
