// Package sweep turns claims into transactions and sees them confirmed.
//
// A Sweeper stores nothing. Each time it compares the claims with the mempool,
// and publishes what is missing or pays too little. So an eviction, a conflict, a
// reorg and a restart all take the same path. It starts no goroutine and reads no
// clock.
package sweep

import (
	"context"
	"log/slog"
	"maps"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/claim"
	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Wallet pays fees and receives what is swept. *chain.Wallet is one.
type Wallet interface {
	// Sync catches up with the chain and the mempool.
	Sync(ctx context.Context) error
	Height() penalty.Height
	NewScript() ([]byte, error)
	Owns(script []byte) bool
	// Output finds a coin of the wallet, spent or not.
	Output(wire.OutPoint) (wire.TxOut, bool)
	// LeaseFeeCoin leases a coin that no mempool transaction spends, if possible
	// one that holds want, and if possible a confirmed one.
	LeaseFeeCoin(want penalty.Sat, pressing bool) (coins.Coin, bool)
	Release([]wire.OutPoint)
	SignInput(tx *wire.MsgTx, index int, prevOuts txscript.PrevOutputFetcher) (wire.TxWitness, error)
	// Publish is Mempool.Publish for a transaction that concerns the wallet.
	Publish(ctx context.Context, tx *wire.MsgTx) error
}

// Mempool takes transactions. *chain.Client is one.
type Mempool interface {
	// Publish succeeds for a transaction that is known already, and fails with a
	// coins.ErrRefused for one that is judged and not taken.
	Publish(ctx context.Context, tx *wire.MsgTx) error
	// MempoolSpends returns each transaction that spends any of the outpoints.
	MempoolSpends(ctx context.Context, outpoints []wire.OutPoint) ([]*wire.MsgTx, error)
}

// Group is all that is claimed from one channel. No transaction mixes groups.
type Group struct {
	Channel channel.ID
	Claims  []claim.Claim
}

// Sweeper is not safe for concurrent use.
type Sweeper struct {
	wallet  Wallet
	mempool Mempool
	log     *slog.Logger

	progress map[wire.OutPoint]*progress
	scripts  map[channel.ID][]byte // where each channel's sweeps go
}

// progress is what has been tried for one claim. It belongs to the claim and not
// to a transaction, so that it outlives regrouping.
type progress struct {
	// rate was last offered at height. Zero is no offer yet.
	rate   channel.FeeRate
	height penalty.Height
	// alone is set while the claim itself is refused.
	alone bool
	// logged keeps a trouble from being logged more than once a block.
	logged trouble
}

type trouble struct {
	height  penalty.Height
	message string
}

// New returns a Sweeper that has tried nothing yet.
func New(wallet Wallet, mempool Mempool, log *slog.Logger) *Sweeper {
	return &Sweeper{
		wallet:   wallet,
		mempool:  mempool,
		log:      log,
		progress: map[wire.OutPoint]*progress{},
		scripts:  map[channel.ID][]byte{},
	}
}

// Sweep acts on groups, the complete list of what is unspent and wanted at the
// tip, given the fee rate that is usual now. Call it after each block and each
// change. A further call at one height only repairs, and raises no fee. If height
// is no longer the tip it does nothing.
//
// A claim that btcd refuses is logged and tried again next time. An error means
// that btcd or the wallet failed, and that Sweep should be called again soon.
func (s *Sweeper) Sweep(ctx context.Context, height penalty.Height, rate channel.FeeRate, groups []Group) error {
	r := newRound(s, market{height: height, usual: max(rate, relayRate)}, groups)
	s.track(r)
	if !r.anyReady() {
		return nil
	}
	if err := s.wallet.Sync(ctx); err != nil {
		return err
	}
	if tip := s.wallet.Height(); tip != height {
		s.log.Debug("not sweeping at a stale height", "height", height, "tip", tip)
		return nil
	}
	return r.run(ctx)
}

// track keeps state for exactly the claims and channels of a round.
func (s *Sweeper) track(r *round) {
	maps.DeleteFunc(s.progress, func(outpoint wire.OutPoint, _ *progress) bool { return r.byOutpoint[outpoint] == nil })
	active := map[channel.ID]bool{}
	for _, it := range r.items {
		if s.progress[it.Outpoint] == nil {
			s.progress[it.Outpoint] = &progress{}
		}
		it.progress = s.progress[it.Outpoint]
		active[it.channel] = true
	}
	maps.DeleteFunc(s.scripts, func(id channel.ID, _ []byte) bool { return !active[id] })
}

func (s *Sweeper) script(id channel.ID) ([]byte, error) {
	if s.scripts[id] == nil {
		script, err := s.wallet.NewScript()
		if err != nil {
			return nil, err
		}
		s.scripts[id] = script
	}
	return s.scripts[id], nil
}
