package itest

import (
	"bufio"
	"debug/buildinfo"
	"encoding/json"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet"
)

// hostileText would clear a terminal, forge a line, reverse it and run in a spreadsheet.
const hostileText = "=1+1\x1b[2J\r\nforged\u202e\u009b"

// Alice can spend 180,000 sat, and place deposits of as much.
const mistakesNetwork = `
nodes:
  - {name: alice, options: {allowmisbehave: false, loglevel: debug}}
  - {name: bob, options: {alias: "=1+1\e[2J\r\nforged\u202e\u009b", loglevel: debug, logformat: json}}
  - loner
channels:
  - {nodes: [bob, alice], balances: [1800k, 200k]}
`

func TestUserMakesMistakes(t *testing.T) {
	t.Parallel()
	h := startFrom(t, mistakesNetwork)
	h.chapter("payments that cannot be", checkRefusedPayments)
	h.chapter("an invoice that is paid", checkPaidInvoice)
	h.chapter("hostile text", checkHostileText)
	h.chapter("credentials", checkCredentials)
	h.chapter("misbehave without the flag", func(h *harness) {
		require.Contains(h.t, h.as("alice").refused("misbehave", "withhold"), "--allowmisbehave")
		require.Equal(h.t, "off", h.as("alice").json("getinfo").str("misbehave"))
		require.Contains(h.t, h.as("bob").refused("misbehave", "steal"), "withhold")
	})
	h.chapter("a daemon by hand", checkDaemonByHand)
	h.chapter("daemons that cannot start", checkRefusedDaemons)
}

func checkRefusedPayments(h *harness) {
	alice, bob := h.as("alice"), h.as("bob")
	expired := bob.json("addinvoice", "--amt", "1k", "--expiry", "1")
	good, open := bob.invoice("1k"), bob.json("addinvoice").str("payment_request")
	bob.until("state", "canceled", "lookupinvoice", expired.str("payment_hash"))
	for _, c := range []struct {
		who        owner
		args, want string
	}{
		{alice, "payinvoice hello", "invoice"},
		{alice, "payinvoice " + good[:len(good)-10], "checksum"},
		{alice, "payinvoice " + expired.str("payment_request"), "the invoice expired at"},
		{alice, "payinvoice " + h.as("loner").invoice("1k"), "unknown node " + h.as("loner").key()},
		{alice, "payinvoice " + open, "no amount"},
		{alice, "payinvoice --amt 0 " + open, "no amount"},
		{alice, "payinvoice --amt 22000000btc " + open, "21 million"},
		{alice, "payinvoice --amt 2k " + good, "the invoice is for 1,000 sat"},
		{alice, "payinvoice --psi-msat 0 --amt 200k " + open, "the payment of 200000 sat forward: this node is missing 20000 sat"},
		{bob, "payinvoice --psi-msat 0 " + alice.invoice("500k"), "the deposit of 200000 sat backward: alice is missing 20000 sat"},
		{bob, "addinvoice --amt 22000000btc", "21 million"},
		{bob, "addinvoice --amt=-5", "negative"},
		{bob, "lookupinvoice abc", "64 hex digits"},
		{bob, "trackpayment " + expired.str("payment_hash"), "no payment has"},
		{bob, "closechannel " + expired.str("payment_hash") + ":0", "no channel"},
		{bob, "payinvoce " + good, "did you mean payinvoice"},
		{h.as("eve"), "getinfo", `unknown node "eve"`},
	} {
		require.Contains(h.t, c.who.refused(strings.Fields(c.args)...), c.want, c.args)
	}
	require.Equal(h.t, []string{"0"}, alice.json("listchannels").rows("channels", "num_updates"), "nothing was ever locked")
}

func checkPaidInvoice(h *harness) {
	alice, invoice := h.as("alice"), h.as("bob").invoice("1k")
	alice.pay(invoice)
	before := h.balances()
	require.Contains(h.t, alice.refused("payinvoice", invoice), "already paid")
	require.Equal(h.t, before, h.balances())
}

func checkHostileText(h *harness) {
	alice, bob := h.as("alice"), h.as("bob")
	invoice := bob.json("addinvoice", "--amt", "1k", "--memo", hostileText)
	request := invoice.str("payment_request")
	require.Equal(h.t, hostileText, alice.json("listpeers").str("peers.0.alias"))
	require.Equal(h.t, hostileText, alice.json("decodepayreq", request).str("description"), "JSON keeps the value")

	requireInert := func(text string) {
		h.t.Helper()
		require.False(h.t, strings.ContainsAny(text, "\x1b\r\u202e\u009b") || strings.Contains(text, "\nforged"), "%q", text)
	}
	for _, text := range []string{
		alice.text("listpeers"), alice.text("listpeers", "--json"), alice.text("listchannels"), alice.text("describegraph", "--table"),
		alice.text("decodepayreq", request), alice.text("queryroutes", request), alice.text("payinvoice", request),
		alice.refused("payinvoice", bob.invoice("500k")),
		bob.text("getinfo"), bob.text("listinvoices"), bob.text("lookupinvoice", invoice.str("payment_hash")),
	} {
		require.Contains(h.t, text, "forged")
		requireInert(text)
	}
	for _, o := range []owner{alice, bob} {
		requireInert(h.run("gpnet", "logs", o.name, "--follow=false", "--lines", "10000"))
		ledger := o.text("ledger", "--csv")
		requireInert(ledger)
		require.NotRegexp(h.t, `(?m)(^|,)"?[=+@-]`, ledger)
	}
	for entry := range strings.Lines(h.run("gpnet", "logs", "bob", "--follow=false", "--lines", "10000")) {
		require.True(h.t, json.Valid([]byte(entry)), entry)
	}
}

func checkCredentials(h *harness) {
	alice, own, other := h.as("alice"), h.as("alice").status().DataDir, h.as("bob").status().DataDir
	readOnly := "--macaroonpath=" + filepath.Join(own, "readonly.macaroon")
	require.EqualValues(h.t, 1, alice.json(readOnly, "listchannels").num("channels.#"))
	for _, args := range [][]string{{"payinvoice", h.as("bob").invoice("1k")}, {"addinvoice"}, {"newaddress"}, {"stop"}} {
		require.Contains(h.t, alice.refused(append(args, readOnly)...), "read-only")
	}
	require.Contains(h.t, alice.refused("getinfo", "--macaroonpath", filepath.Join(own, "lost.macaroon")), "cannot read the macaroon")
	require.Contains(h.t, alice.refused("getinfo", "--macaroonpath", filepath.Join(other, "admin.macaroon")), "macaroon")
	require.Contains(h.t, alice.refused("getinfo", "--tlscertpath", filepath.Join(other, "tls.cert")), "is not the one that")
}

// daemonFlags are those of another node on the network's chain, with free ports.
func (h *harness) daemonFlags(dir string, more ...string) []string {
	status, err := h.Status(h.ctx)
	h.must(err)
	return append([]string{
		"--datadir", dir, "--listen", "127.0.0.1:0", "--rpclisten", "127.0.0.1:0", "--btcd.rpchost", status.Btcd.RPC,
		"--btcd.rpcuser", status.Btcd.User, "--btcd.rpcpass=" + status.Btcd.Password, "--btcd.rpccert", status.Btcd.Cert,
	}, more...)
}

// curveLibraryOf goes by how a program was built, and not by what it says.
func curveLibraryOf(t testing.TB, program string) string {
	info, err := buildinfo.ReadFile(program)
	require.NoError(t, err)
	if slices.Contains(info.Settings, debug.BuildSetting{Key: "CGO_ENABLED", Value: "1"}) {
		return "libsecp256k1"
	}
	return "btcec"
}

func checkDaemonByHand(h *harness) {
	dir := h.t.TempDir()
	h.must(os.WriteFile(filepath.Join(dir, "gpd.conf"), []byte("alias = file\ngamma = 0.002\nfeerate = 3\nconfirmations = 1\n"), 0o600))
	cmd := h.command("gpd", h.daemonFlags(dir, "--alias", "flag")...)
	cmd.Env = append(cmd.Env, "GPD_ALIAS=environment", "GPD_FEERATE=7")
	stderr, err := cmd.StderrPipe()
	h.must(err)
	h.must(cmd.Start())
	log := bufio.NewReader(stderr)
	var started string
	for !strings.Contains(started, "gpd started") {
		started, err = log.ReadString('\n')
		h.must(err)
	}

	info := h.reply(h.run("gpcli", "--datadir", dir, "getinfo", "--json"))
	require.Equal(h.t, "flag 7 0.002", info.row("alias", "sat_per_vbyte", "gamma"))
	library := curveLibraryOf(h.t, cmd.Path)
	require.Equal(h.t, library, info.str("curve_library"))
	require.Regexp(h.t, `Curve library +`+library+`\n`, h.run("gpcli", "--datadir", dir, "getinfo"))
	require.Contains(h.t, started, "curve_library="+library)
	require.Contains(h.t, h.as("loner").refused("connect", info.str("uris.0")), "0.001 at the dialling node, 0.002 at the listening node")

	h.must(cmd.Process.Signal(syscall.SIGTERM))
	rest, err := io.ReadAll(log)
	h.must(err)
	require.NoError(h.t, cmd.Wait(), "%s", rest)
	require.Contains(h.t, string(rest), "gpd stopped")
	require.NotContains(h.t, string(rest), "ERROR")
}

func checkRefusedDaemons(h *harness) {
	refused := func(dir string, flags ...string) string { return h.refused("gpd", h.daemonFlags(dir, flags...)...) }
	alice := h.as("alice").status().DataDir
	require.Contains(h.t, refused(alice), "another gpd")
	h.run("gpcli", "--datadir", alice, "getinfo")

	dir := h.t.TempDir()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	h.must(err)
	defer taken.Close()
	for _, flag := range []string{"--listen", "--rpclisten", "--metricslisten"} {
		require.Contains(h.t, refused(dir, flag, taken.Addr().String()), taken.Addr().String()+": bind: address already in use")
	}
	require.Contains(h.t, refused(dir, "--network", "mainnet"), "regtest")
	require.Contains(h.t, refused(dir, "--btcd.rpcpass", "wrong"), "password")

	file := filepath.Join(h.t.TempDir(), "typo.conf")
	h.must(os.WriteFile(file, []byte("alias = x\n\ngama = 0.002\n"), 0o600))
	require.Contains(h.t, refused(dir, "--config", file), `typo.conf:3: unknown key "gama"`)

	h.must(h.Stop(h.ctx, devnet.Btcd))
	require.Regexp(h.t, `btcd.*127\.0\.0\.1:\d+`, refused(dir))
	require.Equal(h.t, "false", h.as("alice").json("getinfo").str("synced_to_chain"))
}
