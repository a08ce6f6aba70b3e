package itest

import (
	"path"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/devnet/scenario"
)

func TestScenarios(t *testing.T) {
	t.Parallel()
	for _, s := range scenario.All() {
		variants := s.Variants
		if len(variants) == 0 {
			variants = []scenario.Variant{{}}
		}
		for _, variant := range variants {
			t.Run(path.Join(s.Name, variant.String()), func(t *testing.T) {
				t.Parallel()
				s, err := s.With(variant)
				require.NoError(t, err)
				h := start(t, s.Network())
				result, err := s.RunOn(h.ctx, h.Network, nil)
				h.must(err)
				t.Logf("\n%v", result)
				h.must(result.Err())
			})
		}
	}
}

func TestScenarioVariantsAreCheckedFirst(t *testing.T) {
	t.Parallel()
	h := newHarness(t)
	require.Contains(t, h.refused("gpnet", "scenario", "pay", "--commitment", "payer"), "stays off chain")
	require.Contains(t, h.refused("gpnet", "scenario", "payee-griefs", "--commitment", "bob"), `not "bob"`)
	require.Contains(t, h.refused("gpnet", "scenario", "payee-griefs", "--awake"), "only revoked-state")
	require.Contains(t, h.refused("gpnet", "scenario", "unfinished-round", "--commitment", "payee"), "only with the payer's commitment")
}
