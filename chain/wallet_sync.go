package chain

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"github.com/btcsuite/btcwallet/wtxmgr"

	"github.com/htlc-gp/gpd/chain/block"
	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/internal/btcrpc"
)

// saveInterval is how many blocks a crash can make the wallet read again. Blocks
// that do not concern it are otherwise not worth a write.
const saveInterval = 500

// Run keeps the wallet up to date until ctx ends, a write fails, or btcd turns
// out to be on a foreign chain.
func (w *Wallet) Run(ctx context.Context) error {
	return w.client.watch(ctx, "wallet", nil, func(*btcrpc.Conn) error { return w.Sync(ctx) })
}

// Sync brings the wallet up to date with btcd's chain and mempool now. Call it
// before relying on the wallet to know a block that Follow has delivered.
func (w *Wallet) Sync(ctx context.Context) error {
	return w.talk(ctx, func(conn *btcrpc.Conn) error { return w.reconcile(ctx, conn) })
}

// Publish records a transaction as the wallet's and offers it to btcd, as
// Client.Publish does. Unless btcd refuses it, the wallet sends it again whenever
// it goes missing from the mempool.
func (w *Wallet) Publish(ctx context.Context, tx *wire.MsgTx) error {
	return w.talk(ctx, func(conn *btcrpc.Conn) error {
		w.setSending(tx.TxHash())
		defer w.setSending(chainhash.Hash{})
		if err := w.recordUnconfirmed([]*wire.MsgTx{tx}); err != nil {
			return err
		}
		err := w.offer(ctx, conn, tx)
		if err != nil && !errors.Is(err, coins.ErrRefused) {
			return fmt.Errorf("transaction %v is stored and will be sent again: %w", tx.TxHash(), err)
		}
		return err
	})
}

func (w *Wallet) setSending(txid chainhash.Hash) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.sending = txid
}

// talk runs f once the wallet has read all of btcd's blocks. A refusal that f
// then meets is real, and not that of a btcd which is still being replayed.
func (w *Wallet) talk(ctx context.Context, f func(*btcrpc.Conn) error) error {
	select {
	case w.talking <- struct{}{}:
		defer func() { <-w.talking }()
	case <-ctx.Done():
		return ctx.Err()
	}
	conn, err := w.client.rpc.Conn(ctx)
	if err != nil {
		return err
	}
	apply := func(b block.Block) error { return storeFailed(w.apply(b)) }
	if err := w.client.catchUp(ctx, conn, "wallet", w.history(), apply); err != nil {
		return err
	}
	return f(conn)
}

func (w *Wallet) history() history {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.store.state.History
}

func (w *Wallet) apply(b block.Block) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	after := slices.Clone(w.store.state.History).after(b)
	if b.Msg == nil {
		w.seen = nil
		return w.store.update(func(tx walletTx) error {
			tx.state.History = after
			return tx.txs.Rollback(tx.write.ReadWriteBucket(txBucket), int32(b.Height)+1)
		})
	}

	var ours bool
	err := w.store.view(func(v walletView) (err error) {
		ours, err = v.concernsAny(b.Msg.Transactions)
		return err
	})
	if err != nil {
		return err
	}
	if !ours && b.Height%saveInterval != 0 {
		w.store.state.History = after
		return nil
	}
	in := &wtxmgr.BlockMeta{Block: wtxmgr.Block{Hash: b.Hash, Height: int32(b.Height)}, Time: b.Msg.Header.Timestamp}
	return w.store.update(func(tx walletTx) error {
		tx.state.History = after
		for _, msg := range b.Msg.Transactions {
			if err := tx.record(msg, in); err != nil {
				return err
			}
			for _, input := range msg.TxIn {
				delete(w.leased, input.PreviousOutPoint)
			}
		}
		return nil
	})
}

// reconcile makes the wallet's unconfirmed transactions those of the mempool. It
// takes in new ones, and sends again or forgets those that went missing.
func (w *Wallet) reconcile(ctx context.Context, conn *btcrpc.Conn) error {
	txids, err := conn.Mempool(ctx)
	if err != nil {
		return err
	}
	mempool := make(map[chainhash.Hash]bool, len(txids))
	for _, txid := range txids {
		mempool[txid] = true
	}
	fresh, err := conn.Transactions(ctx, slices.DeleteFunc(txids, func(txid chainhash.Hash) bool { return w.seen[txid] }))
	if err != nil {
		return err
	}
	if err := w.recordUnconfirmed(fresh); err != nil {
		return err
	}
	w.seen = mempool

	var recorded []*wire.MsgTx
	if err := w.view(func(v walletView) (err error) { recorded, err = v.unconfirmed(); return err }); err != nil {
		return storeFailed(err)
	}
	for _, tx := range recorded {
		if mempool[tx.TxHash()] {
			continue
		}
		if err := w.offer(ctx, conn, tx); errors.Is(err, coins.ErrRefused) {
			w.log.Info("the wallet dropped an unconfirmed transaction", "txid", tx.TxHash(), "reason", err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (w *Wallet) recordUnconfirmed(msgs []*wire.MsgTx) error {
	var ours bool
	if err := w.view(func(v walletView) (err error) { ours, err = v.concernsAny(msgs); return err }); !ours {
		return storeFailed(err)
	}
	byID := make(map[chainhash.Hash]*wire.MsgTx, len(msgs))
	for _, msg := range msgs {
		byID[msg.TxHash()] = msg
	}
	return storeFailed(w.update(func(tx walletTx) error {
		for _, msg := range wtxmgr.DependencySort(byID) {
			if err := tx.record(msg, nil); err != nil {
				return err
			}
		}
		return nil
	}))
}

// offer publishes a recorded transaction. It forgets it if btcd refuses, and
// otherwise forgets those that it replaces.
func (w *Wallet) offer(ctx context.Context, conn *btcrpc.Conn, msg *wire.MsgTx) error {
	losers := []*wire.MsgTx{msg}
	verdict := publish(ctx, conn, msg)
	switch {
	case verdict == nil:
		if err := w.view(func(v walletView) (err error) { losers, err = v.replacedBy(msg); return err }); err != nil {
			return storeFailed(err)
		}
	case !errors.Is(verdict, coins.ErrRefused):
		return verdict
	}
	for _, loser := range losers {
		if err := w.update(func(tx walletTx) error { return tx.forget(loser) }); err != nil {
			return storeFailed(err)
		}
		w.seen = nil // it, or a descendant, may come back
	}
	return verdict
}

func storeFailed(err error) error {
	if err == nil {
		return nil
	}
	return fatalError{fmt.Errorf("the wallet's database: %w", err)}
}
