package btcrpc

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/btcsuite/btcd/btcjson"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/penalty"
)

// ErrNotFound means that btcd has no such block or transaction.
var ErrNotFound = errors.New("not known to btcd")

// Tip is the end of btcd's best chain.
func (c *Conn) Tip(ctx context.Context) (block.ID, error) {
	var tip block.ID
	err := c.Call(ctx, &tip, "getbestblock")
	return tip, err
}

// SettledTip is Tip, but waits for a block that btcd is in the middle of adding.
// forked says that btcd also knows a block outside its best chain.
func (c *Conn) SettledTip(ctx context.Context) (_ block.ID, forked bool, _ error) {
	var tips []struct {
		block.ID
		Status string
	}
	if err := c.Call(ctx, &tips, "getchaintips"); err != nil {
		return block.ID{}, false, err
	}
	for _, tip := range tips {
		if tip.Status == "active" {
			return tip.ID, len(tips) > 1, nil
		}
	}
	tip, err := c.Tip(ctx)
	return tip, false, err
}

// HashesAfter names up to 2000 blocks that follow one in the best chain. It gives
// none for a block outside that chain.
func (c *Conn) HashesAfter(ctx context.Context, hash chainhash.Hash) ([]chainhash.Hash, error) {
	var headers []string
	if err := c.Call(ctx, &headers, "getheaders", []string{hash.String()}, ""); err != nil {
		return nil, err
	}
	hashes := make([]chainhash.Hash, len(headers))
	for i, text := range headers {
		var header wire.BlockHeader
		if err := header.Deserialize(hex.NewDecoder(strings.NewReader(text))); err != nil || header.PrevBlock != hash {
			return nil, err
		}
		hash = header.BlockHash()
		hashes[i] = hash
	}
	return hashes, nil
}

// BlockHash names the best chain's block at a height.
func (c *Conn) BlockHash(ctx context.Context, height penalty.Height) (chainhash.Hash, error) {
	var hash chainhash.Hash
	err := c.Call(ctx, &hash, "getblockhash", height)
	return hash, notFound(err, btcjson.ErrRPCOutOfRange)
}

// Header also finds blocks that have left the best chain, until btcd restarts.
func (c *Conn) Header(ctx context.Context, hash chainhash.Hash) (*wire.BlockHeader, error) {
	var header wire.BlockHeader
	return &header, c.fetch(ctx, &header, "getblockheader", hash.String(), false)
}

// Block fetches a block with its witnesses.
func (c *Conn) Block(ctx context.Context, hash chainhash.Hash) (*wire.MsgBlock, error) {
	var msg wire.MsgBlock
	return &msg, c.fetch(ctx, &msg, "getblock", hash.String(), 0)
}

// BlockAt fetches the best chain's block at a height.
func (c *Conn) BlockAt(ctx context.Context, height penalty.Height) (*wire.MsgBlock, error) {
	hash, err := c.BlockHash(ctx, height)
	if err != nil {
		return nil, err
	}
	return c.Block(ctx, hash)
}

// Transaction looks in the mempool and, if btcd runs with --txindex, in the chain.
func (c *Conn) Transaction(ctx context.Context, txid chainhash.Hash) (*wire.MsgTx, error) {
	var tx wire.MsgTx
	return &tx, c.fetch(ctx, &tx, "getrawtransaction", txid.String(), 0)
}

// Coin is an unspent output of the best chain.
type Coin struct {
	wire.TxOut
	Confirmations int32
	Coinbase      bool
}

// Unspent gives nil unless the best chain has the output, and no spend of it.
func (c *Conn) Unspent(ctx context.Context, point wire.OutPoint) (*Coin, error) {
	var out *btcjson.GetTxOutResult
	if err := c.Call(ctx, &out, "gettxout", point.Hash.String(), point.Index, false); err != nil || out == nil {
		return nil, err
	}
	value, err := btcutil.NewAmount(out.Value)
	if err != nil {
		return nil, err
	}
	script, err := hex.DecodeString(out.ScriptPubKey.Hex)
	if err != nil {
		return nil, err
	}
	return &Coin{TxOut: *wire.NewTxOut(int64(value), script), Confirmations: int32(out.Confirmations), Coinbase: out.Coinbase}, nil
}

// Mempool lists the unconfirmed transactions, in no order.
func (c *Conn) Mempool(ctx context.Context) ([]chainhash.Hash, error) {
	var txids []chainhash.Hash
	err := c.Call(ctx, &txids, "getrawmempool")
	return txids, err
}

// Transactions fetches each of txids that btcd still has.
func (c *Conn) Transactions(ctx context.Context, txids []chainhash.Hash) ([]*wire.MsgTx, error) {
	var txs []*wire.MsgTx
	for _, txid := range txids {
		tx, err := c.Transaction(ctx, txid)
		if errors.Is(err, ErrNotFound) {
			continue
		}
		if err != nil {
			return nil, err
		}
		txs = append(txs, tx)
	}
	return txs, nil
}

// Send offers a transaction to the mempool.
func (c *Conn) Send(ctx context.Context, tx *wire.MsgTx) error {
	var raw bytes.Buffer
	if err := tx.Serialize(&raw); err != nil {
		return err
	}
	return c.Call(ctx, nil, "sendrawtransaction", hex.EncodeToString(raw.Bytes()))
}

// Submit offers a serialised block to the chain.
func (c *Conn) Submit(ctx context.Context, raw []byte) error {
	var verdict string
	if err := c.Call(ctx, &verdict, "submitblock", hex.EncodeToString(raw)); err != nil {
		return err
	}
	if verdict != "" && !strings.Contains(verdict, "already have block") {
		return fmt.Errorf("submitblock: %s", verdict)
	}
	return nil
}

// decoding keeps to one decoder at a time: wire takes a 4 MiB buffer for each
// that runs at once, and never frees it.
var decoding sync.Mutex

func (c *Conn) fetch(ctx context.Context, into interface{ Deserialize(io.Reader) error }, method string, params ...any) error {
	var text string
	if err := c.Call(ctx, &text, method, params...); err != nil {
		// A missing transaction has the same code as a missing block.
		return notFound(err, btcjson.ErrRPCBlockNotFound)
	}
	decoding.Lock()
	defer decoding.Unlock()
	return into.Deserialize(hex.NewDecoder(strings.NewReader(text)))
}

func notFound(err error, code btcjson.RPCErrorCode) error {
	var objection *btcjson.RPCError
	if errors.As(err, &objection) && objection.Code == code {
		return fmt.Errorf("%w: %s", ErrNotFound, objection.Message)
	}
	return err
}
