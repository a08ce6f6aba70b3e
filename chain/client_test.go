package chain

import (
	"context"
	"log/slog"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/regtest"
	"github.com/htlc-gp/gpd/internal/regtest/regtesttest"
)

// patience bounds a wait for something that must happen.
const patience = 30 * time.Second

func testLog(t testing.TB) *slog.Logger { return slog.New(slog.NewTextHandler(t.Output(), nil)) }

func start(t *testing.T) (*regtesttest.Btcd, *Client) {
	t.Helper()
	t.Parallel()
	b := regtesttest.New(t)
	c, err := Dial(t.Context(), Config(b.Setup.Endpoint()), testLog(t))
	require.NoError(t, err)
	t.Cleanup(c.Close)
	return b, c
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// spend moves output 0 of prev, which anyone can spend, to another such.
func spend(prev *wire.MsgTx, fee int64) *wire.MsgTx {
	tx := wire.NewMsgTx(2)
	tx.AddTxIn(&wire.TxIn{PreviousOutPoint: wire.OutPoint{Hash: prev.TxHash()}, Witness: regtest.FaucetWitness()})
	tx.AddTxOut(wire.NewTxOut(prev.TxOut[0].Value-fee, regtest.FaucetScript()))
	return tx
}

func openCoin(t *testing.T, b *regtesttest.Btcd) *wire.MsgTx {
	tx := must(b.Fund(t.Context(), wire.NewTxOut(1_000_000, regtest.FaucetScript())))
	b.MustMine(1)
	return tx
}

func TestDialSaysWhatIsWrong(t *testing.T) {
	b, c := start(t)
	stranger := must(regtest.Prepare(regtest.Config{Dir: t.TempDir()}))
	for _, test := range []struct {
		change func(*Config)
		want   error
	}{
		{func(c *Config) { c.Password = "wrong" }, ErrCredentials},
		{func(c *Config) { c.CertPath = stranger.Endpoint().CertPath }, ErrCertificate},
		{func(c *Config) { c.CertPath += ".missing" }, ErrCertificate},
		{func(c *Config) { c.CertPath = "client.go" }, ErrCertificate},
	} {
		cfg := Config(b.Setup.Endpoint())
		test.change(&cfg)
		_, err := Dial(t.Context(), cfg, testLog(t))
		require.ErrorIs(t, err, test.want)
		require.NotContains(t, err.Error(), "\n")
	}

	b.Kill()
	_, err := Dial(t.Context(), Config(b.Setup.Endpoint()), testLog(t))
	require.ErrorIs(t, err, ErrUnavailable)
	_, err = c.Tip(t.Context())
	require.ErrorIs(t, err, ErrUnavailable)
}

func TestDialRefusesOtherNetworks(t *testing.T) {
	t.Parallel()
	setup := must(regtest.Prepare(regtest.Config{Dir: t.TempDir()}))
	cmd := setup.Command(regtesttest.Binary(t))
	cmd.Args[slices.Index(cmd.Args, "--regtest")] = "--simnet"
	cmd.Args = slices.DeleteFunc(cmd.Args, func(arg string) bool { return strings.HasPrefix(arg, "--miningaddr") })
	require.NoError(t, cmd.Start())
	defer func() { _, _ = cmd.Process.Kill(), cmd.Wait() }()

	require.EventuallyWithT(t, func(collect *assert.CollectT) {
		_, err := Dial(t.Context(), Config(setup.Endpoint()), testLog(t))
		require.ErrorIs(collect, err, ErrNetwork)
	}, patience, 10*time.Millisecond)
}

func TestDialHonoursItsContext(t *testing.T) {
	mute := must(net.Listen("tcp", "127.0.0.1:0"))
	defer mute.Close()
	setup := must(regtest.Prepare(regtest.Config{Dir: t.TempDir(), Listen: mute.Addr().String()}))
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	_, err := Dial(ctx, Config(setup.Endpoint()), testLog(t))
	require.ErrorIs(t, err, context.DeadlineExceeded)
}

func TestPublishVerdicts(t *testing.T) {
	b, c := start(t)
	ctx, coin := t.Context(), openCoin(t, b)

	locked, delayed, invalid := spend(coin, 500), spend(coin, 500), spend(coin, 500)
	locked.LockTime, delayed.TxIn[0].Sequence, invalid.TxIn[0].Witness = 5000, 10, wire.TxWitness{{0}}
	require.ErrorIs(t, c.Publish(ctx, locked), coins.ErrNotFinal)
	require.ErrorIs(t, c.Publish(ctx, delayed), coins.ErrNotFinal)
	require.ErrorIs(t, c.Publish(ctx, invalid), coins.ErrRefused)
	require.ErrorIs(t, c.Publish(ctx, spend(coin, 0)), coins.ErrFeeTooLow)

	parent := spend(coin, 500)
	child := spend(parent, 500)
	require.ErrorIs(t, c.Publish(ctx, child), coins.ErrMissingInputs)
	require.NoError(t, c.Publish(ctx, parent))
	require.NoError(t, c.Publish(ctx, parent), "in the mempool")
	require.ErrorIs(t, c.Publish(ctx, spend(coin, 501)), coins.ErrConflict)

	spent := parent.TxIn[0].PreviousOutPoint
	spends := must(c.MempoolSpends(ctx, []wire.OutPoint{spent, child.TxIn[0].PreviousOutPoint, spent}))
	require.Len(t, spends, 1)
	require.Equal(t, parent.WitnessHash(), spends[0].WitnessHash())

	require.NoError(t, c.Publish(ctx, child))
	b.MustMine(1)
	require.NoError(t, c.Publish(ctx, child), "mined")
	require.NoError(t, c.Publish(ctx, parent), "mined and spent")
	require.ErrorIs(t, c.Publish(ctx, spend(coin, 9000)), coins.ErrMissingInputs)
}

func TestFundingOutput(t *testing.T) {
	b, c := start(t)
	ctx := t.Context()
	coin := openCoin(t, b)
	height := uint32(must(c.Tip(ctx)).Height)
	lookup := func(height, tx uint32, output uint16) error {
		_, _, err := c.FundingOutput(ctx, channel.NewShortID(height, tx, output))
		return err
	}
	require.NoError(t, c.Publish(ctx, spend(coin, 500)))
	outpoint, out, err := c.FundingOutput(ctx, channel.NewShortID(height, 1, 0))
	require.NoError(t, err, "a spend in the mempool does not count")
	require.Equal(t, wire.OutPoint{Hash: coin.TxHash()}, outpoint)
	require.Equal(t, coin.TxOut[0], out)

	require.ErrorIs(t, lookup(height+1, 1, 0), block.ErrNotMined)
	require.ErrorIs(t, lookup(height, 2, 0), block.ErrNoOutput)
	require.ErrorIs(t, lookup(height, 1, 2), block.ErrNoOutput)
	b.MustMine(1)
	require.ErrorIs(t, lookup(height, 1, 0), block.ErrSpent)

	require.NoError(t, b.Invalidate(ctx, must(c.Tip(ctx)).Height-1))
	must(b.MineOnly(ctx))
	require.ErrorIs(t, lookup(height, 1, 0), block.ErrNoOutput)
}
