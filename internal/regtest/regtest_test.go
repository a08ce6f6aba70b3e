package regtest_test

import (
	"crypto/tls"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/internal/regtest"
	"github.com/htlc-gp/gpd/internal/regtest/regtesttest"
)

const btc = 100_000_000

func tip(t *testing.T, c *regtest.Client) block.ID {
	t.Helper()
	id, err := c.Tip(t.Context())
	require.NoError(t, err)
	return id
}

// another is a client as a second process would make it.
func another(t *testing.T, dir string) *regtest.Client {
	t.Helper()
	setup, err := regtest.Load(dir)
	require.NoError(t, err)
	c := regtest.NewClient(setup.Endpoint(), dir)
	t.Cleanup(c.Close)
	return c
}

func outputs(n int, value int64) []*wire.TxOut {
	outs := make([]*wire.TxOut, n)
	for i := range outs {
		outs[i] = wire.NewTxOut(value, append([]byte{0, 20, byte(i)}, make([]byte, 19)...))
	}
	return outs
}

func TestVersionIsThePinnedOne(t *testing.T) {
	mod, err := os.ReadFile("../../go.mod")
	require.NoError(t, err)
	require.Contains(t, string(mod), "github.com/btcsuite/btcd "+regtest.Version)
}

func TestFindBinary(t *testing.T) {
	install := func(dir string) string {
		require.NoError(t, os.MkdirAll(dir, 0o700))
		path := filepath.Join(dir, "btcd")
		require.NoError(t, os.WriteFile(path, nil, 0o700))
		return path
	}
	root := t.TempDir()
	for _, name := range []string{"PATH", "GOBIN", "GOPATH"} {
		t.Setenv(name, filepath.Join(root, name))
	}
	t.Setenv("GPD_BTCD", "")
	_, err := regtest.FindBinary()
	require.ErrorContains(t, err, "go install github.com/btcsuite/btcd@v")

	for _, dir := range []string{"GOPATH/bin", "GOBIN", "PATH"} {
		want := install(filepath.Join(root, dir))
		got, err := regtest.FindBinary()
		require.NoError(t, err)
		require.Equal(t, want, got)
	}

	t.Setenv("GPD_BTCD", filepath.Join(root, "btcd"))
	_, err = regtest.FindBinary()
	require.ErrorContains(t, err, "GPD_BTCD")
	want := install(root)
	got, err := regtest.FindBinary()
	require.NoError(t, err)
	require.Equal(t, want, got)
}

func TestPrepareKeepsCredentialsAndCoversNames(t *testing.T) {
	dir := t.TempDir()
	first, err := regtest.Prepare(regtest.Config{Dir: dir})
	require.NoError(t, err)
	require.True(t, strings.HasPrefix(first.Listen, "127.0.0.1:"))
	require.NotContains(t, first.Command("btcd").String(), first.Password)

	certificate := func(names ...string) tls.Certificate {
		setup, err := regtest.Prepare(regtest.Config{Dir: dir, Listen: ":18334", TLSNames: names})
		require.NoError(t, err)
		require.Equal(t, first.Password, setup.Password)
		require.Equal(t, "127.0.0.1:18334", setup.Endpoint().Host)
		pair, err := tls.LoadX509KeyPair(setup.Endpoint().CertPath, filepath.Join(dir, "rpc.key"))
		require.NoError(t, err)
		return pair
	}
	named := certificate("btcd")
	require.NoError(t, named.Leaf.VerifyHostname("btcd"))
	require.Equal(t, named.Certificate, certificate("btcd").Certificate)
}

func TestFaucet(t *testing.T) {
	t.Parallel()
	b, ctx := regtesttest.New(t), t.Context()
	big, err := b.Fund(ctx, outputs(100, 3*btc)...)
	require.NoError(t, err)
	height := tip(t, b.Client).Height

	// Another process carries on from the change, without mining.
	small, err := another(t, b.Setup.Dir).Fund(ctx, outputs(2, 10*btc)...)
	require.NoError(t, err)
	require.Equal(t, height, tip(t, b.Client).Height)

	b.MustMine(1)
	mined, err := b.Block(ctx, height+1)
	require.NoError(t, err)
	require.Len(t, mined.Transactions, 3)
	require.Equal(t, big.TxHash(), mined.Transactions[1].TxHash())
	require.Equal(t, outputs(100, 3*btc), mined.Transactions[1].TxOut[:100])
	require.Equal(t, small.TxHash(), mined.Transactions[2].TxHash())

	_, err = b.Fund(ctx, outputs(1, 20_000*btc)...)
	require.ErrorIs(t, err, regtest.ErrFaucetDry)
	_, err = b.Fund(ctx, outputs(1, 1)...)
	require.ErrorContains(t, err, "dust")
}

func TestMiningFromManyClients(t *testing.T) {
	t.Parallel()
	b := regtesttest.New(t)
	remote := regtest.NewClient(b.Setup.Endpoint(), "")
	defer remote.Close()
	var group errgroup.Group
	for _, c := range []*regtest.Client{b.Client, b.Client, another(t, b.Setup.Dir), remote} {
		group.Go(func() error {
			_, err := c.Mine(t.Context(), 10)
			return err
		})
	}
	require.NoError(t, group.Wait())
	before := tip(t, b.Client)
	require.EqualValues(t, 40, before.Height)

	require.NoError(t, b.Archive(t.Context()))
	b.Restart()
	require.Equal(t, before, tip(t, b.Client))
}

func TestArchiveFollowsReorgs(t *testing.T) {
	t.Parallel()
	b, ctx := regtesttest.New(t), t.Context()
	b.MustMine(10)
	require.NoError(t, b.Invalidate(ctx, 6))
	_, err := b.MineOnly(ctx)
	require.NoError(t, err)
	b.MustMine(2)
	require.NoError(t, b.Invalidate(ctx, 8))
	before := tip(t, b.Client)
	require.EqualValues(t, 7, before.Height)

	// A crash leaves half a record, and mining comes before any Replay.
	b.Kill()
	file, err := os.OpenFile(filepath.Join(b.Setup.Dir, "blocks.archive"), os.O_APPEND|os.O_WRONLY, 0)
	require.NoError(t, err)
	_, err = file.Write([]byte{1, 2, 3, 4, 0, 0, 0, 8, 0, 0, 0, 200, 9})
	require.NoError(t, err)
	require.NoError(t, file.Close())
	b.Start()
	hashes, err := another(t, b.Setup.Dir).Mine(ctx, 1)
	require.NoError(t, err)
	next, err := b.Block(ctx, 8)
	require.NoError(t, err)
	require.Equal(t, before.Hash, next.Header.PrevBlock)

	b.Restart()
	require.Equal(t, block.ID{Height: 8, Hash: hashes[0]}, tip(t, b.Client))
}
