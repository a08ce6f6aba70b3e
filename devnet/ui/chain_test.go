package ui

import (
	"bytes"
	"context"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/penalty"
)

// blockList is a chain whose blocks are indexed by height.
type blockList []*wire.MsgBlock

func (l blockList) with(txs ...*wire.MsgTx) blockList {
	b := &wire.MsgBlock{Transactions: append([]*wire.MsgTx{{}}, txs...)}
	if len(l) > 0 {
		b.Header.PrevBlock = l[len(l)-1].BlockHash()
	}
	b.Header.MerkleRoot = b.Transactions[len(txs)].TxHash()
	return append(slices.Clone(l), b)
}

func (l blockList) Tip(context.Context) (block.ID, error) {
	return block.ID{Height: penalty.Height(len(l) - 1), Hash: l[len(l)-1].BlockHash()}, nil
}

func (l blockList) Block(_ context.Context, h penalty.Height) (*wire.MsgBlock, error) {
	return l[h], nil
}

func (blockList) Mempool(context.Context) ([]*wire.MsgTx, error) { return nil, nil }

func TestTheViewFollowsReorgsAndARestartedBtcd(t *testing.T) {
	a, b := &wire.MsgTx{LockTime: 1}, &wire.MsgTx{LockTime: 2}
	genesis := blockList{}.with()
	base := genesis.with()
	var view chainView
	for _, c := range []struct {
		name  string
		chain blockList
		want  map[string]uint32
	}{
		{"at first", base.with(a).with(), map[string]uint32{a.TxHash().String(): 2}},
		{"a longer fork", base.with().with().with(b), map[string]uint32{b.TxHash().String(): 4}},
		{"a shorter fork", base.with(b), map[string]uint32{b.TxHash().String(): 2}},
		{"a fork of the same length", base.with(a), map[string]uint32{a.TxHash().String(): 2}},
		{"wiped", genesis, map[string]uint32{}},
		{"replayed", base.with(a), map[string]uint32{a.TxHash().String(): 2}},
	} {
		require.NoError(t, view.refresh(t.Context(), c.chain))
		require.EqualValues(t, len(c.chain)-1, view.height(), c.name)
		got := map[string]uint32{}
		for _, tx := range view.transactions(nil) {
			got[tx.TxID] = tx.Height
		}
		require.Equal(t, c.want, got, c.name)
	}
}

func TestALongChainIsReadOnlyAtItsEnd(t *testing.T) {
	chain := blockList{}
	for range blocksKept + 50 {
		chain = chain.with()
	}
	clear(chain[:49]) // reading one would panic
	var view chainView
	require.NoError(t, view.refresh(t.Context(), chain))
	require.Len(t, view.blocks, blocksKept)
}

var (
	x, r, s       = bytes.Repeat([]byte{1}, 32), bytes.Repeat([]byte{2}, 32), bytes.Repeat([]byte{3}, 32)
	revocationKey = bytes.Repeat([]byte{4}, 33)
	signature     = bytes.Repeat([]byte{5}, 71)
)

// contractScript has the hashes of a contract's script, in their order.
func contractScript(secrets ...[]byte) []byte {
	script := []byte{txscript.OP_DUP, txscript.OP_HASH160}
	for _, secret := range append([][]byte{revocationKey}, secrets...) {
		script = slices.Concat(script, []byte{txscript.OP_DATA_20}, address.Hash160(secret), []byte{txscript.OP_EQUAL})
	}
	return script
}

func TestAWitnessSaysWhichBranchWasTaken(t *testing.T) {
	deposit, payment, htlc := contractScript(x, r, s), contractScript(x, s), contractScript(x)
	delayed := slices.Concat([]byte{txscript.OP_IF, txscript.OP_DATA_33}, revocationKey, []byte{txscript.OP_ELSE})
	for _, c := range []struct {
		witness wire.TxWitness
		want    deed
	}{
		{wire.TxWitness{signature, x, deposit}, deed{Kind: "preimage", Contract: "deposit"}},
		{wire.TxWitness{signature, s, r, deposit}, deed{Kind: "cancel", Contract: "deposit"}},
		{wire.TxWitness{signature, nil, deposit}, deed{Kind: "timeout", Contract: "deposit"}},
		{wire.TxWitness{signature, s, payment}, deed{Kind: "refund", Contract: "payment"}},
		{wire.TxWitness{nil, signature, signature, x, htlc}, deed{Kind: "preimage", Contract: "htlc"}},
		{wire.TxWitness{signature, revocationKey, payment}, deed{Kind: "justice"}},
		{wire.TxWitness{signature, {1}, delayed}, deed{Kind: "justice"}},
		{wire.TxWitness{signature, nil, delayed}, deed{Kind: "delayed_sweep"}},
		{wire.TxWitness{signature, revocationKey}, deed{Kind: "transfer"}},
		{nil, deed{Kind: "transfer"}},
	} {
		require.Equal(t, c.want, readInput(&wire.MsgTx{}, &wire.TxIn{Witness: c.witness}))
	}
}

func FuzzReadInput(f *testing.F) {
	f.Add(x, contractScript(x, r, s))
	f.Add([]byte{}, contractScript(x)[:40])
	f.Fuzz(func(t *testing.T, selector, script []byte) {
		d := readInput(&wire.MsgTx{}, &wire.TxIn{Witness: wire.TxWitness{selector, script}})
		isBranch := slices.Contains([]string{"preimage", "cancel", "refund", "timeout"}, d.Kind)
		require.Equal(t, isBranch, d.Contract != "")
	})
}
