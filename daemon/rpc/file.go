package rpc

import (
	"bytes"
	"os"

	"github.com/htlc-gp/gpd/internal/durable"
)

// writeFile leaves a file alone that already has the content, which spares each
// start its fsyncs.
func writeFile(path string, data []byte) error {
	if old, err := os.ReadFile(path); err == nil && bytes.Equal(old, data) {
		return nil
	}
	return durable.WriteFile(path, data)
}
