package scenario

import (
	"context"
	"fmt"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/internal/amount"
	"github.com/htlc-gp/gpd/penalty"
	controlv1 "github.com/htlc-gp/gpd/proto/gpd/control/v1"
)

// raiseFees has miners take nothing below a rate, until the story ends.
func (s *Stage) raiseFees(satPerVB uint32) {
	s.Step("Fees rise: other users pay %d sat/vB, and miners take nothing cheaper", satPerVB)
	s.miner.MinFeeRate = satPerVB
}

// mineUntil is MineUntil in the story's market, where each block holds another
// user's transaction at the going rate.
func (s *Stage) mineUntil(ctx context.Context, what string, condition func(context.Context) error) error {
	var failure error
	err := s.miner.MineUntil(ctx, what, longestStory, func(ctx context.Context) error {
		objection := s.watching(condition)(ctx)
		if objection != nil && s.miner.MinFeeRate > 0 {
			if failure = s.Chain().PublishFiller(ctx, s.miner.MinFeeRate); failure != nil {
				return nil
			}
		}
		return objection
	})
	if failure != nil {
		return failure
	}
	return err
}

// reached is a condition: the chain has a block at height.
func (s *Stage) reached(height penalty.Height) func(context.Context) error {
	return func(ctx context.Context) error {
		tip, err := s.Height(ctx)
		if err == nil && tip < height {
			err = fmt.Errorf("the height is %d", tip)
		}
		return err
	}
}

// race is a dispute that an honest node must win before its peer comes back to
// outbid it. It is played to the end whoever wins, so that a loss shows in the accounts.
type race struct {
	*dispute
	rival string
	// bid is the rival's fee rate on its return, in sat/vB.
	bid uint64
	// by is the last block for the honest node's claims.
	by penalty.Height
}

// leave kills the rival. If the variant has its commitment go on chain, it
// publishes that first, and is gone before it could raise the fee.
func (r race) leave(ctx context.Context) error {
	if r.name(r.variant.Commitment) == r.rival {
		r.Step("%s forces a close at the commitment's own 2 sat/vB", title(r.rival))
		if err := r.force(ctx, r.variant.Commitment); err != nil {
			return err
		}
	}
	r.Step("%s's process is killed", title(r.rival))
	return r.Kill(ctx, r.rival)
}

// comeBack starts the rival, and mines until a commitment has confirmed.
func (r race) comeBack(ctx context.Context) error {
	height, err := r.Height(ctx)
	if err != nil {
		return err
	}
	r.Step("Block %d, %s: %s comes back, and bids %d sat/vB for whatever is left", height, r.when(height), title(r.rival), r.bid)
	if err := r.Start(ctx, r.rival); err != nil {
		return err
	}
	if _, err := r.Node(r.rival).SetFeeRate(ctx, &controlv1.SetFeeRateRequest{SatPerVbyte: r.bid}); err != nil {
		return err
	}
	closing, err := r.mineUntilSpent(ctx, r.funding, "a commitment to confirm")
	if err != nil {
		return err
	}
	r.commitment = closing.tx
	r.Step("The commitment confirmed in block %d, %s", closing.height, r.when(closing.height))
	r.Show(closing.tx.TxID(), title(r.name(r.variant.Commitment))+"'s commitment")
	r.showBurn()
	return nil
}

// won mines until the commitment's count contracts of c's amount are spent. Each
// should have gone as c says, and in time.
func (r race) won(ctx context.Context, count int, c claim) error {
	var spends []spend
	for i, out := range r.commitment.TxOut {
		if out.Value != int64(c.value.Sat()) {
			continue
		}
		taken, err := r.mineUntilSpent(ctx, wire.OutPoint{Hash: r.commitment.TxHash(), Index: uint32(i)}, "the claim in which "+c.what)
		if err != nil {
			return err
		}
		spends = append(spends, taken)
	}
	if len(spends) != count {
		return fmt.Errorf("commitment %s has %d outputs of %d sat, not %d", r.commitment.TxID(), len(spends), c.value.Sat(), count)
	}
	var lost, late int
	var claims []string
	sums := map[string]penalty.Sat{}
	for _, taken := range spends {
		if r.shown(taken) != c.shows {
			lost++
			continue
		}
		if taken.height > r.by {
			late++
		}
		id := taken.tx.TxID()
		if sums[id] == 0 {
			claims = append(claims, id)
		}
		sums[id] += c.value.Sat()
	}
	for _, id := range claims {
		r.Show(id, fmt.Sprintf("%s %s, %s sat", c.what, how(c.shows), amount.Group(sums[id])))
	}
	if lost > 0 {
		r.fault("%d of %d contracts of %s sat were not spent %s", lost, count, amount.Group(c.value.Sat()), how(c.shows))
	}
	if late > 0 {
		r.fault("%d of %d contracts of %s sat were claimed only after block %d", late, count, amount.Group(c.value.Sat()), r.by)
	}
	return nil
}
