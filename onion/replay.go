package onion

import (
	"encoding/binary"

	"github.com/htlc-gp/gpd/penalty"
)

const (
	replayPrefix = 'O'

	// pruneLimit bounds the batch that one Prune makes.
	pruneLimit = 10_000
)

// Records is where a ReplayLog keeps its entries, under the key prefix "O".
type Records interface {
	Has(key []byte) bool
	Put(key []byte, record any)
	Delete(key []byte)
	Scan(from, to []byte, reverse bool, visit func(key []byte, decode func(into any)) bool)
}

// ReplayLog remembers the packets that a node acted on, until their terms have
// expired and would be refused anyway.
type ReplayLog struct {
	records Records
}

// NewReplayLog makes a log that is as durable as records.
func NewReplayLog(records Records) *ReplayLog { return &ReplayLog{records: records} }

// Seen records a packet and reports whether it was there already. expiry is the
// payload's own, which a replayer cannot change. Check its range first: one far
// ahead would never be pruned.
func (l *ReplayLog) Seen(expiry penalty.Height, tag [16]byte) bool {
	key := append(replayKey(expiry), tag[:]...)
	if l.records.Has(key) {
		return true
	}
	l.records.Put(key, true)
	return false
}

// Prune forgets packets that expired before height, the oldest 10,000 at most,
// and reports whether more are left for another call.
func (l *ReplayLog) Prune(height penalty.Height) (more bool) {
	pruned := 0
	l.records.Scan(replayKey(0), replayKey(height), false, func(key []byte, _ func(any)) bool {
		if more = pruned == pruneLimit; !more {
			l.records.Delete(key)
			pruned++
		}
		return !more
	})
	return more
}

func replayKey(expiry penalty.Height) []byte {
	return binary.BigEndian.AppendUint32([]byte{replayPrefix}, uint32(expiry))
}
