package channel

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/penalty"
)

// Recognize reads a commitment of which we have no record. It finds the anchors,
// to_remote and, if the commitment is our own, to_local.
func (b *Builder) Recognize(tx *wire.MsgTx) (*Commitment, error) {
	number, ok := b.params.CommitmentNumber(tx)
	if !ok {
		return nil, fmt.Errorf("%w: %v is not a commitment", ErrUnbuildable, tx.TxHash())
	}
	c, err := b.newCommitment(&Spec{Holder: b.local, Number: number, Point: b.keys.Point(number)}, nil)
	if err != nil {
		return nil, err
	}
	c.match(tx, nil)
	if !slices.ContainsFunc(c.Outputs, func(o *Output) bool { return o.Type == OutputToLocal || o.Type == OutputToRemote }) {
		c = &Commitment{Holder: b.local.Other(), builder: b}
		c.match(tx, nil)
	}
	return c, nil
}

// Breach reads a commitment that the peer revoked with secret, so that Spend
// gives justice. contracts may hold more than the commitment does, and their
// amounts are ignored: outputs are matched by script.
func (b *Builder) Breach(tx *wire.MsgTx, secret [32]byte, contracts []Contract) (*Commitment, error) {
	candidates := make([]Output, len(contracts))
	for i, contract := range contracts {
		if err := contract.checkBuildable(); err != nil {
			return nil, err
		}
		candidates[i] = Output{Type: OutputContract, Contract: contract}
	}
	spec := Spec{Holder: b.local.Other(), Point: PointOf(secret)}
	c, err := b.newCommitment(&spec, candidates)
	if err != nil {
		return nil, err
	}
	c.keys.revocation.secret, c.revoked = b.keys.revocationSecret(spec.Point, secret), true
	c.match(tx, candidates)
	return c, nil
}

// match names the outputs of tx by their scripts.
func (c *Commitment) match(tx *wire.MsgTx, contracts []Output) {
	fixed := []Output{
		c.balanceOutput(Opener), c.balanceOutput(Acceptor), c.builder.anchorOutput(Opener), c.builder.anchorOutput(Acceptor),
	}
	if c.keys != nil {
		fixed = append(fixed, c.burnOutput())
	}
	byScript := make(map[string][]*Output)
	for _, candidates := range [][]Output{fixed, contracts} {
		for i := range candidates {
			if candidate := &candidates[i]; candidate.locked.script != nil {
				key := string(candidate.locked.pkScript[:])
				byScript[key] = append(byScript[key], candidate)
			}
		}
	}
	c.Tx, c.Txid, c.Outputs = tx, tx.TxHash(), make([]*Output, len(tx.TxOut))
	for i, txOut := range tx.TxOut {
		out := new(Output)
		if same := byScript[string(txOut.PkScript)]; len(same) > 0 {
			// Contracts that share a script are dealt out in turn. Any of them
			// gives the same justice, so the last serves for all that remain.
			*out = *same[0]
			byScript[string(txOut.PkScript)] = same[min(1, len(same)-1):]
		}
		out.Outpoint, out.TxOut = wire.OutPoint{Hash: c.Txid, Index: uint32(i)}, *txOut
		if out.Type == OutputContract {
			out.Contract.Amount = penalty.Sat(txOut.Value).MSat()
		}
		c.Outputs[i] = out
	}
}

// Taking is what a confirmed spend did with an output.
type Taking struct {
	Path Path
	// By is the side that was paid. An anchor that anyone swept counts as the
	// other side's.
	By Side
	// SecondStage is the output into which the holder moved a contract.
	SecondStage *Output
}

// Taken reads the spend of out by input index of tx, whose id is txid.
func (c *Commitment) Taken(out *Output, tx *wire.MsgTx, txid chainhash.Hash, index int) Taking {
	var top []byte // the item under the script, which picks the branch
	if witness := tx.TxIn[index].Witness; len(witness) >= 2 {
		top = witness[len(witness)-2]
	}
	switch {
	case out.Type == OutputBurn, out.Type == OutputContract && bytes.Equal(top, c.keys.revocation.public[:]):
		return Taking{Path: PathRevocation, By: c.Holder.Other()}
	case out.Type == OutputContract:
		return c.contractTaken(out, top, tx, wire.OutPoint{Hash: txid, Index: uint32(index)})
	case out.Type == OutputAnchor && len(top) == 0:
		return Taking{Path: PathTimeout, By: out.Owner.Other()}
	case (out.Type == OutputToLocal || out.Type == OutputSecondStage) && scriptTrue(top):
		return Taking{Path: PathRevocation, By: out.Owner.Other()}
	default:
		return Taking{Path: PathOwner, By: out.Owner}
	}
}

// contractTaken looks for a second-stage output at the index of the input, where
// the peer's signature keeps it however many contracts tx spends.
func (c *Commitment) contractTaken(out *Output, top []byte, tx *wire.MsgTx, at wire.OutPoint) Taking {
	path := out.Contract.pathOf(top)
	taking := Taking{Path: path, By: path.taker(out.Contract.Lock)}
	if int(at.Index) >= len(tx.TxOut) {
		return taking
	}
	paired := tx.TxOut[at.Index]
	if paired.Value != out.TxOut.Value || !bytes.Equal(paired.PkScript, c.delayed.pkScript[:]) {
		return taking
	}
	// The payee's signature on a timeout transaction also fits the payee's own
	// branch. A payer can so show a secret in what is still a timeout.
	if c.Holder == out.Contract.Lock.Payer && taking.By != c.Holder {
		taking = Taking{Path: PathTimeout, By: c.Holder}
	}
	taking.SecondStage = &Output{
		Outpoint: at, TxOut: *paired, Type: OutputSecondStage, Owner: c.Holder, Contract: out.Contract, locked: c.delayed,
	}
	return taking
}

// pathOf mirrors the scripts: anything that is not a secret selects the timeout.
func (c *Contract) pathOf(top []byte) Path {
	if len(top) != sha256.Size {
		return PathTimeout
	}
	hash := sha256.Sum256(top)
	for _, path := range contractKinds[c.Kind].paths {
		if path == PathPreimage && hash == c.Hashes.Payment || path == PathCancel && hash == c.Hashes.Cancel ||
			path == PathRefund && hash == c.Hashes.Refund {
			return path
		}
	}
	return PathTimeout
}

// scriptTrue is how IF reads an item. Only policy holds a spender to 0 and 1,
// and a miner may include any form of either.
func scriptTrue(item []byte) bool {
	for i, b := range item {
		if b != 0 {
			return i != len(item)-1 || b != 0x80
		}
	}
	return false
}
