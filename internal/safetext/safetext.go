// Package safetext makes text that a stranger chose, such as an alias or an
// invoice's description, harmless to terminals and spreadsheets.
package safetext

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Line gives text as one line that a terminal only displays. Control
// characters, bidirectional overrides and invalid UTF-8 become visible escapes
// such as \x1b and \n.
func Line(text string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		switch {
		case r == utf8.RuneError && size == 1:
			fmt.Fprintf(&b, `\x%02x`, text[0])
		case active(r):
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		default:
			b.WriteString(text[:size])
		}
		text = text[size:]
	}
	return b.String()
}

// Cell is Line for a CSV field. Text that a spreadsheet would run as a formula
// gets an apostrophe in front.
func Cell(text string) string {
	text = Line(text)
	first, _ := utf8.DecodeRuneInString(strings.TrimLeftFunc(text, unicode.IsSpace))
	if strings.ContainsRune("=+-@＝＋－＠", first) {
		return "'" + text
	}
	return text
}

// JSON escapes, in encoded JSON, the characters that the format allows in a
// string but a terminal would act on. The value is unchanged.
func JSON(encoded []byte) []byte {
	safe := make([]byte, 0, len(encoded))
	for _, r := range string(encoded) {
		if r >= 0x7f && active(r) {
			safe = fmt.Appendf(safe, `\u%04x`, r)
		} else {
			safe = utf8.AppendRune(safe, r)
		}
	}
	return safe
}

// active reports whether a terminal would obey r rather than show it.
func active(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}
