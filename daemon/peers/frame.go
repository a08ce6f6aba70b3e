package peers

import (
	"errors"
	"fmt"
	"strings"
	"unicode"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// rawCodec hands gRPC's messages over as bytes, so that a frame is encoded
// before it is queued and weighed before it is decoded.
type rawCodec struct{}

func (rawCodec) Name() string { return "proto" }

func (rawCodec) Marshal(v any) (mem.BufferSlice, error) {
	return mem.BufferSlice{mem.SliceBuffer(v.([]byte))}, nil
}

func (rawCodec) Unmarshal(data mem.BufferSlice, v any) error {
	*v.(*[]byte) = data.Materialize()
	return nil
}

func encodeFrame(frame *peerv1.Frame) ([]byte, error) {
	raw, err := proto.Marshal(frame)
	if err == nil && len(raw) > MaxFrameSize {
		return nil, fmt.Errorf("a frame of %d bytes exceeds the limit of %d", len(raw), MaxFrameSize)
	}
	return raw, err
}

var (
	errFrameMemory    = fmt.Errorf("a frame would take more than %d bytes to decode", MaxFrameMemory)
	errFrameMalformed = errors.New("a frame is malformed")
)

func decodeFrame(raw []byte) (*peerv1.Frame, error) {
	frame := new(peerv1.Frame)
	budget := MaxFrameMemory - len(raw)
	if err := weigh(raw, frame.ProtoReflect().Descriptor(), &budget); err != nil {
		return nil, err
	}
	if proto.Unmarshal(raw, frame) != nil {
		return nil, errFrameMalformed
	}
	return frame, nil
}

// Upper estimates, in bytes, of what decoding allocates.
const (
	fieldCost   = 24  // a slice header, or a oneof's wrapper
	messageCost = 48  // a struct, before its fields
	elementCost = 128 // a place in a slice, with the copies left as it grows
	packedCost  = 8
)

// weigh takes from budget what decoding raw would allocate. Two bytes on the
// wire can make a struct of hundreds, so a size limit is not enough.
func weigh(raw []byte, message protoreflect.MessageDescriptor, budget *int) error {
	fields := message.Fields()
	*budget -= messageCost + fieldCost*fields.Len()
	for len(raw) > 0 && *budget >= 0 {
		number, wireType, tagSize := protowire.ConsumeTag(raw)
		if tagSize < 0 || wireType == protowire.StartGroupType {
			return errFrameMalformed
		}
		size := protowire.ConsumeFieldValue(number, wireType, raw[tagSize:])
		if size < 0 {
			return errFrameMalformed
		}
		*budget -= fieldCost
		if field := fields.ByNumber(number); field != nil {
			if err := weighField(raw[tagSize:tagSize+size], wireType, field, budget); err != nil {
				return err
			}
		}
		raw = raw[tagSize+size:]
	}
	if *budget < 0 {
		return errFrameMemory
	}
	return nil
}

func weighField(value []byte, wireType protowire.Type, field protoreflect.FieldDescriptor, budget *int) error {
	if field.Cardinality() == protoreflect.Repeated {
		*budget -= elementCost
	}
	if wireType != protowire.BytesType {
		return nil
	}
	content, _ := protowire.ConsumeBytes(value)
	switch field.Kind() {
	case protoreflect.MessageKind:
		return weigh(content, field.Message(), budget)
	case protoreflect.BytesKind, protoreflect.StringKind:
	default:
		*budget -= packedCost * len(content)
	}
	return nil
}

func goodbye(reason string) *peerv1.Frame {
	return &peerv1.Frame{Body: &peerv1.Frame_Goodbye{Goodbye: &peerv1.Goodbye{Reason: printable(reason)}}}
}

// printable makes a peer's text one short line of valid UTF-8.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, text[:min(len(text), maxReasonLength)])
}
