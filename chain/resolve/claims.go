package resolve

import (
	"cmp"

	"github.com/htlc-gp/gpd/chain/claim"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// payerGrace is how long after its expiry a payer aims to have a contract back.
// Until then the payee can still show x, and what is left of Δ shrinks.
const payerGrace penalty.Blocks = 12

// usualDepth is the depth that fees leave room for, by rising ahead of a deadline.
const usualDepth penalty.Blocks = 3

var pathLabels = map[channel.Path]string{
	channel.PathPreimage:   " by preimage",
	channel.PathCancel:     " by cancellation",
	channel.PathRefund:     " by refund",
	channel.PathTimeout:    " by timeout",
	channel.PathRevocation: " by justice",
}

func newClaim(out *channel.Output, spend *channel.Spend) claim.Claim {
	return claim.Claim{
		Outpoint: out.Outpoint, Output: out.TxOut, Label: outputLabel(out) + pathLabels[spend.Path],
		Sequence: spend.Sequence, LockTime: spend.LockTime, Paired: spend.Paired,
		AtStake:     penalty.Sat(out.TxOut.Value),
		WitnessSize: spend.WitnessSize(), Witness: spend.Witness,
	}
}

// claim times the spend of an output that confirmed at height.
func (e *evaluation) claim(out *channel.Output, spend *channel.Spend, height penalty.Height) claim.Claim {
	c := newClaim(out, spend)
	c.NotBefore = max(matureAt(height, penalty.Blocks(spend.Delay)), penalty.Height(spend.LockTime))
	switch {
	case out.Type == channel.OutputBurn:
		// The peer can never spend it, so there is no hurry.
	case spend.Path == channel.PathRevocation:
		// The peer can only move a contract to a second stage, where justice
		// follows it. Its delayed outputs stay out of that fight until they mature.
		c.Deadline = e.beforeReorgs(e.holderFrom(height))
		c.Contested = out.Type == channel.OutputContract || e.in.Height >= e.holderFrom(height)
	case out.Type == channel.OutputContract:
		c.Deadline, c.Contested, c.AtStake = e.contractDeadline(&out.Contract, height), true, e.stake(&out.Contract)
	case out.Type == channel.OutputAnchor:
		c.Contested = e.in.Height >= matureAt(height, anchorDelay)
	}
	return c
}

// stake is a contract's value, and for a payment whatever waits upstream for its
// outcome. That can be far more than the payment.
func (e *evaluation) stake(contract *channel.Contract) penalty.Sat {
	stake := contract.Amount.Sat()
	if e.in.Upstream != nil && contract.Kind == channel.KindPayment {
		stake += e.in.Upstream(contract.Lock)
	}
	return stake
}

// contractDeadline is the block by which our claim of a contract should confirm.
// The payer's timeout is valid from the block after the expiry.
func (e *evaluation) contractDeadline(contract *channel.Contract, confirmed penalty.Height) penalty.Height {
	if contract.Lock.Payer != e.channel.Local {
		return e.beforeReorgs(contract.Expiry)
	}
	from := max(contract.Expiry, confirmed)
	deadline := from.Plus(payerGrace)
	if e.in.Due != nil {
		deadline = min(deadline, max(cmp.Or(e.in.Due(contract.Lock), deadline), from+1))
	}
	return deadline
}

// beforeReorgs brings a deadline forward by as much as a reorg may be deeper than usual.
func (e *evaluation) beforeReorgs(deadline penalty.Height) penalty.Height {
	deeper := penalty.Height(max(e.in.Depth, usualDepth) - usualDepth)
	return max(deadline, deeper+1) - deeper
}
