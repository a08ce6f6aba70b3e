package onion

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"math"
	"runtime"
	"slices"
	"sync"
	"testing"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/shareddata"
	"github.com/htlc-gp/gpd/penalty"
)

var (
	session = [32]byte{7}
	testH   = channel.PaymentHash{1}
	testY   = channel.CancelHash{2}
)

func unhex(t testing.TB, text string) []byte {
	data, err := hex.DecodeString(text)
	require.NoError(t, err)
	return data
}

// route makes n hops whose every field takes the most bytes that it can.
func route(n int) (hops []Hop, nodes []channel.NodeID, peelers []*Peeler) {
	for i := range n {
		key, public := btcec.PrivKeyFromBytes([]byte{byte(i + 1)})
		hop := Hop{Node: channel.NodeID(public.SerializeCompressed()), Payload: Payload{
			Next: math.MaxUint64, Amount: math.MaxUint64 - penalty.MSat(i), Deposit: math.MaxUint64 - 50, Expiry: math.MaxUint32,
		}}
		if i == n-1 {
			hop.Next, hop.PaymentSecret, hop.Phi = 0, [32]byte{9}, math.MaxUint64
		}
		hops, nodes, peelers = append(hops, hop), append(nodes, hop.Node), append(peelers, NewPeeler(key))
	}
	return hops, nodes, peelers
}

// walk sends a packet along a route, and gives each hop's secret.
func walk(t testing.TB, hops []Hop, peelers []*Peeler) (secrets []SharedSecret) {
	packet, err := Build(session, hops, testH, testY)
	require.NoError(t, err)
	for i, peeler := range peelers {
		require.Len(t, packet, PacketSize)
		peeled, err := peeler.Peel(packet, testH, testY)
		require.NoError(t, err)
		require.Equal(t, hops[i].Payload, peeled.Payload)
		packet, secrets = peeled.Next, append(secrets, peeled.Secret)
	}
	require.Nil(t, packet)
	return secrets
}

func TestEveryHopReadsItsTerms(t *testing.T) {
	for _, n := range []int{1, 2, penalty.MaxHops} {
		hops, _, peelers := route(n)
		walk(t, hops, peelers)
	}
}

func TestBOLT4Packet(t *testing.T) {
	var vector struct {
		Generate struct {
			SessionKey     string `json:"session_key"`
			AssociatedData string `json:"associated_data"`
			Hops           []struct{ Pubkey, Payload string }
		}
		Onion  string
		Decode []string
	}
	require.NoError(t, json.Unmarshal(shareddata.Read(t, "vectors/bolt4-onion.json"), &vector))
	var (
		nodes    []channel.NodeID
		payloads [][]byte
	)
	for _, hop := range vector.Generate.Hops {
		payload, lengthSize := unhex(t, hop.Payload), 1
		if payload[0] == 0xfd {
			lengthSize = 3
		}
		nodes, payloads = append(nodes, channel.NodeID(unhex(t, hop.Pubkey))), append(payloads, payload[lengthSize:])
	}
	associated := unhex(t, vector.Generate.AssociatedData)
	packet, err := seal([32]byte(unhex(t, vector.Generate.SessionKey)), nodes, payloads, associated, 1300)
	require.NoError(t, err)
	require.Equal(t, vector.Onion, hex.EncodeToString(packet))

	want := []Payload{
		{Next: 1, Amount: 15000, Expiry: 1500},
		{Next: 2, Amount: 14000, Expiry: 1400},
		{Next: 3, Amount: 12500, Expiry: 1250},
		{Next: 4, Amount: 10000, Expiry: 1000},
		{Amount: 10000, Expiry: 1000, PaymentSecret: [32]byte(payloads[4][10:])},
	}
	require.Equal(t, payloads[0], want[0].encode())
	require.Equal(t, payloads[4][:44], want[4].encode(), "the rest is an odd record")
	secrets := loadErrorVector(t).Generate.Hops
	for i, private := range vector.Decode {
		key, _ := btcec.PrivKeyFromBytes(unhex(t, private))
		peeled, err := NewPeeler(key).peel(packet, associated)
		require.NoError(t, err)
		require.Equal(t, want[i], peeled.Payload)
		require.Equal(t, secrets[i].Secret, hex.EncodeToString(peeled.Secret[:]))
		packet = peeled.Next
	}
}

func TestBuildRefusesBadRoutes(t *testing.T) {
	long, _, _ := route(penalty.MaxHops + 1)
	good := long[len(long)-2:]
	for want, hops := range map[string][]Hop{
		"not 21":                long,
		"not 0":                 nil,
		"hop 1 of 1":            good[:1],
		"hop 1 of 2":            {good[1], good[1]},
		"hop 2: invalid public": {good[0], {}},
	} {
		_, err := Build(session, hops, testH, testY)
		require.ErrorContains(t, err, want)
	}
	_, err := Build([32]byte{}, good, testH, testY)
	require.ErrorContains(t, err, "session key")
}

func TestPacketIsBoundToNodeAndHashes(t *testing.T) {
	hops, _, peelers := route(2)
	packet, err := Build(session, hops, testH, testY)
	require.NoError(t, err)
	refused := func(peeled *Peeled, err error) {
		t.Helper()
		require.ErrorIs(t, err, ErrInvalidOnion)
		require.Nil(t, peeled)
	}
	refused(peelers[1].Peel(packet, testH, testY))
	refused(peelers[0].Peel(packet, channel.PaymentHash{3}, testY))
	refused(peelers[0].Peel(packet, testH, channel.CancelHash{3}))
	refused(peelers[0].Peel(packet[1:], testH, testY))
	for _, at := range []int{0, 1, 20, 34, 800, PacketSize - 1} {
		damaged := bytes.Clone(packet)
		damaged[at] ^= 1
		refused(peelers[0].Peel(damaged, testH, testY))
	}
}

func TestPeelerIsShared(t *testing.T) {
	hops, _, peelers := route(1)
	var wg sync.WaitGroup
	got := make([]*Peeled, 8)
	for i := range got {
		packet, err := Build([32]byte{byte(i + 1)}, hops, testH, testY)
		require.NoError(t, err)
		wg.Go(func() { got[i], _ = peelers[0].Peel(packet, testH, testY) })
	}
	wg.Wait()
	for i, peeled := range got {
		_, _, err := Decrypt([32]byte{byte(i + 1)}, []channel.NodeID{hops[0].Node}, peeled.Secret.Fail(&Failure{Code: Aborted}))
		require.NoError(t, err)
	}
}

func allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestFault31HostilePayloadIsCheapAndAnswerable(t *testing.T) {
	const terms = "020101" + "040101"
	secret := hex.EncodeToString(make([]byte, 32))
	_, nodes, peelers := route(2)
	for name, c := range map[string]struct {
		payload string
		hops    int
	}{
		"empty":                    {"", 1},
		"a record of 4 GB":         {terms + "09feffffffff", 1},
		"a record of 2^64":         {terms + "09ffffffffffffffffff", 1},
		"long payment data":        {terms + "08fdffff" + secret, 1},
		"short payment data":       {terms + "080100", 1},
		"no payment secret":        {terms, 1},
		"part of a payment":        {terms + "0821" + secret + "02", 1},
		"unknown even record":      {terms + "0821" + secret + "01" + "0a00", 1},
		"out of order":             {"040101020101", 1},
		"padded amount":            {"02020001040101" + "0821" + secret + "01", 1},
		"final and forwarding":     {terms + "06080000000000000001" + "0821" + secret + "01", 1},
		"forwarder without next":   {terms, 2},
		"forwarder with a secret":  {terms + "06080000000000000001" + "0821" + secret + "01", 2},
		"forwarder with no amount": {"040101" + "06080000000000000001", 2},
	} {
		t.Run(name, func(t *testing.T) {
			payloads := slices.Repeat([][]byte{unhex(t, c.payload)}, c.hops)
			packet, err := seal(session, nodes[:c.hops], payloads, associatedData(testH, testY), routingSize)
			require.NoError(t, err)
			var peeled *Peeled
			require.Less(t, allocated(func() { peeled, err = peelers[0].Peel(packet, testH, testY) }), uint64(200<<10))
			require.ErrorIs(t, err, ErrInvalidPayload)
			require.Nil(t, peeled.Next)

			hop, failure, err := Decrypt(session, nodes[:c.hops], peeled.Secret.Fail(&Failure{Code: InvalidPayload}))
			require.NoError(t, err)
			require.Equal(t, 0, hop)
			require.Equal(t, InvalidPayload, failure.Code)
		})
	}
}

func FuzzPayload(f *testing.F) {
	hops, _, _ := route(2)
	f.Add(hops[0].encode(), false)
	f.Add(hops[1].encode(), true)
	f.Add(unhex(f, "02010104010109feffffffff"), true)
	f.Fuzz(func(t *testing.T, raw []byte, final bool) {
		payload, err := decodePayload(raw, final)
		if err != nil {
			require.ErrorIs(t, err, ErrInvalidPayload)
			return
		}
		require.Equal(t, final, payload.Final())
		again, err := decodePayload(payload.encode(), final)
		require.NoError(t, err)
		require.Equal(t, payload, again)
	})
}

func FuzzPacket(f *testing.F) {
	hops, _, peelers := route(2)
	valid, err := Build(session, hops, testH, testY)
	require.NoError(f, err)
	f.Add(valid)
	f.Add(valid[:40])
	f.Add(make([]byte, PacketSize))
	f.Fuzz(func(t *testing.T, packet []byte) {
		if _, err := peelers[0].Peel(packet, testH, testY); bytes.Equal(packet, valid) {
			require.NoError(t, err)
		} else {
			require.ErrorIs(t, err, ErrInvalidOnion)
		}
	})
}

func BenchmarkTwoHops(b *testing.B) {
	hops, _, peelers := route(2)
	packet, _ := Build(session, hops, testH, testY)
	b.Run("build", func(b *testing.B) {
		for b.Loop() {
			_, _ = Build(session, hops, testH, testY)
		}
	})
	b.Run("peel", func(b *testing.B) {
		for b.Loop() {
			_, _ = peelers[0].Peel(packet, testH, testY)
		}
	})
}
