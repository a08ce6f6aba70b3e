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
	"github.com/htlc-gp/gpd/itest/internal/release"
)

// testTimeout leaves time to clean up before go test gives up.
const testTimeout = 20 * time.Minute

// The Composes that users have. The Makefile builds the first.
const (
	current = "compose"
	legacy  = "docker-compose"
)

// project is a Compose project with a name and host ports of its own.
type project struct {
	*testing.T
	ctx  context.Context
	name string
	// tool reads file, and runs in dir.
	tool, file, dir string
	image           string
	env             []string
	// containers maps each service to its container.
	containers map[string]string
}

// newProject takes the checked-in file, and the current Compose. Its first `up` builds the image.
func newProject(t *testing.T) *project {
	ctx, stop := signal.NotifyContext(t.Context(), os.Interrupt, syscall.SIGTERM)
	t.Cleanup(stop)
	ctx, cancel := context.WithTimeout(ctx, testTimeout)
	t.Cleanup(cancel)

	p := &project{T: t, ctx: ctx, tool: current, file: "docker-compose.yml"}
	p.run("docker", "version")
	require.Contains(p, p.run(legacy, "version"), "version 1.29", "install Debian's docker-compose")
	p.buildFrom(release.Root())
	return p
}

func unique() string { return "gpdtest" + strings.ToLower(rand.Text()[:8]) }

// buildFrom names a new image for a source tree. It takes the build image from
// GPD_BUILD_IMAGE, or else makes one.
func (p *project) buildFrom(source string) {
	p.dir, p.image, p.env = source, unique(), nil
	if os.Getenv("GPD_BUILD_IMAGE") == "" {
		builder := p.image + "-build"
		p.env = []string{"GPD_BUILD_IMAGE=" + builder}
		p.timed("making the build image", func() { p.run("scripts/build-image.sh", builder) })
		p.afterwards("docker", "rmi", builder)
		p.afterwards("docker", "image", "prune", "--force", "--filter", "label=gpd.build-image="+builder)
	}
	p.afterwards("docker", "rmi", "--force", p.image)
}

// fresh gives the project a new name, and so a new volume, until the test ends.
func (p *project) fresh() {
	p.name, p.containers = unique(), map[string]string{}
	p.afterwards(p.composeCommand("down", "--volumes", "--timeout", "0")...)
	p.Cleanup(func() {
		if p.Failed() {
			logs, _ := p.detached().try(p.composeCommand("logs", "--no-color", "--tail", "40")...)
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
	cmd.Dir, cmd.Stderr, cmd.WaitDelay = p.dir, &diagnostics, time.Second
	cmd.Env = slices.Concat(os.Environ(), p.env, []string{"GPD_IMAGE=" + p.image, "GPNET_PORT=0"})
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
	return p.run(p.composeCommand(args...)...)
}

func (p *project) composeCommand(args ...string) []string {
	return append([]string{p.tool, "--project-name", p.name, "--file", p.file}, args...)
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
