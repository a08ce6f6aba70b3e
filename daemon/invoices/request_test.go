package invoices

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/shareddata"
	"github.com/htlc-gp/gpd/penalty"
)

func unhex(text string) []byte {
	data, err := hex.DecodeString(text)
	if err != nil {
		panic(err)
	}
	return data
}

// The key that signs BOLT 11's examples.
var (
	key, _ = btcec.PrivKeyFromBytes(unhex("e126f68f7eafcc8b74f54d269fe206be715000f94dac067d1c04a8ca3b2db734"))
	payee  = channel.NodeID(unhex("03e7156ae33b0a208d0744199163177e909e80176e55d97a2f221ede0f934dd9ad"))
)

type vector struct {
	Name, Invoice string
	Valid         bool
}

func vectors(t *testing.T, valid bool) (list []vector) {
	require.NoError(t, json.Unmarshal(shareddata.Read(t, "vectors/bolt11.json"), &list))
	return slices.DeleteFunc(list, func(v vector) bool { return v.Valid != valid })
}

func TestValidVectors(t *testing.T) {
	const milli = 100_000_000
	amounts := []penalty.MSat{
		0, 2.5 * milli, 2.5 * milli, 20 * milli, 20 * milli, 20 * milli, 20 * milli, 20 * milli, 20 * milli,
		967_878_534, 25 * milli, 25 * milli, 25 * milli, 10 * milli, 0,
	}
	list := vectors(t, true)
	require.Len(t, list, len(amounts))
	var got []*Request
	for i, v := range list {
		r, err := Decode(v.Invoice)
		if strings.Contains(v.Name, "must be ignored") {
			// This example is older than the rule that a reader fails a field of the wrong length.
			require.ErrorContains(t, err, "field p has a length of 51, and must have 52")
			r, err = DecodeStored(v.Invoice)
		}
		require.NoError(t, err, v.Name)
		require.Equal(t, amounts[i], r.Amount, v.Name)
		if !strings.Contains(v.Name, "high-S") { // that one's recovery id gives another key
			require.Equal(t, payee, r.Payee, v.Name)
		}
		got = append(got, r)
	}
	require.Equal(t, &Request{
		Network: Mainnet, Amount: 250_000_000, Created: time.Unix(1496314658, 0), Expiry: time.Minute, Payee: payee,
		Hash:          channel.PaymentHash(unhex("0001020304050607080900010203040506070809000102030405060708090102")),
		PaymentSecret: [32]byte(unhex(strings.Repeat("11", 32))),
		Description:   "1 cup coffee", FinalExpiry: 18, Features: []Feature{8, 14},
	}, got[1])
	require.Equal(t, "ナンセンス 1杯", got[2].Description)
	require.Equal(t, Testnet, got[4].Network)
	require.Equal(t, [][]HintHop{{
		{channel.NodeID(unhex("029e03a901b85534ff1e92c43c74431f7ce72046060fcf7a95c37e148f78c77255")), 0x0102030405060708, 1, 20, 3},
		{channel.NodeID(unhex("039e03a901b85534ff1e92c43c74431f7ce72046060fcf7a95c37e148f78c77255")), 0x030405060708090a, 2, 30, 4},
	}}, got[5].Hints)
	require.Equal(t, 7*24*time.Hour, got[9].Expiry)
	require.EqualValues(t, 10, got[9].FinalExpiry)
	require.Equal(t, []Feature{8, 14, 99}, got[10].Features)
	require.Equal(t, got[10], got[12], "fields that must be ignored")

	require.True(t, got[13].HasMetadata)

	// The first four have their fields in our order, but leave out c.
	for i, v := range list[:4] {
		before, after, found := bytes.Cut(got[i].words(), []byte{24, 0, 1, 18})
		require.True(t, found, "a final expiry of 18 is written too")
		text, err := sign(v.Invoice[:strings.LastIndex(v.Invoice, "1")], slices.Concat(before, after), key)
		require.NoError(t, err)
		require.Equal(t, v.Invoice, text)
	}
}

func TestInvalidVectors(t *testing.T) {
	causes := []string{
		"unknown feature 100", "checksum", `start with "ln"`, "not all lowercase or all uppercase", "signature",
		"too short", "multiplier", "finer than a millisatoshi", "no payment secret", "signature",
	}
	list := vectors(t, false)
	require.Len(t, list, len(causes))
	for i, v := range list {
		r, err := Decode(v.Invoice)
		require.ErrorIs(t, err, ErrInvalid, v.Name)
		require.ErrorContains(t, err, causes[i], v.Name)
		require.Nil(t, r)
	}
}

func sample() *Request {
	return &Request{
		Network: Regtest, Amount: 100_000_001, Created: time.Unix(1_800_000_000, 0), Expiry: 90 * time.Second, Payee: payee,
		Hash: channel.PaymentHash{1}, PaymentSecret: [32]byte{2}, Cancel: channel.CancelHash{3},
		Description: strings.Repeat("d", MaxDescription), FinalExpiry: 40,
		Hints:    [][]HintHop{{{payee, 7, 1000, 1, 40}}, {{payee, 8, 0, 0, 1}, {payee, 9, 5, 6, 7}}},
		Features: []Feature{FeatureTLVOnion, FeaturePaymentSecret, FeatureDeposits},
	}
}

func TestRoundTripInEveryForm(t *testing.T) {
	bare := sample()
	bare.Features = nil
	text, err := bare.Encode(key)
	require.NoError(t, err)
	require.True(t, strings.HasPrefix(text, "lnbcrt1000000010p1"), text)
	for _, form := range []string{text, strings.ToUpper(text), " lightning:" + text + "\r\n", "LIGHTNING:" + text, "lightning://" + text} {
		got, err := Decode(form)
		require.NoError(t, err)
		require.Equal(t, sample(), got)
	}
	require.False(t, bare.Expired(time.Unix(1_800_000_090, 0)))
	require.True(t, bare.Expired(time.Unix(1_800_000_091, 0)))
}

func TestEncodeRefuses(t *testing.T) {
	for cause, spoil := range map[string]func(*Request){
		"unknown network":   func(r *Request) { r.Network = "" },
		"21 million":        func(r *Request) { r.Amount = penalty.MaxMSat + 1 },
		"cannot be dated":   func(r *Request) { r.Created = time.Time{} },
		"less than a":       func(r *Request) { r.Expiry = -time.Hour },
		"the limit is 639":  func(r *Request) { r.Description += "d" },
		"UTF-8":             func(r *Request) { r.Description = "\xff" },
		"not both":          func(r *Request) { r.DescriptionHash[0] = 1 },
		"too high":          func(r *Request) { r.Features = []Feature{9999} },
		"1 to 12 hops":      func(r *Request) { r.Hints[0] = make([]HintHop, 13) },
		"does not fit":      func(r *Request) { r.Hints[0][0].BaseFee = 1 << 32 },
		"the limit is 7089": func(r *Request) { r.Hints = slices.Repeat(r.Hints, 50) },
	} {
		r := sample()
		spoil(r)
		_, err := r.Encode(key)
		require.ErrorContains(t, err, cause)
	}
}

func TestDecodeRefusesWellSignedNonsense(t *testing.T) {
	plain := sample()
	plain.Cancel, plain.Features, plain.Expiry = channel.CancelHash{}, nil, 0
	with := func(tag byte, data []byte) []byte { return appendField(plain.words(), tag, data) }
	sameHashes, noCancel := sample(), sample()
	sameHashes.Cancel, noCancel.Cancel = channel.CancelHash(sameHashes.Hash), channel.CancelHash{}
	hosted := *plain
	hosted.Features = []Feature{256}
	_, other := btcec.PrivKeyFromBytes([]byte{1})

	for _, c := range []struct {
		cause, prefix string
		words         []byte
	}{
		{"unknown network", "lnltc", plain.words()},
		{"is zero", "lnbcrt0m", plain.words()},
		{"21 million", "lnbcrt21000001", plain.words()},
		{"21 million", "lnbcrt99999999999999999999n", plain.words()},
		{"both a cancellation hash and feature 400", "lnbcrt", with(tagCancel, toWords(payee[:32]))},
		{"both a cancellation hash and feature 400", "lnbcrt", noCancel.words()},
		{"unknown feature 256", "lnbcrt", hosted.words()},
		{"field p has a length of 53", "lnbcrt", with(tagHash, make([]byte, 53))},
		{"field s has a length of 51", "lnbcrt", with(tagSecret, make([]byte, 51))},
		{"field h has a length of 0", "lnbcrt", with(tagDescriptionHash, nil)},
		{"field n has a length of 52", "lnbcrt", with(tagPayee, make([]byte, 52))},
		{"field y has a length of 1", "lnbcrt", with(tagCancel, []byte{1})},
		{"field x starts with a zero", "lnbcrt", with(tagExpiry, []byte{0, 1})},
		{"field c starts with a zero", "lnbcrt", with(tagFinalExpiry, []byte{0, 18})},
		{"field 9 starts with a zero", "lnbcrt", with(tagFeatures, []byte{0, 16, 8, 0})},
		{"equals its payment hash", "lnbcrt", sameHashes.words()},
		{"either a description", "lnbcrt", with(tagDescriptionHash, make([]byte, 52))},
		{"expiry is too large", "lnbcrt", with(tagExpiry, numberWords(1<<40, 0))},
		{"hint is cut short", "lnbcrt", with(tagHint, make([]byte, 20))},
		{"invalid node key", "lnbcrt", with(tagHint, toWords(make([]byte, hintHopSize)))},
		{"signature", "lnbcrt", with(tagPayee, toWords(other.SerializeCompressed()))},
		{"field p is cut short", "lnbcrt", append(plain.words(), 1, 31, 31)},
		{"no payment hash", "lnbcrt", make([]byte, timestampWords)},
	} {
		text, err := sign(c.prefix, c.words, key)
		require.NoError(t, err)
		_, err = Decode(text)
		require.ErrorContains(t, err, c.cause)
	}

	text, err := sign("lnbcrt", with(tagPayee, toWords(payee[:])), key)
	require.NoError(t, err)
	_, err = Decode(text)
	require.NoError(t, err, "a payee that is named and did sign")
}

func FuzzDecode(f *testing.F) {
	text, err := sample().Encode(key)
	require.NoError(f, err)
	for _, seed := range []string{text, text[:200], "", "lightning:", "ln1\x1b[2J\nqqqqqq", strings.Repeat("ln", MaxLength)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := Decode(text); err != nil {
			require.ErrorIs(t, err, ErrInvalid)
			require.Regexp(t, `^[^\x00-\x1f]{1,200}$`, err.Error())
		}
	})
}

// FuzzFields gets past the checksum, which stops most of FuzzDecode's inputs.
func FuzzFields(f *testing.F) {
	f.Add("25m", sample().words())
	f.Add("25m", rentSample().words())
	f.Add("10p", []byte{0, 0, 0, 0, 0, 0, 0, 1, 31, 31})
	f.Fuzz(func(t *testing.T, amount string, data []byte) {
		words := make([]byte, len(data))
		for i := range data {
			words[i] = data[i] & 31
		}
		text, err := sign("lnbcrt"+strings.ToLower(amount), words, key)
		require.NoError(t, err)
		if r, err := Decode(text); err == nil {
			require.LessOrEqual(t, r.Amount, penalty.MaxMSat)
			require.False(t, r.ExpiresAt().Before(r.Created))
		}
	})
}
