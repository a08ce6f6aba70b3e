//go:build !cgo

package curve

import (
	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcec/v2/ecdsa"
)

// Library names the implementation in this build. None of btcec's multiplications takes constant time.
const Library = "btcec"

// compactHeader is what btcec adds to the recovery id of a compressed key.
const compactHeader = 27 + 4

// Point is a point of the curve, or none.
type Point struct{ jacobian btcec.JacobianPoint }

func pointOf(key *btcec.PublicKey, err error) (p Point) {
	if err == nil {
		key.AsJacobian(&p.jacobian)
	}
	return p
}

// Parse reads a compressed point.
func Parse(key [33]byte) Point { return pointOf(btcec.ParsePubKey(key[:])) }

// Valid reports whether p is a point.
func (p Point) Valid() bool {
	j := &p.jacobian
	return !j.Z.IsZero() && (!j.X.IsZero() || !j.Y.IsZero())
}

func (p Point) affine() Point {
	if !p.jacobian.Z.IsOne() && p.Valid() {
		p.jacobian.ToAffine()
	}
	return p
}

func (p Point) key() *btcec.PublicKey {
	p = p.affine()
	return btcec.NewPublicKey(&p.jacobian.X, &p.jacobian.Y)
}

// Bytes is the compressed point, or zeros for none.
func (p Point) Bytes() [33]byte {
	if !p.Valid() {
		return [33]byte{}
	}
	return [33]byte(p.key().SerializeCompressed())
}

// BaseMul is k·G.
func BaseMul(k *Scalar) (p Point) {
	btcec.ScalarBaseMultNonConst(k, &p.jacobian)
	return p
}

// Mul is k·p.
func (p Point) Mul(k *Scalar) (product Point) {
	if p.Valid() {
		btcec.ScalarMultNonConst(k, &p.jacobian, &product.jacobian)
	}
	return product
}

// Add is p + q.
func (p Point) Add(q Point) (sum Point) {
	if p.Valid() && q.Valid() {
		btcec.AddNonConst(&p.jacobian, &q.jacobian, &sum.jacobian)
	}
	return sum.affine() // a sum is a key that verifies many signatures
}

func (p Point) mulSecret(k *Scalar) [33]byte { return p.Mul(k).Bytes() }

func sign(k *Scalar, digest [32]byte) (sig Sig, recovery byte) {
	digest = new(ScalarOf(digest)).Bytes() // RFC 6979 reduces it, and btcec does not
	compact := ecdsa.SignCompact(btcec.PrivKeyFromScalar(k), digest[:], true)
	return Sig(compact[1:]), compact[0] - compactHeader
}

func (p Point) verify(digest [32]byte, sig Sig) bool {
	r, s, ok := sig.unpack()
	return ok && !s.IsOverHalfOrder() && ecdsa.NewSignature(&r, &s).Verify(digest[:], p.key())
}

func recoverKey(digest [32]byte, sig Sig, recovery byte) Point {
	key, _, err := ecdsa.RecoverCompact(append([]byte{compactHeader + recovery}, sig[:]...), digest[:])
	return pointOf(key, err)
}
