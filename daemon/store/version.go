package store

import "fmt"

var versionKey = []byte("!version")

// migration rewrites the records of one format version into the next.
type migration func(*Tx) error

// migrations[i] leads from version i+1 to i+2. Only ever append to it.
var migrations = []migration{
	// Version 2 may hold leases, stakes and disputes, which a program that reads
	// version 1 would pass over. No record of version 1 changes.
	func(*Tx) error { return nil },
}

// VersionError reports a store in a format that this program cannot read.
type VersionError struct {
	// Found is zero if the store has records and no version.
	Found, Supported int
}

func (e *VersionError) Error() string {
	if e.Found < 1 {
		return "the store has no format version: it is damaged, or not gpd's"
	}
	return fmt.Sprintf("the store has format version %d and this gpd reads up to version %d: use a newer gpd", e.Found, e.Supported)
}

// Upgrade marks an empty store with the current format version, brings an
// older one up to it, and refuses a newer one with a *VersionError.
func Upgrade(b Backend) error { return upgrade(b, migrations) }

func upgrade(b Backend, steps []migration) error {
	tx, current := NewTx(b), len(steps)+1
	var version int
	if !tx.Get(versionKey, &version) && isEmpty(tx) {
		tx.Put(versionKey, current)
		return tx.Commit()
	}
	if version < 1 || version > current {
		return &VersionError{Found: version, Supported: current}
	}
	// A step and its version are one batch, so a crash never repeats a step.
	for ; version < current; version++ {
		err := steps[version-1](tx)
		if err == nil {
			tx.Put(versionKey, version+1)
			err = tx.Commit()
		}
		if err != nil {
			return fmt.Errorf("upgrade the store to format version %d: %w", version+1, err)
		}
	}
	return nil
}

// isEmpty is also true after an error, which Commit then reports.
func isEmpty(tx *Tx) bool {
	empty := true
	tx.Scan(nil, nil, false, func([]byte, func(any)) bool {
		empty = false
		return false
	})
	return empty
}
