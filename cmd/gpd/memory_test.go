package main

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestMemoryIsReleasedOnceAfterABurst(t *testing.T) {
	var pace gcPace
	for i, step := range []struct {
		allocated uint64
		percent   int
		release   bool
	}{{0, 50, false}, {20 << 20, 80, false}, {1 << 20, 50, false}, {0, 50, true}, {0, 50, false}} {
		percent, release := pace.next(step.allocated)
		require.Equal(t, []any{step.percent, step.release}, []any{percent, release}, "interval %d", i)
	}
}
