package channel

import (
	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcec/v2/ecdsa"
	"github.com/btcsuite/btcd/txscript/v2"
)

// batchSize is how many signatures share their inversions, and the unit of work
// that goes through ForEach.
const batchSize = 16

// signingKey is a basepoint plus tweak·G.
type signingKey struct {
	public PubKey
	// secret is set for a key of ours.
	secret btcec.ModNScalar
	// base and tweak are set for a key of the peer's.
	base  *peerPoint
	tweak btcec.ModNScalar
}

// sigTask is one digest and the key that signs it.
type sigTask struct {
	key    *signingKey
	digest [32]byte
}

func packSig(r, s btcec.ModNScalar) (sig Sig) {
	r.PutBytesUnchecked(sig[:32])
	s.PutBytesUnchecked(sig[32:])
	return sig
}

// unpack refuses what no mempool would take: a value out of range, or a high S.
func (sig *Sig) unpack() (r, s btcec.ModNScalar, ok bool) {
	overflow := r.SetByteSlice(sig[:32]) || s.SetByteSlice(sig[32:])
	return r, s, !overflow && !r.IsZero() && !s.IsZero() && !s.IsOverHalfOrder()
}

// witnessItem is the signature as a script wants it.
func (sig *Sig) witnessItem(hashType txscript.SigHashType) []byte {
	r, s, _ := sig.unpack()
	return append(ecdsa.NewSignature(&r, &s).Serialize(), byte(hashType))
}

// signOne is btcec's signature.
func signOne(task sigTask) Sig {
	sig := ecdsa.Sign(btcec.PrivKeyFromScalar(&task.key.secret), task.digest[:])
	return packSig(sig.R(), sig.S())
}

// signBatch gives the same bytes as signOne for up to batchSize tasks, with two
// inversions in all where signOne needs two for each.
func signBatch(tasks []sigTask, sigs []Sig) {
	var nonces [batchSize]btcec.ModNScalar
	var points [batchSize]btcec.JacobianPoint
	defer clear(nonces[:])
	for i := range tasks {
		secret := tasks[i].key.secret.Bytes()
		nonce := btcec.NonceRFC6979(secret[:], tasks[i].digest[:], nil, nil, 0)
		nonces[i] = *nonce
		nonce.Zero()
		clear(secret[:])
		btcec.ScalarBaseMultNonConst(&nonces[i], &points[i])
	}
	toAffine(points[:len(tasks)])
	invertScalars(nonces[:len(tasks)])
	for i, task := range tasks {
		r, e := scalarOf(*points[i].X.Bytes()), scalarOf(task.digest)
		var s btcec.ModNScalar
		if s.Mul2(&task.key.secret, &r).Add(&e).Mul(&nonces[i]).IsOverHalfOrder() {
			s.Negate()
		}
		if sigs[i] = packSig(r, s); r.IsZero() || s.IsZero() {
			sigs[i] = signOne(task) // RFC 6979 goes on to another nonce.
		}
	}
}

// verifyBatch checks up to batchSize signatures, each by its own equation, and
// gives the index of a bad one or -1. For a key B + t·G, ECDSA's point
// (e/s)·G + (r/s)·key is ((e + r·t)/s)·G + (r/s)·B, which can use B's table.
func verifyBatch(tasks []sigTask, sigs []Sig) int {
	var r, s [batchSize]btcec.ModNScalar
	var points [batchSize]btcec.JacobianPoint
	for i := range tasks {
		var ok bool
		if r[i], s[i], ok = sigs[i].unpack(); !ok {
			return i
		}
	}
	invertScalars(s[:len(tasks)])
	for i, task := range tasks {
		e := scalarOf(task.digest)
		var u btcec.ModNScalar
		var onBase btcec.JacobianPoint
		task.key.base.multiply(u.Mul2(&r[i], &s[i]), &onBase)
		btcec.ScalarBaseMultNonConst(u.Mul2(&r[i], &task.key.tweak).Add(&e).Mul(&s[i]), &points[i])
		if btcec.AddNonConst(&points[i], &onBase, &points[i]); atInfinity(&points[i]) {
			return i
		}
	}
	toAffine(points[:len(tasks)])
	for i := range tasks {
		if x := scalarOf(*points[i].X.Bytes()); !x.Equals(&r[i]) {
			return i
		}
	}
	return -1
}
