// Package curve is the one place where gpd multiplies points of secp256k1. With
// cgo that is libsecp256k1's work, and without it btcec's. Both give the same
// bytes and the same verdicts, so their nodes share networks and stores.
//
// The zero Point stands for no point: a key that did not parse, or infinity.
// Arithmetic on it gives it again, and it verifies nothing.
package curve

import (
	"crypto/sha256"
	"sync/atomic"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcec/v2/ecdsa"
)

// Scalar is a number modulo the group's order. Its arithmetic is cheap, and takes constant time.
type Scalar = btcec.ModNScalar

// ScalarOf reduces 32 big-endian bytes modulo the group's order.
func ScalarOf(b [32]byte) (s Scalar) {
	s.SetBytes(&b)
	return s
}

// PublicKey is secret·G, compressed.
func PublicKey(secret *Scalar) [33]byte { return BaseMul(secret).Bytes() }

// Valid reports whether key is a compressed point.
func Valid(key []byte) bool { return len(key) == 33 && Parse([33]byte(key)).Valid() }

// SharedSecret is ECDH as Lightning defines it: the SHA-256 of secret·p, compressed.
func SharedSecret(secret *Scalar, p Point) [32]byte {
	shared := p.mulSecret(secret)
	return sha256.Sum256(shared[:])
}

// Sig is an ECDSA signature: r, then s.
type Sig [64]byte

var made, verified atomic.Uint64

// Signatures counts those that this process has made, and verified or recovered a key from.
func Signatures() (uint64, uint64) { return made.Load(), verified.Load() }

// Sign makes RFC 6979's signature, with the lower s. secret must not be zero.
func Sign(secret *Scalar, digest [32]byte) Sig {
	sig, _ := SignRecoverable(secret, digest)
	return sig
}

// SignRecoverable is Sign, with the number from 0 to 3 that Recover needs.
func SignRecoverable(secret *Scalar, digest [32]byte) (sig Sig, recovery byte) {
	if secret.IsZero() {
		panic("curve: a key of zero cannot sign")
	}
	made.Add(1)
	return sign(secret, digest)
}

// Verify refuses a high s too, as every mempool does.
func (p Point) Verify(digest [32]byte, sig Sig) bool {
	verified.Add(1)
	return p.Valid() && p.verify(digest, sig)
}

// Recover gives the key that made a signature, whose s may be high.
func Recover(digest [32]byte, sig Sig, recovery byte) Point {
	if recovery > 3 {
		return Point{}
	}
	verified.Add(1)
	return recoverKey(digest, sig, recovery)
}

func pack(r, s Scalar) (sig Sig) {
	r.PutBytesUnchecked(sig[:32])
	s.PutBytesUnchecked(sig[32:])
	return sig
}

func (sig Sig) unpack() (r, s Scalar, inRange bool) {
	overflow := r.SetByteSlice(sig[:32]) || s.SetByteSlice(sig[32:])
	return r, s, !overflow && !r.IsZero() && !s.IsZero()
}

// DER is the signature as a script wants it.
func (sig Sig) DER() []byte {
	r, s, _ := sig.unpack()
	return ecdsa.NewSignature(&r, &s).Serialize()
}

// ParseDER is the reverse of DER.
func ParseDER(der []byte) (Sig, error) {
	sig, err := ecdsa.ParseDERSignature(der)
	if err != nil {
		return Sig{}, err
	}
	return pack(sig.R(), sig.S()), nil
}
