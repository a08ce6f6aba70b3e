package channel

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/internal/curve"
)

// ErrBadSignature means that the peer's signatures would not let us spend.
var ErrBadSignature = errors.New("bad signature")

const (
	// secondStageHashType lets the holder add inputs and outputs for the fee.
	secondStageHashType = txscript.SigHashSingle | txscript.SigHashAnyOneCanPay
	// afterOneBlock is the sequence that meets "1 CHECKSEQUENCEVERIFY".
	afterOneBlock = 1
)

func (k *signingKey) sign(digest [32]byte) Sig { return Sig(curve.Sign(&k.secret, digest)) }

func (k *signingKey) verify(digest [32]byte, sig Sig) bool {
	return k.point.Verify(digest, curve.Sig(sig))
}

// witnessItem is the signature as a script wants it.
func (sig *Sig) witnessItem(hashType txscript.SigHashType) []byte {
	return append(curve.Sig(*sig).DER(), byte(hashType))
}

// Sign signs the peer's commitment and its second-stage transactions.
func (b *Builder) Sign(spec Spec) (Signatures, error) {
	c, err := b.buildFor(b.local.Other(), spec)
	if err != nil {
		return Signatures{}, err
	}
	slots := c.sigSlots()
	sigs := make([]Sig, len(slots))
	b.inBatches(len(slots), func(i int) {
		key, digest := c.signed(slots[i])
		sigs[i] = key.sign(digest)
	})
	if len(sigs) == 1 {
		return Signatures{Commitment: sigs[0]}, nil
	}
	return Signatures{Commitment: sigs[0], SecondStage: sigs[1:]}, nil
}

// Verify checks the peer's signatures on our commitment.
func (b *Builder) Verify(spec Spec, theirs Signatures) error {
	c, err := b.buildFor(b.local, spec)
	if err != nil {
		return err
	}
	slots := c.sigSlots()
	if err := checkSigCount(slots, theirs); err != nil {
		return err
	}
	sigs := slices.Concat([]Sig{theirs.Commitment}, theirs.SecondStage)
	bad := make([]bool, len(slots))
	b.inBatches(len(slots), func(i int) {
		key, digest := c.signed(slots[i])
		bad[i] = !key.verify(digest, sigs[i])
	})
	switch i := slices.Index(bad, true); {
	case i == 0:
		return fmt.Errorf("%w on commitment %d", ErrBadSignature, spec.Number)
	case i > 0:
		return fmt.Errorf("%w on the second stage of output %d of commitment %d",
			ErrBadSignature, slots[i].output.Outpoint.Index, spec.Number)
	}
	return nil
}

// SignedCommitment is our commitment, ready to publish.
func (b *Builder) SignedCommitment(spec Spec, theirs Signatures) (*wire.MsgTx, error) {
	c, err := b.Build(spec)
	if err != nil {
		return nil, err
	}
	if err := c.Complete(theirs); err != nil {
		return nil, err
	}
	return c.Tx, nil
}

// Complete sets the witness of our commitment, and keeps the second-stage
// signatures for Spend. Those must have passed Verify.
func (c *Commitment) Complete(theirs Signatures) error {
	if c.Holder != c.builder.local {
		return fmt.Errorf("%w: the commitment is the peer's", ErrUnbuildable)
	}
	if err := checkSigCount(c.sigSlots(), theirs); err != nil {
		return err
	}
	if !c.builder.spendFunding(c.Tx, theirs.Commitment) {
		return fmt.Errorf("%w on the commitment", ErrBadSignature)
	}
	c.secondStage = slices.Clone(theirs.SecondStage)
	return nil
}

func (b *Builder) buildFor(holder Side, spec Spec) (*Commitment, error) {
	if spec.Holder != holder {
		return nil, fmt.Errorf("%w: commitment %d has the wrong holder", ErrUnbuildable, spec.Number)
	}
	return b.Build(spec)
}

// sigSlot is a transaction that the holder needs signed: the second stage of an
// output, or with no output the commitment itself.
type sigSlot struct {
	output *Output
	path   Path
}

func (c *Commitment) sigSlots() []sigSlot {
	slots := make([]sigSlot, 1, 1+2*len(c.Outputs))
	for _, out := range c.Outputs {
		if out.Type != OutputContract {
			continue
		}
		for _, path := range out.Contract.presigned(c.Holder) {
			slots = append(slots, sigSlot{out, path})
		}
	}
	return slots
}

func checkSigCount(slots []sigSlot, theirs Signatures) error {
	if got, want := len(theirs.SecondStage), len(slots)-1; got != want {
		return fmt.Errorf("%w: got %d for the second stage, want %d", ErrBadSignature, got, want)
	}
	return nil
}

// signed gives the key and the digest of a slot's signature.
func (c *Commitment) signed(slot sigSlot) (*signingKey, [32]byte) {
	if slot.output == nil {
		return &c.builder.fundingKeys[c.Holder.Other()], c.builder.fundingDigest(c.Tx)
	}
	return c.keys.remoteFor(slot.path), c.secondStageDigest(slot.output, slot.path)
}

// secondStageDigest is the BIP 143 hash of a second-stage transaction. That has
// a fixed shape, so it is hashed without being built.
func (c *Commitment) secondStageDigest(out *Output, path Path) [32]byte {
	le := binary.LittleEndian
	var space [512]byte
	paired := pushBytes(le.AppendUint64(space[:0], uint64(out.TxOut.Value)), c.delayed.pkScript[:])
	pairedHash := chainhash.DoubleHashH(paired)

	var otherInputs [2 * chainhash.HashSize]byte // left out by ANYONECANPAY
	m := append(le.AppendUint32(space[:0], 2), otherInputs[:]...)
	m = le.AppendUint32(append(m, out.Outpoint.Hash[:]...), out.Outpoint.Index)
	if size := len(out.locked.script); size < 0xfd {
		m = append(m, byte(size))
	} else {
		m = le.AppendUint16(append(m, 0xfd), uint16(size))
	}
	m = append(m, out.locked.script...)
	m = le.AppendUint64(m, uint64(out.TxOut.Value))
	m = append(le.AppendUint32(m, afterOneBlock), pairedHash[:]...)
	m = le.AppendUint32(m, out.Contract.lockTime(path))
	return chainhash.DoubleHashH(le.AppendUint32(m, uint32(secondStageHashType)))
}

// fundingDigest is the BIP 143 hash, under SIGHASH_ALL, of a transaction whose
// one input spends the funding output.
func (b *Builder) fundingDigest(tx *wire.MsgTx) [32]byte {
	le, in := binary.LittleEndian, tx.TxIn[0]
	outpoint := le.AppendUint32(in.PreviousOutPoint.Hash[:], in.PreviousOutPoint.Index)
	sequence := le.AppendUint32(nil, in.Sequence)
	outputs := bytes.NewBuffer(make([]byte, 0, len(tx.TxOut)*contractWeight/4))
	for _, out := range tx.TxOut {
		_ = wire.WriteTxOut(outputs, 0, tx.Version, out) // A Buffer never fails.
	}
	return chainhash.DoubleHashH(slices.Concat(
		le.AppendUint32(nil, uint32(tx.Version)), chainhash.DoubleHashB(outpoint), chainhash.DoubleHashB(sequence),
		outpoint, pushBytes(nil, b.funding.script), le.AppendUint64(nil, uint64(b.params.Capacity)), sequence,
		chainhash.DoubleHashB(outputs.Bytes()), le.AppendUint32(nil, tx.LockTime),
		le.AppendUint32(nil, uint32(txscript.SigHashAll))))
}

// spendFunding sets the witness of tx, unless the peer's signature is bad.
func (b *Builder) spendFunding(tx *wire.MsgTx, theirs Sig) bool {
	ourKey, theirKey := &b.fundingKeys[b.local], &b.fundingKeys[b.local.Other()]
	digest := b.fundingDigest(tx)
	if !theirKey.verify(digest, theirs) {
		return false
	}
	first, second := ourKey.sign(digest), theirs
	if bytes.Compare(ourKey.public[:], theirKey.public[:]) > 0 {
		first, second = second, first
	}
	tx.TxIn[0].Witness = wire.TxWitness{
		nil, first.witnessItem(txscript.SigHashAll), second.witnessItem(txscript.SigHashAll), slices.Clone(b.funding.script),
	}
	return true
}
