package gossip

import (
	"encoding/binary"
	"time"

	"github.com/htlc-gp/gpd/daemon/store"
)

// saveDelay gathers what peers told us into few writes. A crash loses no more
// than the next summary brings back.
const saveDelay = 2 * time.Second

// journal is what has changed since the last write.
type journal struct {
	backend store.Backend
	changed map[subject]struct{}
	// waiting runs under the lock once the changes are durable.
	waiting []func()
	bell    bell
}

func newJournal(backend store.Backend) journal {
	return journal{backend: backend, changed: map[subject]struct{}{}, bell: newBell()}
}

func (j *journal) note(k subject) {
	if len(j.changed) == 0 {
		j.bell.ring()
	}
	j.changed[k] = struct{}{}
}

// before stores a subject without delay, and then calls f.
func (j *journal) before(k subject, f func()) {
	j.changed[k], j.waiting = struct{}{}, append(j.waiting, f)
	j.bell.ring()
}

func (k kind) prefix() []byte { return []byte{'g', byte(k)} }

func (k subject) key() []byte {
	if k.kind == kindNode {
		return append(k.kind.prefix(), k.node[:]...)
	}
	return binary.BigEndian.AppendUint64(k.kind.prefix(), uint64(k.id))
}

func (s *Service) saveLoop() {
	var due time.Time
	var alarm <-chan time.Time
	for s.journal.bell.wait(s.ctx, alarm) {
		s.mu.Lock()
		urgent := len(s.journal.waiting) > 0
		s.mu.Unlock()
		if alarm == nil {
			due, alarm = time.Now().Add(saveDelay), time.After(saveDelay)
		}
		if !urgent && time.Now().Before(due) {
			continue
		}
		alarm = nil
		if err := s.save(); err != nil {
			s.log.Error("cannot store the graph", "err", err)
			alarm = time.After(saveDelay)
		}
		s.flush()
	}
}

// save writes all changes in one batch. If that fails they stay in the journal.
func (s *Service) save() error {
	j, tx := &s.journal, store.NewTx(s.journal.backend)
	s.mu.Lock()
	changed, waiting := j.changed, j.waiting
	j.changed, j.waiting = map[subject]struct{}{}, nil
	for k := range changed {
		if record := s.record(k); record != nil {
			tx.Put(k.key(), record)
		} else {
			tx.Delete(k.key())
		}
	}
	s.mu.Unlock()

	err := tx.Commit()

	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		for k := range changed {
			j.changed[k] = struct{}{}
		}
		j.waiting = append(waiting, j.waiting...)
		return err
	}
	for _, f := range waiting {
		f()
	}
	return nil
}

// record is what to store for a subject, or nil.
func (s *Service) record(k subject) any {
	c, n, l := s.network.channels[k.id], s.network.nodes[k.node], s.locals[k.id]
	switch {
	case k.kind == kindChannel && c != nil:
		return c
	case k.kind == kindNode && n != nil && (n.public || k.node == s.self):
		return &n.signedNode
	case k.kind == kindLocal && l != nil:
		return &l.announcement
	}
	return nil
}

// load trusts the signatures in our own store, but not that channels are still open.
func (s *Service) load() error {
	tx := store.NewTx(s.journal.backend)
	scan(tx, kindChannel, func(c *channelRecord) {
		s.network.addChannel(c)
		s.checks.doubted[c.Announcement.Terms] = struct{}{}
	})
	scan(tx, kindNode, func(n *signedNode) { s.network.setNode(*n) })
	scan(tx, kindLocal, func(a *announcement) {
		if side := a.Terms.side(s.self); side >= 0 {
			l := &local{announcement: *a, side: side, stored: a.Policies[side]}
			s.locals[a.Terms.ID] = l
			s.publish(l)
		}
	})
	s.checks.bell.ring()
	return tx.Err()
}

func scan[T any](tx *store.Tx, k kind, visit func(*T)) {
	tx.Scan(k.prefix(), store.PrefixEnd(k.prefix()), false, func(_ []byte, decode func(any)) bool {
		record := new(T)
		if decode(record); tx.Err() != nil {
			return false
		}
		visit(record)
		return true
	})
}
