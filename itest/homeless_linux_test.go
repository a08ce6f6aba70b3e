package itest

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// The account nobody has a home that does not exist, and btcd wants to write there.
func TestAUserWithNoHomeRunsANetwork(t *testing.T) {
	t.Parallel()
	const nobody = 65534
	if _, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION); errno != 0 {
		t.Skip("needs Landlock")
	}
	h := newHarness(t)
	work := filepath.Dir(h.dir)
	h.dir = filepath.Join(work, ".gpnet")
	h.must(os.Chmod(filepath.Dir(work), 0o755))
	h.must(os.Chmod(work, 0o777))
	for _, program := range []string{"gpnet", "gpd", "gpcli", "btcd"} {
		h.must(exec.Command("cp", filepath.Join(binDir, program), work).Run())
	}
	run := func(env []string, program string, args ...string) {
		cmd := h.command(filepath.Join(work, program), args...)
		if cmd.Env = append(env, "TMPDIR="+work); os.Getuid() == 0 {
			cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		}
		_, stderr, err := output(cmd)
		require.NoError(t, err, stderr)
	}
	run(nil, "gpnet", "up", "--line", "2")
	require.DirExists(t, filepath.Join(h.dir, "btcd", "home", ".btcd"))
	run([]string{"HOME=/nonexistent"}, "gpcli", "--node", "bob", "getinfo")
	run(nil, "gpnet", "down", "--wipe")
	require.NoDirExists(t, h.dir)
}
