package invoices

import (
	"crypto/rand"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

var usual = penalty.Scarcity{Capacity: 20_000_000_000, Slots: 240, MaxDust: 5_000_000, MaxBurn: 200_000_000}

func rentSample() *Request {
	r := sample()
	r.Features = append(r.Features, FeatureRent)
	r.HintLimits = map[channel.ShortID]penalty.Scarcity{7: usual, 9: {Capacity: penalty.MaxMSat, Slots: math.MaxUint32, MaxBurn: math.MaxUint64}}
	return r
}

func decodeWords(t *testing.T, words []byte) (*Request, error) {
	text, err := sign("lnbcrt1000000010p", words, key)
	require.NoError(t, err)
	return Decode(text)
}

func TestOnlyAnInvoiceUnderRentRequiresIt(t *testing.T) {
	for p, features := range map[channel.Protocol][]Feature{channel.HTLCGPRent: {8, 14, 400, 402}, channel.HTLCGP: {8, 14, 400}, channel.HTLC: {8, 14}} {
		inv, err := Issuer{Key: key, Protocol: p, Rand: rand.Reader}.Issue(Request{Created: time.Unix(1, 0), FinalExpiry: 40}, nil)
		require.NoError(t, err)
		r, err := Decode(inv.Text)
		require.NoError(t, err)
		require.Equal(t, features, r.Features)
	}
}

func TestLimitsAreReadOnlyUnderRent(t *testing.T) {
	got, err := decodeWords(t, appendField(sample().words(), tagLimits, []byte{1, 2, 3}))
	require.NoError(t, err)
	require.Equal(t, sample(), got)

	got, err = decodeWords(t, appendField(rentSample().words(), tagLimits, toWords(encodeLimits(7, penalty.Scarcity{Capacity: 1, Slots: 1}))))
	require.NoError(t, err)
	require.Equal(t, rentSample(), got, "the first field for a channel holds")
}

func TestBadLimitsAreRefused(t *testing.T) {
	with := func(data []byte) []byte { return appendField(rentSample().words(), tagLimits, data) }
	noCancel := rentSample()
	noCancel.Cancel, noCancel.Features = channel.CancelHash{}, []Feature{FeatureRent}
	for cause, words := range map[string][]byte{
		"field w has a length of 3, and must have 58": with([]byte{1, 2, 3}),
		"need a slot":                           with(toWords(encodeLimits(8, penalty.Scarcity{Capacity: 1}))),
		"21 million":                            with(toWords(encodeLimits(8, penalty.Scarcity{Capacity: penalty.MaxMSat + 1, Slots: 1}))),
		"feature 402 needs a cancellation hash": noCancel.words(),
	} {
		_, err := decodeWords(t, words)
		require.ErrorContains(t, err, cause)
	}
	plain := sample()
	plain.HintLimits = rentSample().HintLimits
	_, err := plain.Encode(key)
	require.ErrorContains(t, err, "only beside feature 402")
}

func TestTwentyHintsFitBesideTheLongestMemo(t *testing.T) {
	r := rentSample()
	r.Hints, r.Description = slices.Repeat(r.Hints[:1], 20), strings.Repeat("d", MaxDescription)
	for id := range channel.ShortID(20) {
		r.HintLimits[id] = usual
	}
	_, err := r.Encode(key)
	require.NoError(t, err)
}

func FuzzLimits(f *testing.F) {
	f.Add(uint64(8), uint64(usual.Capacity), usual.Slots, uint64(usual.MaxDust), uint64(usual.MaxBurn))
	f.Add(uint64(math.MaxUint64), uint64(1), uint32(1), uint64(math.MaxUint64), uint64(0))
	f.Add(uint64(0), uint64(0), uint32(0), uint64(0), uint64(0))
	f.Fuzz(func(t *testing.T, id, capacity uint64, slots uint32, dust, burn uint64) {
		r := rentSample()
		r.HintLimits[channel.ShortID(id)] = penalty.Scarcity{Capacity: penalty.MSat(capacity), Slots: slots, MaxDust: penalty.MSat(dust), MaxBurn: penalty.MSat(burn)}
		text, err := r.Encode(key)
		if capacity == 0 || capacity > uint64(penalty.MaxMSat) || slots == 0 {
			require.ErrorContains(t, err, "limits need")
			return
		}
		require.NoError(t, err)
		got, err := Decode(text)
		require.NoError(t, err)
		require.Equal(t, r, got)
	})
}
