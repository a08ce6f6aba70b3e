package experiment

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

var defences = []string{"htlc", "upfront", "reputation", "htlc-gp", "htlc-gp-zeta", "htlc-gp-rent"}

func fileOf(t testing.TB, text string) string {
	path := filepath.Join(t.TempDir(), "experiment.yaml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}
