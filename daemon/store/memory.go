package store

import (
	"bytes"
	"slices"
	"sync"
)

// Memory is a Backend that lasts as long as the process.
type Memory struct {
	mu sync.RWMutex
	// entries is sorted by key. Keys and values never change once stored.
	entries []entry
	closed  bool
}

type entry struct{ key, value []byte }

// NewMemory makes an empty store.
func NewMemory() *Memory { return &Memory{} }

// Clone makes an open, independent copy, as a backup would.
func (m *Memory) Clone() *Memory {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return &Memory{entries: slices.Clone(m.entries)}
}

func (m *Memory) find(key []byte) (int, bool) {
	return slices.BinarySearchFunc(m.entries, key, func(e entry, key []byte) int { return bytes.Compare(e.key, key) })
}

// Get implements Backend.
func (m *Memory) Get(key []byte) ([]byte, bool, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.closed {
		return nil, false, ErrClosed
	}
	if i, ok := m.find(key); ok {
		return m.entries[i].value, true, nil
	}
	return nil, false, nil
}

// Scan implements Backend.
func (m *Memory) Scan(from, to []byte, reverse bool, visit func(key, value []byte) bool) error {
	entries, err := m.between(from, to)
	if reverse {
		slices.Reverse(entries)
	}
	for _, e := range entries {
		if !visit(e.key, e.value) {
			break
		}
	}
	return err
}

// between copies a range, so that a scan holds no lock while it visits.
func (m *Memory) between(from, to []byte) ([]entry, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.closed {
		return nil, ErrClosed
	}
	start, _ := m.find(from)
	end := len(m.entries)
	if to != nil {
		end, _ = m.find(to)
	}
	return slices.Clone(m.entries[start:max(start, end)]), nil
}

// Apply implements Backend.
func (m *Memory) Apply(batch []Write) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return ErrClosed
	}
	for _, w := range batch {
		switch i, found := m.find(w.Key); {
		case w.Delete && found:
			m.entries = slices.Delete(m.entries, i, i+1)
		case w.Delete:
		case found:
			m.entries[i].value = bytes.Clone(w.Value)
		default:
			m.entries = slices.Insert(m.entries, i, entry{bytes.Clone(w.Key), bytes.Clone(w.Value)})
		}
	}
	return nil
}

// CopiesWrites implements Copier.
func (m *Memory) CopiesWrites() Backend { return m }

// Close implements Backend.
func (m *Memory) Close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
	return nil
}
