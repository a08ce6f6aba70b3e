package store

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

type sample struct {
	Name  string         `cbor:"1,keyasint"`
	Hash  [32]byte       `cbor:"2,keyasint"`
	When  time.Time      `cbor:"3,keyasint"`
	Items map[uint8]bool `cbor:"4,keyasint,omitempty"`
}

// faulty is a Backend that fails when told to, and counts its batches.
type faulty struct {
	Backend
	readErr, writeErr error
	batches           int
}

func (f *faulty) Get(key []byte) ([]byte, bool, error) {
	value, found, _ := f.Backend.Get(key)
	return value, found, f.readErr
}

func (f *faulty) Scan(from, to []byte, reverse bool, visit func(key, value []byte) bool) error {
	if f.readErr != nil {
		return f.readErr
	}
	return f.Backend.Scan(from, to, reverse, visit)
}

func (f *faulty) Apply(batch []Write) error {
	if f.batches++; f.writeErr != nil {
		return f.writeErr
	}
	return f.Backend.Apply(batch)
}

var (
	keyA, keyB = []byte("a"), []byte("b")
	errDisk    = errors.New("disk trouble")
)

func TestRecordsSurviveExactly(t *testing.T) {
	want := sample{Name: "cut sh\xc3", Hash: [32]byte{1}, When: time.Unix(1_800_000_000, 123_456_789).UTC(), Items: map[uint8]bool{1: true}}
	backend := &faulty{Backend: NewMemory()}
	tx := NewTx(backend)
	tx.Put(keyA, want)
	require.False(t, NewTx(backend).Has(keyA), "nothing is written before Commit")
	require.NoError(t, tx.Commit())
	require.NoError(t, tx.Commit())
	require.Equal(t, 1, backend.batches)

	var got sample
	require.True(t, NewTx(backend).Get(keyA, &got))
	require.Equal(t, want, got)
}

func TestErrorsStick(t *testing.T) {
	for name, fail := range map[string]func(*Tx, *faulty){
		"encode":             func(tx *Tx, _ *faulty) { tx.Put(keyA, func() {}) },
		"too large":          func(tx *Tx, _ *faulty) { tx.Put(keyA, make([]byte, maxRecordSize)) },
		"too many to decode": func(tx *Tx, _ *faulty) { tx.Put(keyA, make([]int, maxElements+1)) },
		"decode":             func(tx *Tx, _ *faulty) { tx.Get(keyB, new(int)) },
		"decode in a scan": func(tx *Tx, _ *faulty) {
			tx.Scan(nil, nil, false, func(_ []byte, decode func(any)) bool { decode(new(int)); return true })
		},
		"read":  func(tx *Tx, f *faulty) { f.readErr = errDisk; tx.Has(keyA) },
		"scan":  func(tx *Tx, f *faulty) { f.readErr = errDisk; tx.Scan(nil, nil, false, nil) },
		"write": func(tx *Tx, f *faulty) { f.writeErr = errDisk; _ = tx.Commit() },
	} {
		t.Run(name, func(t *testing.T) {
			backend := &faulty{Backend: NewMemory()}
			tx := NewTx(backend)
			tx.Put(keyB, "text")
			fail(tx, backend)
			backend.readErr, backend.writeErr = nil, nil

			require.Error(t, tx.Err())
			require.False(t, tx.Has(keyB))
			require.Equal(t, tx.Err(), tx.Commit())
			require.False(t, NewTx(backend).Has(keyB))
		})
	}
}

func TestCloneIsIndependent(t *testing.T) {
	original := NewMemory()
	require.NoError(t, original.Apply([]Write{{Key: keyA, Value: []byte("old")}}))
	clone := original.Clone()
	require.NoError(t, original.Apply([]Write{{Key: keyA, Value: []byte("newer")}, {Key: keyB, Value: []byte("b")}}))

	for backend, want := range map[Backend]int64{clone: 4, original: 8} {
		size, err := Size(backend)
		require.NoError(t, err)
		require.Equal(t, want, size)
	}
}

func TestPrefixEnd(t *testing.T) {
	require.Equal(t, []byte("q"), PrefixEnd([]byte("p")))
	require.Equal(t, []byte{2}, PrefixEnd([]byte{1, 0xff, 0xff}))
	require.Nil(t, PrefixEnd([]byte{0xff}))
	require.Nil(t, PrefixEnd(nil))
}

func TestUpgrade(t *testing.T) {
	appendStep := func(suffix string, err error) migration {
		return func(tx *Tx) error {
			var text string
			tx.Get(keyA, &text)
			tx.Put(keyA, text+suffix)
			return err
		}
	}
	state := func(b Backend) (version int, text string) {
		tx := NewTx(b)
		tx.Get(versionKey, &version)
		tx.Get(keyA, &text)
		return version, text
	}
	requireState := func(b Backend, version int, text string) {
		t.Helper()
		gotVersion, gotText := state(b)
		require.Equal(t, version, gotVersion)
		require.Equal(t, text, gotText)
	}
	steps := []migration{appendStep("2", nil), appendStep("3", nil)}

	fresh := NewMemory()
	require.NoError(t, upgrade(fresh, steps))
	requireState(fresh, 3, "")

	old := NewMemory()
	require.NoError(t, upgrade(old, nil))
	require.ErrorIs(t, upgrade(old, []migration{steps[0], appendStep("x", errDisk)}), errDisk)
	requireState(old, 2, "2")
	require.NoError(t, upgrade(old, steps))
	require.NoError(t, upgrade(old, steps))
	requireState(old, 3, "23")

	require.Equal(t, &VersionError{Found: 3, Supported: 2}, upgrade(old, steps[:1]))
	require.NoError(t, old.Apply([]Write{{Key: versionKey, Delete: true}}))
	require.ErrorContains(t, upgrade(old, steps), "no format version")
	require.ErrorIs(t, upgrade(&faulty{Backend: fresh, readErr: errDisk}, steps), errDisk)
}

func FuzzRecord(f *testing.F) {
	valid, err := appendRecord(new(bytes.Buffer), sample{Name: "n", Items: map[uint8]bool{1: true}})
	require.NoError(f, err)
	f.Add(valid)
	f.Add([]byte{0xa1, 4, 0xbb, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff})
	f.Add(bytes.Repeat([]byte{0x81}, 1000))
	f.Fuzz(func(t *testing.T, data []byte) {
		backend := NewMemory()
		require.NoError(t, backend.Apply([]Write{{Key: keyA, Value: data}}))
		tx := NewTx(backend)
		require.Equal(t, tx.Get(keyA, new(sample)), tx.Commit() == nil, "a record decodes, or fails the commit")
	})
}

// commitTwice stores "a" and then "b" through one Tx, each under its own name.
func commitTwice(t *testing.T, b Backend) {
	tx := NewTx(b)
	for _, name := range []string{"a", "b"} {
		tx.Put([]byte(name), name)
		require.NoError(t, tx.Commit())
	}
}

// keeper is a Backend that holds on to what it is given, as one outside this module may.
type keeper struct {
	Backend
	kept []Write
}

func (k *keeper) Apply(batch []Write) error {
	k.kept = append(k.kept, batch...)
	return nil
}

func TestOnlyACopiersBatchIsReused(t *testing.T) {
	k := &keeper{Backend: NewMemory()}
	commitTwice(t, k)
	require.Equal(t, []Write{{Key: []byte("a"), Value: []byte("\x61a")}, {Key: []byte("b"), Value: []byte("\x61b")}}, k.kept)
}

// heir keeps its batches too, and inherits every method of Memory.
type heir struct {
	*Memory
	kept [][]Write
}

func (h *heir) Apply(batch []Write) error {
	h.kept = append(h.kept, batch)
	return h.Memory.Apply(batch)
}

func TestEmbeddingACopierDoesNotMakeOne(t *testing.T) {
	h := &heir{Memory: NewMemory()}
	commitTwice(t, h)
	require.Equal(t, [][]Write{{{Key: keyA, Value: []byte("\x61a")}}, {{Key: keyB, Value: []byte("\x61b")}}}, h.kept)
}
