package chain

import (
	"context"
	"errors"
	"flag"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcutil/v2/hdkeychain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/fxamacker/cbor/v2"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/regtest"
	"github.com/htlc-gp/gpd/internal/regtest/regtesttest"
	"github.com/htlc-gp/gpd/penalty"
)

const twoSatPerVB channel.FeeRate = 500

var (
	testSeed  = [32]byte{1}
	elsewhere = must(address.NewAddressWitnessPubKeyHash(make([]byte, 20), network)).EncodeAddress()
)

// Properties run on a fixed seed, unless -rapid.seed gives another.
func TestMain(m *testing.M) {
	if err := errors.Join(flag.Set("rapid.seed", "1"), flag.Set("rapid.checks", "2000")); err != nil {
		panic(err)
	}
	m.Run()
}

func openTestWallet(t *testing.T, c *Client, dir string) *Wallet {
	w, err := OpenWallet(dir, testSeed, c, testLog(t))
	require.NoError(t, err)
	t.Cleanup(func() { w.Close() })
	return w
}

func pay(t *testing.T, b *regtesttest.Btcd, w *Wallet, amounts ...penalty.Sat) *wire.MsgTx {
	var outs []*wire.TxOut
	for _, amount := range amounts {
		outs = append(outs, must(regtest.Output(must(w.NewAddress()), amount)))
	}
	return must(b.Fund(t.Context(), outs...))
}

func funded(t *testing.T, amounts ...penalty.Sat) (*regtesttest.Btcd, *Wallet) {
	b, c := start(t)
	w := openTestWallet(t, c, t.TempDir())
	pay(t, b, w, amounts...)
	b.MustMine(1)
	require.NoError(t, w.Sync(t.Context()))
	return b, w
}

func balance(t *testing.T, w *Wallet) coins.Balance {
	t.Helper()
	require.NoError(t, w.Sync(t.Context()))
	return must(w.Balance())
}

func send(t *testing.T, w *Wallet, amount penalty.Sat) (chainhash.Hash, penalty.Sat) {
	t.Helper()
	txid, fee, err := w.Send(t.Context(), elsewhere, amount, twoSatPerVB, 0)
	require.NoError(t, err)
	return txid, fee
}

func TestWalletUsesBIP84AndItsOwnSeed(t *testing.T) {
	dir := t.TempDir()
	w := openTestWallet(t, nil, dir)
	key := must(hdkeychain.NewMaster(testSeed[:], network))
	const hardened = hdkeychain.HardenedKeyStart
	for _, index := range []uint32{hardened + 84, hardened, hardened, 0, 0} {
		key = must(key.Derive(index))
	}
	hash := address.Hash160(must(key.ECPubKey()).SerializeCompressed())
	require.Equal(t, append([]byte{0, 20}, hash...), must(w.NewScript()))

	require.NoError(t, w.Close())
	_, err := OpenWallet(dir, [32]byte{2}, nil, testLog(t))
	require.ErrorContains(t, err, "another seed")
}

func TestWalletRunsThroughABtcdRestart(t *testing.T) {
	b, w := funded(t, 1_000_000)
	ended := make(chan error)
	go func() { ended <- w.Run(t.Context()) }()
	t.Cleanup(func() { require.ErrorIs(t, <-ended, context.Canceled) })
	txid, fee := send(t, w, 300_000)

	b.Kill()
	_, _, err := w.Send(t.Context(), elsewhere, 1000, twoSatPerVB, 0)
	require.ErrorIs(t, err, ErrUnavailable)
	b.Start()
	require.ErrorIs(t, w.Sync(t.Context()), errReplaying)
	require.Equal(t, coins.Balance{Unconfirmed: 700_000 - fee}, must(w.Balance()))

	require.NoError(t, b.Replay(t.Context()))
	require.Eventually(t, func() bool {
		_, err := b.Transaction(t.Context(), txid)
		return err == nil
	}, patience, 5*time.Millisecond, "it is sent again")
	b.MustMine(1)
	require.Eventually(t, func() bool { return must(w.Balance()) == coins.Balance{Confirmed: 700_000 - fee} }, patience, 5*time.Millisecond)
}

func TestWalletFollowsReorgs(t *testing.T) {
	b, c := start(t)
	ctx, w := t.Context(), openTestWallet(t, c, t.TempDir())
	coin := openCoin(t, b)
	income := spend(coin, 500)
	income.TxOut[0].PkScript = must(w.NewScript())
	require.NoError(t, b.Publish(ctx, income))
	require.Equal(t, coins.Balance{Unconfirmed: 999_500}, balance(t, w))
	first := mine(t, b, 1)[0]
	require.Equal(t, coins.Balance{Confirmed: 999_500}, balance(t, w))
	_, fee := send(t, w, 100_000)
	b.MustMine(1)
	require.Equal(t, coins.Balance{Confirmed: 899_500 - fee}, balance(t, w))

	require.NoError(t, b.Invalidate(ctx, first.Height))
	require.Equal(t, coins.Balance{Unconfirmed: 899_500 - fee}, balance(t, w))
	require.Equal(t, first.Height-1, w.Height())

	// The new chain takes the coin elsewhere, in a block that never names the wallet.
	must(b.MineOnly(ctx, spend(coin, 600)))
	require.Equal(t, coins.Balance{}, balance(t, w))
	value, ours := w.InputValue(wire.OutPoint{Hash: income.TxHash()})
	require.True(t, ours)
	require.EqualValues(t, 999_500, value)
	_, ours = w.InputValue(wire.OutPoint{Hash: coin.TxHash()})
	require.False(t, ours)
}

func TestWalletRecovers(t *testing.T) {
	b, c := start(t)
	dir, backup := t.TempDir(), t.TempDir()
	w := openTestWallet(t, c, dir)
	first := pay(t, b, w, 1_000_000)
	b.MustMine(1)
	require.NoError(t, w.Sync(t.Context()))
	require.NoError(t, os.CopyFS(backup, os.DirFS(dir)))

	// Many addresses are handed out and never paid, far beyond one gap.
	want := penalty.Sat(1_000_000)
	for _, skipped := range []int{90, 130} {
		for range skipped {
			must(w.NewScript())
		}
		pay(t, b, w, 50_000)
		_, fee := send(t, w, 200_000)
		b.MustMine(1)
		want += 50_000 - 200_000 - fee
		require.Equal(t, coins.Balance{Confirmed: want}, balance(t, w))
	}
	pay(t, b, w, 7_000)
	require.NoError(t, w.Close())
	b.MustMine(20)
	want += 7_000

	for name, dir := range map[string]string{"downtime": dir, "old copy": backup, "seed alone": t.TempDir()} {
		w = openTestWallet(t, c, dir)
		require.Equal(t, coins.Balance{Confirmed: want}, balance(t, w), name)
		value, _ := w.InputValue(wire.OutPoint{Hash: first.TxHash()})
		require.EqualValues(t, 1_000_000, value, name)
	}
	txid, fee, err := w.SendAll(t.Context(), elsewhere, twoSatPerVB, 0)
	require.NoError(t, err)
	require.Equal(t, []*wire.TxOut{must(regtest.Output(elsewhere, want-fee))}, must(b.Transaction(t.Context(), txid)).TxOut)
}

func TestFault26WalletKeepsTheReserve(t *testing.T) {
	const reserve = 10_000
	b, w := funded(t, 100_000)
	_, err := w.Fund(95_000, twoSatPerVB, 200, reserve)
	var short *coins.InsufficientError
	require.ErrorAs(t, err, &short)
	require.EqualValues(t, 5_300, short.Missing(), "5000 sat and 150 vB")
	require.ErrorContains(t, err, "5300 sat short")
	_, _, err = w.Send(t.Context(), elsewhere, 95_000, twoSatPerVB, reserve)
	require.ErrorAs(t, err, &short)
	require.Equal(t, coins.Balance{Confirmed: 100_000}, balance(t, w))

	funding := must(w.Fund(95_000-5_300, twoSatPerVB, 200, reserve))
	require.EqualValues(t, reserve, funding.Change.Value)
	require.Equal(t, coins.Balance{Locked: 100_000}, balance(t, w))
	_, ok := w.LeaseFeeCoin(500, false)
	require.False(t, ok)
	_, ok = w.LeaseFeeCoin(500, true)
	require.True(t, ok, "a stalled opening cannot freeze the reserve")
	_, ok = w.LeaseFeeCoin(500, true)
	require.False(t, ok)
	w.Release(funding.Outpoints())

	_, _, err = w.SendAll(t.Context(), elsewhere, twoSatPerVB, reserve)
	require.NoError(t, err)
	b.MustMine(1)
	require.Equal(t, coins.Balance{Confirmed: reserve}, balance(t, w))
	coin, ok := w.LeaseFeeCoin(500, false)
	require.True(t, ok, "the reserve is there for sweeps")
	require.EqualValues(t, reserve, coin.Output.Value)
}

func TestSeveralOpensFromOneCoinInOneBlock(t *testing.T) {
	b, w := funded(t, 1_000_000)
	pay(t, b, w, 5_000_000) // unconfirmed, and not ours to rely on
	require.NoError(t, w.Sync(t.Context()))
	left := penalty.Sat(1_000_000)
	for range 3 {
		funding := must(w.Fund(300_000, twoSatPerVB, coins.OverheadWeight+4*43, 10_000))
		in := funding.Inputs[0]
		tx := wire.NewMsgTx(2)
		tx.AddTxIn(wire.NewTxIn(new(in.Outpoint()), nil, nil))
		tx.TxOut = []*wire.TxOut{{Value: 300_000, PkScript: regtest.FaucetScript()}, funding.Change}
		prev := in.Prev.TxOut[in.Index]
		tx.TxIn[0].Witness = must(w.SignInput(tx, 0, txscript.NewCannedPrevOutputFetcher(prev.PkScript, prev.Value)))
		require.NoError(t, w.Publish(t.Context(), tx))
		require.InDelta(t, 2*(3*tx.SerializeSizeStripped()+tx.SerializeSize())/4, int(funding.Fee), 6)
		left -= 300_000 + funding.Fee
	}
	_, err := w.Fund(300_000, twoSatPerVB, 0, 0)
	require.ErrorAs(t, err, new(*coins.InsufficientError))
	b.MustMine(1)
	require.Equal(t, coins.Balance{Confirmed: left + 5_000_000}, balance(t, w))
}

func TestConcurrentFundsShareNoCoin(t *testing.T) {
	_, w := funded(t, 50_000, 50_000, 50_000, 50_000, 50_000)
	held := must(w.Fund(40_000, twoSatPerVB, 0, 0)).Outpoints()
	w.Release(held)
	w.Lease(held)

	var group sync.WaitGroup
	results := make([]*coins.Funding, 8)
	for i := range results {
		group.Go(func() { results[i], _ = w.Fund(40_000, twoSatPerVB, 0, 0) })
	}
	group.Wait()
	for _, funding := range results {
		if funding != nil {
			require.NotContains(t, held, funding.Outpoints()[0])
			held = append(held, funding.Outpoints()...)
		}
	}
	require.Len(t, held, 5)
}

func TestSendRefusesBadInput(t *testing.T) {
	_, w := funded(t, 100_000)
	try := func(addr string, amount penalty.Sat, rate channel.FeeRate) error {
		_, _, err := w.Send(t.Context(), addr, amount, rate, 0)
		return err
	}
	for _, params := range []*chaincfg.Params{&chaincfg.MainNetParams, &chaincfg.TestNet3Params} {
		foreign := must(address.NewAddressWitnessPubKeyHash(make([]byte, 20), params))
		require.ErrorIs(t, try(foreign.EncodeAddress(), 1000, twoSatPerVB), ErrAddress)
	}
	require.ErrorIs(t, try("", 1000, twoSatPerVB), ErrAddress)
	require.ErrorIs(t, try(elsewhere, 293, twoSatPerVB), ErrDust)
	require.ErrorIs(t, try(elsewhere, -1, twoSatPerVB), ErrDust)
	require.ErrorContains(t, try(elsewhere, 1<<62, twoSatPerVB), "not a possible amount")
	require.ErrorAs(t, try(elsewhere, 100_000, twoSatPerVB), new(*coins.InsufficientError))
	require.ErrorIs(t, try(elsewhere, 1000, 1), coins.ErrFeeTooLow)
	require.Equal(t, coins.Balance{Confirmed: 100_000}, must(w.Balance()), "nothing stays locked")
	require.NoError(t, try(elsewhere, 294, twoSatPerVB))
}

func TestSelectionAddsUp(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var utxos []utxo
		value := int64(400)
		for _, step := range rapid.SliceOfN(rapid.Int64Range(0, 5000), 0, 8).Draw(t, "steps") {
			value += step
			prev := &wire.MsgTx{TxOut: []*wire.TxOut{{Value: value}}}
			standing := rapid.SampledFrom([]standing{ownChange, confirmed}).Draw(t, "standing")
			utxos = append([]utxo{{Input: coins.Input{Prev: prev}, standing: standing}}, utxos...)
		}
		o := order{
			amount: penalty.Sat(rapid.IntRange(1, 40_000).Draw(t, "amount")),
			keep:   penalty.Sat(rapid.IntRange(0, 3000).Draw(t, "keep")),
			rate:   twoSatPerVB,
		}
		s, err := o.choose(utxos)
		if err != nil {
			generous := o.amount + o.keep + 2*69*penalty.Sat(len(utxos)) + 2*31 + coins.DustLimit
			require.Less(t, total(utxos), generous)
			var short *coins.InsufficientError
			require.ErrorAs(t, err, &short)
			require.Positive(t, short.Missing())
			return
		}
		require.Equal(t, total(s.inputs), o.amount+s.change+s.fee)
		require.GreaterOrEqual(t, s.fee, 2*68*penalty.Sat(len(s.inputs)))
		require.True(t, s.change == 0 || s.change >= 294)
		require.GreaterOrEqual(t, total(utxos)-total(s.inputs)+s.change, o.keep)
	})
}

func FuzzWalletState(f *testing.F) {
	f.Add(must(cbor.Marshal(walletState{Version: walletVersion, History: history{{Height: 7}}})))
	f.Add(must(cbor.Marshal(walletState{Version: walletVersion})))
	f.Add(must(cbor.Marshal(walletState{Version: walletVersion + 1, History: history{{}}})))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if state, err := parseWalletState(raw); err == nil {
			require.EqualValues(t, walletVersion, state.Version)
			require.NotEmpty(t, state.History)
		}
	})
}

func BenchmarkOpenWallet(b *testing.B) {
	for b.Loop() {
		require.NoError(b, must(OpenWallet(b.TempDir(), testSeed, nil, testLog(b))).Close())
	}
}
