package devnet

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/internal/regtest"
	"github.com/htlc-gp/gpd/penalty"
)

// Audit follows every coin from the faucet through btcd's blocks.
type Audit struct {
	// Funded is what the faucet paid out.
	Funded penalty.Sat `json:"funded_sat"`
	// MinerFees is what all the transactions that descend from those coins paid.
	MinerFees penalty.Sat `json:"miner_fees_sat"`
	// Burned is the sum of Burns. A stake below dust has no output, and goes to the miners.
	Burned penalty.Sat `json:"burned_sat,omitempty"`
	Burns  []Burn      `json:"burns,omitempty"`
	// Wallets is the sum of the nodes' confirmed balances, the only figure
	// that does not come from the blocks.
	Wallets penalty.Sat `json:"wallets_sat"`
	// Transactions are the descendants, in the chain's order.
	Transactions []AuditedTx `json:"transactions"`
	// Locked lists unspent outputs that no single key spends, so no wallet holds,
	// other than Burns.
	Locked []string `json:"locked,omitempty"`
}

// AuditedTx is one transaction of the nodes.
type AuditedTx struct {
	TxID   string         `json:"txid"`
	Height penalty.Height `json:"height"`
	Fee    penalty.Sat    `json:"fee_sat"`
	VBytes int            `json:"vbytes"`
}

// Audit reads the whole chain, and the wallet of every node.
func (n *Network) Audit(ctx context.Context) (*Audit, error) {
	tip, err := n.Height(ctx)
	if err != nil {
		return nil, err
	}
	trace := newTrace()
	if trace.booked, err = n.bookedBurns(ctx); err != nil {
		return nil, err
	}
	for height := penalty.Height(1); height <= tip; height++ {
		block, err := n.Chain().Block(ctx, height)
		if err != nil {
			return nil, err
		}
		for _, tx := range block.Transactions[1:] {
			if err := trace.add(tx, height); err != nil {
				return nil, err
			}
		}
	}
	audit := trace.finish()
	balances, err := collect(ctx, n.nodes, (*Node).Balance)
	for _, balance := range balances {
		audit.Wallets += balance.Wallet
	}
	return audit, err
}

// Check holds after CloseAll: the coins that went in equal the wallets plus the
// miners' fees and what was burned, and no output is left anywhere else.
func (a *Audit) Check() error {
	if len(a.Locked) > 0 {
		return fmt.Errorf("audit: %d outputs were never swept, such as %s", len(a.Locked), a.Locked[0])
	}
	if missing := a.Funded - a.MinerFees - a.Burned - a.Wallets; missing != 0 {
		return fmt.Errorf("audit: %d sat went in, miners took %d and %d were burned, but the wallets hold %d: %+d",
			a.Funded, a.MinerFees, a.Burned, a.Wallets, -missing)
	}
	return nil
}

type trace struct {
	audit   Audit
	unspent map[wire.OutPoint]*wire.TxOut

	firstInput  map[chainhash.Hash]wire.OutPoint
	burnScripts map[string]bool
	booked      map[string]penalty.MSat
}

func newTrace() *trace {
	return &trace{unspent: map[wire.OutPoint]*wire.TxOut{}, firstInput: map[chainhash.Hash]wire.OutPoint{}, burnScripts: map[string]bool{}}
}

func (t *trace) add(tx *wire.MsgTx, height penalty.Height) error {
	var in, out int64
	traced := 0
	for _, input := range tx.TxIn {
		if coin := t.unspent[input.PreviousOutPoint]; coin != nil {
			in, traced = in+coin.Value, traced+1
			delete(t.unspent, input.PreviousOutPoint)
			t.noteRevocationKey(input.Witness)
		}
	}
	if traced != 0 && traced != len(tx.TxIn) {
		return fmt.Errorf("audit: transaction %s mixes the nodes' coins with others", tx.TxID())
	}
	// All other coins on this chain are the faucet's.
	fromFaucet, hash := traced == 0, tx.TxHash()
	for i, output := range tx.TxOut {
		if !fromFaucet || !bytes.Equal(output.PkScript, regtest.FaucetScript()) {
			t.unspent[wire.OutPoint{Hash: hash, Index: uint32(i)}] = output
			out += output.Value
		}
	}
	if fromFaucet {
		t.audit.Funded += penalty.Sat(out)
		return nil
	}
	t.firstInput[hash] = tx.TxIn[0].PreviousOutPoint
	weight := 3*tx.SerializeSizeStripped() + tx.SerializeSize()
	t.audit.MinerFees += penalty.Sat(in - out)
	t.audit.Transactions = append(t.audit.Transactions, AuditedTx{tx.TxID(), height, penalty.Sat(in - out), (weight + 3) / 4})
	return nil
}

func (t *trace) finish() *Audit {
	for outpoint, coin := range t.unspent {
		if coin.Value == 0 || txscript.IsPayToWitnessPubKeyHash(coin.PkScript) || txscript.IsPayToTaproot(coin.PkScript) {
			continue
		}
		if burn, ok := t.burn(outpoint, coin); ok {
			t.audit.Burned, t.audit.Burns = t.audit.Burned+burn.Value, append(t.audit.Burns, burn)
		} else {
			t.audit.Locked = append(t.audit.Locked, fmt.Sprintf("%v (%d sat)", outpoint, coin.Value))
		}
	}
	slices.Sort(t.audit.Locked)
	slices.SortFunc(t.audit.Burns, func(a, b Burn) int { return strings.Compare(a.Outpoint, b.Outpoint) })
	return &t.audit
}
