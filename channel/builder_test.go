package channel

import (
	"bytes"
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/fxamacker/cbor/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/internal/curve"
	"github.com/htlc-gp/gpd/penalty"
)

func txWeight(tx *wire.MsgTx) int64 { return int64(3*tx.SerializeSizeStripped() + tx.SerializeSize()) }

func txInParallel(n int, f func(int)) {
	var group sync.WaitGroup
	for i := range n {
		group.Go(func() { f(i) })
	}
	group.Wait()
}

func TestFault02HighSIsRefused(t *testing.T) {
	pair := newTxPair(t, nil)
	spec := pair.spec(Opener, txContracts(2)...)
	good := pair.sign(t, spec)
	require.NoError(t, pair.builders[Opener].Verify(spec, good))
	require.Len(t, good.SecondStage, 3)
	for i := range 4 {
		all := slices.Concat([]Sig{good.Commitment}, good.SecondStage)
		s := curve.ScalarOf([32]byte(all[i][32:]))
		s.Negate().PutBytesUnchecked(all[i][32:])
		require.ErrorIs(t, pair.builders[Opener].Verify(spec, Signatures{all[0], all[1:]}), ErrBadSignature)
	}
}

func TestVerifyChecksEverySignature(t *testing.T) {
	pair := newTxPair(t, txInParallel)
	spec := pair.spec(Acceptor, txContracts(32)...)
	good, verify := pair.sign(t, spec), pair.builders[Acceptor].Verify
	require.Equal(t, newTxPair(t, nil).sign(t, spec), good)
	require.NoError(t, verify(spec, good))
	for i := range good.SecondStage {
		bad := slices.Clone(good.SecondStage)
		bad[i] = bad[(i+1)%len(bad)]
		require.ErrorIs(t, verify(spec, Signatures{good.Commitment, bad}), ErrBadSignature)
	}
	require.ErrorIs(t, verify(spec, Signatures{good.Commitment, good.SecondStage[1:]}), ErrBadSignature)
	require.ErrorIs(t, verify(spec, Signatures{good.Commitment, append(good.SecondStage, Sig{})}), ErrBadSignature)
	_, err := pair.builders[Acceptor].SignedCommitment(spec, Signatures{good.SecondStage[0], good.SecondStage})
	require.ErrorIs(t, err, ErrBadSignature)
}

func TestIdenticalOutputsHaveOneOrder(t *testing.T) {
	pair := newTxPair(t, nil)
	contracts := slices.Repeat([]Contract{txContract(KindHTLC, Opener, 0)}, 3)
	contracts[0].Expiry++
	contracts[1].Lock.N, contracts[2].Lock.N = 2, 1
	for _, b := range pair.builders {
		slices.Reverse(contracts)
		c, err := b.Build(pair.spec(Opener, contracts...))
		require.NoError(t, err)
		var order []uint64
		for _, out := range c.Outputs {
			if out.Type == OutputContract {
				order = append(order, out.Contract.Lock.N)
			}
		}
		require.Equal(t, []uint64{1, 2, 0}, order)
	}
}

func TestBuildRefusesWhatCannotBeValid(t *testing.T) {
	pair := newTxPair(t, nil)
	cost := CommitmentCost(500, 1)
	require.Equal(t, penalty.Sat((1124+172)/2+660), cost)
	for name, tc := range map[string]struct {
		change func(*Spec)
		want   error
	}{
		"the exact cost":   {func(s *Spec) { s.Balances[Opener] = cost.MSat() }, nil},
		"one msat short":   {func(s *Spec) { s.Balances[Opener] = cost.MSat() - 1 }, ErrFeeUnpaid},
		"above capacity":   {func(s *Spec) { s.Balances[Acceptor]++ }, ErrUnbuildable},
		"overflow":         {func(s *Spec) { s.Contracts[0].Amount = penalty.Overflow }, ErrUnbuildable},
		"unknown kind":     {func(s *Spec) { s.Contracts[0].Kind = 9 }, ErrUnbuildable},
		"expiry is a time": {func(s *Spec) { s.Contracts[0].Expiry = 500_000_000 }, ErrUnbuildable},
		"49-bit number":    {func(s *Spec) { s.Number = 1 << 48 }, ErrUnbuildable},
		"bad point":        {func(s *Spec) { s.Point = PubKey{2} }, ErrInvalidKey},
	} {
		spec := pair.spec(Opener, txContracts(1)...)
		tc.change(&spec)
		_, err := pair.builders[Acceptor].Sign(spec)
		require.ErrorIs(t, err, tc.want, name)
	}
	_, err := NewBuilder(pair.params, Opener, pair.keys[Acceptor], nil)
	require.ErrorIs(t, err, ErrInvalidKey)
}

func TestFullCommitmentAndItsJusticeAreStandard(t *testing.T) {
	const maxStandardWeight = 400_000
	pair := newTxPair(t, nil)
	spec := pair.spec(Opener, txContracts(480)...)
	tx, err := pair.builders[Opener].SignedCommitment(spec, pair.sign(t, spec))
	require.NoError(t, err)
	require.Len(t, tx.TxOut, 484)
	require.NoError(t, txExecute(tx, pair.fundingOutput(), txSigHashes(tx, pair.fundingOutput()), nil))
	require.Less(t, txWeight(tx), int64(maxStandardWeight))

	breach, err := pair.builders[Acceptor].Breach(tx, pair.keys[Opener].Secret(spec.Number), spec.Contracts)
	require.NoError(t, err)
	justice := &wire.MsgTx{TxOut: []*wire.TxOut{pair.fundingOutput()}}
	var witnesses int64
	for _, out := range breach.Outputs {
		if spend, ok := breach.Spend(out, Secrets{}); ok {
			justice.AddTxIn(&wire.TxIn{})
			witnesses += spend.WitnessSize()
		}
	}
	require.Len(t, justice.TxIn, 483, "all but the peer's anchor")
	require.Less(t, txWeight(justice)+2+witnesses, int64(maxStandardWeight))
	t.Logf("commitment %d, justice %d weight units", txWeight(tx), txWeight(justice)+2+witnesses)
}

func TestClosingTransaction(t *testing.T) {
	pair := newTxPair(t, nil)
	scripts := [2][]byte{
		append([]byte{txscript.OP_0, 20}, make([]byte, 20)...), append([]byte{txscript.OP_1, 32}, make([]byte, 32)...),
	}
	tx, err := pair.builders[Opener].Closing([2]penalty.MSat{60_000_000_999, 39_999_999_001}, scripts, 400)
	require.NoError(t, err)
	require.Equal(t, []*wire.TxOut{wire.NewTxOut(39_999_999, scripts[1]), wire.NewTxOut(59_999_600, scripts[0])}, tx.TxOut)
	_, isCommitment := pair.params.CommitmentNumber(tx)
	require.False(t, isCommitment)
	for side, b := range pair.builders {
		tx := tx.Copy()
		require.ErrorIs(t, b.CompleteClosing(tx, b.SignClosing(tx)), ErrBadSignature)
		require.NoError(t, b.CompleteClosing(tx, pair.builders[1-side].SignClosing(tx)))
		require.NoError(t, txExecute(tx, pair.fundingOutput(), txSigHashes(tx, pair.fundingOutput()), nil))
		require.InDelta(t, ClosingWeight(scripts)-4, txWeight(tx), 4)
	}

	closing := pair.builders[Opener].Closing
	tx, err = closing([2]penalty.MSat{945_000, 546_000}, scripts, 400)
	require.NoError(t, err)
	require.Equal(t, []*wire.TxOut{wire.NewTxOut(546, scripts[1])}, tx.TxOut)
	_, err = closing([2]penalty.MSat{399_000, 546_000}, scripts, 400)
	require.ErrorIs(t, err, ErrFeeUnpaid)
	_, err = closing([2]penalty.MSat{945_000, 0}, scripts, 400)
	require.ErrorIs(t, err, ErrUnbuildable)
	_, err = closing([2]penalty.MSat{945_000, 546_000}, scripts, -1)
	require.ErrorIs(t, err, ErrUnbuildable)
	for _, script := range [][]byte{nil, {txscript.OP_TRUE}, {txscript.OP_RETURN}, scripts[0][:21], append([]byte{0, 21}, make([]byte, 21)...)} {
		require.False(t, StandardCloseScript(script))
		_, err = closing([2]penalty.MSat{945_000, 546_000}, [2][]byte{scripts[0], script}, 400)
		require.ErrorIs(t, err, ErrUnbuildable)
	}
}

func TestSecretStoreGivesEverySecretBack(t *testing.T) {
	keys := NewKeyring([32]byte{3})
	var store SecretStore
	var copies []SecretStore
	for n := range uint64(130) {
		copies = append(copies, store)
		require.NoError(t, store.Add(keys.Secret(n)))
	}
	for count, kept := range copies {
		raw, err := cbor.Marshal(kept)
		require.NoError(t, err)
		var loaded SecretStore
		require.NoError(t, cbor.Unmarshal(raw, &loaded))
		for n := range uint64(count) {
			secret, ok := loaded.Secret(n)
			require.True(t, ok && secret == keys.Secret(n), "secret %d of %d", n, count)
		}
		_, ok := loaded.Secret(uint64(count))
		require.False(t, ok)
	}
	damaged := SecretStore{Added: 3}
	require.ErrorIs(t, damaged.Add(keys.Secret(3)), ErrSecretChain)
}

func TestChannelIDMixesInTheOutputIndex(t *testing.T) {
	p := Params{Funding: wire.OutPoint{Hash: [32]byte(bytes.Repeat([]byte{0xf0}, 32)), Index: 0x0102}}
	require.Equal(t, ID(append(bytes.Repeat([]byte{0xf0}, 30), 0xf1, 0xf2)), p.ID())
}

func TestPushNumberAgreesWithBtcd(t *testing.T) {
	for _, n := range []uint32{0, 1, 16, 17, 127, 128, 255, 256, 32767, 32768, 65535, 1 << 23, 499_999_999, 1<<32 - 1} {
		want, err := txscript.NewScriptBuilder().AddInt64(int64(n)).Script()
		require.NoError(t, err)
		require.Equal(t, want, pushNumber(nil, n))
	}
}

func benchmarkCommitments(b *testing.B, run func(*txPair, Spec, Signatures) error) {
	for _, contracts := range []int{0, 2, 200} {
		b.Run(fmt.Sprint(contracts, " contracts"), func(b *testing.B) {
			pair := newTxPair(b, nil)
			spec := pair.spec(Opener, txContracts(contracts)...)
			sigs := pair.sign(b, spec)
			b.ReportAllocs()
			for b.Loop() {
				require.NoError(b, run(pair, spec, sigs))
			}
			b.ReportMetric(float64(1+len(sigs.SecondStage)), "sigs/op")
		})
	}
}

func BenchmarkSign(b *testing.B) {
	benchmarkCommitments(b, func(pair *txPair, spec Spec, _ Signatures) error {
		_, err := pair.builders[Acceptor].Sign(spec)
		return err
	})
}

func BenchmarkVerify(b *testing.B) {
	benchmarkCommitments(b, func(pair *txPair, spec Spec, sigs Signatures) error {
		return pair.builders[Opener].Verify(spec, sigs)
	})
}
