// Package disk keeps a store in a directory, with Pebble.
package disk

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"path/filepath"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/htlc-gp/gpd/daemon/store"
)

// Pebble counts its memtables against the cache, so cacheSize bounds both.
const (
	cacheSize    = 6 << 20
	memTableSize = 2 << 20
	maxOpenFiles = 200
)

// ErrLocked reports a directory that is open already.
var ErrLocked = errors.New("another gpd is using it")

// DB is a store.Backend on disk.
//
// A failed write, such as on a full disk, logs one line and ends the process
// with status 1. After a failed fsync nobody knows what the disk holds, and only
// a restart reads it back.
type DB struct {
	db   *pebble.DB
	lock *pebble.Lock
	log  pebbleLog

	mu     sync.Mutex
	closed bool
	calls  sync.WaitGroup
}

// Open opens or makes the store in dir, and upgrades its format.
func Open(dir string, log *slog.Logger) (*DB, error) {
	d, err := open(dir, vfs.Default, log)
	if err != nil {
		return nil, fmt.Errorf("open the store in %s: %w", dir, err)
	}
	return d, nil
}

func open(dir string, files vfs.FS, log *slog.Logger) (*DB, error) {
	lock, err := lockDir(dir, files)
	if err != nil {
		return nil, err
	}
	d := &DB{lock: lock, log: pebbleLog{log.With("dir", dir)}}
	options := &pebble.Options{
		FS:                 d.log.guard(files),
		Lock:               lock,
		Logger:             d.log,
		CacheSize:          cacheSize,
		MemTableSize:       memTableSize,
		MaxOpenFiles:       maxOpenFiles,
		FormatMajorVersion: pebble.FormatWALSyncChunks, // tells a damaged log from a torn tail
		// Flushes are small and span all tables, so each compaction of them rewrites
		// the next level whole. At the default 64 MiB that slows an old node by a third.
		LBaseMaxBytes:         8 << 20,
		L0CompactionThreshold: 8,
		L0StopWritesThreshold: 32,
		// Pebble would retry a failed flush for ever, and stall every writer.
		EventListener: &pebble.EventListener{BackgroundError: d.log.stop},
	}
	// Most reads ask for a key that is not there, such as a new onion's tag.
	options.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	// Invoices and payments come in random order, so history is rewritten at each
	// level. Large blocks and small steps between levels save a third of that.
	options.Levels[0].BlockSize = 16 << 10
	options.Experimental.LevelMultiplier = 4
	if d.db, err = pebble.Open(dir, options); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	if err := store.Upgrade(d); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func lockDir(dir string, files vfs.FS) (*pebble.Lock, error) {
	if err := makeDir(dir, files); err != nil {
		return nil, err
	}
	lock, err := pebble.LockDirectory(dir, files)
	// A path error is from making the lock file. Any other is from locking it.
	if err != nil && !errors.As(err, new(*fs.PathError)) {
		return nil, ErrLocked
	}
	return lock, err
}

// makeDir makes dir and its missing parents so that they survive a power cut.
func makeDir(dir string, files vfs.FS) error {
	parent := files.PathDir(filepath.Clean(dir))
	if _, err := files.Stat(dir); err == nil || parent == dir {
		return err
	}
	if err := makeDir(parent, files); err != nil {
		return err
	}
	if err := files.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	entries, err := files.OpenDir(parent)
	if err != nil {
		return err
	}
	return errors.Join(entries.Sync(), entries.Close())
}

// enter admits a call, which must end with d.calls.Done. Unlike a read lock it
// may nest, as when a scan's visitor reads.
func (d *DB) enter() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return store.ErrClosed
	}
	d.calls.Add(1)
	return nil
}

// Get implements store.Backend.
func (d *DB) Get(key []byte) ([]byte, bool, error) {
	if err := d.enter(); err != nil {
		return nil, false, err
	}
	defer d.calls.Done()
	value, closer, err := d.db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, false, nil
	}
	if err != nil {
		return nil, false, err
	}
	value = bytes.Clone(value)
	return value, true, closer.Close()
}

// Scan implements store.Backend.
func (d *DB) Scan(from, to []byte, reverse bool, visit func(key, value []byte) bool) (err error) {
	if err := d.enter(); err != nil {
		return err
	}
	defer d.calls.Done()
	if to != nil && bytes.Compare(from, to) >= 0 {
		return nil
	}
	iter, err := d.db.NewIter(&pebble.IterOptions{LowerBound: from, UpperBound: to})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, iter.Close()) }()
	first, next := iter.First, iter.Next
	if reverse {
		first, next = iter.Last, iter.Prev
	}
	for ok := first(); ok; ok = next() {
		value, err := iter.ValueAndErr()
		if err != nil || !visit(iter.Key(), value) {
			return err
		}
	}
	return nil
}

// Apply implements store.Backend.
func (d *DB) Apply(writes []store.Write) (err error) {
	if err := d.enter(); err != nil {
		return err
	}
	defer d.calls.Done()
	const overhead = 16 // of the batch, and at most of each write
	size := overhead
	for _, w := range writes {
		size += overhead + len(w.Key) + len(w.Value)
	}
	batch := d.db.NewBatchWithSize(size)
	defer batch.Close()
	for _, w := range writes {
		if w.Delete {
			err = batch.Delete(w.Key, nil)
		} else {
			err = batch.Set(w.Key, w.Value, nil)
		}
		if err != nil {
			return err
		}
	}
	return batch.Commit(pebble.Sync)
}

// CopiesWrites implements store.Copier.
func (d *DB) CopiesWrites() store.Backend { return d }

// Close waits for the calls in progress and releases the directory.
func (d *DB) Close() error {
	d.mu.Lock()
	closed := d.closed
	d.closed = true
	d.mu.Unlock()
	if closed {
		return nil
	}
	d.calls.Wait()
	return errors.Join(d.db.Close(), d.lock.Close())
}
