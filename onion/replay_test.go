package onion

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/daemon/store"
)

func TestFault17ReplayFailsAfterRestartAndReprocessingWorks(t *testing.T) {
	hops, _, peelers := route(2)
	peel := func(sessionKey [32]byte) *Peeled {
		packet, err := Build(sessionKey, hops, testH, testY)
		require.NoError(t, err)
		peeled, err := peelers[0].Peel(packet, testH, testY)
		require.NoError(t, err)
		return peeled
	}
	seen := func(tx *store.Tx, p *Peeled) bool { return NewReplayLog(tx).Seen(p.Expiry, p.Secret.ReplayTag()) }
	backend := store.NewMemory()
	first := peel(session)

	require.False(t, seen(store.NewTx(backend), first))
	tx := store.NewTx(backend)
	require.False(t, seen(tx, first), "a crash before the commit leaves no trace")
	require.True(t, seen(tx, first), "a replay in the same batch")
	require.NoError(t, tx.Commit())

	restarted := store.NewTx(backend.Clone())
	require.Equal(t, first, peel(session), "the node can still read its own packet")
	require.True(t, seen(restarted, peel(session)))
	require.False(t, seen(restarted, peel([32]byte{8})), "a new attempt on the same terms")
}

func TestPruneForgetsOnlyWhatExpired(t *testing.T) {
	tx := store.NewTx(store.NewMemory())
	log := NewReplayLog(tx)
	tx.Put([]byte("N"), 1)
	for i := range pruneLimit + 1 {
		log.Seen(255, [16]byte{byte(i >> 8), byte(i)})
	}
	log.Seen(256, [16]byte{})

	require.True(t, log.Prune(256))
	require.False(t, log.Prune(256))
	var left int
	tx.Scan(nil, nil, false, func([]byte, func(any)) bool { left++; return true })
	require.Equal(t, 2, left)
	require.True(t, log.Seen(256, [16]byte{}))
}
