package netdir

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestResolveOrder(t *testing.T) {
	home, work := t.TempDir(), t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv(EnvVar, "")
	t.Chdir(work)
	resolve := func(flag string) string {
		dir, err := Resolve(flag)
		require.NoError(t, err)
		return dir
	}

	require.Equal(t, filepath.Join(home, ".gpnet"), resolve(""))
	require.NoError(t, os.Mkdir(".gpnet", 0o700))
	require.Equal(t, filepath.Join(work, ".gpnet"), resolve(""))
	t.Setenv(EnvVar, "env")
	require.Equal(t, filepath.Join(work, "env"), resolve(""))
	require.Equal(t, filepath.Join(work, "flag"), resolve("flag"))
}

func TestMovedDirectoryStillResolvesNodes(t *testing.T) {
	dir, moved := t.TempDir(), filepath.Join(t.TempDir(), "moved")
	_, err := Load(dir)
	require.ErrorIs(t, err, ErrNoNetwork)

	saved := Network{Dir: dir, Nodes: []Node{{Name: "alice", RPC: "127.0.0.1:1"}, {Name: "bob"}}}
	require.NoError(t, saved.Save())
	require.NoError(t, os.Rename(dir, moved))

	network, err := Load(moved)
	require.NoError(t, err)
	alice, err := network.Node("Alice")
	require.NoError(t, err)
	require.Equal(t, "127.0.0.1:1", alice.RPC)
	require.Equal(t, filepath.Join(moved, "alice", "tls.cert"), alice.CertPath())
	_, err = network.Node("eve")
	require.ErrorContains(t, err, "has alice, bob")
}

func TestForeignFilesAreRefused(t *testing.T) {
	for content, want := range map[string]string{
		`{"nodes":[]}`:                   "not a gpnet network",
		`[1]`:                            "not a gpnet network",
		`{"format":"gpnet","version":2}`: "version 2",
		`{"format":"gpnet","version":1,"nodes":[{"name":"../x"}]}`: "cannot be a node's name",
	} {
		_, err := parse("/net", []byte(content))
		require.ErrorContains(t, err, want, content)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(`{"format":"gpnet","version":1,"nodes":[{"name":"alice"}]}`))
	f.Add([]byte(`null`))
	f.Fuzz(func(t *testing.T, data []byte) {
		network, err := parse("/net", data)
		if err != nil {
			return
		}
		for _, node := range network.Nodes {
			require.Equal(t, "/net", filepath.Dir(node.DataDir))
		}
	})
}
