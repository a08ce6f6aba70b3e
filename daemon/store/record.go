package store

import (
	"bytes"
	"fmt"

	"github.com/fxamacker/cbor/v2"
)

// Bounds on one record, so that a damaged one cannot exhaust memory.
const (
	maxRecordSize = 16 << 20
	maxElements   = 1 << 17
	maxNesting    = 32
)

var (
	encoding = must(cbor.EncOptions{
		Sort: cbor.SortCoreDeterministic,
		Time: cbor.TimeRFC3339NanoUTC, // the numeric forms lose precision
	}.UserBufferEncMode())

	decoding = must(cbor.DecOptions{
		MaxArrayElements: maxElements,
		MaxMapPairs:      maxElements,
		MaxNestedLevels:  maxNesting,
		IndefLength:      cbor.IndefLengthForbidden,
		// The encoder takes any Go string, such as a peer's text cut short.
		UTF8: cbor.UTF8DecodeInvalid,
	}.DecMode())
)

func must[T any](mode T, err error) T {
	if err != nil {
		panic(err)
	}
	return mode
}

// appendRecord refuses what decodeRecord would, since a record that is stored
// and cannot be read keeps the node from starting. It gives what it has appended.
func appendRecord(to *bytes.Buffer, record any) ([]byte, error) {
	start := to.Len()
	if err := encoding.MarshalToBuffer(record, to); err != nil {
		return nil, err
	}
	data := to.Bytes()[start:to.Len():to.Len()]
	if err := checkSize(data); err != nil {
		return nil, err
	}
	return data, decoding.Wellformed(data)
}

func decodeRecord(data []byte, into any) error {
	if err := checkSize(data); err != nil {
		return err
	}
	return decoding.Unmarshal(data, into)
}

func checkSize(data []byte) error {
	if len(data) > maxRecordSize {
		return fmt.Errorf("%d bytes exceed the limit of %d", len(data), maxRecordSize)
	}
	return nil
}
