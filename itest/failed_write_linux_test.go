package itest

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// A node that had sent what it did not store would come back behind its peers,
// and they would close its channels.
func TestFailedWriteStopsTheNodeAndTheChannelsGoOn(t *testing.T) {
	t.Parallel()
	h := start(t, line(t, 3))
	before, l := h.balances(), h.startLoad()
	for _, name := range []string{"charlie", "alice", "bob"} {
		l.flow(10)
		path := filepath.Join(h.dir, name, "gpd.log")
		log, err := os.Stat(path)
		h.must(err)
		// The limit is on every file, so it leaves the log room to say why.
		limit := uint64(log.Size()) + 16<<10
		h.must(unix.Prlimit(h.PID(name), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: limit, Max: limit}, nil))
		h.wait(name+" to stop", func(context.Context) error {
			if h.PID(name) != 0 {
				return errors.New("it is running")
			}
			return nil
		})
		text, err := os.ReadFile(path)
		h.must(err)
		require.Regexp(t, "the store failed.*file too large", string(text[log.Size():]))
		require.NotContains(t, string(text), "panic")
		h.must(h.Start(h.ctx, name))
	}
	l.flow(10)
	l.requireExact(before)
	h.closeAndAudit()
}
