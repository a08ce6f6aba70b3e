package onion

import (
	"bytes"
	"errors"
	"io"

	"github.com/lightningnetwork/lnd/tlv"
)

// boundedBytes refuses a length above limit before it allocates.
func boundedBytes(t tlv.Type, v *[]byte, limit uint64) tlv.Record {
	decode := func(r io.Reader, v any, buf *[8]byte, length uint64) error {
		if length > limit {
			return tlv.ErrRecordTooLarge
		}
		return tlv.DVarBytes(r, v, buf, length)
	}
	return tlv.MakeDynamicRecord(t, v, tlv.SizeVarBytes(v), tlv.EVarBytes, decode)
}

// marker is a record with no value.
func marker(t tlv.Type) tlv.Record { return boundedBytes(t, new([]byte), 0) }

func truncated64(t tlv.Type, v *uint64) tlv.Record {
	size := func() uint64 { return tlv.SizeTUint64(*v) }
	return tlv.MakeDynamicRecord(t, v, size, tlv.ETUint64, tlv.DTUint64)
}

func truncated32(t tlv.Type, v *uint32) tlv.Record {
	size := func() uint64 { return tlv.SizeTUint32(*v) }
	return tlv.MakeDynamicRecord(t, v, size, tlv.ETUint32, tlv.DTUint32)
}

func encodeStream(records []tlv.Record) []byte {
	var buf bytes.Buffer
	if err := tlv.MustNewStream(records...).Encode(&buf); err != nil {
		panic(err) // only a record of the wrong Go type can fail
	}
	return buf.Bytes()
}

// decodeStream fills records and tells which were present. As in BOLT 1, an
// unknown odd type is skipped and an unknown even one is an error.
func decodeStream(raw []byte, records ...tlv.Record) (has func(tlv.Type) bool, err error) {
	present, err := tlv.MustNewStream(records...).DecodeWithParsedTypesP2P(bytes.NewReader(raw))
	if err != nil {
		return nil, err
	}
	known := make(map[tlv.Type]bool, len(records))
	for i := range records {
		known[records[i].Type()] = true
	}
	for t := range present {
		if t%2 == 0 && !known[t] {
			return nil, errors.New("an unknown required field")
		}
	}
	return func(t tlv.Type) bool { _, ok := present[t]; return ok }, nil
}
