package regtest

import (
	"context"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chaincfg/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/internal/btcrpc"
	"github.com/htlc-gp/gpd/penalty"
)

// candidate is a transaction that the next block may hold, after its parents.
type candidate struct {
	tx          *wire.MsgTx
	id          chainhash.Hash
	fee, weight int64
	sigOps      int
	parents     []*candidate // the unconfirmed ones
}

// minable gives those of txs that are valid in the block after tip. btcd checks
// a transaction only as it enters the mempool, so a reorg leaves some there that
// are too early or have lost their inputs.
func minable(ctx context.Context, conn *btcrpc.Conn, tip chainTip, txs []*wire.MsgTx) ([]*candidate, error) {
	s := screen{conn: conn, tip: tip, coins: blockchain.NewUtxoViewpoint(),
		unseen: map[chainhash.Hash]*wire.MsgTx{}, passed: map[chainhash.Hash]*candidate{}}
	for _, tx := range txs {
		s.unseen[tx.TxHash()] = tx
	}
	var valid []*candidate
	for _, tx := range txs {
		c, err := s.visit(ctx, tx.TxHash())
		if err != nil {
			return nil, err
		}
		if c != nil {
			valid = append(valid, c)
		}
	}
	return valid, nil
}

// screen applies the rules of consensus that depend on the chain.
type screen struct {
	conn   *btcrpc.Conn
	tip    chainTip
	coins  *blockchain.UtxoViewpoint
	unseen map[chainhash.Hash]*wire.MsgTx
	passed map[chainhash.Hash]*candidate
}

// visit gives nil for a transaction that is invalid, or not in the mempool.
func (s *screen) visit(ctx context.Context, id chainhash.Hash) (*candidate, error) {
	msg := s.unseen[id]
	if msg == nil {
		return s.passed[id], nil
	}
	delete(s.unseen, id)
	c, tx, height := &candidate{tx: msg, id: id}, btcutil.NewTx(msg), int32(s.tip.Height)+1
	if !blockchain.IsFinalizedTransaction(tx, height, time.Unix(s.tip.times.median(), 0)) {
		return nil, nil
	}
	for _, in := range msg.TxIn {
		if usable, err := s.input(ctx, c, in); !usable {
			return nil, err
		}
	}
	var broken error
	if c.fee, broken = blockchain.CheckTransactionInputs(tx, height, s.coins, &chaincfg.RegressionNetParams); broken == nil {
		c.sigOps, broken = blockchain.GetSigOpCost(tx, false, s.coins, true, true)
	}
	if broken == nil {
		for _, in := range msg.TxIn {
			s.coins.LookupEntry(in.PreviousOutPoint).Spend()
		}
		s.coins.AddTxOuts(tx, height)
		c.weight, s.passed[id] = blockchain.GetTransactionWeight(tx), c
	}
	return s.passed[id], nil
}

// input finds the coin that in spends, and reports whether it is old enough.
func (s *screen) input(ctx context.Context, c *candidate, in *wire.TxIn) (usable bool, _ error) {
	point := in.PreviousOutPoint
	parent, err := s.visit(ctx, point.Hash)
	if err != nil {
		return false, err
	}
	if parent != nil {
		c.parents = append(c.parents, parent)
	} else if s.coins.LookupEntry(point) == nil {
		coin, err := s.conn.Unspent(ctx, point)
		if coin == nil {
			return false, err
		}
		s.coins.Entries()[point] = blockchain.NewUtxoEntry(&coin.TxOut, int32(s.tip.Height)+1-coin.Confirmations, coin.Coinbase)
	}
	coin := s.coins.LookupEntry(point)
	if coin == nil || uint32(c.tx.Version) < 2 || in.Sequence&wire.SequenceLockTimeDisabled != 0 {
		return coin != nil, nil
	}
	return s.aged(ctx, penalty.Height(coin.BlockHeight()), in.Sequence)
}

// aged is BIP 68, for a coin from the block at born.
func (s *screen) aged(ctx context.Context, born penalty.Height, sequence uint32) (bool, error) {
	lock := sequence & wire.SequenceLockTimeMask
	if sequence&wire.SequenceLockTimeIsSeconds == 0 {
		return born+penalty.Height(lock) <= s.tip.Height+1, nil
	}
	hash, err := s.conn.BlockHash(ctx, born-1)
	if err != nil {
		return false, err
	}
	then, err := timesUpTo(ctx, s.conn, hash)
	return err == nil && then.median()+int64(lock)<<wire.SequenceLockTimeGranularity <= s.tip.times.median(), err
}
