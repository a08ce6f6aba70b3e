package sweep

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/claim"
	"github.com/htlc-gp/gpd/chain/coins"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/fees"
	"github.com/htlc-gp/gpd/penalty"
)

// item is a claim during one round.
type item struct {
	claim.Claim
	*progress
	channel channel.ID
	// need is what the wallet keeps for it, if anything.
	need *need
	tier int
	// ready is set while the claim is worth offering in this round.
	ready bool
	// replaced is set once its transaction was replaced. That happens once a
	// round at most, which is why a round ends.
	replaced bool
}

// round is one call of Sweep.
type round struct {
	*Sweeper
	market
	items      []*item
	byOutpoint map[wire.OutPoint]*item
	needs      []*need
	// funds is all that the wallet has for sweeps, with what it has put into live
	// ones. It is short if that does not meet the needs.
	funds penalty.Sat
	short bool
	// unallotted is what the wallet has beyond them. Of that, overhead is what
	// spending its coins would cost at the assured rate, with their ancestors.
	unallotted, overhead penalty.Sat
	// live are our sweeps in the mempool, and pool all of it.
	live map[chainhash.Hash]batch
	pool map[chainhash.Hash]coins.Pooled
	// disturbed is set when a replacement has evicted more than it replaced.
	disturbed bool
}

// newRound takes, of several claims on one output, the first that is ready.
func newRound(s *Sweeper, m market, groups []Group) *round {
	r := &round{Sweeper: s, market: m, byOutpoint: map[wire.OutPoint]*item{}}
	for _, g := range groups {
		for _, c := range g.Claims {
			it := &item{Claim: c, channel: g.Channel, ready: c.NotBefore <= m.height && c.LockTime <= uint32(m.height)}
			if rival := r.byOutpoint[c.Outpoint]; rival == nil {
				r.items, r.byOutpoint[c.Outpoint] = append(r.items, it), it
			} else if !rival.ready {
				*rival = *it
			}
		}
		for _, n := range g.Needs {
			r.needs = append(r.needs, &need{Need: n})
			for _, outpoint := range n.For {
				if it := r.byOutpoint[outpoint]; it != nil {
					it.need = r.needs[len(r.needs)-1]
				}
			}
		}
	}
	for _, it := range r.items {
		it.tier = m.tierOf(it)
	}
	return r
}

func (r *round) anyReady() bool {
	return slices.ContainsFunc(r.items, func(it *item) bool { return it.ready || it.Parent != nil })
}

func (r *round) run(ctx context.Context) error {
	if err := r.publishParents(ctx); err != nil {
		return err
	}
	for r.disturbed = true; r.disturbed; {
		r.disturbed = false
		batches, err := r.plan(ctx)
		if err == nil {
			err = r.survey(ctx, batches)
		}
		if err != nil {
			return err
		}
		for _, b := range r.tipsFirst(batches) {
			if err := r.offer(ctx, b); err != nil {
				return err
			}
			if r.disturbed {
				break
			}
		}
	}
	return nil
}

func (r *round) publishParents(ctx context.Context) error {
	for _, it := range r.items {
		if it.Parent == nil {
			continue
		}
		if it.Theirs {
			if err := r.findParent(ctx, it); err != nil {
				return err
			}
			continue
		}
		err := r.mempool.Publish(ctx, it.Parent)
		switch {
		case err == nil && it.rate == 0:
			it.rate, it.height = max(rateOf(it.ParentFee, fees.Weight(it.Parent)), 1), r.height
			r.log.Info("published a commitment", "channel", it.channel, "txid", it.Parent.TxHash(), "fee_sat", it.ParentFee)
		case errors.Is(err, coins.ErrConflict):
			r.report(ctx, it, slog.LevelInfo, "another close of the channel is in the mempool", err)
		case errors.Is(err, coins.ErrRefused):
			r.report(ctx, it, slog.LevelWarn, "btcd refused a commitment", err)
		case err != nil:
			return err
		}
		it.ready = it.ready && err == nil && it.Witness != nil
	}
	return nil
}

// findParent readies the anchor on a commitment of the peer's if the mempool has
// that commitment. It keeps ours out, so it is the one that must confirm in time.
func (r *round) findParent(ctx context.Context, it *item) error {
	spends, err := r.mempool.MempoolSpends(ctx, []wire.OutPoint{it.Parent.TxIn[0].PreviousOutPoint})
	if it.ready = it.ready && len(spends) != 0 && spends[0].TxHash() == it.Outpoint.Hash; it.ready {
		it.Parent = spends[0] // with its witness, and so its true weight
		if it.rate == 0 {
			it.rate, it.height = max(rateOf(it.ParentFee, fees.Weight(it.Parent)), 1), r.height
		}
	}
	return err
}

// offer publishes a batch unless the mempool has it at a good enough fee.
func (r *round) offer(ctx context.Context, b batch) error {
	if !r.wanted(b) {
		r.keepUp(b)
		return nil
	}
	d, err := r.publish(ctx, b)
	switch {
	case err == nil:
		r.accepted(b, d)
	case errors.Is(err, errOverBudget):
		r.report(ctx, b.items[0], slog.LevelDebug, "a sweep is not worth its fee", err)
	case errors.Is(err, errNoCoins) && b.incumbent == nil && len(b.items) > 1:
		// What the wallet can pay for goes to the claims with most at stake.
		slices.SortStableFunc(b.items, func(x, y *item) int { return cmp.Compare(y.AtStake, x.AtStake) })
		return r.offerHalves(ctx, b)
	case errors.Is(err, errNoCoins):
		level := slog.LevelDebug
		if b.pressing() {
			level = slog.LevelWarn
		}
		r.report(ctx, b.items[0], level, "cannot pay for a sweep", err)
	case errors.Is(err, coins.ErrRefused), errors.Is(err, errUnsigned):
		return r.refused(ctx, b, d, err)
	default:
		return err
	}
	return nil
}

func (r *round) offerHalves(ctx context.Context, b batch) error {
	half := len(b.items) / 2
	if err := r.offer(ctx, batch{items: b.items[:half]}); err != nil {
		return err
	}
	return r.offer(ctx, batch{items: b.items[half:]})
}

func (r *round) accepted(b batch, d *draft) {
	labels := make([]string, len(b.items))
	for i, it := range b.items {
		it.rate, it.height, it.alone, it.offered = d.rate(b), r.height, false, true
		labels[i] = it.Label
	}
	message := "published a sweep"
	r.enter(b, d)
	// What is stuck behind a sweep that cannot pay must be published before it can take that one's place.
	r.disturbed = d.stuck && b.incumbent == nil
	if old := b.incumbent; old != nil {
		message = "raised the fee of a sweep"
		for _, it := range b.items {
			it.replaced = true
		}
		r.disturbed = len(d.replaces.evicts) > 1 || len(old.items) != len(b.items)
	}
	r.log.Info(message, "channel", b.items[0].channel, "txid", d.tx.TxHash(), "claims", slices.Compact(labels),
		"count", len(b.items), "fee_sat", d.fee, "deadline", b.deadline())
}

// refused halves a new batch until the claims at fault stand alone.
func (r *round) refused(ctx context.Context, b batch, d *draft, why error) error {
	it := b.items[0]
	switch {
	case b.incumbent != nil:
		r.report(ctx, it, slog.LevelWarn, "btcd refused a higher fee for a sweep", why)
		return nil
	case len(b.items) > 1:
		return r.offerHalves(ctx, b)
	case errors.Is(why, coins.ErrConflict), errors.Is(why, coins.ErrFeeTooLow):
		// Outbid, which counts as an offer: the next block's is higher.
		it.rate, it.height = d.rate(b), r.height
		r.report(ctx, it, slog.LevelInfo, "a claim was outbid", why)
	default:
		r.report(ctx, it, slog.LevelWarn, "btcd refused a claim", why)
	}
	it.alone, it.ready = true, false
	return nil
}

func (r *round) report(ctx context.Context, it *item, level slog.Level, message string, err error) {
	if t := (trouble{r.height, message}); t != it.logged {
		it.logged = t
		r.log.Log(ctx, level, message, "channel", it.channel, "claim", it.Label, "outpoint", it.Outpoint, "err", err)
	}
}
