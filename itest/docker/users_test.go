//go:build docker

package docker

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet/topology"
	"github.com/htlc-gp/gpd/itest/internal/release"
)

// story types the commands of docs/docker.md into a new network.
func story(p *project) {
	manual, err := os.ReadFile(filepath.Join(p.dir, "docs", "docker.md"))
	require.NoError(p, err)
	opening, _, _ := strings.Cut(string(manual), "\n## ")
	commands := regexp.MustCompile(`(?m)^docker compose exec ([^#\n]+)`).FindAllStringSubmatch(opening, -1)
	require.NotEmpty(p, commands)

	p.fresh()
	p.up()
	page(p)
	var bill string
	for _, command := range commands {
		out := p.compose(append([]string{"exec", "-T"}, strings.Fields(strings.Replace(command[1], "INVOICE", bill, 1))...)...)
		if strings.Contains(command[1], "addinvoice") {
			bill = regexp.MustCompile(`lnbcrt\w+`).FindString(out)
		}
	}
	gains := p.disputes()
	require.Positive(p, gains["alice"])
	require.Negative(p, gains["bob"])
}

// generated has Compose read the files of many networks, and start one from outside the source tree.
func generated(p *project) {
	dir := p.TempDir()
	write := func(network ...string) {
		file := p.run(slices.Concat([]string{"docker", "run", "--rm", "--network", "none", "--volume", dir + ":/in:ro", p.image,
			"gpnet", "compose", "--source", p.dir}, network)...)
		require.NoError(p, os.WriteFile(p.file, []byte(file), 0o600))
	}
	p.file = filepath.Join(dir, "generated.yml")
	// Names that mean something to YAML or to Compose.
	const awkward = `{nodes: ["no", services, x-a, gpnet-setup], channels: [["no", services], [services, x-a], [x-a, gpnet-setup]]}`
	require.NoError(p, os.WriteFile(filepath.Join(dir, "awkward.yaml"), []byte(awkward), 0o644))
	require.NoError(p, os.Chmod(dir, 0o755)) // for the container's user

	write("--topology", "/in/awkward.yaml")
	p.fresh()
	p.up()
	page(p)
	require.Equal(p, "succeeded", gpcli[payment](p, "no", "payinvoice", gpcli[invoice](p, "gpnet-setup", "addinvoice", "1000").Request).Status)
	p.compose("down", "--volumes", "--timeout", "0")

	for _, example := range topology.Examples() {
		write("--topology", example)
		p.compose("config", "--quiet")
	}
	write("--line", "200")
	require.Len(p, strings.Fields(p.compose("config", "--services")), 200+3)
}

// releasedVolume starts a release as its users could, with Compose 1.29, and
// then brings today's file and image up over it.
func releasedVolume(p *project) {
	release.Each(p.T, func(t *testing.T, r release.Release) {
		now, old := *p, *p
		now.T, old.T, old.tool = t, t, legacy
		old.buildFrom(r.Source)
		now.fresh()
		old.name, old.containers = now.name, now.containers
		old.up()
		old.pay()
		before, status := old.balances(), old.status()
		bill, preimage := old.hold()
		old.compose("down")

		now.up()
		require.Equal(t, now.image, now.run("docker", "inspect", "--format", "{{.Config.Image}}", now.containers["bob"]))
		require.Equal(t, status.Height, now.status().Height)
		gpcli[any](&now, "bob", "settleinvoice", preimage)
		now.waitPayment(bill, payment{"succeeded", preimage})
		require.Equal(t, before.plus(paid), now.balances())
		now.pay()
		page(&now)
	})
}
