package netdir

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestADirectoryIsTheOneThatAShellMeans(t *testing.T) {
	home, err := filepath.EvalSymlinks(t.TempDir())
	require.NoError(t, err)
	t.Setenv("HOME", home)
	require.NoError(t, os.MkdirAll(filepath.Join(home, "far", "work"), 0o700))
	require.NoError(t, os.Symlink("far/work", filepath.Join(home, "link")))
	t.Chdir(filepath.Join(home, "link"))
	for dir, want := range map[string]string{
		"~/net/":        "net",
		"~net":          "link/~net",
		"..":            "far",
		"../net":        "far/net",
		"~/link/../net": "far/net",
		"new/../net":    "link/net",
		"a..b/..c":      "link/a..b/..c",
	} {
		got, err := Resolve(dir)
		require.NoError(t, err)
		require.Equal(t, filepath.Join(home, want), got, dir)
	}

	// The first release took ~ for a name.
	require.NoError(t, os.MkdirAll("~/old", 0o700))
	require.NoError(t, (&Network{Dir: "~/old"}).Save())
	got, err := Resolve("~/old")
	require.NoError(t, err)
	require.Equal(t, filepath.Join(home, "link", "~", "old"), got)
}

func TestWithNoHomeTheNetworkIsInTheWorkingDirectory(t *testing.T) {
	work := t.TempDir()
	t.Chdir(work)
	t.Setenv(EnvVar, "")
	t.Setenv("TMPDIR", t.TempDir())
	for _, home := range []string{"", os.DevNull} {
		t.Setenv("HOME", home)
		dir, err := Resolve("")
		require.NoError(t, err)
		require.Equal(t, filepath.Join(work, ".gpnet"), dir)
	}
}

func TestOnlyALocalNetworkShadowsTheOneAtHome(t *testing.T) {
	home, work := t.TempDir(), t.TempDir()
	t.Setenv("HOME", home)
	t.Chdir(work)
	require.False(t, Shadows(filepath.Join(work, ".gpnet")))
	require.NoError(t, os.Mkdir(filepath.Join(home, ".gpnet"), 0o700))
	require.NoError(t, (&Network{Dir: filepath.Join(home, ".gpnet")}).Save())
	require.True(t, Shadows(filepath.Join(work, ".gpnet")))
	require.False(t, Shadows(filepath.Join(work, "net")))
}

func TestOnlyACopyIsCopied(t *testing.T) {
	parent := t.TempDir()
	at := func(name string) string { return filepath.Join(parent, name) }
	copied := func(name string) bool {
		network, err := Load(at(name))
		require.NoError(t, err)
		return network.Copied()
	}
	original := Network{Dir: at("net")}
	require.NoError(t, os.Mkdir(original.Dir, 0o700))
	original.Place = original.Here()
	require.NoError(t, original.Save())

	require.NoError(t, os.CopyFS(at("copy"), os.DirFS(at("net"))))
	require.NoError(t, os.Symlink("net", at("link")))
	require.True(t, copied("copy"))
	require.False(t, copied("link"))
	require.NoError(t, os.Rename(at("net"), at("moved")))
	require.False(t, copied("moved"))
	require.NoError(t, os.Rename(at("copy"), at("net")))
	require.False(t, copied("net"), "a backup that is put back")
}
