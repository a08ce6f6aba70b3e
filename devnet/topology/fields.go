package topology

import (
	"fmt"

	"github.com/htlc-gp/gpd/internal/yamlfile"
)

// Error is a mistake in a topology file.
type Error struct {
	File string
	Line int
	Err  error
}

func (e *Error) Error() string { return fmt.Sprintf("%s:%d: %v", e.File, e.Line, e.Err) }

func (e *Error) Unwrap() error { return e.Err }

type reader struct {
	*yamlfile.Reader

	sawGamma bool
}

func newReader(file string) *reader { return &reader{Reader: &yamlfile.Reader{File: file}} }
