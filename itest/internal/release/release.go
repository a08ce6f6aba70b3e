// Package release gives tests the source and the programs of each released
// commit, out of git's history.
package release

import (
	_ "embed" // for the list
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/gofrs/flock"
	"github.com/stretchr/testify/require"
)

//go:embed commits.txt
var commits string

// Release is one released commit.
type Release struct {
	// Source is its tree. The path is the same in every run, which lets Go cache the build.
	Source string
}

// Each runs a subtest for every release.
func Each(t *testing.T, test func(*testing.T, Release)) {
	ran := false
	for line := range strings.Lines(commits) {
		if commit := strings.TrimSpace(line); commit != "" && commit[0] != '#' {
			ran = true
			t.Run(commit[:7], func(t *testing.T) { test(t, unpack(t, commit)) })
		}
	}
	require.True(t, ran, "commits.txt lists no release")
}

// Root is today's source tree.
func Root() string {
	_, here, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(here), "..", "..", "..")
}

func unpack(t *testing.T, commit string) Release {
	r := Release{Source: filepath.Join(Root(), ".releases", commit[:7])}
	defer r.lock(t)()
	if _, err := os.Stat(r.Source); err == nil {
		return r
	}
	archive, partial := filepath.Join(t.TempDir(), "source.tar"), r.Source+".partial"
	out, err := command(t, Root(), "git", "archive", "--output", archive, commit).CombinedOutput()
	require.NoError(t, err, "%sA shallow clone lacks the releases: run `git fetch --unshallow`.", out)
	require.NoError(t, os.MkdirAll(partial, 0o755))
	Run(t, partial, "tar", "-xf", archive)
	require.NoError(t, os.Rename(partial, r.Source))
	return r
}

// Programs builds the release as its users did, and gives the programs' directory.
func (r Release) Programs(t *testing.T) string {
	defer r.lock(t)()
	Run(t, r.Source, "make", "build")
	return filepath.Join(r.Source, "bin")
}

// lock keeps out parallel tests, of this package or another.
func (r Release) lock(t *testing.T) (unlock func()) {
	require.NoError(t, os.MkdirAll(filepath.Dir(r.Source), 0o755))
	lock := flock.New(r.Source + ".lock")
	require.NoError(t, lock.Lock())
	return func() { require.NoError(t, lock.Unlock()) }
}

// Run runs a command that must succeed, and gives its standard output.
func Run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	var diagnostics strings.Builder
	cmd := command(t, dir, program, args...)
	cmd.Stderr = &diagnostics
	out, err := cmd.Output()
	require.NoError(t, err, "%s %v\n%s%s", program, args, out, &diagnostics)
	return string(out)
}

func command(t *testing.T, dir, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = dir
	return cmd
}
