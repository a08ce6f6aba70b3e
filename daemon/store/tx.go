package store

import (
	"bytes"
	"fmt"
	"slices"
)

// Tx buffers writes to a Backend until Commit, and reads see them. It is for one
// goroutine, and does not isolate it from others: each keeps to its own keys.
//
// The first error sticks. From then on reads find nothing and every Commit
// fails, so a caller that acts only after Commit need check nothing else.
type Tx struct {
	backend Backend
	sieve   Sieve
	// pending has one write for each key, at its index. records holds their values.
	pending []Write
	index   map[string]int
	records bytes.Buffer
	err     error
}

// A Tx keeps its memory for the next batch, unless this one had more bytes or writes.
const (
	maxKept       = 256 << 10
	maxKeptWrites = 1024
)

// NewTx starts an empty buffer over b.
func NewTx(b Backend) *Tx {
	sieve, _ := b.(Sieve)
	return &Tx{backend: b, sieve: sieve, index: map[string]int{}}
}

func (tx *Tx) keeps(key []byte) bool { return tx.sieve == nil || tx.sieve.Keeps(key) }

// Err gives the first error.
func (tx *Tx) Err() error { return tx.err }

func (tx *Tx) check(verb string, key []byte, err error) {
	if err != nil && tx.err == nil {
		tx.err = fmt.Errorf("store: %s record %q: %w", verb, key, err)
	}
}

// Put encodes record as it is now.
func (tx *Tx) Put(key []byte, record any) {
	if !tx.keeps(key) {
		return
	}
	data, err := appendRecord(&tx.records, record)
	if tx.check("encode", key, err); tx.err == nil {
		tx.write(key, data)
	}
}

// Delete removes key, if it is there.
func (tx *Tx) Delete(key []byte) {
	if tx.keeps(key) {
		tx.write(key, nil)
	}
}

// write deletes if data is nil. An encoded record never is.
func (tx *Tx) write(key, data []byte) {
	i, ok := tx.index[string(key)]
	if !ok {
		i, tx.index[string(key)] = len(tx.pending), len(tx.pending)
		tx.pending = append(tx.pending, Write{Key: bytes.Clone(key)})
	}
	tx.pending[i].Value, tx.pending[i].Delete = data, data == nil
}

// Get decodes the record under key and reports whether there is one. Fields
// that the record leaves out keep the value that they had in into.
func (tx *Tx) Get(key []byte, into any) bool {
	data, found := tx.read(key)
	if found {
		tx.check("decode", key, decodeRecord(data, into))
	}
	return found && tx.err == nil
}

// Has reports whether there is a record under key.
func (tx *Tx) Has(key []byte) bool {
	_, found := tx.read(key)
	return found
}

func (tx *Tx) read(key []byte) ([]byte, bool) {
	if tx.err != nil {
		return nil, false
	}
	if i, ok := tx.index[string(key)]; ok {
		return tx.pending[i].Value, !tx.pending[i].Delete
	}
	data, found, err := tx.backend.Get(key)
	tx.check("read", key, err)
	return data, found && err == nil
}

// Scan visits the records from from up to but not including to, in order or in
// reverse, until visit returns false. A nil bound is open. visit may keep key,
// and may write: the scan shows the records as they were when it began.
func (tx *Tx) Scan(from, to []byte, reverse bool, visit func(key []byte, decode func(into any)) bool) {
	going := tx.err == nil
	if !going {
		return
	}
	emit := func(key, data []byte) {
		going = visit(key, func(into any) { tx.check("decode", key, decodeRecord(data, into)) }) && tx.err == nil
	}
	writes, direction := tx.writes(from, to), 1
	if reverse {
		slices.Reverse(writes)
		direction = -1
	}
	// emitWrite takes the next buffered write.
	emitWrite := func() {
		if w := writes[0]; !w.Delete {
			emit(w.Key, w.Value)
		}
		writes = writes[1:]
	}
	err := tx.backend.Scan(from, to, reverse, func(key, data []byte) bool {
		shadowed := false
		for going && len(writes) > 0 && direction*bytes.Compare(writes[0].Key, key) <= 0 {
			shadowed = bytes.Equal(writes[0].Key, key)
			emitWrite()
		}
		if going && !shadowed {
			emit(bytes.Clone(key), data)
		}
		return going
	})
	tx.check("scan from", from, err)
	for going && tx.err == nil && len(writes) > 0 {
		emitWrite()
	}
}

// writes copies the buffered writes in a range, sorted.
func (tx *Tx) writes(from, to []byte) []Write {
	var writes []Write
	for _, w := range tx.pending {
		if bytes.Compare(w.Key, from) >= 0 && (to == nil || bytes.Compare(w.Key, to) < 0) {
			writes = append(writes, Write{Key: bytes.Clone(w.Key), Value: bytes.Clone(w.Value), Delete: w.Delete})
		}
	}
	slices.SortFunc(writes, byKey)
	return writes
}

func byKey(a, b Write) int { return bytes.Compare(a.Key, b.Key) }

// Commit makes the buffered writes durable, all or none, and empties the buffer
// for more. With nothing buffered it does not touch the Backend.
func (tx *Tx) Commit() error {
	if tx.err != nil || len(tx.pending) == 0 {
		return tx.err
	}
	slices.SortFunc(tx.pending, byKey)
	if err := tx.backend.Apply(tx.pending); err != nil {
		tx.err = fmt.Errorf("store: write failed: %w", err)
		return tx.err
	}
	if c, ok := tx.backend.(Copier); !ok || c.CopiesWrites() != tx.backend || tx.records.Len() > maxKept || len(tx.pending) > maxKeptWrites {
		*tx = *NewTx(tx.backend)
		return nil
	}
	clear(tx.pending)
	clear(tx.index)
	tx.pending = tx.pending[:0]
	tx.records.Reset()
	return nil
}
