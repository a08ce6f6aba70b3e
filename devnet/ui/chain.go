package ui

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// blocksKept is how far back the page looks, and shownTransactions how many it lists.
	blocksKept        = 1000
	shownTransactions = 50
)

// chainSource is the part of regtest.Client that reads.
type chainSource interface {
	Tip(context.Context) (block.ID, error)
	Block(context.Context, penalty.Height) (*wire.MsgBlock, error)
	Mempool(context.Context) ([]*wire.MsgTx, error)
}

// chainView is the end of the best chain and the mempool, without coinbases.
type chainView struct {
	blocks  []viewedBlock
	mempool []viewedTx
	// tip is btcd's height, which blocks may fall short of while many are mined.
	tip penalty.Height
}

type viewedBlock struct {
	height penalty.Height
	hash   chainhash.Hash
	txs    []viewedTx
}

type viewedTx struct {
	*wire.MsgTx
	id chainhash.Hash
	// height is zero in the mempool.
	height penalty.Height
}

// transaction is one line of the page's list.
type transaction struct {
	TxID   string `json:"txid"`
	Height uint32 `json:"height"`
	// Channel is the point of the channel that it belongs to, if any.
	Channel string `json:"channel,omitempty"`
	Deeds   []deed `json:"deeds"`
}

// refresh keeps what it has read when time runs out, so that a long chain takes
// several calls. That is no failure, since btcd has answered.
func (v *chainView) refresh(ctx context.Context, source chainSource) error {
	// Read first, a transaction that confirms meanwhile is seen twice and not missed.
	mempool, err := source.Mempool(ctx)
	if err != nil {
		return err
	}
	tip, err := source.Tip(ctx)
	if err != nil {
		return err
	}
	v.tip = tip.Height
	for last := v.last(); last.hash != tip.Hash; last = v.last() {
		if len(v.blocks) > 0 && last.height >= tip.Height {
			v.blocks = v.blocks[:len(v.blocks)-1]
			continue
		}
		if last.height+blocksKept < tip.Height {
			v.blocks, last.height = nil, tip.Height-blocksKept
		}
		if err := v.extend(ctx, source, min(last.height+1, tip.Height)); errors.Is(err, context.DeadlineExceeded) {
			break
		} else if err != nil {
			return err
		}
		if len(v.blocks) > 0 && v.last().height == tip.Height {
			break // even if the tip has changed since it was read
		}
	}
	v.blocks = v.blocks[max(0, len(v.blocks)-blocksKept):]
	v.mempool = slices.DeleteFunc(view(mempool, 0), func(tx viewedTx) bool { return v.buried(tx.id.String(), 1) })
	slices.SortFunc(v.mempool, func(a, b viewedTx) int { return slices.Compare(a.id[:], b.id[:]) })
	return nil
}

// extend adds the block at height, or drops the last one if a reorg has replaced it.
func (v *chainView) extend(ctx context.Context, source chainSource, height penalty.Height) error {
	b, err := source.Block(ctx, height)
	switch {
	case err != nil:
		return err
	case len(v.blocks) > 0 && b.Header.PrevBlock != v.last().hash:
		v.blocks = v.blocks[:len(v.blocks)-1]
	default:
		v.blocks = append(v.blocks, viewedBlock{height, b.BlockHash(), view(b.Transactions[1:], height)})
	}
	return nil
}

func view(txs []*wire.MsgTx, height penalty.Height) (viewed []viewedTx) {
	for _, tx := range txs {
		viewed = append(viewed, viewedTx{tx, tx.TxHash(), height})
	}
	return viewed
}

func (v *chainView) last() viewedBlock {
	if len(v.blocks) == 0 {
		return viewedBlock{}
	}
	return v.blocks[len(v.blocks)-1]
}

func (v *chainView) height() uint32 { return uint32(max(v.tip, v.last().height)) }

// buried reports whether a transaction has at least that many confirmations.
func (v *chainView) buried(txid string, confirmations uint32) bool {
	id, err := chainhash.NewHashFromStr(txid)
	return err == nil && slices.ContainsFunc(v.blocks, func(b viewedBlock) bool {
		return v.height()-uint32(b.height)+1 >= confirmations && slices.ContainsFunc(b.txs, func(tx viewedTx) bool { return tx.id == *id })
	})
}

// transactions says what the latest ones do, newest first.
func (v *chainView) transactions(channels []channelState) []transaction {
	var all []viewedTx
	for _, b := range v.blocks {
		all = append(all, b.txs...)
	}
	all = append(all, v.mempool...)
	family := lineage{txs: map[chainhash.Hash]*wire.MsgTx{}, funded: map[string]*channelState{}}
	for _, tx := range all {
		family.txs[tx.id] = tx.MsgTx
	}
	for i, c := range channels {
		txid, _, _ := strings.Cut(c.Point, ":")
		family.funded[txid] = &channels[i]
	}
	list := []transaction{}
	for _, tx := range slices.Backward(all[max(0, len(all)-shownTransactions):]) {
		t := transaction{TxID: tx.id.String(), Height: uint32(tx.height)}
		if c := family.funded[t.TxID]; c != nil {
			t.Channel, t.Deeds = c.Point, []deed{{Kind: "funding", Amount: c.Capacity}}
		} else {
			t.Channel, t.Deeds = family.channelOf(tx.MsgTx), deedsOf(tx.MsgTx, family.value)
		}
		list = append(list, t)
	}
	return list
}

// lineage traces transactions back to the channels that they come from.
type lineage struct {
	txs map[chainhash.Hash]*wire.MsgTx
	// funded is keyed by the id of the funding transaction.
	funded map[string]*channelState
}

// value is zero for an output that is out of view.
func (l lineage) value(out wire.OutPoint) int64 {
	if tx := l.txs[out.Hash]; tx != nil && int(out.Index) < len(tx.TxOut) {
		return tx.TxOut[out.Index].Value
	}
	return 0
}

// channelOf follows only inputs with a channel's scripts, and not the wallet's
// coins that pay fees. It gives nothing for a sweep of several channels.
func (l lineage) channelOf(tx *wire.MsgTx) (point string) {
	for _, in := range tx.TxIn {
		if kind := readInput(tx, in).Kind; kind == "transfer" || kind == "faucet" {
			continue
		}
		var found string
		if c := l.funded[in.PreviousOutPoint.Hash.String()]; c != nil {
			found = c.Point
		} else if parent := l.txs[in.PreviousOutPoint.Hash]; parent != nil {
			found = l.channelOf(parent)
		}
		if point = cmp.Or(point, found); found != point {
			return ""
		}
	}
	return point
}
