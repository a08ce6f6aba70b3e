package channel

import (
	"slices"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"
)

const (
	// replaceable is a sequence with no relative lock that allows RBF.
	replaceable = wire.MaxTxInSequenceNum - 2
	// maxSigSize is a low-S DER signature with its hash type.
	maxSigSize = 72
)

// Spend is one way for us to spend one output. It signs only when asked for its
// Witness, which any goroutine may do.
type Spend struct {
	Path     Path
	Sequence uint32
	// Delay is the relative lock in Sequence, in blocks.
	Delay uint16
	// LockTime is the least locktime, and with Paired set the only one.
	LockTime uint32
	// Paired is the output that a second-stage transaction must have at the
	// index of the input.
	Paired *wire.TxOut

	output   *Output
	key      *signingKey
	peerSig  *Sig
	selector [][]byte
}

// Spend gives our best way to spend out, now or after a wait, if there is one.
// Justice comes before a secret, and a secret before a timeout. The secrets are
// used as they are given.
func (c *Commitment) Spend(out *Output, known Secrets) (*Spend, bool) {
	b := c.builder
	s := &Spend{Path: PathOwner, Sequence: replaceable, output: out}
	delayed := out.Type == OutputToLocal || out.Type == OutputSecondStage
	switch {
	case c.revoked && out.Type == OutputContract:
		s.Path, s.key, s.selector = PathRevocation, &c.keys.revocation, [][]byte{c.keys.revocation.public[:]}
	case c.revoked && delayed:
		s.Path, s.key, s.selector = PathRevocation, &c.keys.revocation, [][]byte{{1}}
	case c.revoked && out.Type == OutputBurn:
		s.Path, s.key = PathRevocation, &c.keys.revocation
	case out.Type == OutputContract:
		return c.spendContract(out, known)
	case out.Type == OutputUnknown || out.Type == OutputBurn || out.Owner != b.local:
		return nil, false
	case delayed:
		s.key, s.selector, s.Delay = &c.keys.delayed, [][]byte{nil}, b.params.Parties[b.local].Delay
		s.Sequence = uint32(s.Delay)
	case out.Type == OutputToRemote:
		s.key, s.Sequence, s.Delay = &b.paymentKey, afterOneBlock, afterOneBlock
	default:
		s.key = &b.fundingKeys[b.local]
	}
	return s, true
}

func (c *Commitment) spendContract(out *Output, known Secrets) (*Spend, bool) {
	contract := &out.Contract
	for _, path := range contractKinds[contract.Kind].paths {
		selector, ok := path.selector(known)
		if !ok || path.taker(contract.Lock) != c.builder.local {
			continue
		}
		s := &Spend{
			Path: path, Sequence: afterOneBlock, Delay: afterOneBlock, LockTime: contract.lockTime(path),
			output: out, key: c.keys.remoteFor(path), selector: selector,
		}
		if c.Holder != c.builder.local {
			return s, true
		}
		// Branches with the same key and locktime share one signed transaction.
		signed := slices.IndexFunc(contract.presigned(c.Holder), func(p Path) bool {
			return c.keys.remoteFor(p) == s.key && contract.lockTime(p) == s.LockTime
		})
		if signed < 0 || c.secondStage == nil {
			return nil, false
		}
		s.key, s.peerSig = &c.keys.local, &c.secondStage[out.firstSig+signed]
		s.Paired = wire.NewTxOut(out.TxOut.Value, slices.Clone(c.delayed.pkScript[:]))
		return s, true
	}
	return nil, false
}

// WitnessSize is an upper bound on the serialized witness, in bytes.
func (s *Spend) WitnessSize() int64 {
	script := len(s.output.locked.script)
	size := 1 + 1 + maxSigSize + wire.VarIntSerializeSize(uint64(script)) + script
	if s.peerSig != nil {
		size += 1 + 1 + maxSigSize
	}
	for _, item := range s.selector {
		size += 1 + len(item)
	}
	return int64(size)
}

// Witness signs input index of tx.
func (s *Spend) Witness(tx *wire.MsgTx, index int, hashes *txscript.TxSigHashes) (wire.TxWitness, error) {
	script := s.output.locked.script
	digest, err := txscript.CalcWitnessSigHash(script, hashes, txscript.SigHashAll, tx, index, s.output.TxOut.Value)
	if err != nil {
		return nil, err
	}
	var witness wire.TxWitness
	if s.peerSig != nil {
		witness = append(witness, nil, s.peerSig.witnessItem(secondStageHashType))
	}
	witness = append(witness, new(s.key.sign([32]byte(digest))).witnessItem(txscript.SigHashAll))
	for _, item := range s.selector {
		witness = append(witness, slices.Clone(item))
	}
	return append(witness, slices.Clone(script)), nil
}
