package sweep_test

import (
	"bytes"
	"crypto/sha256"
	"io"
	"log/slog"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain"
	"github.com/htlc-gp/gpd/chain/claim"
	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/chain/sweep"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/regtest"
	"github.com/htlc-gp/gpd/internal/regtest/regtesttest"
	"github.com/htlc-gp/gpd/penalty"
)

const usualRate channel.FeeRate = 500 // 2 sat/vB

// The claimed outputs all pay to one key, which the test's "peer" holds too.
var (
	key, _        = btcec.PrivKeyFromBytes([]byte{7})
	witnessScript = must(txscript.NewScriptBuilder().AddData(key.PubKey().SerializeCompressed()).AddOp(txscript.OP_CHECKSIG).Script())
	program       = sha256.Sum256(witnessScript)
	claimScript   = append([]byte{0, 32}, program[:]...)
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// node is a sweeper with a real wallet on a real btcd.
type node struct {
	t       *testing.T
	btcd    *regtesttest.Btcd
	client  *chain.Client
	dir     string
	wallet  *chain.Wallet
	sweeper *sweep.Sweeper
	log     bytes.Buffer
}

func newNode(t *testing.T, walletCoins ...int64) *node {
	t.Parallel()
	n := &node{t: t, btcd: regtesttest.New(t), dir: t.TempDir()}
	n.client = must(chain.Dial(t.Context(), chain.Config(n.btcd.Setup.Endpoint()), slog.New(slog.DiscardHandler)))
	n.restart()
	t.Cleanup(func() {
		n.wallet.Close()
		n.client.Close()
	})
	for _, value := range walletCoins {
		must(n.btcd.Fund(t.Context(), wire.NewTxOut(value, must(n.wallet.NewScript()))))
	}
	return n
}

func (n *node) restart() {
	if n.wallet != nil {
		require.NoError(n.t, n.wallet.Close())
	}
	log := slog.New(slog.NewTextHandler(io.MultiWriter(&n.log, n.t.Output()), nil))
	n.wallet = must(chain.OpenWallet(n.dir, [32]byte{1}, n.client, log))
	n.sweeper = sweep.New(n.wallet, n.client, log)
}

func (n *node) height() penalty.Height { return must(n.btcd.Tip(n.t.Context())).Height }

// claims confirms an output of each value, and claims it.
func (n *node) claims(values ...int64) []claim.Claim {
	var outs []*wire.TxOut
	for _, value := range values {
		outs = append(outs, wire.NewTxOut(value, claimScript))
	}
	tx := must(n.btcd.Fund(n.t.Context(), outs...))
	n.btcd.MustMine(1)
	claims := make([]claim.Claim, len(values))
	for i := range claims {
		claims[i] = claimOn(tx, i)
	}
	return claims
}

func claimOn(tx *wire.MsgTx, index int) claim.Claim {
	out := *tx.TxOut[index]
	return claim.Claim{
		Outpoint: wire.OutPoint{Hash: tx.TxHash(), Index: uint32(index)}, Output: out, Label: "test",
		WitnessSize: 1 + 1 + 73 + 1 + int64(len(witnessScript)),
		Witness: func(tx *wire.MsgTx, i int, hashes *txscript.TxSigHashes) (wire.TxWitness, error) {
			sig, err := txscript.RawTxInWitnessSignature(tx, hashes, i, out.Value, witnessScript, txscript.SigHashAll, key)
			return wire.TxWitness{sig, witnessScript}, err
		},
	}
}

// urgent makes claims contested, with all their value at stake in some blocks.
func (n *node) urgent(within penalty.Blocks, claims []claim.Claim) []claim.Claim {
	for i := range claims {
		c := &claims[i]
		c.Contested, c.Deadline, c.AtStake = true, n.height().Plus(within), penalty.Sat(c.Output.Value)
	}
	return claims
}

func hashesOf(tx *wire.MsgTx) *txscript.TxSigHashes {
	return txscript.NewTxSigHashes(tx, txscript.NewCannedPrevOutputFetcher(claimScript, 0))
}

// secondStage signs c beforehand, as a peer would, for one output and no fee.
func secondStage(c claim.Claim, lockTime uint32) claim.Claim {
	c.LockTime, c.Sequence, c.Paired = lockTime, 1, wire.NewTxOut(c.Output.Value, regtest.FaucetScript())
	tx := &wire.MsgTx{Version: 2, LockTime: lockTime, TxIn: []*wire.TxIn{{PreviousOutPoint: c.Outpoint, Sequence: 1}}, TxOut: []*wire.TxOut{c.Paired}}
	sig := must(txscript.RawTxInWitnessSignature(tx, hashesOf(tx), 0, c.Output.Value, witnessScript, txscript.SigHashSingle|txscript.SigHashAnyOneCanPay, key))
	c.Witness = func(*wire.MsgTx, int, *txscript.TxSigHashes) (wire.TxWitness, error) {
		return wire.TxWitness{sig, witnessScript}, nil
	}
	return c
}

// spendOf is someone else's transaction. Its last output takes what is left.
func spendOf(fee int64, claims []claim.Claim, outs ...*wire.TxOut) *wire.MsgTx {
	tx, rest := wire.NewMsgTx(2), -fee
	for _, c := range claims {
		tx.AddTxIn(&wire.TxIn{PreviousOutPoint: c.Outpoint})
		rest += c.Output.Value
	}
	for _, out := range outs {
		rest -= out.Value
	}
	tx.TxOut = append(outs, wire.NewTxOut(rest, claimScript))
	for i, c := range claims {
		tx.TxIn[i].Witness = must(c.Witness(tx, i, hashesOf(tx)))
	}
	return tx
}

// sweep passes each list as the claims of a channel of its own.
func (n *node) sweep(channels ...[]claim.Claim) {
	n.t.Helper()
	var groups []sweep.Group
	for i, claims := range channels {
		groups = append(groups, sweep.Group{Channel: channel.ID{byte(i)}, Claims: claims})
	}
	require.NoError(n.t, n.sweeper.Sweep(n.t.Context(), n.height(), usualRate, groups))
	require.Zero(n.t, must(n.wallet.Balance()).Locked, "no lease is left behind")
}

// passOver mines a block that leaves the mempool waiting.
func (n *node) passOver(txs ...*wire.MsgTx) { must(n.btcd.MineOnly(n.t.Context(), txs...)) }

func (n *node) mempool() []*wire.MsgTx { return must(n.btcd.Mempool(n.t.Context())) }

// spender is the mempool transaction that spends c, or nil.
func (n *node) spender(c claim.Claim) *wire.MsgTx {
	for _, tx := range n.mempool() {
		if slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool { return in.PreviousOutPoint == c.Outpoint }) {
			return tx
		}
	}
	return nil
}

// fee is worked out from btcd's transactions alone.
func (n *node) fee(tx *wire.MsgTx) (fee int64) {
	n.t.Helper()
	require.NotNil(n.t, tx)
	parents := map[chainhash.Hash]*wire.MsgTx{}
	for _, in := range tx.TxIn {
		from := in.PreviousOutPoint
		if parents[from.Hash] == nil {
			parents[from.Hash] = must(n.btcd.Transaction(n.t.Context(), from.Hash))
		}
		fee += parents[from.Hash].TxOut[from.Index].Value
	}
	for _, out := range tx.TxOut {
		fee -= out.Value
	}
	return fee
}

// rate is the sat/vB of some transactions together.
func (n *node) rate(txs ...*wire.MsgTx) float64 {
	n.t.Helper()
	var fee, weight int64
	for _, tx := range txs {
		fee += n.fee(tx)
		weight += int64(3*tx.SerializeSizeStripped() + tx.SerializeSize())
	}
	return 4 * float64(fee) / float64(weight)
}

// confirm mines the mempool, and checks that the wallet then has gross less fees.
func (n *node) confirm(gross int64) {
	n.t.Helper()
	for _, tx := range n.mempool() {
		if n.wallet.Owns(tx.TxOut[len(tx.TxOut)-1].PkScript) {
			gross -= n.fee(tx)
		}
	}
	n.btcd.MustMine(1)
	require.Empty(n.t, n.mempool())
	require.NoError(n.t, n.wallet.Sync(n.t.Context()))
	require.Equal(n.t, coins.Balance{Confirmed: penalty.Sat(gross)}, must(n.wallet.Balance()))
}
