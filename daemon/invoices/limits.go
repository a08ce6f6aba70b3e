package invoices

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// A hint's hop has a fixed size, so each hinted channel's limits are in a field of
// their own: its id, capacity, slots, cap on dust and burn cap.
const limitsWords = ((8+8+4+8+8)*8 + 4) / 5

// Leases reports whether the payee runs a protocol in which rent is paid.
func (r *Request) Leases() bool { return slices.Contains(r.Features, FeatureRent) }

func encodeLimits(id channel.ShortID, s penalty.Scarcity) []byte {
	data := binary.BigEndian.AppendUint64(nil, uint64(id))
	data = binary.BigEndian.AppendUint64(data, uint64(s.Capacity))
	data = binary.BigEndian.AppendUint32(data, s.Slots)
	data = binary.BigEndian.AppendUint64(data, uint64(s.MaxDust))
	return binary.BigEndian.AppendUint64(data, uint64(s.MaxBurn))
}

// readLimits takes the fields in their order. The first for a channel holds.
func (r *Request) readLimits(fields [][]byte) error {
	// In any other invoice the field is unknown, and is skipped.
	if !r.Leases() || len(fields) == 0 {
		return nil
	}
	r.HintLimits = map[channel.ShortID]penalty.Scarcity{}
	for _, words := range slices.Backward(fields) {
		if len(words) != limitsWords {
			return fmt.Errorf("field %c has a length of %d, and must have %d", tagLimits, len(words), limitsWords)
		}
		data := toBytes(words)
		r.HintLimits[channel.ShortID(binary.BigEndian.Uint64(data))] = penalty.Scarcity{
			Capacity: penalty.MSat(binary.BigEndian.Uint64(data[8:])),
			Slots:    binary.BigEndian.Uint32(data[16:]),
			MaxDust:  penalty.MSat(binary.BigEndian.Uint64(data[20:])),
			MaxBurn:  penalty.MSat(binary.BigEndian.Uint64(data[28:])),
		}
	}
	return r.checkLimits()
}

func (r *Request) checkLimits() error {
	if len(r.HintLimits) != 0 && !r.Leases() {
		return fmt.Errorf("a route hint has limits only beside feature %d", uint16(FeatureRent))
	}
	for _, s := range r.HintLimits {
		if s.Capacity == 0 || s.Capacity > penalty.MaxMSat || s.Slots == 0 {
			return errors.New("a route hint's limits need a slot, and a capacity between 1 msat and 21 million bitcoin")
		}
	}
	return nil
}
