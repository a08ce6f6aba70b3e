//go:build release

package compat

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/itest/internal/release"
)

func TestProtos(t *testing.T) {
	release.Each(t, func(t *testing.T, r release.Release) {
		report, err := breaking(t, r.Source, release.Root())
		require.NoError(t, err, report)
	})
}

func breaking(t *testing.T, before, after string) (string, error) {
	out, err := exec.CommandContext(t.Context(), "buf", "breaking", after, "--against", before).CombinedOutput()
	return string(out), err
}

// A new name keeps the wire format, and breaks JSON and generated code.
func TestProtoCheckFindsARenamedField(t *testing.T) {
	config, err := os.ReadFile(filepath.Join(release.Root(), "buf.yaml"))
	require.NoError(t, err)
	with := func(field string) string {
		return tree(t, map[string]string{"buf.yaml": string(config), "proto/a.proto": `syntax = "proto3"; message A { string ` + field + ` = 1; }`})
	}
	report, err := breaking(t, with("memo"), with("note"))
	require.Error(t, err)
	require.Contains(t, report, `changed name from "memo" to "note"`)
}
