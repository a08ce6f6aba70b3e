package chain

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/btcjson"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/internal/btcrpc"
	"github.com/htlc-gp/gpd/penalty"
)

// verdicts maps btcd's words to errors, since its codes lump too much together.
// The first match counts, and nil is success.
var verdicts = []struct {
	words string
	err   error
}{
	{"already have transaction", nil},
	{"transaction already exists", nil},
	{"orphan transaction", coins.ErrMissingInputs},
	{"already spent in mempool", coins.ErrConflict},
	{"replacement transaction", coins.ErrConflict},
	{"insufficient priority", coins.ErrFeeTooLow},
	{"due to low fees", coins.ErrFeeTooLow},
	{"under the required amount", coins.ErrFeeTooLow},
	{"is not finalized", coins.ErrNotFinal},
	{"sequence locks", coins.ErrNotFinal},
}

// Publish offers a transaction to btcd. One that is in the mempool or mined
// already is a success. If btcd says no, the error is a coins.ErrRefused.
func (c *Client) Publish(ctx context.Context, tx *wire.MsgTx) error {
	conn, err := c.rpc.Conn(ctx)
	if err != nil {
		return err
	}
	return publish(ctx, conn, tx)
}

func publish(ctx context.Context, conn *btcrpc.Conn, tx *wire.MsgTx) error {
	err := conn.Send(ctx, tx)
	message, objected := btcrpc.Objection(err)
	if !objected {
		return err
	}
	verdict := classify(message)
	if verdict == nil {
		return nil
	}
	if errors.Is(verdict, coins.ErrMissingInputs) {
		// So looks, too, a mined transaction whose outputs are all spent.
		if _, err := conn.Transaction(ctx, tx.TxHash()); !errors.Is(err, btcrpc.ErrNotFound) {
			return err
		}
	}
	return fmt.Errorf("%w (%s)", verdict, strings.TrimPrefix(message, "TX rejected: "))
}

func classify(message string) error {
	for _, v := range verdicts {
		if strings.Contains(message, v.words) {
			return v.err
		}
	}
	return coins.ErrRefused
}

// MempoolSpends returns, once each, the unconfirmed transactions that spend any
// of the outpoints.
func (c *Client) MempoolSpends(ctx context.Context, outpoints []wire.OutPoint) ([]*wire.MsgTx, error) {
	if len(outpoints) == 0 {
		return nil, nil
	}
	conn, err := c.rpc.Conn(ctx)
	if err != nil {
		return nil, err
	}
	query := make([]btcjson.GetTxSpendingPrevOutCmdOutput, len(outpoints))
	for i, op := range outpoints {
		query[i] = btcjson.GetTxSpendingPrevOutCmdOutput{Txid: op.Hash.String(), Vout: op.Index}
	}
	var answers []struct{ SpendingTxid *chainhash.Hash }
	if err := conn.Call(ctx, &answers, "gettxspendingprevout", query); err != nil {
		return nil, err
	}
	var txids []chainhash.Hash
	for _, a := range answers {
		if a.SpendingTxid != nil && !slices.Contains(txids, *a.SpendingTxid) {
			txids = append(txids, *a.SpendingTxid)
		}
	}
	return conn.Transactions(ctx, txids)
}

// Pooled lists the mempool, with what each transaction pays.
func (c *Client) Pooled(ctx context.Context) (map[chainhash.Hash]coins.Pooled, error) {
	conn, err := c.rpc.Conn(ctx)
	if err != nil {
		return nil, err
	}
	var entries map[string]struct {
		Fee     float64
		VSize   int64
		Depends []chainhash.Hash
	}
	if err := conn.Call(ctx, &entries, "getrawmempool", true); err != nil {
		return nil, err
	}
	pool := make(map[chainhash.Hash]coins.Pooled, len(entries))
	for id, e := range entries {
		txid, err := chainhash.NewHashFromStr(id)
		if err != nil {
			return nil, err
		}
		pool[*txid] = coins.Pooled{Fee: penalty.Sat(math.Round(e.Fee * 1e8)), VSize: e.VSize, Parents: e.Depends}
	}
	return pool, nil
}
