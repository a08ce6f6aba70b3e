package regtest_test

import (
	"context"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/regtest"
	"github.com/htlc-gp/gpd/internal/regtest/regtesttest"
	"github.com/htlc-gp/gpd/penalty"
)

// figure reads the number that pattern captures in an error.
func figure(t *testing.T, err error, pattern string) int {
	t.Helper()
	require.Error(t, err)
	match := regexp.MustCompile(pattern).FindStringSubmatch(err.Error())
	require.NotNil(t, match, err)
	n, err := strconv.Atoi(strings.ReplaceAll(match[1], ",", ""))
	require.NoError(t, err)
	return n
}

func waiting(t *testing.T, b *regtesttest.Btcd) (ids []string) {
	t.Helper()
	txs, err := b.Mempool(t.Context())
	require.NoError(t, err)
	for _, tx := range txs {
		ids = append(ids, tx.TxID())
	}
	return ids
}

func spendOf(prev *wire.MsgTx, index, sequence, lockTime uint32) *wire.MsgTx {
	return &wire.MsgTx{
		Version: 2, LockTime: lockTime,
		TxIn: []*wire.TxIn{{
			PreviousOutPoint: wire.OutPoint{Hash: prev.TxHash(), Index: index}, Witness: regtest.FaucetWitness(), Sequence: sequence,
		}},
		TxOut: []*wire.TxOut{wire.NewTxOut(prev.TxOut[index].Value-1000, regtest.FaucetScript())},
	}
}

func TestMiningStopsShortOfTheClocksLimit(t *testing.T) {
	t.Parallel()
	b, ctx := regtesttest.New(t), t.Context()
	b.MustMine(20)
	require.NoError(t, b.CheckRoom(ctx, 300_000))

	// Six blocks a second for two hours is all that is left after blocks of the present.
	for range 6 {
		require.NoError(t, b.MineAt(ctx, time.Now().Unix()))
	}
	before := tip(t, b.Client)
	_, err := b.Mine(ctx, 50_000)
	require.InDelta(t, 43_200, figure(t, err, `Mine at most ([\d,]+)`), 400)
	require.Equal(t, before, tip(t, b.Client))

	for range 6 {
		require.NoError(t, b.MineAt(ctx, time.Now().Unix()+7190))
	}
	// What is offered can be mined, and a few more wait for the clock.
	b.MustMine(figure(t, b.CheckRoom(ctx, 1000), `Mine at most ([\d,]+)`) + 7)
	before = tip(t, b.Client)
	b.Restart()
	require.Equal(t, before, tip(t, b.Client))
}

func TestSpendsThatAReorgMadeTooEarlyWaitTheirTurn(t *testing.T) {
	t.Parallel()
	b, ctx := regtesttest.New(t), t.Context()
	coin := wire.NewTxOut(50_000, regtest.FaucetScript())
	parent, err := b.Fund(ctx, coin, coin, coin, coin)
	require.NoError(t, err)
	b.MustMine(6) // the parent is in block 101
	later := time.Now().Unix()
	for i := range int64(6) {
		require.NoError(t, b.MineAt(ctx, later+i))
	}
	relative, absolute := spendOf(parent, 0, 2, 0), spendOf(parent, 1, 0, 103)
	child := spendOf(relative, 0, 0, 0)
	timed, dated := spendOf(parent, 2, wire.SequenceLockTimeIsSeconds|1, 0), spendOf(parent, 3, 0, uint32(later-1))
	for _, tx := range []*wire.MsgTx{relative, child, absolute, timed, dated} {
		require.NoError(t, b.Publish(ctx, tx))
	}

	require.NoError(t, b.Invalidate(ctx, 100))
	for _, confirmed := range [][]*wire.MsgTx{
		nil,      // block 100, in which the parent's coinbase is immature
		{parent}, // 101
		nil,
		{relative, child}, // 103, two after the parent
		{absolute},        // 104, the first above its locktime
	} {
		b.MustMine(1)
		mined, err := b.Block(ctx, tip(t, b.Client).Height)
		require.NoError(t, err)
		require.Len(t, mined.Transactions, 1+len(confirmed), "block %d", tip(t, b.Client).Height)
		for i, tx := range confirmed {
			require.Equal(t, tx.TxHash(), mined.Transactions[1+i].TxHash())
		}
	}
	last, err := b.Block(ctx, 104)
	require.NoError(t, err)
	require.EqualValues(t, 50*btc+1000, last.Transactions[0].TxOut[0].Value, "the faucet gets the fees")
	require.ElementsMatch(t, []string{timed.TxID(), dated.TxID()}, waiting(t, b))
	for i := range int64(6) {
		require.NoError(t, b.MineAt(ctx, later+i))
	}
	b.MustMine(1)
	require.Empty(t, waiting(t, b))
}

func TestFaucetOutlivesTheReorgOfItsCoins(t *testing.T) {
	t.Parallel()
	b, ctx := regtesttest.New(t), t.Context()
	lost, err := b.Fund(ctx, outputs(1, btc)...)
	require.NoError(t, err)
	b.MustMine(1)
	require.NoError(t, b.Invalidate(ctx, 1))
	require.Equal(t, []string{lost.TxID()}, waiting(t, b), "btcd keeps a spend of a coinbase that is gone")

	_, err = b.Fund(ctx, outputs(1, btc)...)
	require.NoError(t, err)
	b.MustMine(1)
	require.Equal(t, []string{lost.TxID()}, waiting(t, b))
}

func TestFaucetQuotesWhatItThenPays(t *testing.T) {
	t.Parallel()
	b, ctx := regtesttest.New(t), t.Context()
	b.MustMine(100)
	// 120 BTC takes three coinbases, of which the first is mature.
	quote, err := b.Quote(ctx, 120*btc)
	require.NoError(t, err)
	require.Equal(t, 2, quote.Blocks)
	require.InDelta(t, 50*btc, int64(quote.Ready), btc/100)
	_, err = b.Fund(ctx, outputs(1, int64(quote.Ready))...)
	require.NoError(t, err)
	require.EqualValues(t, 100, tip(t, b.Client).Height)

	_, err = b.Quote(ctx, 293)
	require.ErrorContains(t, err, "at least 294 sat")
	// The subsidies sum to 50 BTC × (149 + 150/2 + 150/4 + …), and the first is spent.
	_, err = b.Quote(ctx, 15_000*btc)
	require.ErrorIs(t, err, regtest.ErrFaucetDry)
	most := figure(t, err, `at most ([\d,]+) sat`)
	require.InDelta(t, 14_900*btc, most, 3*btc)
	_, err = b.Quote(ctx, penalty.Sat(most+1))
	require.ErrorIs(t, err, regtest.ErrFaucetDry)

	_, err = b.Fund(ctx, outputs(1, int64(most))...)
	require.NoError(t, err)
	b.MustMine(1)
	require.Empty(t, waiting(t, b))
}

func TestInterruptedMiningIsSaved(t *testing.T) {
	t.Parallel()
	b := regtesttest.New(t)
	ctx, interrupt := context.WithCancel(t.Context())
	go func() {
		defer interrupt()
		for id, err := b.Tip(ctx); err == nil && id.Height < 20; {
			id, err = b.Tip(ctx)
		}
	}()
	hashes, err := b.Mine(ctx, 100_000)
	require.ErrorIs(t, err, context.Canceled)
	b.Restart()
	require.Equal(t, hashes[len(hashes)-1], tip(t, b.Client).Hash)
}

func TestCheapTransactionsWaitForAChildThatPays(t *testing.T) {
	t.Parallel()
	b, ctx := regtesttest.New(t), t.Context()
	coin := wire.NewTxOut(50_000, regtest.FaucetScript())
	coins, err := b.Fund(ctx, coin, coin)
	require.NoError(t, err)
	b.MustMine(1)
	// Each pays 1,000 sat for about 96 vB.
	parent, other := spendOf(coins, 0, 0, 0), spendOf(coins, 1, 0, 0)
	require.NoError(t, b.Publish(ctx, parent))
	require.NoError(t, b.Publish(ctx, other))
	mined, err := b.MineAbove(ctx, 2, 20)
	require.NoError(t, err)
	require.Len(t, mined.Hashes, 2)
	require.Equal(t, 2, mined.LeftOut)

	child := spendOf(parent, 0, 0, 0)
	child.TxOut[0].Value -= 2000
	require.NoError(t, b.Publish(ctx, child))
	mined, err = b.MineAbove(ctx, 1, 20)
	require.NoError(t, err)
	require.Equal(t, 1, mined.LeftOut)
	require.Equal(t, []string{other.TxID()}, waiting(t, b))
	last, err := b.Block(ctx, tip(t, b.Client).Height)
	require.NoError(t, err)
	require.EqualValues(t, 50*btc+4000, last.Transactions[0].TxOut[0].Value, "the coinbase claims the fees of both")
}

func TestFillerPaysItsRateAndNoMore(t *testing.T) {
	t.Parallel()
	b, ctx := regtesttest.New(t), t.Context()
	require.ErrorIs(t, b.PublishFiller(ctx, 70), regtest.ErrFaucetDry)
	b.MustMine(100)
	require.NoError(t, b.PublishFiller(ctx, 70))
	mined, err := b.MineAbove(ctx, 1, 71)
	require.NoError(t, err)
	require.Equal(t, 1, mined.LeftOut)
	_, err = b.MineAbove(ctx, 1, 70)
	require.NoError(t, err)
	require.Empty(t, waiting(t, b))
}
