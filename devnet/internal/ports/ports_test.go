package ports

import (
	"net"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestLeasesNeverOverlapThoughNothingListens(t *testing.T) {
	seen := map[string]bool{}
	for range 20 {
		var lease Lease
		defer lease.Close()
		for range blockSize + 1 {
			address, err := lease.Next()
			require.NoError(t, err)
			require.False(t, seen[address], address)
			seen[address] = true
		}
	}
}

func TestKeepSucceedsOnlyOnceTheHolderIsGone(t *testing.T) {
	var first, second Lease
	defer second.Close()
	address, err := first.Next()
	require.NoError(t, err)
	require.False(t, second.Keep(address))
	first.Close()
	require.True(t, second.Keep(address))

	listener, err := net.Listen("tcp", address)
	require.NoError(t, err)
	defer listener.Close()
	require.False(t, Free(address))
}
