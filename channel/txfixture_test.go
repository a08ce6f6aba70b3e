package channel

import (
	"crypto/sha256"
	"fmt"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/penalty"
)

const txExpiry = 500

// txPair is both ends of a channel, indexed by Side.
type txPair struct {
	params   *Params
	keys     [2]*Keyring
	builders [2]*Builder
}

func newTxPair(t testing.TB, each ForEach) *txPair {
	p := &txPair{
		params: &Params{Funding: wire.OutPoint{Hash: chainhash.Hash{9}, Index: 1}, Capacity: 100_000_000, DustLimit: 546},
		keys:   [2]*Keyring{NewKeyring([32]byte{1}), NewKeyring([32]byte{2})},
	}
	for side, keys := range p.keys {
		p.params.Parties[side] = Party{Basepoints: keys.Basepoints(), Delay: uint16(144 + side)}
	}
	for side, keys := range p.keys {
		var err error
		p.builders[side], err = NewBuilder(p.params, Side(side), keys, each)
		require.NoError(t, err)
	}
	return p
}

func (p *txPair) spec(holder Side, contracts ...Contract) Spec {
	spec := Spec{Holder: holder, Number: 7, Point: p.keys[holder].Point(7), FeeRate: 500, Contracts: contracts}
	spec.Balances = [2]penalty.MSat{50_000_000_000, 50_000_000_000}
	for _, c := range contracts {
		spec.Balances[c.Lock.Payer] -= c.Amount
	}
	return spec
}

func (p *txPair) sign(t testing.TB, spec Spec) Signatures {
	sigs, err := p.builders[spec.Holder.Other()].Sign(spec)
	require.NoError(t, err)
	return sigs
}

func (p *txPair) fundingOutput() *wire.TxOut {
	return FundingOutput(p.keys[0].Basepoints().Funding, p.keys[1].Basepoints().Funding, p.params.Capacity)
}

func txSecrets(n uint64) Secrets {
	secret := func(name string) [32]byte { return sha256.Sum256(fmt.Append(nil, name, n)) }
	x, r, s := Preimage(secret("x")), CancelSecret(secret("r")), RefundSecret(secret("s"))
	return Secrets{Preimage: &x, Cancel: &r, Refund: &s}
}

func txContract(kind Kind, payer Side, n uint64) Contract {
	s := txSecrets(n)
	return Contract{
		Kind: kind, Lock: LockID{Payer: payer, N: n}, Amount: 10_000_000, Expiry: txExpiry,
		Hashes: Hashes{Payment: s.Preimage.Hash(), Cancel: s.Cancel.Hash(), Refund: s.Refund.Hash()},
	}
}

// txContracts is n contracts: deposits and their payments, in both directions.
func txContracts(n int) []Contract {
	contracts := make([]Contract, n)
	for i := range contracts {
		contracts[i] = txContract(KindCancellation+Kind(i%2), Side(i/2%2), uint64(i/2))
	}
	return contracts
}

func txSigHashes(tx *wire.MsgTx, prev *wire.TxOut) *txscript.TxSigHashes {
	return txscript.NewTxSigHashes(tx, txscript.NewCannedPrevOutputFetcher(prev.PkScript, prev.Value))
}

// txExecute runs input 0 of tx in btcd's engine under standard flags.
func txExecute(tx *wire.MsgTx, prev *wire.TxOut, hashes *txscript.TxSigHashes, cache *txscript.SigCache) error {
	engine, err := txscript.NewEngine(prev.PkScript, tx, 0, txscript.StandardVerifyFlags, cache, hashes, prev.Value,
		txscript.NewCannedPrevOutputFetcher(prev.PkScript, prev.Value))
	if err != nil {
		return err
	}
	return engine.Execute()
}
