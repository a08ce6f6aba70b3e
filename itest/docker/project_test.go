//go:build docker

package docker

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet"
)

const (
	root = "../.."
	// testTimeout leaves time to clean up before go test gives up.
	testTimeout = 15 * time.Minute
)

// project is a Compose project with a name, images and host ports of its own.
type project struct {
	*testing.T
	ctx  context.Context
	name string
	// tool is the Compose command, with the project and the file.
	tool []string
	env  []string
	// containers maps each service to its container.
	containers map[string]string
}

// newProject takes the build image from GPD_BUILD_IMAGE, or else makes one.
func newProject(t *testing.T) *project {
	ctx, stop := signal.NotifyContext(t.Context(), os.Interrupt, syscall.SIGTERM)
	t.Cleanup(stop)
	ctx, cancel := context.WithTimeout(ctx, testTimeout)
	t.Cleanup(cancel)

	p := &project{T: t, ctx: ctx, name: "gpdtest" + strings.ToLower(rand.Text()[:8]), containers: map[string]string{}}
	p.env = []string{"GPD_IMAGE=" + p.name, "GPNET_PORT=0"}
	p.run("docker", "version")
	tool := []string{"docker", "compose"}
	if _, err := p.try("docker", "compose", "version"); err != nil {
		tool = []string{"docker-compose"}
	}
	p.tool = append(tool, "--project-name", p.name, "--file", "docker-compose.yml")

	if os.Getenv("GPD_BUILD_IMAGE") == "" {
		image := p.name + "-build"
		p.env = append(p.env, "GPD_BUILD_IMAGE="+image)
		p.timed("making the build image", func() { p.run("scripts/build-image.sh", image) })
		p.afterwards("docker", "rmi", image)
		p.afterwards("docker", "image", "prune", "--force", "--filter", "label=gpd.build-image="+image)
	}
	p.timed("building the image", func() { p.compose("build", "--force-rm") })
	p.afterwards("docker", "rmi", p.name)
	p.removeAfterwards()
	return p
}

func (p *project) removeAfterwards() {
	p.afterwards(slices.Concat(p.tool, []string{"down", "--volumes", "--timeout", "0"})...)
	p.Cleanup(func() {
		if p.Failed() {
			logs, _ := p.detached().try(slices.Concat(p.tool, []string{"logs", "--no-color", "--tail", "40"})...)
			p.Log(logs)
		}
	})
}

// afterwards runs a command when the test ends, even if it was interrupted.
func (p *project) afterwards(command ...string) {
	p.Cleanup(func() {
		_, err := p.detached().try(command...)
		assert.NoError(p, err)
	})
}

func (p *project) detached() *project {
	detached := *p
	detached.ctx = context.WithoutCancel(p.ctx)
	return &detached
}

// step runs a subtest, and ends the test if it fails: each builds on the last.
func (p *project) step(name string, f func(*project)) {
	passed := p.Run(name, func(t *testing.T) {
		sub := *p
		sub.T = t
		f(&sub)
	})
	if !passed {
		p.FailNow()
	}
}

func (p *project) timed(what string, f func()) {
	p.Helper()
	began := time.Now()
	f()
	p.Logf("%s took %.1f s", what, time.Since(began).Seconds())
}

// try gives a command's standard output, also if it failed.
func (p *project) try(command ...string) (string, error) {
	var diagnostics strings.Builder
	cmd := exec.CommandContext(p.ctx, command[0], command[1:]...)
	cmd.Dir, cmd.Env, cmd.Stderr, cmd.WaitDelay = root, append(os.Environ(), p.env...), &diagnostics, time.Second
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s%s", strings.Join(command, " "), err, out, &diagnostics)
	}
	return strings.TrimSpace(string(out)), err
}

func (p *project) run(command ...string) string {
	p.Helper()
	out, err := p.try(command...)
	require.NoError(p, err)
	return out
}

func (p *project) compose(args ...string) string {
	p.Helper()
	return p.run(slices.Concat(p.tool, args)...)
}

func (p *project) up() {
	p.Helper()
	p.timed("up", func() { p.compose("up", "--detach") })
	clear(p.containers)
	list := p.run("docker", "ps", "--all", "--filter", "label=com.docker.compose.project="+p.name,
		"--format", `{{.Label "com.docker.compose.service"}} {{.Names}}`)
	for line := range strings.SplitSeq(list, "\n") {
		service, container, _ := strings.Cut(line, " ")
		p.containers[service] = container
	}
}

// in is `docker compose exec`, without the time that Compose takes to start.
func (p *project) in(service string, command ...string) []string {
	return slices.Concat([]string{"docker", "exec", p.containers[service]}, command)
}

// gpcli runs in a node's container with no flag but --json.
func gpcli[T any](p *project, node string, args ...string) T {
	p.Helper()
	return decode[T](p, p.run(p.in(node, slices.Concat([]string{"gpcli", "--json"}, args)...)...))
}

func decode[T any](p *project, text string) (result T) {
	p.Helper()
	require.NoError(p, json.Unmarshal([]byte(text), &result), text)
	return result
}

// eventually repeats a check until it holds.
func (p *project) eventually(what string, check func() error) {
	p.Helper()
	require.NoError(p, devnet.Wait(p.ctx, what, func(context.Context) error { return check() }))
}

// published is the host's address for a port of a service.
func (p *project) published(service, port string) string {
	p.Helper()
	return p.run("docker", "port", p.containers[service], port)
}

func (p *project) waitHealthy(service string) {
	p.Helper()
	p.eventually(service+" to be healthy", func() error {
		return equal("healthy", p.run("docker", "inspect", "--format", "{{.State.Health.Status}}", p.containers[service]))
	})
}

func equal[T any](want, got T) error {
	if !assert.ObjectsAreEqual(want, got) {
		return fmt.Errorf("got %+v, want %+v", got, want)
	}
	return nil
}
