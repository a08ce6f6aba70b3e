//go:build linux

package cores

import (
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestEachIndexIsCalledOnce(t *testing.T) {
	for n := range 40 {
		calls := make([]int, n)
		ForEach(n, func(i int) { calls[i]++ })
		require.Equal(t, slices.Repeat([]int{1}, n), calls)
	}
}

func TestAHelperMayStillRunOnEveryCore(t *testing.T) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var before, after unix.CPUSet
	require.NoError(t, unix.SchedGetaffinity(0, &before))
	settle(current())
	require.NoError(t, unix.SchedGetaffinity(0, &after))
	require.Equal(t, before, after)
}
