package regtest

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/internal/btcrpc"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	maturity = 100
	// The faucet pays about 2 sat/vB.
	feePerOutput = 100
	feePerInput  = 100
	// smallestCoin is the least worth spending, and the least change made.
	smallestCoin = 100_000
)

// ErrFaucetDry means that the chain's mined coins do not cover a payment.
var ErrFaucetDry = errors.New("the faucet has too few coins")

var (
	faucetWitnessScript = []byte{txscript.OP_TRUE}
	faucetProgram       = sha256.Sum256(faucetWitnessScript)
)

// FaucetScript receives every coinbase and the faucet's change. Anyone can spend
// it with FaucetWitness.
func FaucetScript() []byte {
	return append([]byte{txscript.OP_0, txscript.OP_DATA_32}, faucetProgram[:]...)
}

// FaucetWitness spends FaucetScript.
func FaucetWitness() wire.TxWitness { return wire.TxWitness{slices.Clone(faucetWitnessScript)} }

func faucetAddress() address.Address {
	addr, err := address.NewAddressWitnessScriptHash(faucetProgram[:], &chaincfg.RegressionNetParams)
	if err != nil {
		panic(err) // only a program of the wrong length fails
	}
	return addr
}

// Output pays an amount to a regtest address.
func Output(addr string, amount penalty.Sat) (*wire.TxOut, error) {
	params := &chaincfg.RegressionNetParams
	decoded, err := address.DecodeAddress(addr, params)
	if err != nil || !decoded.IsForNet(params) {
		return nil, fmt.Errorf("%q is not a regtest address", addr)
	}
	script, err := txscript.PayToAddrScript(decoded)
	return wire.NewTxOut(int64(amount), script), err
}

// Fund publishes one transaction whose first outputs are the given ones, and
// leaves it to the caller to confirm it. It mines only if too few coinbases have
// matured: on a new chain, 100 blocks and one more for each 50 BTC.
func (c *Client) Fund(ctx context.Context, outputs ...*wire.TxOut) (*wire.MsgTx, error) {
	tx := wire.NewMsgTx(2)
	need := int64(feePerOutput) // for the change
	for _, out := range outputs {
		tx.AddTxOut(out)
		need += out.Value + feePerOutput
	}
	err := c.change(ctx, func(conn *btcrpc.Conn) error {
		coins, err := gather(ctx, conn, need+smallestCoin)
		if err != nil {
			return err
		}
		for _, coin := range coins {
			tx.AddTxIn(wire.NewTxIn(&coin.outpoint, nil, FaucetWitness()))
		}
		tx.AddTxOut(wire.NewTxOut(worth(coins)-need, FaucetScript()))
		return conn.Send(ctx, tx)
	})
	if err != nil {
		return nil, err
	}
	return tx, nil
}

type faucetCoin struct {
	outpoint wire.OutPoint
	value    int64
	ripe     penalty.Height // the lowest tip at which it can be spent
}

// worth is what coins bring in after the fee for spending them.
func worth(coins []faucetCoin) (sum int64) {
	for _, coin := range coins {
		sum += coin.value - feePerInput
	}
	return sum
}

// gather finds spendable coins worth need, mining until enough have matured.
func gather(ctx context.Context, conn *btcrpc.Conn, need int64) ([]faucetCoin, error) {
	tip, err := conn.Tip(ctx)
	if err != nil {
		return nil, err
	}
	if tip.Height < maturity {
		if _, err := generate(ctx, conn, int(maturity-tip.Height)); err != nil {
			return nil, err
		}
		tip.Height = maturity
	}
	scan := coinScan{tip: tip.Height, spent: map[wire.OutPoint]bool{}}
	if err := scan.run(ctx, conn, need); err != nil {
		return nil, err
	}
	coins, ripe := scan.ready, tip.Height
	for _, coin := range slices.Backward(scan.immature) {
		if worth(coins) >= need {
			break
		}
		coins, ripe = append(coins, coin), coin.ripe
	}
	if worth(coins) < need {
		return nil, fmt.Errorf("%w: it has %d sat and needs %d", ErrFaucetDry, worth(coins), need)
	}
	_, err = generate(ctx, conn, int(ripe-tip.Height))
	return coins, err
}

// coinScan reads the mempool and then the chain backward, so that it meets each
// spend before the output spent, and recent change before old coinbases. The
// faucet thus needs no state of its own.
type coinScan struct {
	tip             penalty.Height
	spent           map[wire.OutPoint]bool
	ready, immature []faucetCoin
}

func (s *coinScan) run(ctx context.Context, conn *btcrpc.Conn, need int64) error {
	unconfirmed, err := mempool(ctx, conn)
	if err != nil {
		return err
	}
	s.add(unconfirmed, s.tip)
	for height := s.tip; height > 0 && worth(s.ready) < need; height-- {
		msg, err := conn.BlockAt(ctx, height)
		if err != nil {
			return err
		}
		s.add(msg.Transactions, height)
	}
	return nil
}

func (s *coinScan) add(txs []*wire.MsgTx, height penalty.Height) {
	for _, tx := range txs {
		for _, in := range tx.TxIn {
			s.spent[in.PreviousOutPoint] = true
		}
	}
	script := FaucetScript()
	for _, tx := range txs {
		// A coinbase pays the faucet first and a payment last. Other outputs to
		// the same script were asked for, and belong to whoever asked.
		coin := faucetCoin{outpoint: wire.OutPoint{Hash: tx.TxHash(), Index: uint32(len(tx.TxOut) - 1)}}
		if blockchain.IsCoinBaseTx(tx) {
			coin.outpoint.Index, coin.ripe = 0, height+maturity-1
		}
		out := tx.TxOut[coin.outpoint.Index]
		coin.value = out.Value
		switch {
		case s.spent[coin.outpoint] || out.Value < smallestCoin || !slices.Equal(out.PkScript, script):
		case coin.ripe > s.tip:
			s.immature = append(s.immature, coin)
		default:
			s.ready = append(s.ready, coin)
		}
	}
}
