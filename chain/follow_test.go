package chain

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/internal/regtest"
	"github.com/htlc-gp/gpd/internal/regtest/regtesttest"
	"github.com/htlc-gp/gpd/penalty"
)

type follower struct {
	t       *testing.T
	blocks  chan block.Block
	inTouch atomic.Bool
}

func follow(t *testing.T, c *Client, known ...block.ID) *follower {
	f := &follower{t: t, blocks: make(chan block.Block, 1000)}
	ended := make(chan error)
	go func() {
		ended <- c.Follow(t.Context(), known, func(b block.Block) error {
			f.blocks <- b
			return nil
		}, f.inTouch.Store)
	}()
	t.Cleanup(func() { require.ErrorIs(t, <-ended, context.Canceled) })
	return f
}

func (f *follower) next() block.Block {
	f.t.Helper()
	select {
	case b := <-f.blocks:
		return b
	case <-time.After(patience):
		f.t.Fatal("no block was delivered")
		return block.Block{}
	}
}

func (f *follower) expectBlocks(ids ...block.ID) {
	f.t.Helper()
	for _, id := range ids {
		b := f.next()
		require.Equal(f.t, id, b.ID())
		require.NotNil(f.t, b.Msg)
		require.Equal(f.t, id.Hash, b.Msg.BlockHash())
	}
}

// expectRewind allows steps, since btcd undoes one block at a time.
func (f *follower) expectRewind(to block.ID) {
	f.t.Helper()
	for b := (block.Block{}); b.ID() != to; {
		b = f.next()
		require.Nil(f.t, b.Msg)
		require.GreaterOrEqual(f.t, b.Height, to.Height)
	}
}

func mine(t *testing.T, b *regtesttest.Btcd, n int) []block.ID {
	height := must(b.Tip(t.Context())).Height
	var ids []block.ID
	for i, hash := range must(b.Mine(t.Context(), n)) {
		ids = append(ids, block.ID{Height: height + 1 + penalty.Height(i), Hash: hash})
	}
	return ids
}

func TestFollowThroughReorgs(t *testing.T) {
	b, c := start(t)
	old := mine(t, b, 5)
	f := follow(t, c)
	f.expectBlocks(old[4])
	f.expectBlocks(mine(t, b, 2)...)

	// No new block follows, and the fork lies below all that f has seen.
	require.NoError(t, b.Invalidate(t.Context(), 3))
	f.expectRewind(old[1])
	fresh := mine(t, b, 6)
	f.expectBlocks(fresh...)

	// One who was away hears of it too, also from a btcd that forgot the old blocks.
	b.Restart()
	late := follow(t, c, old...)
	late.expectRewind(old[1])
	late.expectBlocks(fresh...)
}

func TestFault28ManyBlocksAtOnce(t *testing.T) {
	b, c := start(t)
	known := mine(t, b, 1)
	live := follow(t, c, known...)
	missed := mine(t, b, 150)
	live.expectBlocks(missed...)

	late := follow(t, c, known...)
	for _, id := range missed {
		got := late.next()
		require.Equal(t, id, got.ID())
		require.EqualValues(t, 151, got.Tip, "each block says that it is not the last")
	}
}

func TestFault29OddWitnesses(t *testing.T) {
	b, c := start(t)
	// A witness version without rules takes any witness at all.
	anything := []byte{txscript.OP_2, 2, 1, 1}
	dropAll := append(bytes.Repeat([]byte{txscript.OP_2DROP}, 100), txscript.OP_TRUE)
	program := sha256.Sum256(dropAll)
	coin := openCoin(t, b)
	odd := spend(coin, 500)
	odd.TxOut = []*wire.TxOut{
		{Value: 1000, PkScript: anything},
		{Value: 1000, PkScript: anything},
		{Value: 1000, PkScript: []byte{txscript.OP_TRUE}},
		{Value: 1000, PkScript: append([]byte{0, 32}, program[:]...)},
		{Value: 1000},
	}
	wild := wire.NewMsgTx(2)
	for i, witness := range []wire.TxWitness{
		{make([]byte, 2_500_000)},
		make(wire.TxWitness, 600_000),
		nil,
		append(make(wire.TxWitness, 200), dropAll),
	} {
		wild.AddTxIn(&wire.TxIn{PreviousOutPoint: wire.OutPoint{Hash: odd.TxHash(), Index: uint32(i)}, Witness: witness})
	}
	w := openTestWallet(t, c, t.TempDir())
	wild.AddTxOut(wire.NewTxOut(3000, must(w.NewScript())))

	f := follow(t, c, must(c.Tip(t.Context())))
	must(b.MineOnly(t.Context(), odd, wild))
	require.Equal(t, wild.WitnessHash(), f.next().Msg.Transactions[2].WitnessHash())
	f.expectBlocks(mine(t, b, 1)...)
	require.EqualValues(t, 3000, balance(t, w).Confirmed)
}

func TestReplayIsNoReorg(t *testing.T) {
	b, c := start(t)
	ctx := t.Context()
	ids := mine(t, b, 30)
	known := history(ids[20:])
	f := follow(t, c, known...)
	var raw [][]byte
	for _, id := range ids {
		var buffer bytes.Buffer
		require.NoError(t, must(b.Block(ctx, id.Height)).Serialize(&buffer))
		raw = append(raw, buffer.Bytes())
	}

	require.Eventually(t, f.inTouch.Load, patience, time.Millisecond)
	b.Kill()
	_, err := c.Tip(ctx)
	require.ErrorIs(t, err, ErrUnavailable)
	require.Eventually(t, func() bool { return !f.inTouch.Load() }, patience, time.Millisecond)
	b.Start()
	conn := must(c.rpc.Conn(ctx))
	for _, next := range raw {
		_, err := known.next(ctx, conn)
		require.ErrorIs(t, err, errReplaying)
		require.NoError(t, conn.Submit(ctx, next))
	}
	f.expectBlocks(mine(t, b, 1)...)

	b.Restart()
	f.expectBlocks(mine(t, b, 1)...)
}

func TestFollowEnds(t *testing.T) {
	b, c := start(t)
	known := mine(t, b, 3)
	stop := errors.New("stop")
	deliver := func(block.Block) error { return stop }
	require.Equal(t, stop, c.Follow(t.Context(), known[:1], deliver, nil))

	// A client without the archive starts another chain.
	b.Kill()
	b.Start()
	other := regtest.NewClient(b.Setup.Endpoint(), "")
	defer other.Close()
	must(other.Mine(t.Context(), 3))
	require.ErrorIs(t, c.Follow(t.Context(), known, deliver, nil), ErrForeignChain)
}
