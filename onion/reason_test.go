package onion

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/shareddata"
	"github.com/htlc-gp/gpd/penalty"
)

type errorVector struct {
	Generate struct {
		SessionKey string `json:"session_key"`
		Hops       []struct {
			Pubkey string
			Secret string `json:"hop_shared_secret"`
		}
	}
	ErrorPacket string
}

func loadErrorVector(t *testing.T) (vector errorVector) {
	require.NoError(t, json.Unmarshal(shareddata.Read(t, "vectors/bolt4-onion-error.json"), &vector))
	return vector
}

// failAt gives the reason that reaches the sender when the last of secrets fails.
func failAt(secrets []SharedSecret, f *Failure) []byte {
	reason := secrets[len(secrets)-1].Fail(f)
	for _, secret := range slices.Backward(secrets[:len(secrets)-1]) {
		reason = secret.Wrap(reason)
	}
	return reason
}

func TestBOLT4Error(t *testing.T) {
	vector := loadErrorVector(t)
	var (
		nodes   []channel.NodeID
		secrets []SharedSecret
	)
	for _, hop := range vector.Generate.Hops {
		nodes, secrets = append(nodes, channel.NodeID(unhex(t, hop.Pubkey))), append(secrets, SharedSecret(unhex(t, hop.Secret)))
	}
	want := &Failure{Code: TemporaryNodeFailure}
	require.Equal(t, vector.ErrorPacket, hex.EncodeToString(failAt(secrets, want)))

	hop, failure, err := Decrypt([32]byte(unhex(t, vector.Generate.SessionKey)), nodes, unhex(t, vector.ErrorPacket))
	require.NoError(t, err)
	require.Equal(t, 4, hop)
	require.Equal(t, want, failure)
}

func fullFailure(updateSize int) *Failure {
	return &Failure{
		Code: CancelHashSpent, Missing: math.MaxUint64, Height: math.MaxUint32,
		FreshCancel: channel.CancelHash{5}, Update: bytes.Repeat([]byte{6}, updateSize),
	}
}

func TestSenderLearnsWhoFailedAndWhy(t *testing.T) {
	hops, nodes, peelers := route(penalty.MaxHops)
	secrets := walk(t, hops, peelers)
	for _, at := range []int{0, 7, penalty.MaxHops - 1} {
		reason := failAt(secrets[:at+1], fullFailure(200))
		require.Len(t, reason, ReasonSize)
		hop, failure, err := Decrypt(session, nodes, reason)
		require.NoError(t, err)
		require.Equal(t, at, hop)
		require.Equal(t, fullFailure(200), failure)
	}

	_, failure, err := Decrypt(session, nodes, failAt(secrets[:1], fullFailure(300)))
	require.NoError(t, err)
	require.Empty(t, failure.Update)
	require.Equal(t, channel.CancelHash{5}, failure.FreshCancel)
}

func TestFault31HostileReasons(t *testing.T) {
	hops, nodes, peelers := route(3)
	secrets := walk(t, hops, peelers)

	for size, want := range map[int]Code{0: InvalidOnion, 1: TemporaryChannelFailure, 1 << 19: TemporaryChannelFailure} {
		hop, failure, err := Decrypt(session, nodes, secrets[0].Wrap(secrets[1].Wrap(make([]byte, size))))
		require.NoError(t, err)
		require.Equal(t, 1, hop, "the node that got a reason of %d bytes answers for it", size)
		require.Equal(t, want, failure.Code)
	}
	for _, reason := range [][]byte{nil, make([]byte, ReasonSize), make([]byte, ReasonSize+1)} {
		hop, _, err := Decrypt(session, nodes, reason)
		require.ErrorIs(t, err, ErrUnreadableReason)
		require.Equal(t, -1, hop)
	}
	overlong := pad(nil)
	overlong[0] = 0xff
	for _, padded := range [][]byte{overlong, pad([]byte{1}), pad(unhex(t, "100707feffffffff")), pad(unhex(t, "100707fdffff"))} {
		hop, _, err := Decrypt(session, nodes, secrets[0].Wrap(secrets[1].originate(padded)))
		require.ErrorIs(t, err, ErrUnreadableReason)
		require.Equal(t, 1, hop)
	}
}

func TestFailureText(t *testing.T) {
	require.Equal(t, "too little balance for the deposit: 1500 msat missing", (&Failure{Code: DepositLiquidity, Missing: 1500}).String())
	require.Equal(t, "the expiry is too soon (at height 9)", (&Failure{Code: ExpiryTooSoon, Height: 9}).String())
	require.Equal(t, "unknown failure 0x4321", (&Failure{Code: 0x4321}).String())
}

func FuzzFailure(f *testing.F) {
	f.Add(fullFailure(40).encode())
	f.Add([]byte{0x20, 2})
	f.Add(unhex(f, "100707feffffffff"))
	f.Fuzz(func(t *testing.T, message []byte) {
		failure, err := decodePadded(pad(message[:min(len(message), failureSize)]))
		if err != nil {
			return
		}
		again, err := decodeFailure(failure.encode())
		require.NoError(t, err)
		require.Equal(t, failure.encode(), again.encode())
	})
}
