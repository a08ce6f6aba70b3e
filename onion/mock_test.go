package onion

import (
	"testing"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
)

func TestMockOnionsCarryTermsAndErrorsAndFoolNoDaemon(t *testing.T) {
	key, public := btcec.PrivKeyFromBytes([]byte{1})
	nodes := []channel.NodeID{channel.NodeID(public.SerializeCompressed()), {2}}
	hops := []Hop{{nodes[0], Payload{Next: 7, Amount: 900, Expiry: 50}}, {nodes[1], Payload{Amount: 900, Expiry: 50, PaymentSecret: [32]byte{3}}}}
	session, err := NewMockSession([32]byte{4}, nodes)
	require.NoError(t, err)
	packet, err := session.Build(hops, testH, testY)
	require.NoError(t, err)
	for _, stranger := range []*Peeler{NewPeeler(key), NewMockPeeler(nodes[1])} {
		_, err = stranger.Peel(packet, testH, testY)
		require.ErrorIs(t, err, ErrInvalidOnion)
	}
	var secrets []SharedSecret
	for _, hop := range hops {
		peeled, err := NewMockPeeler(hop.Node).Peel(packet, testH, testY)
		require.NoError(t, err)
		require.Equal(t, hop.Payload, peeled.Payload)
		packet, secrets = peeled.Next, append(secrets, peeled.Secret)
	}
	hop, failure, err := session.Decrypt(secrets[0].Wrap(secrets[1].Fail(&Failure{Code: InvoicePaid})))
	require.NoError(t, err)
	require.Equal(t, []any{1, InvoicePaid}, []any{hop, failure.Code})
}
