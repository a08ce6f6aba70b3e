package resolve_test

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"

	"github.com/htlc-gp/gpd/chain/claim"
	"github.com/htlc-gp/gpd/chain/resolve"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	payer, payee = channel.Opener, channel.Acceptor

	start      = 100 // the tip at first
	expiry     = 140
	delay      = 30
	depth      = 3
	capacity   = 2_000_000
	paymentSat = 100_000
	depositSat = 240_000
	anchorSat  = 330
)

var (
	sides        = []channel.Side{payer, payee}
	walletScript = append([]byte{txscript.OP_0, txscript.OP_DATA_20}, make([]byte, 20)...)
)

func secretsOf(n uint64) channel.Secrets {
	secret := func(name string) [32]byte { return sha256.Sum256(fmt.Append(nil, name, n)) }
	x, r, s := channel.Preimage(secret("x")), channel.CancelSecret(secret("r")), channel.RefundSecret(secret("s"))
	return channel.Secrets{Preimage: &x, Cancel: &r, Refund: &s}
}

func onlyX(n uint64) channel.Secrets { return channel.Secrets{Preimage: secretsOf(n).Preimage} }

func onlyRS(n uint64) channel.Secrets {
	return channel.Secrets{Cancel: secretsOf(n).Cancel, Refund: secretsOf(n).Refund}
}

func lockID(n uint64) channel.LockID { return channel.LockID{Payer: payer, N: n} }

// gpLock is the deposit and the payment of lock n.
func gpLock(n uint64) []channel.Contract {
	s := secretsOf(n)
	hashes := channel.Hashes{Payment: s.Preimage.Hash(), Cancel: s.Cancel.Hash(), Refund: s.Refund.Hash()}
	return []channel.Contract{
		{Kind: channel.KindCancellation, Lock: lockID(n), Amount: depositSat * 1000, Expiry: expiry, Hashes: hashes},
		{Kind: channel.KindPayment, Lock: lockID(n), Amount: paymentSat * 1000, Expiry: expiry, Hashes: hashes},
	}
}

func htlcLock(n uint64) []channel.Contract {
	return []channel.Contract{{
		Kind: channel.KindHTLC, Lock: lockID(n), Amount: paymentSat * 1000, Expiry: expiry,
		Hashes: channel.Hashes{Payment: secretsOf(n).Preimage.Hash()},
	}}
}

// world is two nodes and a chain that takes a transaction only if its locks have
// passed and btcd's engine accepts its witnesses under standard flags.
type world struct {
	t        testing.TB
	params   *channel.Params
	keys     [2]*channel.Keyring
	builders [2]*channel.Builder
	// states are the contracts of each commitment number.
	states   [][]channel.Contract
	balances [2]penalty.MSat

	nodes [2]*resolve.Channel
	known [2]map[channel.LockID]channel.Secrets
	tip   penalty.Height
	txs   []resolve.Confirmed
}

// newWorld puts both nodes at the last of the states.
func newWorld(t testing.TB, states ...[]channel.Contract) *world {
	w := &world{
		t: t, states: states, tip: start, balances: [2]penalty.MSat{capacity * 500, capacity * 500},
		params: &channel.Params{Funding: wire.OutPoint{Hash: chainhash.Hash{7}}, Capacity: capacity, DustLimit: 546},
		keys:   [2]*channel.Keyring{channel.NewKeyring([32]byte{1}), channel.NewKeyring([32]byte{2})},
		known:  [2]map[channel.LockID]channel.Secrets{{}, {}},
	}
	for _, side := range sides {
		w.params.Parties[side] = channel.Party{Basepoints: w.keys[side].Basepoints(), Delay: delay}
	}
	for _, side := range sides {
		var err error
		w.builders[side], err = channel.NewBuilder(w.params, side, w.keys[side], nil)
		require.NoError(t, err)
	}
	for _, side := range sides {
		w.restore(side, uint64(len(states)-1))
	}
	return w
}

func (w *world) spec(holder channel.Side, n uint64) channel.Spec {
	spec := channel.Spec{
		Holder: holder, Number: n, Point: w.keys[holder].Point(n), FeeRate: 500, Contracts: w.states[n], Balances: w.balances,
	}
	for _, c := range spec.Contracts {
		if c.Kind == channel.KindCancellation {
			spec.Balances[c.Lock.Payer.Other()] -= c.Amount
		} else {
			spec.Balances[c.Lock.Payer] -= c.Amount
		}
	}
	return spec
}

// restore gives side the records that it had at commitment n.
func (w *world) restore(side channel.Side, n uint64) {
	peer := side.Other()
	sigs, err := w.builders[peer].Sign(w.spec(side, n))
	require.NoError(w.t, err)
	revoked := new(channel.SecretStore)
	for i := range n {
		require.NoError(w.t, revoked.Add(w.keys[peer].Secret(i)))
	}
	w.nodes[side] = &resolve.Channel{
		Params: w.params, Local: side, Builder: w.builders[side],
		Ours: w.spec(side, n), OursSigs: sigs, Theirs: []channel.Spec{w.spec(peer, n)}, Revoked: revoked,
		Past: func(uint64) ([]channel.Contract, error) {
			all := slices.Concat(w.states...)
			for i := range all {
				all[i].Amount = 1
			}
			return all, nil
		},
	}
}

func (w *world) evaluate(side channel.Side, txs []resolve.Confirmed, broadcast bool) *resolve.Report {
	report, err := resolve.Evaluate(w.nodes[side], resolve.Input{
		Height: w.tip, Depth: depth, Txs: txs, Broadcast: broadcast,
		Secrets: func(id channel.LockID) channel.Secrets { return w.known[side][id] },
	})
	require.NoError(w.t, err)
	return report
}

// report feeds side only the transactions that it asked to watch, as a node does.
func (w *world) report(side channel.Side) *resolve.Report {
	var stored []resolve.Confirmed
	report := w.evaluate(side, nil, false)
	for _, confirmed := range w.txs {
		if slices.ContainsFunc(confirmed.Tx.TxIn, func(in *wire.TxIn) bool {
			return in.PreviousOutPoint == w.params.Funding || slices.Contains(report.Watch, in.PreviousOutPoint)
		}) {
			stored = append(stored, confirmed)
			report = w.evaluate(side, stored, false)
		}
	}
	return report
}

func (w *world) forceClose(side channel.Side) *wire.MsgTx {
	claims := w.evaluate(side, nil, true).Claims
	require.False(w.t, claims[0].Theirs)
	w.mine(claims[0].Parent)
	return claims[0].Parent
}

// coin finds an unspent output and its height.
func (w *world) coin(outpoint wire.OutPoint) (out *wire.TxOut, height penalty.Height) {
	if outpoint == w.params.Funding {
		out = channel.FundingOutput(w.keys[0].Basepoints().Funding, w.keys[1].Basepoints().Funding, capacity)
	}
	for _, c := range w.txs {
		if c.Tx.TxHash() == outpoint.Hash {
			out, height = c.Tx.TxOut[outpoint.Index], c.Height
		}
		for _, in := range c.Tx.TxIn {
			require.NotEqual(w.t, outpoint, in.PreviousOutPoint, "double spend")
		}
	}
	require.NotNil(w.t, out, "no output %v", outpoint)
	return out, height
}

// check says whether tx may be in the next block.
func (w *world) check(tx *wire.MsgTx) error {
	if tx.LockTime < txscript.LockTimeThreshold && penalty.Height(tx.LockTime) > w.tip {
		return fmt.Errorf("locktime %d at tip %d", tx.LockTime, w.tip)
	}
	coins := txscript.NewMultiPrevOutFetcher(nil)
	for _, in := range tx.TxIn {
		require.Nil(w.t, coins.FetchPrevOutput(in.PreviousOutPoint), "spent twice")
		out, height := w.coin(in.PreviousOutPoint)
		if in.Sequence&wire.SequenceLockTimeDisabled == 0 && height+penalty.Height(in.Sequence) > w.tip+1 {
			return fmt.Errorf("sequence %d from %d at tip %d", in.Sequence, height, w.tip)
		}
		coins.AddPrevOut(in.PreviousOutPoint, out)
	}
	hashes := txscript.NewTxSigHashes(tx, coins)
	for i, in := range tx.TxIn {
		out := coins.FetchPrevOutput(in.PreviousOutPoint)
		engine, err := txscript.NewEngine(out.PkScript, tx, i, txscript.StandardVerifyFlags, nil, hashes, out.Value, coins)
		if err == nil {
			err = engine.Execute()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *world) mine(txs ...*wire.MsgTx) {
	for _, tx := range txs {
		require.NoError(w.t, w.check(tx))
		w.txs = append(w.txs, resolve.Confirmed{Tx: tx, Height: w.tip + 1})
	}
	w.tip++
}

// spend makes one transaction of claims, with the paired ones first, and no fee.
func (w *world) spend(claims ...claim.Claim) *wire.MsgTx {
	tx, coins := wire.NewMsgTx(2), txscript.NewMultiPrevOutFetcher(nil)
	var swept int64
	for _, c := range claims {
		tx.AddTxIn(&wire.TxIn{PreviousOutPoint: c.Outpoint, Sequence: c.Sequence})
		coins.AddPrevOut(c.Outpoint, &c.Output)
		tx.LockTime = max(tx.LockTime, c.LockTime)
		if c.Paired != nil {
			tx.AddTxOut(c.Paired)
		} else {
			swept += c.Output.Value
		}
	}
	if swept > 0 {
		tx.AddTxOut(wire.NewTxOut(swept, walletScript))
	}
	hashes := txscript.NewTxSigHashes(tx, coins)
	for i, c := range claims {
		witness, err := c.Witness(tx, i, hashes)
		require.NoError(w.t, err)
		require.InDelta(w.t, c.WitnessSize-3, witness.SerializeSize(), 3, c.Label)
		tx.TxIn[i].Witness = witness
	}
	return tx
}

// play lets the sides claim all they can, as early as they can, until they are
// done. It gives the satoshis that reached each wallet.
func (w *world) play(players ...channel.Side) (wallets [2]int64) {
	for {
		var block []*wire.MsgTx
		done, next := true, w.tip+delay
		for _, side := range players {
			report := w.report(side)
			done = done && report.Done
			for _, c := range report.Claims {
				if c.NotBefore > w.tip {
					next = min(next, c.NotBefore)
					continue
				}
				block = append(block, w.spend(c))
				if c.Paired == nil {
					wallets[side] += c.Output.Value
				}
			}
			for _, c := range report.Claims {
				if c.NotBefore == w.tip+1 {
					require.Error(w.t, w.check(w.spend(c)), "%s could go earlier", c.Label)
				}
			}
		}
		require.Less(w.t, w.tip, penalty.Height(1000), "never done")
		if done {
			return wallets
		}
		if w.mine(block...); len(block) == 0 {
			w.tip = max(w.tip, next-1)
		}
	}
}

func claimsOf(report *resolve.Report, labels ...string) []claim.Claim {
	return slices.DeleteFunc(slices.Clone(report.Claims), func(c claim.Claim) bool { return !slices.Contains(labels, c.Label) })
}

func labelsOf(report *resolve.Report) (labels []string) {
	for _, c := range report.Claims {
		labels = append(labels, c.Label)
	}
	return labels
}

func howsOf(report *resolve.Report) (hows []resolve.How) {
	for _, outcome := range report.Contracts {
		hows = append(hows, outcome.How)
	}
	return hows
}

// commitmentFee is BOLT 3's fee at 500 sat per 1000 weight units.
func commitmentFee(contracts int) int64 { return int64(1124+172*contracts) / 2 }

// forEachHolder runs test with each side as the one that closes.
func forEachHolder(t *testing.T, test func(t *testing.T, holder channel.Side)) {
	t.Run("payer closes", func(t *testing.T) { test(t, payer) })
	t.Run("payee closes", func(t *testing.T) { test(t, payee) })
}
