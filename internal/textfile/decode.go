// Package textfile reads text files as editors, shells and archivers leave
// them: with a byte-order mark, in UTF-16, with CRLF, gzipped or zipped.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// ErrNotText reports bytes in no encoding that Decode can recognise.
var ErrNotText = errors.New("not UTF-8 or UTF-16 text")

// Decode gives data as UTF-8, with LF line ends and no byte-order mark. It does
// not guess at legacy code pages. The result may share memory with data.
func Decode(data []byte) ([]byte, error) {
	if wide, unit := wideEncoding(data); wide != nil {
		if len(data)%unit != 0 {
			return nil, fmt.Errorf("the UTF-%d text is truncated in the middle of a character", 8*unit)
		}
		var err error
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrNotText, err)
		}
	}
	data = bytes.TrimLeft(data, "\ufeff")
	if bytes.IndexByte(data, 0) >= 0 {
		return nil, fmt.Errorf("%w: it holds binary data", ErrNotText)
	}
	if bytes.IndexByte(data, '\r') >= 0 {
		data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
		data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	}
	if !utf8.Valid(data) {
		return nil, invalidUTF8(data)
	}
	return data, nil
}

// Line gives the number, from 1, of the line that holds text[offset].
func Line(text []byte, offset int) int {
	return 1 + bytes.Count(text[:min(max(offset, 0), len(text))], []byte("\n"))
}

// wideEncoding recognises UTF-16 and UTF-32, and gives the size of a code unit.
func wideEncoding(data []byte) (encoding.Encoding, int) {
	little := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	big := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	switch {
	case bytes.HasPrefix(data, []byte{0xff, 0xfe, 0, 0}):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), 4
	case bytes.HasPrefix(data, []byte{0, 0, 0xfe, 0xff}):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), 4
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}):
		return little, 2
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}):
		return big, 2
	}
	// With no mark, the ASCII in UTF-16 shows as zeros on one side of each pair.
	head := data[:min(len(data), 512)]
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch enough := len(head) / 4; {
	case zeros[1] > enough && zeros[1] > 8*zeros[0]:
		return little, 2
	case zeros[0] > enough && zeros[0] > 8*zeros[1]:
		return big, 2
	}
	return nil, 1
}

func invalidUTF8(data []byte) error {
	at := 0
	for {
		r, size := utf8.DecodeRune(data[at:])
		if r == utf8.RuneError && size <= 1 {
			break
		}
		at += size
	}
	if !utf8.FullRune(data[at:]) {
		return fmt.Errorf("line %d: the text is truncated in the middle of a character", Line(data, at))
	}
	return fmt.Errorf("line %d: byte 0x%02x is %w: save the file as UTF-8", Line(data, at), data[at], ErrNotText)
}
