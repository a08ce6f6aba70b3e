package daemon

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/daemon/store"
)

func TestALostSeedIsNeverReplaced(t *testing.T) {
	withWallet, used := t.TempDir(), store.NewMemory()
	require.NoError(t, os.Mkdir(filepath.Join(withWallet, walletDir), 0o700))
	require.NoError(t, used.Apply([]store.Write{{Key: step.Blocks.Key(), Value: []byte{0x80}}}))
	for dir, db := range map[string]store.Backend{withWallet: store.NewMemory(), t.TempDir(): used} {
		_, err := loadSeed(dir, db)
		require.ErrorContains(t, err, "restore it")
		require.NoFileExists(t, filepath.Join(dir, "seed"))
	}
}
