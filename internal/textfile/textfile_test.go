package textfile

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
)

const sample = "alias = Zoë 🚀\ngamma = 0.001\n"

func wide(text string, order binary.AppendByteOrder) (data []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return data
}

func gzipped(t *testing.T, content []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, err := w.Write(content)
	require.NoError(t, err)
	require.NoError(t, w.Close())
	return out.Bytes()
}

func zipped(t *testing.T, content []byte, names ...string) []byte {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for _, name := range names {
		file, err := w.Create(name)
		require.NoError(t, err)
		if !strings.HasSuffix(name, "/") {
			_, err = file.Write(content)
			require.NoError(t, err)
		}
	}
	require.NoError(t, w.Close())
	return out.Bytes()
}

func read(t *testing.T, data []byte) ([]byte, error) {
	path := filepath.Join(t.TempDir(), "input")
	require.NoError(t, os.WriteFile(path, data, 0o600))
	return Read(path, 1000)
}

func TestEveryFormGivesTheSameText(t *testing.T) {
	windows := "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n")
	utf32, err := binary.Append(nil, binary.LittleEndian, []rune(windows))
	require.NoError(t, err)
	for name, data := range map[string][]byte{
		"plain":             []byte(sample),
		"mark and CRLF":     []byte(windows),
		"CR":                []byte(strings.ReplaceAll(sample, "\n", "\r")),
		"UTF-16LE":          wide(windows, binary.LittleEndian),
		"UTF-16BE":          wide(windows, binary.BigEndian),
		"UTF-16LE, no mark": wide(sample, binary.LittleEndian),
		"UTF-16BE, no mark": wide(sample, binary.BigEndian),
		"UTF-32LE":          utf32,
		"gzip of UTF-16":    gzipped(t, wide(windows, binary.LittleEndian)),
		"zip from macOS":    zipped(t, []byte(sample), "d/", "d/.DS_Store", "d/graph.json", "__MACOSX/d/._graph.json"),
	} {
		text, err := read(t, data)
		require.NoError(t, err, name)
		require.Equal(t, sample, string(text), name)
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	large := bytes.Repeat([]byte("a"), 1001)
	for _, c := range []struct {
		data  []byte
		cause string
	}{
		{[]byte("a\nZo\xeb was here"), "line 2: byte 0xeb is not UTF-8"},
		{[]byte("Zo\xc3"), "truncated in the middle of a character"},
		{wide("\ufeffabc", binary.BigEndian)[:7], "UTF-16 text is truncated"},
		{[]byte("\x7fELF\x02\x01\x01\x00\x00\x00"), "binary data"},
		{gzipped(t, []byte(sample))[:30], "gzip file is truncated"},
		{[]byte{0x1f, 0x8b}, "gzip file is truncated"},
		{zipped(t, []byte(sample), "a")[:60], "zip file is truncated"},
		{zipped(t, nil, "a", "b"), "holds 2 files"},
		{zipped(t, nil), "holds 0 files"},
		{large, "too large"},
		{gzipped(t, large), "too large"},
		{zipped(t, large, "a"), "too large"},
	} {
		_, err := read(t, c.data)
		require.ErrorContains(t, err, c.cause)
		require.ErrorContains(t, err, "input: ")
	}
	_, err := read(t, large[1:])
	require.NoError(t, err, "a file at the limit fits")
	_, err = Read(filepath.Join(t.TempDir(), "absent"), 10)
	require.ErrorIs(t, err, fs.ErrNotExist)
}

func FuzzDecode(f *testing.F) {
	for _, seed := range [][]byte{[]byte(sample), wide(sample, binary.BigEndian), {0xff, 0xfe, 0, 0, 1}, {0x1f, 0x8b, 8}, []byte("PK\x05\x06")} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		data, err := Unpack(data, 1<<16)
		if err == nil {
			data, err = Decode(data)
		}
		if err == nil {
			require.True(t, utf8.Valid(data))
			require.False(t, bytes.ContainsAny(data, "\r\x00"))
		}
	})
}
