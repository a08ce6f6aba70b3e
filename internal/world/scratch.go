package world

import (
	"bytes"

	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/daemon/store"
)

// scratch is the store of a scheduled host. It keeps invoices, which a core does
// not hold in memory. The other records are for a restart, for the user's lists,
// or against replays and revoked commitments.
type scratch map[string][]byte

func (*scratch) Keeps(key []byte) bool { return step.Table(key[0]) == step.Invoices }

func (s *scratch) Get(key []byte) ([]byte, bool, error) {
	value, found := (*s)[string(key)]
	return value, found, nil
}

// Scan finds nothing, since invoices are listed by their index.
func (*scratch) Scan(_, _ []byte, _ bool, _ func(key, value []byte) bool) error { return nil }

func (s *scratch) Apply(batch []store.Write) error {
	if *s == nil {
		*s = scratch{}
	}
	for _, w := range batch {
		if w.Delete {
			delete(*s, string(w.Key))
		} else {
			(*s)[string(w.Key)] = bytes.Clone(w.Value)
		}
	}
	return nil
}

func (s *scratch) CopiesWrites() store.Backend { return s }
func (*scratch) Close() error                  { return nil }
