package channel

import (
	"bytes"
	"crypto/sha256"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/stretchr/testify/require"
)

var everyWitness = flag.Bool("every-witness", false, "also run the witnesses that a shorter one rules out (minutes)")

// witnessSearch tries what one side can do with one contract output. It signs
// with btcd's own code, and leaves every verdict to btcd's engine.
type witnessSearch struct {
	t        *testing.T
	script   []byte
	prev     wire.TxOut
	outpoint wire.OutPoint
	// delayed is the output of the transactions that were signed beforehand.
	delayed []byte
	keys    map[string]btcec.ModNScalar
	// items are what the side holds besides its own signatures.
	items map[string][]byte
}

// newWitnessSearch gives spender all three secrets. On the peer's commitment it
// also gets the revocation key, and on its own the signatures of the peer.
func newWitnessSearch(t *testing.T, kind Kind, holder, spender Side) *witnessSearch {
	pair, secrets := newTxPair(t, nil), txSecrets(0)
	spec := pair.spec(holder, txContract(kind, Opener, 0))
	c, err := pair.builders[spender].Build(spec)
	require.NoError(t, err)
	out := c.Outputs[slices.IndexFunc(c.Outputs, func(o *Output) bool { return o.Type == OutputContract })]
	w := &witnessSearch{
		t: t, script: out.locked.script, prev: out.TxOut, outpoint: out.Outpoint, delayed: c.delayed.pkScript[:],
		items: map[string][]byte{
			"x": secrets.Preimage[:], "r": secrets.Cancel[:], "s": secrets.Refund[:],
			"0": nil, "1": {1}, "revocation-key": c.keys.revocation.public[:],
		},
	}
	if spender == holder {
		w.keys = map[string]btcec.ModNScalar{"local": c.keys.local.secret}
		for i, sig := range pair.sign(t, spec).SecondStage {
			w.items[fmt.Sprint("given", i)] = sig.witnessItem(txscript.SigHashSingle | txscript.SigHashAnyOneCanPay)
		}
		return w
	}
	w.keys = map[string]btcec.ModNScalar{
		"remote": c.keys.remote.secret, "remote_refund": c.keys.remoteRefund.secret,
		"revocation": pair.keys[spender].revocationSecret(spec.Point, pair.keys[holder].Secret(spec.Number)),
	}
	return w
}

// passing describes each spend that the engine takes, over all the transactions
// that matter: to the second stage or elsewhere, with each kind of locktime, and
// in the commitment's own block or a later one.
func (w *witnessSearch) passing() []string {
	found := map[string]bool{}
	elsewhere := append([]byte{txscript.OP_0, txscript.OP_DATA_20}, make([]byte, 20)...)
	for to, pkScript := range map[string][]byte{"second stage": w.delayed, "elsewhere": elsewhere} {
		for when, lockTime := range map[string]uint32{"now": 0, "early": txExpiry - 1, "late": txExpiry} {
			for sequence := range uint32(2) {
				tx := &wire.MsgTx{
					Version: 2, LockTime: lockTime,
					TxIn:  []*wire.TxIn{{PreviousOutPoint: w.outpoint, Sequence: sequence}},
					TxOut: []*wire.TxOut{wire.NewTxOut(w.prev.Value, pkScript)},
				}
				for _, witness := range w.witnesses(tx) {
					found[witnessCase(witness, to, when, sequence)] = true
				}
			}
		}
	}
	return slices.Collect(maps.Keys(found))
}

func witnessCase(witness, to, when string, sequence uint32) string {
	return fmt.Sprintf("[%s] to %s, %s, sequence %d", witness, to, when, sequence)
}

// witnesses covers every witness of up to five items, from the top item down.
// No script reads the stack's depth, so unless a run ended for lack of an item,
// more items underneath cannot make it pass, and those are skipped.
func (w *witnessSearch) witnesses(tx *wire.MsgTx) (passed []string) {
	hashes, cache, items := txSigHashes(tx, &w.prev), txscript.NewSigCache(16), maps.Clone(w.items)
	for name, key := range w.keys {
		var err error
		items[name], err = txscript.RawTxInWitnessSignature(tx, hashes, 0, w.prev.Value, w.script,
			txscript.SigHashAll, btcec.PrivKeyFromScalar(&key))
		require.NoError(w.t, err)
	}
	var try func(names []string, witness wire.TxWitness)
	try = func(names []string, witness wire.TxWitness) {
		tx.TxIn[0].Witness = witness
		err := txExecute(tx, &w.prev, hashes, cache)
		if err == nil {
			passed = append(passed, witnessName(names))
		}
		if len(names) < 5 && (*everyWitness || txscript.IsErrorCode(err, txscript.ErrInvalidStackOperation)) {
			for name, item := range items {
				try(append([]string{name}, names...), append(wire.TxWitness{item}, witness...))
			}
		}
	}
	try(nil, wire.TxWitness{w.script})
	return passed
}

// witnessName writes _ for a top item that counts only for not being a secret.
func witnessName(names []string) string {
	names = slices.Clone(names)
	if last := len(names) - 1; last >= 0 && !slices.Contains([]string{"x", "r", "s", "revocation-key"}, names[last]) {
		names[last] = "_"
	}
	return strings.Join(names, " ")
}

// directSpends is a witness that may pay anywhere.
func directSpends(witness string, whens ...string) (cases []string) {
	for _, when := range whens {
		cases = append(cases, witnessCase(witness, "elsewhere", when, 1), witnessCase(witness, "second stage", when, 1))
	}
	return cases
}

func TestOnlyIntendedWitnessesPass(t *testing.T) {
	const payer, payee = Opener, Acceptor
	staged := func(witness, when string) []string { return []string{witnessCase(witness, "second stage", when, 1)} }
	anyTime := func(witness string) []string { return directSpends(witness, "now", "early", "late") }
	var justice []string
	for _, c := range anyTime("revocation revocation-key") {
		justice = append(justice, c, strings.Replace(c, "sequence 1", "sequence 0", 1))
	}
	success, timeout := staged("0 given0 local x", "now"), staged("0 given0 local _", "late")
	late := directSpends("remote _", "late")
	// As in BOLT 3, the signature on a timeout transaction also fits the payee's
	// branch. That is the same transaction at the same time, and Taken knows it.
	timeoutShowingX, timeoutShowingRS := staged("given0 x", "late"), staged("given0 s r", "late")

	for _, tc := range []struct {
		kind            Kind
		holder, spender Side
		want            [][]string
	}{
		{KindCancellation, payee, payee, [][]string{success, staged("0 given0 local s r", "now")}},
		{KindCancellation, payee, payer, [][]string{late, justice}},
		{KindCancellation, payer, payee, [][]string{anyTime("remote x"), anyTime("remote s r"), justice}},
		{KindCancellation, payer, payer, [][]string{timeout, timeoutShowingX, timeoutShowingRS}},
		{KindPayment, payee, payee, [][]string{success}},
		{KindPayment, payee, payer, [][]string{anyTime("remote_refund s"), late, justice}},
		{KindPayment, payer, payee, [][]string{anyTime("remote x"), justice}},
		{KindPayment, payer, payer, [][]string{timeout, timeoutShowingX, staged("0 given1 local s", "now")}},
		{KindHTLC, payee, payee, [][]string{success}},
		{KindHTLC, payee, payer, [][]string{late, justice}},
		{KindHTLC, payer, payee, [][]string{anyTime("remote x"), justice}},
		{KindHTLC, payer, payer, [][]string{timeout, timeoutShowingX}},
	} {
		role := [...]string{payer: "payer", payee: "payee"}
		t.Run(fmt.Sprintf("%v held by %s spent by %s", tc.kind, role[tc.holder], role[tc.spender]), func(t *testing.T) {
			require.ElementsMatch(t, slices.Concat(tc.want...), newWitnessSearch(t, tc.kind, tc.holder, tc.spender).passing())
		})
	}
}

// With one key for both, the signature on a transaction without a locktime fits
// other branches: the payee takes the payment with its own s, and the payer takes
// it back at once with no secret.
func TestOneKeyForRemoteAndRefundBreaksThePayment(t *testing.T) {
	pair := newTxPair(t, nil)
	for holder, theft := range map[Side]string{Acceptor: "given s", Opener: "0 given local _"} {
		c, err := pair.builders[holder.Other()].Build(pair.spec(holder, txContract(KindPayment, Opener, 0)))
		require.NoError(t, err)
		w := newWitnessSearch(t, KindPayment, holder, holder)
		w.script = bytes.ReplaceAll(w.script, c.keys.remoteRefund.public[:], c.keys.remote.public[:])
		hash := sha256.Sum256(w.script)
		w.prev.PkScript = append([]byte{txscript.OP_0, txscript.OP_DATA_32}, hash[:]...)
		tx := &wire.MsgTx{
			Version: 2, TxIn: []*wire.TxIn{{PreviousOutPoint: w.outpoint, Sequence: 1}},
			TxOut: []*wire.TxOut{wire.NewTxOut(w.prev.Value, w.delayed)},
		}
		w.items["given"], err = txscript.RawTxInWitnessSignature(tx, txSigHashes(tx, &w.prev), 0, w.prev.Value, w.script,
			txscript.SigHashSingle|txscript.SigHashAnyOneCanPay, btcec.PrivKeyFromScalar(&c.keys.remote.secret))
		require.NoError(t, err)
		require.Contains(t, w.witnesses(tx), theft)
	}

	weak := pair.keys[Acceptor].Basepoints()
	weak.Refund = weak.Contract
	require.ErrorIs(t, weak.Validate(), ErrInvalidKey)
	pair.params.Parties[Acceptor].Basepoints = weak
	_, err := NewBuilder(pair.params, Opener, pair.keys[Opener], nil)
	require.ErrorIs(t, err, ErrInvalidKey)
}
