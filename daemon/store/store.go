// Package store is a node's versioned key-value store. Subpackage disk keeps it
// in a directory, and Memory serves simulations.
//
// The first byte of a key says whose it is: "!" the store's own, "g" gossip's,
// "p" the peers', and an upper-case letter the node core's.
package store

import (
	"bytes"
	"errors"
)

// ErrClosed reports the use of a Backend after Close.
var ErrClosed = errors.New("the store is closed")

// Backend is an ordered map of byte strings. It is safe for concurrent use.
type Backend interface {
	// Get gives the value under key, which the caller must not change.
	Get(key []byte) (value []byte, found bool, err error)
	// Scan visits the keys from from up to but not including to, in order or
	// in reverse, until visit returns false. A nil bound is open. visit may
	// use the Backend, and must neither keep nor change its arguments.
	Scan(from, to []byte, reverse bool, visit func(key, value []byte) bool) error
	// Apply makes all the writes or none, in order, and returns once they
	// would survive a power cut.
	Apply(batch []Write) error
	// Close releases the store. Later calls give ErrClosed.
	Close() error
}

// Copier is a Backend whose Apply keeps no part of its batch, so that a Tx can
// use the same memory for the next.
type Copier interface {
	// CopiesWrites gives its receiver, so a type that only embeds a Copier is not one.
	CopiesWrites() Backend
}

// Sieve is a Backend that lets some records fall, as that of a simulated node
// which never restarts may. A Tx does not even encode those.
type Sieve interface {
	Keeps(key []byte) bool
}

// Write is one change in a batch.
type Write struct {
	Key, Value []byte
	// Delete removes the key, and Value is ignored.
	Delete bool
}

// PrefixEnd is the first key after all those that start with prefix, or nil if
// there is none.
func PrefixEnd(prefix []byte) []byte {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] != 0xff {
			end := bytes.Clone(prefix[:i+1])
			end[i]++
			return end
		}
	}
	return nil
}

// Size totals the bytes of all keys and values. It reads the whole store.
func Size(b Backend) (int64, error) {
	var total int64
	err := b.Scan(nil, nil, false, func(key, value []byte) bool {
		total += int64(len(key) + len(value))
		return true
	})
	return total, err
}
