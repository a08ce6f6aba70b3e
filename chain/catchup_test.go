package chain

import (
	"context"
	"io"
	"net"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/internal/regtest/regtesttest"
)

func TestShorterChainIsAReorgOnceTheReplayHasEnded(t *testing.T) {
	b, c := start(t)
	ids := mine(t, b, 10)
	require.NoError(t, b.Invalidate(t.Context(), 8))
	b.Restart()
	f := follow(t, c, ids...)
	f.expectRewind(ids[6])

	// The mark of the replay does not keep btcd from taking a block back.
	conn := must(c.rpc.Conn(t.Context()))
	require.NoError(t, conn.Call(t.Context(), nil, "invalidateblock", ids[6].Hash.String()))
	f.expectRewind(ids[5])
	require.NoError(t, conn.Call(t.Context(), nil, "reconsiderblock", ids[6].Hash.String()))
	f.expectBlocks(ids[6])
}

func TestReorgInTheMiddleOfALongRun(t *testing.T) {
	b, c := start(t)
	ids := mine(t, b, 200)
	var want, got []block.ID
	err := c.Follow(t.Context(), ids[:1], func(next block.Block) error {
		if want == nil && next.Height == 60 {
			require.NoError(t, b.Invalidate(t.Context(), 41))
			want = append(ids[1:40:40], mine(t, b, 170)...)
		}
		if next.Msg == nil {
			got = got[:next.Height-1]
		} else if got = append(got, next.ID()); next.Height == 210 {
			return io.EOF
		}
		return nil
	}, nil)
	require.Equal(t, io.EOF, err)
	require.Equal(t, want, got)
}

// freezer relays connections to btcd, and passes nothing on while it is locked.
type freezer struct {
	sync.RWMutex
	net.Listener
}

func newFreezer(t *testing.T, target string) *freezer {
	f := &freezer{Listener: must(net.Listen("tcp", "127.0.0.1:0"))}
	t.Cleanup(func() { f.Close() })
	go func() {
		for in, err := f.Accept(); err == nil; in, err = f.Accept() {
			if out, err := net.Dial("tcp", target); err == nil {
				go f.relay(in, out)
				go f.relay(out, in)
			}
		}
	}()
	return f
}

func (f *freezer) relay(from, to net.Conn) {
	defer to.Close()
	buffer := make([]byte, 4096)
	for n, err := from.Read(buffer); err == nil; n, err = from.Read(buffer) {
		f.RLock()
		_, _ = to.Write(buffer[:n]) // the other direction ends both
		f.RUnlock()
	}
}

func TestFrozenBtcdFailsEveryCallAndIsUsedAgainOnceItThaws(t *testing.T) {
	t.Parallel()
	b := regtesttest.New(t)
	cfg := Config(b.Setup.Endpoint())
	ice := newFreezer(t, cfg.Host)
	cfg.Host = ice.Addr().String()
	c := must(Dial(t.Context(), cfg, testLog(t)))
	defer c.Close()

	ice.Lock()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	// The first callers find it out, and the later ones do not queue to dial.
	for range 2 {
		failures := make(chan error)
		for range 20 {
			go func() {
				_, err := c.Tip(ctx)
				failures <- err
			}()
		}
		for range 20 {
			err := <-failures
			require.ErrorIs(t, err, ErrUnavailable)
			require.ErrorContains(t, err, "does not answer")
		}
	}
	ice.Unlock()
	for _, err := c.Tip(ctx); err != nil; _, err = c.Tip(ctx) {
		require.NoError(t, ctx.Err())
	}
}
