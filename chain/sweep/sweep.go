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

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/block"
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

// ListingWallet is a Wallet that lets a Sweeper choose its coins. Only with one
// does it keep to the Needs.
type ListingWallet interface {
	Candidates() ([]coins.Candidate, error)
	LeaseCandidate(coins.Candidate) bool
}

// PricedMempool is a Mempool that knows what its transactions pay. Only with one
// does a sweep pay for the unconfirmed ancestors of its coins.
type PricedMempool interface {
	Pooled(ctx context.Context) (map[chainhash.Hash]coins.Pooled, error)
}

// Market is the moment at which fees are set.
type Market struct {
	Height penalty.Height
	// Usual is the node's own rate, and Recent what the last blocks paid.
	Usual  channel.FeeRate
	Recent block.Traffic
	// Assured is the rate that a claim reaches before its deadline, if it has a
	// Need or pays for itself.
	Assured channel.FeeRate
}

// Group is all that is claimed from one channel. No transaction mixes groups.
type Group struct {
	Channel channel.ID
	Claims  []claim.Claim
	Needs   []claim.Need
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
	// offered is set once we have made an offer of our own, and passed once a block has left one out.
	offered, passed bool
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
	return s.SweepIn(ctx, Market{Height: height, Usual: rate}, groups)
}

// SweepIn is Sweep for a caller that knows more of the market.
func (s *Sweeper) SweepIn(ctx context.Context, m Market, groups []Group) error {
	height := m.Height
	r := newRound(s, newMarket(m), groups)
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
		it.passed = it.passed || it.rate != 0 && it.height < r.height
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
