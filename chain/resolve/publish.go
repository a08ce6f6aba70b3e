package resolve

import (
	"cmp"
	"slices"

	"github.com/htlc-gp/gpd/chain/claim"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// claimRoom is how long before a contract's deadline its commitment should
// confirm, since the claim cannot be in the same block.
const claimRoom penalty.Blocks = 3

// publish asks for a commitment to confirm: ours, or whichever keeps ours out of
// the mempool. The peer may have published one at a fee that never confirms.
func (e *evaluation) publish() error {
	ours, err := e.channel.ourCommitment()
	if err != nil {
		return err
	}
	e.foresee(ours)
	commitments, err := e.rivals(ours)
	if err != nil {
		return err
	}
	urgency := e.urgency(ours)
	e.report.Unanchored = ours.Tx
	for _, commitment := range append([]*channel.Commitment{ours}, commitments...) {
		c, ok := anchorOf(commitment)
		if !ok {
			continue
		}
		c.Parent, c.ParentFee, c.Theirs = commitment.Tx, e.channel.fee(commitment.Tx), commitment != ours
		c.Deadline, c.AtStake, c.Parts = urgency.Deadline, urgency.AtStake, urgency.Parts
		if e.report.Claims = append(e.report.Claims, c); !c.Theirs {
			e.report.Unanchored = nil
		}
	}
	return nil
}

// rivals are the peer's unrevoked commitments, and any other that has been seen.
func (e *evaluation) rivals(ours *channel.Commitment) (rivals []*channel.Commitment, _ error) {
	for _, spec := range e.channel.Theirs {
		commitment, err := e.channel.theirCommitment(spec)
		if err != nil {
			return nil, err
		}
		rivals = append(rivals, commitment)
	}
	if e.in.Unconfirmed == nil {
		return rivals, nil
	}
	txid := e.in.Unconfirmed.TxHash()
	if txid != ours.Txid && !slices.ContainsFunc(rivals, func(c *channel.Commitment) bool { return c.Txid == txid }) {
		// An error is a cooperative close, which has no anchor.
		if seen, err := e.channel.Builder.Recognize(e.in.Unconfirmed); err == nil {
			rivals = append(rivals, seen)
		}
	}
	return rivals, nil
}

func anchorOf(commitment *channel.Commitment) (claim.Claim, bool) {
	for _, out := range commitment.Outputs {
		if spend, ok := commitment.Spend(out, channel.Secrets{}); ok && out.Type == channel.OutputAnchor {
			return newClaim(out, spend), true
		}
	}
	return claim.Claim{}, false
}

// urgency is by when a commitment must confirm, and what depends on that. Any
// unrevoked one may be the one, so the contracts of all count. With none, there is
// no deadline and our balance is at stake.
func (e *evaluation) urgency(ours *channel.Commitment) (c claim.Claim) {
	for _, contract := range e.channel.contracts() {
		if e.channel.Params.Trimmed(contract.Amount) || !e.mayClaim(&contract) {
			continue
		}
		by := max(e.contractDeadline(&contract, 0), penalty.Height(claimRoom)+1) - penalty.Height(claimRoom)
		part := claim.Part{Deadline: by, AtStake: e.stake(&contract), Unasked: e.in.Unasked != nil && e.in.Unasked(contract.Lock)}
		c.Deadline, c.AtStake, c.Parts = min(cmp.Or(c.Deadline, by), by), c.AtStake+part.AtStake, append(c.Parts, part)
	}
	for _, out := range ours.Outputs {
		if _, ok := ours.Spend(out, channel.Secrets{}); ok && c.Deadline == 0 {
			c.AtStake += penalty.Sat(out.TxOut.Value)
		}
	}
	return c
}

// mayClaim reports whether a contract could become ours. A payee that has no
// secret yet may learn one at the last moment.
func (e *evaluation) mayClaim(contract *channel.Contract) bool {
	var known channel.Secrets
	if e.in.Secrets != nil {
		known = e.in.Secrets(contract.Lock)
	}
	switch {
	case contract.Lock.Payer == e.channel.Local, known.Preimage != nil:
		return true
	case known.Cancel != nil:
		return contract.Kind == channel.KindCancellation
	}
	return e.in.Height < contract.Expiry
}
