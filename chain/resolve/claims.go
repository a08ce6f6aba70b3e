package resolve

import (
	"github.com/htlc-gp/gpd/chain/claim"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// payerGrace is how long after its expiry a payer aims to have a contract
	// back. Until then the payee can still show x, and what is left of Δ shrinks.
	payerGrace penalty.Blocks = 12
	// claimRoom is how long before a contract's deadline its commitment should
	// confirm, since the claim cannot be in the same block.
	claimRoom penalty.Blocks = 3
)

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
	case spend.Path == channel.PathRevocation:
		// The peer can only move a contract to a second stage, where justice
		// follows it. Its delayed outputs stay out of that fight until they mature.
		c.Deadline = e.holderFrom(height)
		c.Contested = out.Type == channel.OutputContract || e.in.Height >= c.Deadline
	case out.Type == channel.OutputContract:
		c.Deadline, c.Contested, c.AtStake = e.contractDeadline(&out.Contract, height), true, e.stake(out)
	case out.Type == channel.OutputAnchor:
		c.Contested = e.in.Height >= matureAt(height, anchorDelay)
	}
	return c
}

// stake is a contract's value, and for a payment whatever waits upstream for its
// outcome. That can be far more than the payment.
func (e *evaluation) stake(out *channel.Output) penalty.Sat {
	stake := penalty.Sat(out.TxOut.Value)
	if e.in.Upstream != nil && out.Contract.Kind == channel.KindPayment {
		stake += e.in.Upstream(out.Contract.Lock)
	}
	return stake
}

// contractDeadline is the block by which our claim of a contract should confirm.
// The payer's timeout is valid from the block after the expiry.
func (e *evaluation) contractDeadline(contract *channel.Contract, confirmed penalty.Height) penalty.Height {
	if contract.Lock.Payer != e.channel.Local {
		return contract.Expiry
	}
	return max(contract.Expiry, confirmed).Plus(payerGrace)
}

// publish asks for our commitment to confirm, in time for every contract that we
// could claim from it.
func (e *evaluation) publish() error {
	commitment, err := e.channel.ourCommitment()
	if err != nil {
		return err
	}
	e.foresee(commitment)
	var anchor claim.Claim
	var deadline penalty.Height
	var contracts, others penalty.Sat
	for _, out := range commitment.Outputs {
		spend, ok := commitment.Spend(out, e.secretsFor(out))
		if !ok {
			continue
		}
		if out.Type == channel.OutputAnchor {
			anchor = newClaim(out, spend)
		}
		if out.Type != channel.OutputContract {
			others += penalty.Sat(out.TxOut.Value)
			continue
		}
		contracts += e.stake(out)
		by := max(e.contractDeadline(&out.Contract, 0), penalty.Height(claimRoom)+1) - penalty.Height(claimRoom)
		if deadline == 0 || by < deadline {
			deadline = by
		}
	}
	if anchor.Witness == nil {
		e.report.Unanchored = commitment.Tx
		return nil
	}
	anchor.Parent, anchor.ParentFee = commitment.Tx, e.channel.fee(commitment.Tx)
	if anchor.Deadline, anchor.AtStake = deadline, contracts; deadline == 0 {
		anchor.AtStake = others
	}
	e.report.Claims = []claim.Claim{anchor}
	return e.bumpTheirs(anchor)
}

// bumpTheirs claims our anchor on each commitment of the peer's, as urgently as
// on ours. The peer may have published one first, at a fee that never confirms.
func (e *evaluation) bumpTheirs(ours claim.Claim) error {
	for _, spec := range e.channel.Theirs {
		commitment, err := e.channel.Builder.Build(spec)
		if err != nil {
			return err
		}
		for _, out := range commitment.Outputs {
			if spend, ok := commitment.Spend(out, channel.Secrets{}); ok && out.Type == channel.OutputAnchor {
				c := newClaim(out, spend)
				c.Parent, c.ParentFee, c.Theirs = commitment.Tx, e.channel.fee(commitment.Tx), true
				c.Deadline, c.AtStake = ours.Deadline, ours.AtStake
				e.report.Claims = append(e.report.Claims, c)
			}
		}
	}
	return nil
}
