package safetext

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
)

var lines = map[string]string{
	"bob":                "bob",
	"café ⚡ 東京 👩\u200d💻": "café ⚡ 東京 👩\u200d💻",
	"\x1b[2Jgone":        `\x1b[2Jgone`,
	"\x1b]0;title\a":     `\x1b]0;title\a`,
	"a\tb\r\nc":          `a\tb\r\nc`,
	"\u009b31m\x7f":      `\u009b31m\x7f`,
	"\u202egnp.exe":      `\u202egnp.exe`,
	"bad\xff\x9b\u2028.": `bad\xff\x9b\u2028.`,
}

func TestLine(t *testing.T) {
	for text, want := range lines {
		require.Equal(t, want, Line(text))
	}
}

func TestCellDefusesFormulas(t *testing.T) {
	for text, want := range map[string]string{
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@SUM(A1)": "'@SUM(A1)", "  =1": "'  =1", "＝1": "'＝1",
		"\t=1": `\t=1`, "a=b": "a=b", "": "",
	} {
		require.Equal(t, want, Cell(text))
	}
}

func FuzzNoControlSurvives(f *testing.F) {
	for text := range lines {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		line := Line(text)
		require.True(t, utf8.ValidString(line))
		require.False(t, strings.ContainsFunc(line, unicode.IsControl))

		encoded, err := json.Marshal(text)
		require.NoError(t, err)
		require.False(t, strings.ContainsFunc(string(JSON(encoded)), unicode.IsControl))
		require.JSONEq(t, string(encoded), string(JSON(encoded)))
	})
}
