package onion

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/btcsuite/btcd/btcec/v2"
	sphinx "github.com/lightningnetwork/lightning-onion"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

func TestPacketsAndErrorsAgreeWithLightningOnion(t *testing.T) {
	source := rand.NewChaCha8([32]byte{})
	random := rand.New(source)
	draw := func(n int) []byte {
		b := make([]byte, n)
		_, _ = source.Read(b)
		return b
	}
	for run := range 60 {
		hops, size := 1+run%penalty.MaxHops, routingSize+run%2*leaseRoom
		sessionKey, _ := btcec.PrivKeyFromBytes(draw(32))
		var (
			path     sphinx.PaymentPath
			keys     []*btcec.PrivateKey
			nodes    []channel.NodeID
			payloads [][]byte
		)
		for i := range hops {
			key, public := btcec.PrivKeyFromBytes(draw(32))
			most := size/hops - macSize - 3
			if run < penalty.MaxHops {
				most = 1 + random.IntN(most)
			}
			keys, nodes, payloads = append(keys, key), append(nodes, channel.NodeID(public.SerializeCompressed())), append(payloads, draw(most))
			path[i] = sphinx.OnionHop{NodePub: *public, HopPayload: sphinx.HopPayload{Type: sphinx.PayloadTLV, Payload: payloads[i]}}
		}
		associated := draw(64)
		want, err := sphinx.NewOnionPacket(&path, sessionKey, associated, sphinx.DeterministicPacketFiller, sphinx.WithMaxPayloadSize(size))
		require.NoError(t, err)
		packet, err := seal(sessionKey.Key.Bytes(), nodes, payloads, associated, size)
		require.NoError(t, err)

		var secrets []SharedSecret
		for i, key := range keys {
			var encoded bytes.Buffer
			require.NoError(t, want.Encode(&encoded))
			require.Equal(t, encoded.Bytes(), packet)
			inner, err := sphinx.NewRouter(&sphinx.PrivKeyECDH{PrivKey: key}, nil).ReconstructOnionPacket(want, associated, sphinx.WithTLVPayloadOnly())
			require.NoError(t, err)
			secret, payload, next, err := NewPeeler(key).unseal(packet, associated)
			require.NoError(t, err)
			require.Equal(t, payloads[i], payload)
			want, packet, secrets = inner.NextPacket, next, append(secrets, secret)
		}
		require.Nil(t, packet)

		at, failure := random.IntN(hops), &Failure{Code: Aborted}
		circuit := &sphinx.Circuit{SessionKey: sessionKey, PaymentPath: path.NodeKeys()}
		opened, err := sphinx.NewOnionErrorDecrypter(circuit).DecryptError(failAt(secrets[:at+1], failure))
		require.NoError(t, err)
		require.Equal(t, at+1, opened.SenderIdx)
		require.Equal(t, pad(failure.encode()), opened.Message)
	}
}

func TestFramesMustFit(t *testing.T) {
	_, nodes, peelers := route(1)
	largest := make([]byte, routingSize-3-macSize)
	packet, err := seal(session, nodes, [][]byte{largest}, nil, routingSize)
	require.NoError(t, err)
	secret, payload, _, err := peelers[0].unseal(packet, nil)
	require.NoError(t, err)
	require.Equal(t, largest, payload)
	_, err = seal(session, nodes, [][]byte{append(largest, 0)}, nil, routingSize)
	require.ErrorContains(t, err, "do not fit")

	// A sender can put any length under a good MAC.
	for _, length := range []string{"fd05ba", "fdffff", "ffffffffffffffffff", "fd0001"} {
		routing := packet[headerSize:][:routingSize]
		secret.mask("rho", 0, routing)
		copy(routing, unhex(t, length))
		secret.mask("rho", 0, routing)
		copy(packet[headerSize+routingSize:], mac(secret.key("mu"), routing))
		peeled, err := peelers[0].peel(packet, nil)
		require.ErrorIs(t, err, ErrInvalidPayload, length)
		require.ErrorContains(t, err, "its length")
		require.Equal(t, &Peeled{Secret: secret}, peeled)
	}
}

func seal(sessionKey [32]byte, nodes []channel.NodeID, payloads [][]byte, associated []byte, size int) ([]byte, error) {
	s, err := NewSession(sessionKey, nodes)
	if err != nil {
		return nil, err
	}
	return s.seal(payloads, associated, size)
}
