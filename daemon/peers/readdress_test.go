package peers

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/store"
)

func TestReaddressReplacesAndForgets(t *testing.T) {
	backend := store.NewMemory()
	key := func(id channel.NodeID) []byte { return append([]byte(keyPrefix), id[:]...) }
	dialled, inbound, outsider := channel.NodeID{1}, channel.NodeID{2}, channel.NodeID{3}
	tx := store.NewTx(backend)
	tx.Put(key(dialled), record{Dialled: "a:1", Advertised: "a:2"})
	tx.Put(key(inbound), record{Advertised: "b:1"})
	tx.Put(key(outsider), record{Dialled: "c:1", Advertised: "c:1"})
	require.NoError(t, tx.Commit())

	moved := map[channel.NodeID]string{dialled: "a:9", inbound: "b:9"}
	require.NoError(t, Readdress(backend, func(peer channel.NodeID, _ string) string { return moved[peer] }))

	for id, want := range map[channel.NodeID]record{dialled: {"a:9", "a:9"}, inbound: {Advertised: "b:9"}} {
		var got record
		require.True(t, store.NewTx(backend).Get(key(id), &got))
		require.Equal(t, want, got)
	}
	require.False(t, store.NewTx(backend).Has(key(outsider)))
}
