package loop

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
	"github.com/htlc-gp/gpd/daemon/link"
	"github.com/htlc-gp/gpd/daemon/node"
)

// Recheck is how often open claims are compared with the mempool between blocks.
const Recheck = time.Second

// Errands are the core's talking to btcd. They run beside the core, so that it
// never waits for them.
type Errands struct {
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
	market  sweep.Market
}

// InCore runs f as an input of the core, and returns once its effects are stored.
type InCore func(ctx context.Context, f func(*node.Node) error) error

// NewErrands has nothing to do yet.
func NewErrands(wallet sweep.Wallet, mempool sweep.Mempool, log *slog.Logger) *Errands {
	return &Errands{wallet: wallet, mempool: mempool, sweeper: sweep.New(wallet, mempool, log), log: log, wake: make(chan struct{}, 1)}
}

func (e *Errands) submit(out *node.Output, n *node.Node) {
	if len(out.Publish) == 0 && !out.ClaimsChanged {
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, tx := range out.Publish {
		// The core may change its own copy.
		if txid := tx.TxHash(); !slices.ContainsFunc(e.work.publish, func(t *wire.MsgTx) bool { return t.TxHash() == txid }) {
			e.work.publish = append(e.work.publish, tx.Copy())
		}
	}
	if out.ClaimsChanged {
		e.work.claims = out.Claims
		e.work.market = sweep.Market{Height: n.Height(), Usual: n.Links.FeeRate(), Recent: n.RecentTraffic(), Assured: n.Links.ReserveFeeRate()}
	}
	e.wanted++
	select {
	case e.wake <- struct{}{}:
	default:
	}
}

// Wake signals that there is new work for Run.
func (e *Errands) Wake() <-chan struct{} { return e.wake }

// Idle reports whether btcd has been given all that the core wants published.
func (e *Errands) Idle() bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.done == e.wanted
}

// Run does the work once, and reports whether to do so again after Recheck. One
// goroutine calls it.
func (e *Errands) Run(ctx context.Context, inCore InCore) (again bool) {
	e.mu.Lock()
	job, version := e.work, e.wanted
	e.mu.Unlock()

	if err := e.carryOut(ctx, job, inCore); err != nil {
		e.log.Debug("btcd is not taking transactions", "error", err)
		return true
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.work.publish, e.done = e.work.publish[len(job.publish):], version
	return len(job.claims) != 0
}

func (e *Errands) carryOut(ctx context.Context, job work, inCore InCore) error {
	for _, tx := range job.publish {
		if err := e.wallet.Publish(ctx, tx); errors.Is(err, coins.ErrRefused) {
			e.log.Warn("transaction refused", "txid", tx.TxHash().String(), "error", err)
		} else if err != nil {
			return err
		}
	}
	var contracts []wire.OutPoint
	groups := make([]sweep.Group, len(job.claims))
	for i, c := range job.claims {
		groups[i] = sweep.Group{Channel: c.Channel, Claims: c.Claims, Needs: c.Needs}
		contracts = append(contracts, c.Contracts...)
	}
	// Secrets are read first, since our own claim may replace what shows them.
	if err := e.readSecrets(ctx, contracts, inCore); err != nil {
		return err
	}
	return e.sweeper.SweepIn(ctx, job.market, groups)
}

func (e *Errands) readSecrets(ctx context.Context, contracts []wire.OutPoint, inCore InCore) error {
	if len(contracts) == 0 {
		return nil
	}
	txs, err := e.mempool.MempoolSpends(ctx, contracts)
	if err != nil || len(txs) == 0 {
		return err
	}
	return inCore(ctx, func(n *node.Node) error {
		for _, tx := range txs {
			n.Links.Unconfirmed(tx)
		}
		return nil
	})
}
