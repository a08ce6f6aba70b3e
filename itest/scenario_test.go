package itest

import (
	"testing"

	"github.com/htlc-gp/gpd/devnet/scenario"
)

func TestScenarios(t *testing.T) {
	t.Parallel()
	for _, s := range scenario.All() {
		t.Run(s.Name, func(t *testing.T) {
			t.Parallel()
			h := start(t, s.Network())
			result, err := s.RunOn(h.ctx, h.Network, nil)
			h.must(err)
			t.Logf("\n%v", result)
			h.must(result.Err())
		})
	}
}
