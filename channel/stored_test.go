package channel

import (
	"flag"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// Properties run on a fixed seed, unless -rapid.seed gives another.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	m.Run()
}

// A defined type keeps the tags and loses the methods. rapid fills every field, a new one too.
func TestStoredBytesAreThoseOfTheTags(t *testing.T) {
	type (
		taggedLock       Lock
		taggedSignatures Signatures
	)
	same := func(t require.TestingT, tagged any, ours cbor.Marshaler) {
		want, err := cbor.Marshal(tagged)
		require.NoError(t, err)
		got, err := ours.MarshalCBOR()
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	rapid.Check(t, func(t *rapid.T) {
		lock, sigs := rapid.Make[Lock]().Draw(t, "lock"), rapid.Make[Signatures]().Draw(t, "signatures")
		same(t, taggedLock(lock), &lock)
		same(t, taggedSignatures(sigs), &sigs)
	})
	for bit := range 65 {
		lock := Lock{ID: LockID{N: 1<<bit - 1}, Since: 1 << bit}
		same(t, taggedLock(lock), &lock)
	}
	for _, n := range []int{0, 23, 24, 255, 256, 3 * MaxLocks} {
		sigs := Signatures{SecondStage: make([]Sig, n)}
		same(t, taggedSignatures(sigs), &sigs)
	}
}
