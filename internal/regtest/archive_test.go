package regtest

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/penalty"
)

func sampleArchive(t testing.TB) (path string, contents []byte) {
	path = filepath.Join(t.TempDir(), archiveFile)
	var a archive
	require.NoError(t, a.open(path))
	defer a.file.Close()
	for _, height := range []penalty.Height{1, 2, 3, 2} {
		require.NoError(t, a.put(height, bytes.Repeat([]byte{byte(height)}, 90)))
	}
	contents, err := os.ReadFile(path)
	require.NoError(t, err)
	return path, contents
}

func TestDamageInsideAnArchiveIsReported(t *testing.T) {
	path, contents := sampleArchive(t)
	contents[len(archiveMagic)+recordHeader] ^= 1
	require.NoError(t, os.WriteFile(path, contents, 0o600))
	require.ErrorContains(t, new(archive).open(path), "wrong checksum")
}

func FuzzArchive(f *testing.F) {
	_, contents := sampleArchive(f)
	f.Add(contents)
	f.Add(contents[:len(contents)-1])
	f.Add(contents[:3])
	f.Fuzz(func(t *testing.T, contents []byte) {
		path := filepath.Join(t.TempDir(), archiveFile)
		require.NoError(t, os.WriteFile(path, contents, 0o600))
		var a archive
		if a.open(path) != nil {
			return
		}
		defer a.file.Close()
		for height := penalty.Height(1); height <= a.tip().Height; height++ {
			_, err := a.get(height)
			require.NoError(t, err)
		}
	})
}
