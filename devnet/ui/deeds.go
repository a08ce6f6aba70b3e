package ui

import (
	"bytes"
	"slices"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/internal/regtest"
)

// deed is what some inputs of a transaction do. It is read from their witnesses,
// so it needs no node to be up, or honest.
type deed struct {
	// Kind is funding, commitment, close, anchor, sweep, delayed_sweep, justice,
	// faucet or transfer, or a contract's branch: preimage, cancel, refund or timeout.
	Kind string `json:"kind"`
	// Contract is "deposit", "payment" or "htlc" if Kind is a branch.
	Contract string `json:"contract,omitempty"`
	// Amount is what the inputs hold, or zero if that is unknown.
	Amount int64 `json:"amount_sat"`
}

// deedsOf sums the inputs that do the same, and leaves out those that only pay fees.
func deedsOf(tx *wire.MsgTx, value func(wire.OutPoint) int64) (deeds []deed) {
	for _, in := range tx.TxIn {
		d := readInput(tx, in)
		i := slices.IndexFunc(deeds, func(o deed) bool { return o.Kind == d.Kind && o.Contract == d.Contract })
		if i < 0 {
			i, deeds = len(deeds), append(deeds, d)
		}
		// A wallet's input is mostly change, so its value would mislead.
		if d.Kind != "transfer" && d.Kind != "faucet" {
			deeds[i].Amount += value(in.PreviousOutPoint)
		}
	}
	for _, minor := range []string{"transfer", "anchor"} {
		if len(deeds) > 1 {
			deeds = slices.DeleteFunc(deeds, func(d deed) bool { return d.Kind == minor })
		}
	}
	return deeds
}

// readInput tells the scripts of package channel apart by how they begin.
func readInput(tx *wire.MsgTx, in *wire.TxIn) deed {
	if slices.EqualFunc(in.Witness, regtest.FaucetWitness(), bytes.Equal) {
		return deed{Kind: "faucet"}
	}
	if len(in.Witness) < 2 {
		return deed{Kind: "transfer"}
	}
	const afterKey = 34
	script, selector := in.Witness[len(in.Witness)-1], in.Witness[len(in.Witness)-2]
	switch {
	case len(script) <= afterKey: // the key of a P2WPKH input
	case script[0] == txscript.OP_2 && isCommitment(tx, in):
		return deed{Kind: "commitment"}
	case script[0] == txscript.OP_2:
		return deed{Kind: "close"}
	case script[0] == txscript.OP_DUP:
		return readContract(script, selector)
	case script[0] == txscript.OP_IF && len(selector) > 0:
		return deed{Kind: "justice"}
	case script[0] == txscript.OP_IF:
		return deed{Kind: "delayed_sweep"}
	case script[0] == txscript.OP_DATA_33 && len(script) == afterKey+1: // a burn output, with only the revocation key
		return deed{Kind: "justice"}
	case script[0] == txscript.OP_DATA_33 && script[afterKey] == txscript.OP_CHECKSIGVERIFY:
		return deed{Kind: "sweep"}
	case script[0] == txscript.OP_DATA_33 && script[afterKey] == txscript.OP_CHECKSIG:
		return deed{Kind: "anchor"}
	}
	return deed{Kind: "transfer"}
}

// isCommitment looks for the marks of BOLT 3's obscured commitment number.
func isCommitment(tx *wire.MsgTx, in *wire.TxIn) bool {
	return tx.LockTime>>24 == 0x20 && in.Sequence>>24 == 0x80
}

// readContract goes by a script's hashes. After the revocation key's, an HTLC has
// H, a payment H and S, and a deposit H, Y and S.
func readContract(script, selector []byte) deed {
	pushes, _ := txscript.PushedData(script) // a malformed script has none
	hashes := slices.DeleteFunc(pushes, func(data []byte) bool { return len(data) != 20 })
	contract, known := map[int]string{2: "htlc", 3: "payment", 4: "deposit"}[len(hashes)]
	if !known {
		return deed{Kind: "transfer"}
	}
	shown := address.Hash160(selector)
	switch i := slices.IndexFunc(hashes, func(hash []byte) bool { return bytes.Equal(hash, shown) }); {
	case i < 0:
		return deed{Kind: "timeout", Contract: contract}
	case i == 0:
		return deed{Kind: "justice"}
	case i == 1:
		return deed{Kind: "preimage", Contract: contract}
	case contract == "deposit":
		return deed{Kind: "cancel", Contract: contract}
	}
	return deed{Kind: "refund", Contract: contract}
}
