package driver

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/chain/sweep"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/node"
	"github.com/htlc-gp/gpd/penalty"
)

// recheck is how often open claims are compared with the mempool between blocks.
const recheck = time.Second

// chainWorker does the core's talking to btcd, so that the core never waits for it.
type chainWorker struct {
	driver  *Driver
	wallet  sweep.Wallet
	mempool sweep.Mempool
	sweeper *sweep.Sweeper
	log     *slog.Logger
	wake    chan struct{}

	mu   sync.Mutex
	work work
	// wanted counts the changes to work, and done those that were carried out.
	wanted, done uint64
}

type work struct {
	publish []*wire.MsgTx
	claims  []link.Claims
	height  penalty.Height
	rate    channel.FeeRate
}

func newChainWorker(d *Driver, wallet sweep.Wallet, mempool sweep.Mempool, log *slog.Logger) *chainWorker {
	return &chainWorker{
		driver: d, wallet: wallet, mempool: mempool, sweeper: sweep.New(wallet, mempool, log),
		log: log, wake: make(chan struct{}, 1),
	}
}

func (w *chainWorker) submit(out *node.Output, height penalty.Height, rate channel.FeeRate) {
	if len(out.Publish) == 0 && !out.ClaimsChanged {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, tx := range out.Publish {
		// The core may change its own copy.
		if txid := tx.TxHash(); !slices.ContainsFunc(w.work.publish, func(t *wire.MsgTx) bool { return t.TxHash() == txid }) {
			w.work.publish = append(w.work.publish, tx.Copy())
		}
	}
	if out.ClaimsChanged {
		w.work.claims, w.work.height, w.work.rate = out.Claims, height, rate
	}
	w.wanted++
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

func (w *chainWorker) idle() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.done == w.wanted
}

func (w *chainWorker) run(ctx context.Context) {
	var again <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-w.wake:
		case <-again:
		}
		w.mu.Lock()
		job, version := w.work, w.wanted
		w.mu.Unlock()

		err := w.carryOut(ctx, job)
		if again = nil; err != nil || len(job.claims) != 0 {
			again = time.After(recheck)
		}
		if err != nil {
			w.log.Debug("btcd is not taking transactions", "error", err)
			continue
		}
		w.mu.Lock()
		w.work.publish, w.done = w.work.publish[len(job.publish):], version
		w.mu.Unlock()
	}
}

func (w *chainWorker) carryOut(ctx context.Context, job work) error {
	for _, tx := range job.publish {
		if err := w.wallet.Publish(ctx, tx); errors.Is(err, coins.ErrRefused) {
			w.log.Warn("transaction refused", "txid", tx.TxHash().String(), "error", err)
		} else if err != nil {
			return err
		}
	}
	var contracts []wire.OutPoint
	groups := make([]sweep.Group, len(job.claims))
	for i, c := range job.claims {
		groups[i] = sweep.Group{Channel: c.Channel, Claims: c.Claims}
		contracts = append(contracts, c.Contracts...)
	}
	// Secrets are read first, since our own claim may replace what shows them.
	if err := w.readSecrets(ctx, contracts); err != nil {
		return err
	}
	return w.sweeper.Sweep(ctx, job.height, job.rate, groups)
}

func (w *chainWorker) readSecrets(ctx context.Context, contracts []wire.OutPoint) error {
	if len(contracts) == 0 {
		return nil
	}
	txs, err := w.mempool.MempoolSpends(ctx, contracts)
	if err != nil || len(txs) == 0 {
		return err
	}
	return w.driver.Do(ctx, func(n *node.Node) error {
		for _, tx := range txs {
			n.Links.Unconfirmed(tx)
		}
		return nil
	})
}
