package textfile

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"strings"
)

// ErrTooLarge reports a file above the caller's bound, packed or unpacked.
var ErrTooLarge = errors.New("too large")

// Read gives the decoded text of a file that may be gzipped or zipped. It
// refuses more than limit bytes. Errors begin with the file's name.
func Read(name string, limit int64) ([]byte, error) {
	data, err := readFile(name, limit)
	if err == nil {
		data, err = Unpack(data, limit)
	}
	if err == nil {
		data, err = Decode(data)
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return data, nil
}

// Unpack gives the content of a gzip stream or of a zip archive with one file
// in it, up to limit bytes. Other data comes back as it is.
func Unpack(data []byte, limit int64) ([]byte, error) {
	switch {
	case bytes.HasPrefix(data, []byte{0x1f, 0x8b}):
		plain, err := gunzip(data, limit)
		return plain, damaged("gzip", err)
	case bytes.HasPrefix(data, []byte("PK\x03\x04")), bytes.HasPrefix(data, []byte("PK\x05\x06")):
		return unzip(data, limit)
	}
	return data, nil
}

func readFile(name string, limit int64) ([]byte, error) {
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	return readAll(file, info.Size(), limit)
}

// readAll takes the expected size, since growing a buffer doubles peak memory.
func readAll(r io.Reader, expected, limit int64) ([]byte, error) {
	buf := bytes.NewBuffer(make([]byte, 0, min(max(expected, 0), limit)+bytes.MinRead))
	if _, err := buf.ReadFrom(io.LimitReader(r, limit+1)); err != nil {
		return nil, err
	}
	if int64(buf.Len()) > limit {
		return nil, fmt.Errorf("%w: more than %d bytes", ErrTooLarge, limit)
	}
	return buf.Bytes(), nil
}

// believable bounds the size that an archive claims for its content.
func believable(claimed uint64, packed []byte) int64 {
	return int64(min(claimed, 64*uint64(len(packed))))
}

func gunzip(data []byte, limit int64) ([]byte, error) {
	r, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	size := binary.LittleEndian.Uint32(data[len(data)-4:])
	return readAll(r, believable(uint64(size), data), limit)
}

func unzip(data []byte, limit int64) ([]byte, error) {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, damaged("zip", err)
	}
	var files []*zip.File
	for _, file := range archive.File {
		// macOS adds files of its own to every archive.
		hidden := strings.HasPrefix(file.Name, "__MACOSX/") || strings.HasPrefix(path.Base(file.Name), ".")
		if !hidden && !file.FileInfo().IsDir() {
			files = append(files, file)
		}
	}
	if len(files) != 1 {
		return nil, fmt.Errorf("the zip archive holds %d files, not one: unpack the one that you want", len(files))
	}
	r, err := files[0].Open()
	if err != nil {
		return nil, damaged("zip", err)
	}
	defer r.Close()
	plain, err := readAll(r, believable(files[0].UncompressedSize64, data), limit)
	return plain, damaged("zip", err)
}

func damaged(format string, err error) error {
	if err == nil || errors.Is(err, ErrTooLarge) {
		return err
	}
	return fmt.Errorf("the %s file is truncated or damaged: %w", format, err)
}
