//go:build docker

package docker

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/regtest"
)

// TestCompose builds the image once, since that takes longer than any of the steps.
func TestCompose(t *testing.T) {
	p := newProject(t)
	p.step("current Compose", everything)
	for name, tool := range map[string]string{"current Compose": current, "Compose 1.29": legacy} {
		p.step("the manual's story on "+name, func(p *project) { p.tool = tool; story(p) })
		p.step("generated files on "+name, func(p *project) { p.tool = tool; generated(p) })
	}
	p.step("a released volume", releasedVolume)
	p.step("a build image without a C compiler", withoutCompiler)
}

func withoutCompiler(p *project) {
	if os.Getenv("GPD_BUILD_IMAGE") != "" {
		p.Skip("GPD_BUILD_IMAGE names the only build image")
	}
	p.Setenv("CGO_ENABLED", "0") // build-image.sh then leaves gcc out. No container sees the variable.
	p.buildFrom(p.dir)
	p.fresh()
	p.up()
	require.Equal(p, "btcec", p.curveLibrary())
	p.pay()
}

func everything(p *project) {
	p.fresh()
	p.up()
	p.step("first start", firstStart)
	p.step("containers are confined", confined)
	p.step("page", page)
	p.step("payment", (*project).pay)
	p.step("container killed in mid-payment", killedMidPayment)
	p.step("partition that heals before expiry", shortPartition)
	p.step("griefing on chain", griefing)
	p.step("down and up", downAndUp)
	p.step("partition past expiry", longPartition)
}

func firstStart(p *project) {
	const side = 10_000_000_000
	require.Equal(p, amounts{"alice": side, "dave": 2 * side, "charlie": 2 * side, "bob": side}, p.balances())
	info := decode[struct{ Alias string }](p, p.compose("exec", "-T", "alice", "gpcli", "getinfo", "--json"))
	require.Equal(p, "alice", info.Alias)
	require.Equal(p, "libsecp256k1", p.curveLibrary())

	// Credentials are in the volume, and none is in the image.
	_, err := p.try("docker", "run", "--rm", "--network", "none", p.image, "gpnet", "status")
	require.ErrorContains(p, err, "no network in /data")
	p.Logf("the image has %s bytes", p.run("docker", "image", "inspect", "--format", "{{.Size}}", p.image))
}

func confined(p *project) {
	for _, service := range slices.Concat(nodes, []string{"btcd", "gpnet"}) {
		processes := strings.Split(p.run("docker", "top", p.containers[service], "-o", "uid,pid,comm"), "\n")[1:]
		// runc is root while it begins a health check.
		processes = slices.DeleteFunc(processes, func(line string) bool { return strings.Contains(line, "runc") })
		require.NotEmpty(p, processes, service)
		for _, process := range processes {
			require.Equal(p, "65532", strings.Fields(process)[0], "%s: %s", service, process)
		}
		require.Regexp(p, `^\d+/tcp -> 127\.0\.0\.1:\d+$`, p.run("docker", "port", p.containers[service]), service)
	}
}

func page(p *project) {
	p.waitHealthy("gpnet")
	get := func(host string) (int, string) {
		request, err := http.NewRequestWithContext(p.ctx, http.MethodGet, "http://"+p.published("gpnet", "8080"), nil)
		require.NoError(p, err)
		request.Host = host
		response, err := http.DefaultClient.Do(request)
		require.NoError(p, err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		require.NoError(p, err)
		return response.StatusCode, string(body)
	}
	code, body := get("")
	require.Equal(p, http.StatusOK, code)
	require.Contains(p, body, "<html")
	code, _ = get("elsewhere.example")
	require.Equal(p, http.StatusForbidden, code)
}

func killedMidPayment(p *project) {
	before := p.balances()
	bill, preimage := p.hold()
	p.run("docker", "kill", p.containers["charlie"])
	gpcli[any](p, "bob", "settleinvoice", preimage)
	require.Equal(p, "in_flight", p.paymentOf(bill).Status)

	p.run("docker", "start", p.containers["charlie"])
	p.waitPayment(bill, payment{"succeeded", preimage})
	require.Equal(p, before.plus(paid), p.balances())
}

func shortPartition(p *project) {
	before := p.balances()
	bill, preimage := p.hold()
	heal := p.cutOff("bob")
	gpcli[any](p, "bob", "settleinvoice", preimage)
	p.mine(bobExpiry / 4)
	p.eventually("charlie to give up the connection", func() error {
		return equal(1, len(gpcli[channelList](p, "charlie", "listchannels", "--inactive_only").Channels))
	})
	require.Equal(p, "in_flight", p.paymentOf(bill).Status)

	heal()
	p.waitPayment(bill, payment{"succeeded", preimage})
	require.Equal(p, before.plus(paid), p.balances())
	require.Equal(p, amounts{"alice": 0, "dave": 0, "charlie": 0, "bob": 0}, p.disputes())
	require.Equal(p, []uint32{1, 2, 2, 1}, p.channelCounts())
}

func griefing(p *project) {
	before := p.disputes()
	gpcli[any](p, "bob", "misbehave", "withhold")
	bill := gpcli[invoice](p, "bob", "addinvoice", "--amt", "100k")
	p.lock(bill)
	p.mine(bobExpiry + 10)
	bobHasPaid(p, bill, before)

	gpcli[any](p, "bob", "misbehave", "off")
	gpcli[any](p, "charlie", "openchannel", "bob", "10m", "--remote_amt", "10m")
	p.mine(3)
	p.eventually("the new channel to open", func() error { return equal([]uint32{1, 2, 2, 1}, p.channelCounts()) })
}

func longPartition(p *project) {
	before := p.disputes()
	bill, _ := p.hold()
	heal := p.cutOff("bob")
	p.mine(bobExpiry + 10)
	p.waitPayment(bill, payment{Status: "griefed"})
	require.Equal(p, before["bob"], p.disputes()["bob"], "bob cannot know yet")
	heal()
	bobHasPaid(p, bill, before)
}

// bobHasPaid checks that all were compensated, and that only bob's channel closed.
func bobHasPaid(p *project, bill invoice, before amounts) {
	p.waitPayment(bill, payment{Status: "griefed"})
	p.eventually("the ledgers", func() error { return equal(before.plus(griefed), p.disputes()) })
	require.Equal(p, []uint32{1, 2, 1, 0}, p.channelCounts())
}

// downAndUp mines behind gpnet's back and kills btcd, so that neither `gpnet mine`
// nor a clean stop can be what saved the chain.
func downAndUp(p *project) {
	before, balances := p.status(), p.balances()
	chain := p.btcd()
	mined, err := chain.Mine(p.ctx, 3)
	require.NoError(p, err)
	saved := fmt.Sprintf("saved the chain height=%d", before.Height+3)
	p.eventually(saved, func() error {
		logs, err := p.try("sh", "-c", `docker logs "$0" 2>&1`, p.containers["btcd"])
		require.NoError(p, err)
		return equal(true, strings.Contains(logs, saved))
	})
	p.run("docker", "kill", p.containers["btcd"])
	p.timed("down", func() { p.compose("down") })
	p.up()

	tip, err := p.btcd().Tip(p.ctx)
	require.NoError(p, err)
	require.Equal(p, mined[2], tip.Hash)
	require.Equal(p, before.Btcd, p.status().Btcd)
	require.Equal(p, balances, p.balances())
	p.pay()
}

// btcd is a client on the host, which cannot see the volume.
func (p *project) btcd() *regtest.Client {
	status, cert := p.status().Btcd, filepath.Join(p.TempDir(), "rpc.cert")
	p.run("docker", "cp", p.containers["btcd"]+":"+status.Cert, cert)
	chain := regtest.NewClient(regtest.Endpoint{Host: p.published("btcd", "18334"), User: status.User, Password: status.Password, CertPath: cert}, "")
	p.Cleanup(chain.Close)
	return chain
}
