package channel

import (
	"crypto/sha256"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/penalty"
)

func burnOf(c *Commitment) *Output {
	if i := slices.IndexFunc(c.Outputs, func(o *Output) bool { return o.Type == OutputBurn }); i >= 0 {
		return c.Outputs[i]
	}
	return nil
}

func (p *txPair) burning(t *testing.T, holder, reader Side, burn penalty.MSat) *Commitment {
	spec := p.spec(holder)
	spec.Balances[Acceptor], spec.Burn = spec.Balances[Acceptor]-burn, burn
	c, err := p.builders[reader].Build(spec)
	require.NoError(t, err)
	return c
}

func TestOnlyJusticeTakesTheBurnOutput(t *testing.T) {
	p := newTxPair(t, nil)
	for holder := range Side(2) {
		c := p.burning(t, holder, holder, 3_000_999)
		burn := burnOf(c)
		script, err := txscript.NewScriptBuilder().AddData(c.keys.revocation.public[:]).AddOp(txscript.OP_CHECKSIG).Script()
		require.NoError(t, err)
		hash := sha256.Sum256(script)
		require.Equal(t, wire.TxOut{Value: 3000, PkScript: append([]byte{txscript.OP_0, txscript.OP_DATA_32}, hash[:]...)}, burn.TxOut)
		for reader := range Side(2) {
			seen := p.burning(t, holder, reader, 3_000_999)
			require.Equal(t, c.Txid, seen.Txid)
			_, ok := seen.Spend(burnOf(seen), txSecrets(0))
			require.False(t, ok)
		}

		revoked, err := p.builders[holder.Other()].Breach(c.Tx, p.keys[holder].Secret(7), nil)
		require.NoError(t, err)
		spend, ok := revoked.Spend(burnOf(revoked), Secrets{})
		require.True(t, ok)
		tx := &wire.MsgTx{Version: 2, TxIn: []*wire.TxIn{{PreviousOutPoint: burn.Outpoint, Sequence: spend.Sequence}}, TxOut: []*wire.TxOut{&burn.TxOut}}
		hashes := txSigHashes(tx, &burn.TxOut)
		tx.TxIn[0].Witness, err = spend.Witness(tx, 0, hashes)
		require.NoError(t, err)
		require.NoError(t, txExecute(tx, &burn.TxOut, hashes, nil))
		require.LessOrEqual(t, int64(tx.TxIn[0].Witness.SerializeSize()), spend.WitnessSize())
		require.Equal(t, Taking{Path: PathRevocation, By: holder.Other()}, revoked.Taken(burnOf(revoked), tx, tx.TxHash(), 0))
	}
}

func TestTheBurnOutputIsPaidForOrTrimmed(t *testing.T) {
	p := newTxPair(t, nil)
	fee := func(c *Commitment) int64 {
		left := int64(p.params.Capacity)
		for _, out := range c.Tx.TxOut {
			left -= out.Value
		}
		return left
	}
	require.EqualValues(t, (1124+172)/2, fee(p.burning(t, Opener, Opener, 546_000)))
	trimmed := p.burning(t, Opener, Opener, 545_000)
	require.Nil(t, burnOf(trimmed))
	require.EqualValues(t, 1124/2+545, fee(trimmed))
}
