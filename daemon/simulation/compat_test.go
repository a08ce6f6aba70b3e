package simulation

import (
	"fmt"
	"strings"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/daemon/store"
)

// dump has a line for each record: its key and its value, in hex.
func dump(t require.TestingT, b store.Backend) string {
	var text strings.Builder
	require.NoError(t, b.Scan(nil, nil, false, func(key, value []byte) bool {
		fmt.Fprintf(&text, "%x %x\n", key, value)
		return true
	}))
	return text.String()
}
