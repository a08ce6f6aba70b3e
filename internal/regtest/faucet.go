package regtest

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/internal/amount"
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
	// maxInputs keeps a payment standard.
	maxInputs = 2000
	// dust is the least that btcd relays to P2WPKH.
	dust = 294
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
	var value penalty.Sat
	for _, out := range outputs {
		tx.AddTxOut(out)
		value += penalty.Sat(out.Value)
	}
	err := c.change(ctx, func(conn *btcrpc.Conn) error {
		for {
			coins, quote, err := c.quote(ctx, conn, value, len(outputs))
			if err != nil {
				return err
			}
			if quote.Blocks == 0 {
				for _, coin := range coins {
					tx.AddTxIn(wire.NewTxIn(&coin.outpoint, nil, FaucetWitness()))
				}
				tx.AddTxOut(wire.NewTxOut(worth(coins)-int64(value)-outputFees(len(outputs)), FaucetScript()))
				return conn.Send(ctx, tx)
			}
			if _, err := c.mine(ctx, conn, quote.Blocks, 0); err != nil {
				return err
			}
		}
	})
	if err != nil {
		return nil, err
	}
	return tx, nil
}

// PublishFiller has the faucet pay itself at a fee rate in sat/vB, as other users
// of a chain would.
func (c *Client) PublishFiller(ctx context.Context, satPerVB uint32) error {
	return c.change(ctx, func(conn *btcrpc.Conn) error {
		coins, err := c.faucetCoins(ctx, conn)
		if err != nil {
			return err
		}
		if len(coins) == 0 || coins[0].wait > 0 {
			return fmt.Errorf("%w for a filler: none has matured", ErrFaucetDry)
		}
		tx := wire.NewMsgTx(2)
		tx.AddTxIn(wire.NewTxIn(&coins[0].outpoint, nil, FaucetWitness()))
		tx.AddTxOut(wire.NewTxOut(coins[0].value, FaucetScript()))
		vbytes := (3*tx.SerializeSizeStripped() + tx.SerializeSize() + 3) / 4
		tx.TxOut[0].Value -= int64(satPerVB) * int64(vbytes)
		return conn.Send(ctx, tx)
	})
}

// Quote is what a payment from the faucet takes.
type Quote struct {
	// Blocks must be mined first, for enough coins to mature.
	Blocks int
	// Ready is the most that the faucet can pay without them.
	Ready penalty.Sat
}

// Quote says what Fund would do for one P2WPKH output, and changes nothing.
func (c *Client) Quote(ctx context.Context, value penalty.Sat) (quote Quote, err error) {
	if value < dust {
		return quote, fmt.Errorf("%d sat is below the dust limit: send at least %d sat", value, dust)
	}
	err = c.change(ctx, func(conn *btcrpc.Conn) error {
		_, quote, err = c.quote(ctx, conn, value, 1)
		return err
	})
	return quote, err
}

// outputFees includes the change.
func outputFees(outputs int) int64 { return int64(outputs+1) * feePerOutput }

// quote also gives the coins to spend, if no block is needed.
func (c *Client) quote(ctx context.Context, conn *btcrpc.Conn, value penalty.Sat, outputs int) ([]faucetCoin, Quote, error) {
	coins, err := c.faucetCoins(ctx, conn)
	if err != nil {
		return nil, Quote{}, err
	}
	var quote Quote
	var most penalty.Sat
	for i, coin := range coins[:min(len(coins), maxInputs)] {
		most = penalty.Sat(max(worth(coins[:i+1])-outputFees(outputs)-smallestCoin, 0))
		if quote.Blocks = coin.wait; coin.wait == 0 {
			quote.Ready = most
		}
		if most > 0 && most >= value {
			return coins[:i+1], quote, nil
		}
	}
	return nil, quote, fmt.Errorf("%w for %s sat: the block subsidy halves every %d blocks, so it can pay at most %s sat, however many are mined",
		ErrFaucetDry, amount.Group(value), chaincfg.RegressionNetParams.SubsidyReductionInterval, amount.Group(most))
}
