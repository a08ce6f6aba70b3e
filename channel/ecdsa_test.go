package channel

import (
	"bytes"
	"math/rand/v2"
	"testing"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcec/v2/ecdsa"
	"github.com/stretchr/testify/require"
)

// tweakedTestKey is a key in the forms that its owner, the peer and btcec use.
func tweakedTestKey(base, tweak [32]byte) (*signingKey, *btcec.PrivateKey) {
	key := &signingKey{secret: scalarOf(base), tweak: scalarOf(tweak), base: new(peerPoint)}
	btcec.ScalarBaseMultNonConst(&key.secret, &key.base.point)
	key.base.point.ToAffine()
	return key, btcec.PrivKeyFromScalar(key.secret.Add(&key.tweak))
}

func TestBatchesAgreeWithBtcec(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	draw := func() (b [32]byte) {
		_, _ = random.Read(b[:])
		return b
	}
	var keys [2]*signingKey
	var private [2]*btcec.PrivateKey
	for i := range keys {
		keys[i], private[i] = tweakedTestKey(draw(), draw())
	}
	for size := 1; size <= batchSize; size++ {
		tasks, want, got := make([]sigTask, size), make([]Sig, size), make([]Sig, size)
		for i := range tasks {
			tasks[i] = sigTask{keys[i%2], draw()}
			sig := ecdsa.Sign(private[i%2], tasks[i].digest[:])
			want[i] = packSig(sig.R(), sig.S())
		}
		signBatch(tasks, got)
		require.Equal(t, want, got)
		require.Equal(t, -1, verifyBatch(tasks, want))
		for i := range tasks {
			got[i][random.Uint64()%64] ^= 1 << (random.Uint64() % 8)
			require.Equal(t, i, verifyBatch(tasks, got))
			got[i] = want[i]
		}
	}
	require.NotNil(t, keys[0].base.comb.Load(), "the later batches should have used the table")
}

func TestCombAgreesWithBtcec(t *testing.T) {
	key, _ := tweakedTestKey([32]byte{5}, [32]byte{})
	table := newCombTable(&key.base.point)
	var minusOne btcec.ModNScalar
	scalars := []btcec.ModNScalar{{}, *minusOne.SetInt(1).Negate()}
	for i := range 256 {
		var bit [32]byte
		bit[i/8] = 1 << (i % 8)
		scalars = append(scalars, scalarOf(bit), scalarOf([32]byte(bytes.Repeat([]byte{byte(i)}, 32))))
	}
	for _, k := range scalars {
		var want, got btcec.JacobianPoint
		btcec.ScalarMultNonConst(&k, &key.base.point, &want)
		table.multiply(&k, &got)
		want.ToAffine()
		got.ToAffine()
		require.Equal(t, compressPoint(&want), compressPoint(&got), k.String())
	}
}

// FuzzVerify holds our verdict to btcec's, which differs only in taking a high S.
func FuzzVerify(f *testing.F) {
	key, private := tweakedTestKey([32]byte{1}, [32]byte{2})
	key.base.comb.Store(newCombTable(&key.base.point))
	digest := [32]byte{3}
	good := signOne(sigTask{key, digest})
	var one, atZero btcec.ModNScalar
	one.SetInt(1)
	// With r = s = 1 this digest puts ECDSA's point at infinity.
	cancelling, unit := atZero.NegateVal(&key.secret).Bytes(), packSig(one, one)
	f.Add(good[:], digest[:])
	f.Add(unit[:], cancelling[:])
	f.Add(make([]byte, 64), digest[:])
	f.Add(bytes.Repeat([]byte{0xff}, 64), digest[:])
	f.Fuzz(func(t *testing.T, rawSig, rawDigest []byte) {
		var sig Sig
		task := sigTask{key: key}
		copy(sig[:], rawSig)
		copy(task.digest[:], rawDigest)
		var r, s btcec.ModNScalar
		want := !r.SetByteSlice(sig[:32]) && !s.SetByteSlice(sig[32:]) && !s.IsOverHalfOrder() &&
			ecdsa.NewSignature(&r, &s).Verify(task.digest[:], private.PubKey())
		require.Equal(t, want, verifyBatch([]sigTask{task}, []Sig{sig}) < 0)
	})
}
