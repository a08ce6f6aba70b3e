package curve

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"math/rand/v2"
	"testing"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcec/v2/ecdsa"
	"github.com/stretchr/testify/require"
)

// Both builds run these tests, and both are held to btcec's own functions.

func theirKey(k Scalar) *btcec.PrivateKey { return btcec.PrivKeyFromScalar(&k) }

func theirPublic(k Scalar) [33]byte { return [33]byte(theirKey(k).PubKey().SerializeCompressed()) }

func scalars() []Scalar {
	one := *new(Scalar).SetInt(1)
	all := []Scalar{one, *new(Scalar).SetInt(2), *new(Scalar).NegateVal(&one)}
	for random := rand.NewChaCha8([32]byte{}); len(all) < 300; {
		var b [32]byte
		_, _ = random.Read(b[:])
		all = append(all, ScalarOf(b))
	}
	return all
}

func TestArithmeticAgreesWithBtcec(t *testing.T) {
	all := scalars()
	for i, a := range all {
		b := all[(i+1)%len(all)]
		p, product := Parse(theirPublic(a)), theirPublic(*new(Scalar).Mul2(&a, &b))
		require.Equal(t, theirPublic(a), PublicKey(&a))
		require.Equal(t, theirPublic(a), p.Bytes())
		require.Equal(t, product, p.Mul(&b).Bytes())
		require.Equal(t, sha256.Sum256(product[:]), SharedSecret(&b, p))
		require.Equal(t, theirPublic(*new(Scalar).Add2(&a, &b)), p.Add(BaseMul(&b)).Bytes())
		require.Equal(t, theirPublic(*new(Scalar).Add2(&a, &a)), p.Add(BaseMul(&a)).Bytes())
	}
}

func TestSignaturesAgreeWithBtcec(t *testing.T) {
	all := scalars()
	for i, k := range all {
		digest := all[(i+7)%len(all)].Bytes()
		want := ecdsa.Sign(theirKey(k), digest[:]).Serialize()
		sig, recovery := SignRecoverable(&k, digest)
		require.Equal(t, want, sig.DER())
		parsed, err := ParseDER(want)
		require.NoError(t, err)
		require.Equal(t, Sign(&k, digest), parsed)

		p := BaseMul(&k)
		require.True(t, p.Verify(digest, sig))
		require.Equal(t, theirPublic(k), Recover(digest, sig, recovery).Bytes())

		r, s, _ := sig.unpack()
		high := pack(r, *s.Negate())
		require.False(t, p.Verify(digest, high))
		require.Equal(t, theirPublic(k), Recover(digest, high, recovery^1).Bytes())
		sig[i%len(sig)] ^= 1
		require.False(t, p.Verify(digest, sig))
	}
}

// RFC 6979 reduces the digest before it makes the nonce, and btcec does not. No
// hash is known to be so large, but the builds must not differ.
func TestADigestBeyondTheOrderIsReduced(t *testing.T) {
	k, digest := scalars()[5], [32]byte(bytes.Repeat([]byte{0xff}, 32))
	reduced := new(ScalarOf(digest)).Bytes()
	require.Equal(t, ecdsa.Sign(theirKey(k), reduced[:]).Serialize(), Sign(&k, digest).DER())
}

func TestNoPointStaysNoPoint(t *testing.T) {
	k, digest := scalars()[5], [32]byte{1}
	p, sig := BaseMul(&k), Sign(&k, digest)
	prime, err := hex.DecodeString("02fffffffffffffffffffffffffffffffffffffffffffffffffffffffefffffc30") // x = 1, plus the prime
	require.NoError(t, err)
	uncompressed := p.Bytes()
	uncompressed[0] = 4
	for name, none := range map[string]Point{
		"zero value": {}, "zeros": Parse([33]byte{}), "off the curve": Parse([33]byte{2, 32: 5}),
		"beyond the field": Parse([33]byte(prime)), "wrong prefix": Parse(uncompressed),
		"0·G": BaseMul(new(Scalar)), "0·p": p.Mul(new(Scalar)), "p − p": p.Add(BaseMul(new(Scalar).NegateVal(&k))),
		"recovered from zeros": Recover(digest, Sig{}, 0), "recovery 4": Recover(digest, sig, 4),
	} {
		for _, q := range []Point{none, none.Mul(&k), none.Add(p), p.Add(none)} {
			require.False(t, q.Valid(), name)
			require.Zero(t, q.Bytes(), name)
			require.False(t, q.Verify(digest, sig), name)
		}
		require.Equal(t, SharedSecret(new(Scalar), p), SharedSecret(&k, none), name)
	}
	require.True(t, Valid([]byte{2, 32: 1}))
	require.False(t, Valid(theirKey(k).PubKey().SerializeUncompressed()))
	require.PanicsWithValue(t, "curve: a key of zero cannot sign", func() { Sign(new(Scalar), digest) })
}

// FuzzVerdicts holds Parse, Verify and Recover to btcec, which differs only in verifying a high s.
func FuzzVerdicts(f *testing.F) {
	k, digest, one := scalars()[5], [32]byte{3}, *new(Scalar).SetInt(1)
	key, good, unit := theirPublic(k), Sign(&k, digest), pack(one, one)
	cancelling := new(Scalar).NegateVal(&k).Bytes() // with r = s = 1 it puts ECDSA's point at infinity
	for recovery := range byte(5) {
		f.Add(key[:], good[:], digest[:], recovery)
		f.Add(key[:], unit[:], cancelling[:], recovery)
	}
	f.Add(key[:], make([]byte, 64), digest[:], byte(0))
	f.Add(key[1:], bytes.Repeat([]byte{0xff}, 64), digest[:], byte(0))
	f.Fuzz(func(t *testing.T, rawKey, rawSig, rawDigest []byte, recovery byte) {
		var (
			key    [33]byte
			sig    Sig
			digest [32]byte
			r, s   Scalar
		)
		copy(key[:], rawKey)
		copy(sig[:], rawSig)
		copy(digest[:], rawDigest)
		public, err := btcec.ParsePubKey(key[:])
		require.Equal(t, err == nil, Valid(key[:]))
		want := err == nil && !r.SetByteSlice(sig[:32]) && !s.SetByteSlice(sig[32:]) && !s.IsOverHalfOrder() &&
			ecdsa.NewSignature(&r, &s).Verify(digest[:], public)
		require.Equal(t, want, Parse(key).Verify(digest, sig))

		var recovered [33]byte
		if public, _, err := ecdsa.RecoverCompact(append([]byte{31 + recovery%4}, sig[:]...), digest[:]); err == nil && recovery < 4 {
			recovered = [33]byte(public.SerializeCompressed())
		}
		require.Equal(t, recovered, Recover(digest, sig, recovery).Bytes())
	})
}
