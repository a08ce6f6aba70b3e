package devnet

import (
	"bytes"
	"context"
	"crypto/sha256"
	"slices"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// Burn is a burn output that nobody has spent.
type Burn struct {
	Outpoint string      `json:"outpoint"`
	Value    penalty.Sat `json:"value_sat"`
	// Proven says that the blocks alone show it to be one. They do not if the side
	// that closed had nothing to sweep, and then the nodes' ledgers vouch for it.
	Proven bool `json:"proven"`
}

// noteRevocationKey learns the script of a burn output, <revocation key> CHECKSIG.
// An output shows only its script's hash, but the sweep of the same commitment's
// to_local or second stage shows the key, in a script that begins IF <key> ELSE.
func (t *trace) noteRevocationKey(witness wire.TxWitness) {
	const keyEnd = 2 + 33
	if len(witness) == 0 {
		return
	}
	script := witness[len(witness)-1]
	if len(script) <= keyEnd || !bytes.HasPrefix(script, []byte{txscript.OP_IF, txscript.OP_DATA_33}) || script[keyEnd] != txscript.OP_ELSE {
		return
	}
	hash := sha256.Sum256(slices.Concat(script[1:keyEnd], []byte{txscript.OP_CHECKSIG}))
	t.burnScripts[string(slices.Concat([]byte{txscript.OP_0, txscript.OP_DATA_32}, hash[:]))] = true
}

// burn tells whether an unspent output is a burn output.
func (t *trace) burn(outpoint wire.OutPoint, coin *wire.TxOut) (Burn, bool) {
	burn := Burn{Outpoint: outpoint.String(), Value: penalty.Sat(coin.Value), Proven: t.burnScripts[string(coin.PkScript)]}
	// A commitment's only input is its channel's funding output.
	funding := t.firstInput[outpoint.Hash].String()
	if !burn.Proven && t.booked[funding].Sat() != burn.Value {
		return Burn{}, false
	}
	return burn, true
}

// bookedBurns sums what the ledgers call burned, by channel point.
func (n *Network) bookedBurns(ctx context.Context) (map[string]penalty.MSat, error) {
	if !n.Topology.Protocol.Leases() {
		return nil, nil
	}
	ledgers, err := collect(ctx, n.nodes, (*Node).FullLedger)
	booked := map[string]penalty.MSat{}
	for _, ledger := range ledgers {
		for _, entry := range ledger.GetEntries() {
			if entry.GetKind() == controlv1.EntryKind_ENTRY_KIND_BURNED {
				booked[entry.GetChannelPoint()] += penalty.MSat(entry.GetAmountMsat())
			}
		}
	}
	return booked, err
}
