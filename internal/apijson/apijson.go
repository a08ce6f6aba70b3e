// Package apijson writes the control API's messages as the JSON that scripts
// rely on. It differs from protojson in that an enum is a plain word, and in
// that the bytes are the same from one build to the next.
package apijson

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/htlc-gp/gpd/internal/safetext"
)

// Marshal writes every field, in order and under its snake_case name, on one
// line. 64-bit numbers are strings, and an absent message is null.
func Marshal(m proto.Message) []byte {
	return safetext.JSON(appendMessage(nil, m.ProtoReflect()))
}

// Indent is Marshal with a line for each field.
func Indent(m proto.Message) []byte {
	var out bytes.Buffer
	_ = json.Indent(&out, Marshal(m), "", "  ") // fails only on invalid JSON
	return out.Bytes()
}

// Word is an enum value without its prefix: PAYMENT_STATUS_IN_FLIGHT gives
// "in_flight". The unspecified value gives "".
func Word(e protoreflect.Enum) string { return word(e.Descriptor(), e.Number()) }

func word(enum protoreflect.EnumDescriptor, n protoreflect.EnumNumber) string {
	value := enum.Values().ByNumber(n)
	switch {
	case n == 0:
		return ""
	case value == nil:
		return fmt.Sprintf("unknown_%d", n) // from a newer daemon
	}
	prefix := strings.TrimSuffix(string(enum.Values().Get(0).Name()), "UNSPECIFIED")
	return strings.ToLower(strings.TrimPrefix(string(value.Name()), prefix))
}

func appendMessage(b []byte, m protoreflect.Message) []byte {
	if !m.IsValid() {
		return append(b, "null"...)
	}
	b = append(b, '{')
	fields := m.Descriptor().Fields()
	for i := range fields.Len() {
		if i > 0 {
			b = append(b, ',')
		}
		field := fields.Get(i)
		b = fmt.Appendf(b, `"%s":`, field.Name())
		if field.IsList() {
			b = appendList(b, field, m.Get(field).List())
		} else {
			b = appendValue(b, field, m.Get(field))
		}
	}
	return append(b, '}')
}

func appendList(b []byte, field protoreflect.FieldDescriptor, list protoreflect.List) []byte {
	b = append(b, '[')
	for i := range list.Len() {
		if i > 0 {
			b = append(b, ',')
		}
		b = appendValue(b, field, list.Get(i))
	}
	return append(b, ']')
}

func appendValue(b []byte, field protoreflect.FieldDescriptor, value protoreflect.Value) []byte {
	switch v := value.Interface().(type) {
	case protoreflect.Message:
		return appendMessage(b, v)
	case protoreflect.EnumNumber:
		return fmt.Appendf(b, `"%s"`, word(field.Enum(), v))
	case int64, uint64:
		return fmt.Appendf(b, `"%d"`, v)
	default:
		scalar, _ := json.Marshal(v) // the API has no float, which alone could fail
		return append(b, scalar...)
	}
}
