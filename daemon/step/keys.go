package step

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/htlc-gp/gpd/daemon/store"
)

// Table is the first byte of a key in the store. "O" is the onion replay log's,
// and "G" holds what package payments remembers of griefed routes.
type Table byte

// The core's tables.
const (
	Blocks         Table = 'B' // the newest block hashes
	Channels       Table = 'C' // by channel id
	ClosedChannels Table = 'D' // by channel id
	BlockFees      Table = 'E' // what the newest blocks paid
	Circuits       Table = 'F' // by sequence number
	Heartbeat      Table = 'H' // the clock by which rent is counted
	Invoices       Table = 'I' // by payment hash
	InvoiceIndex   Table = 'J' // index to payment hash
	Entries        Table = 'L' // the ledger, by index
	Misbehaviour   Table = 'M'
	Payments       Table = 'P' // finished ones, by payment hash
	PaymentIndex   Table = 'Q' // index to payment hash
	PastLocks      Table = 'R' // by channel and last commitment, for justice
	Standings      Table = 'S' // reputation and revenue, by channel id
	Totals         Table = 'T' // the ledger's sums
	InFlight       Table = 'U' // unfinished payments, by payment hash
)

// Key is the table's key for id. With no id it is the table's prefix.
func (t Table) Key(id ...byte) []byte { return append([]byte{byte(t)}, id...) }

// At is the key for a number, in numeric order.
func (t Table) At(index uint64) []byte { return binary.BigEndian.AppendUint64(t.Key(), index) }

// Last is the highest number in use, or zero.
func (t Table) Last(tx *store.Tx) (last uint64) {
	tx.Scan(t.Key(), store.PrefixEnd(t.Key()), true, func(key []byte, _ func(any)) bool {
		last = index(key)
		return false
	})
	return last
}

func index(key []byte) uint64 {
	var number [8]byte
	copy(number[:], key[1:])
	return binary.BigEndian.Uint64(number[:])
}

// All decodes every record whose key starts with prefix.
func All[T any](tx *store.Tx, prefix []byte) (records []*T) {
	tx.Scan(prefix, store.PrefixEnd(prefix), false, func(_ []byte, decode func(any)) bool {
		record := new(T)
		decode(record)
		records = append(records, record)
		return true
	})
	return records
}

// Page selects part of a list that is numbered from 1.
type Page struct {
	// Offset is the index after which the page starts, or before which if
	// Reversed. Zero is the start of the list, or its end if Reversed.
	Offset   uint64
	Limit    int
	Reversed bool
}

// List gives a page of a numbered table in ascending order. item turns a record
// into a result, or leaves it out.
func List[R, T any](tx *store.Tx, t Table, p Page, item func(index uint64, record R) (T, bool)) (items []T) {
	from, to := t.At(min(p.Offset, math.MaxUint64-1)+1), store.PrefixEnd(t.Key())
	if p.Reversed {
		from = t.Key()
		if p.Offset != 0 {
			to = t.At(p.Offset)
		}
	}
	tx.Scan(from, to, p.Reversed, func(key []byte, decode func(any)) bool {
		if len(items) >= p.Limit {
			return false
		}
		var record R
		decode(&record)
		if result, ok := item(index(key), record); ok {
			items = append(items, result)
		}
		return true
	})
	if p.Reversed {
		slices.Reverse(items)
	}
	return items
}
