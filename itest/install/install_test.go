//go:build install

package install

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestInstall(t *testing.T) {
	root, err := filepath.Abs("../..")
	require.NoError(t, err)
	clone := t.TempDir()
	run(t, clone, "", "git", "clone", "--quiet", "--depth=1", "file://"+root, ".")
	pinned := strings.TrimSpace(run(t, clone, "", "go", "list", "-m", "-f", "{{.Path}}@{{.Version}}", "github.com/btcsuite/btcd"))

	viaGo, viaMake := t.TempDir(), t.TempDir()
	run(t, clone, viaGo, "go", "install", "./cmd/...")
	run(t, clone, viaMake, "make", "install")
	cgo := run(t, clone, "", "go", "env", "CGO_ENABLED") == "1\n"
	for _, gobin := range []string{viaGo, viaMake} {
		symbols := run(t, clone, "", "go", "tool", "nm", filepath.Join(gobin, "gpd"))
		require.Equal(t, cgo, strings.Contains(symbols, "secp256k1_ecdsa_verify"), "gpd has libsecp256k1 wherever Go has cgo")
	}
	// Nothing may be read from the source tree afterwards.
	require.NoError(t, os.RemoveAll(clone))

	t.Run("go install", func(t *testing.T) {
		out, err := demo(t, viaGo)
		require.Error(t, err, out)
		require.Equal(t, "gpnet: btcd is not installed; install it with: go install "+pinned+"\n", out)

		run(t, t.TempDir(), viaGo, "go", "install", pinned)
		out, err = demo(t, viaGo)
		require.NoError(t, err, out)
	})
	t.Run("make install", func(t *testing.T) {
		for _, program := range []string{"gpd", "gpcli", "gpnet", "gpsim", "btcd"} {
			require.FileExists(t, filepath.Join(viaMake, program))
		}
		out, err := demo(t, viaMake)
		require.NoError(t, err, out)
	})
}

// demo runs in an empty directory, as a user who has nothing but gobin.
func demo(t *testing.T, gobin string) (string, error) {
	cmd := exec.CommandContext(t.Context(), filepath.Join(gobin, "gpnet"), "demo")
	cmd.Dir = t.TempDir()
	cmd.Env = []string{"PATH=" + gobin, "HOME=" + cmd.Dir, "TMPDIR=" + cmd.Dir}
	out, err := cmd.CombinedOutput()
	left, readErr := os.ReadDir(cmd.Dir)
	require.NoError(t, readErr)
	require.Empty(t, left, "the demo left files behind")
	return string(out), err
}

func run(t *testing.T, dir, gobin, program string, args ...string) string {
	t.Helper()
	var diagnostics strings.Builder
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir, cmd.Stderr = dir, &diagnostics
	cmd.Env = append(os.Environ(), "GOBIN="+gobin)
	out, err := cmd.Output()
	require.NoError(t, err, "%s %v\n%s", program, args, &diagnostics)
	return string(out)
}
