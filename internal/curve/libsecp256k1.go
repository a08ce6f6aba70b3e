//go:build cgo

package curve

/*
#include "libsecp256k1.h"

#cgo noescape curve_parse
#cgo nocallback curve_parse
#cgo noescape curve_serialize
#cgo nocallback curve_serialize
#cgo noescape curve_base_mul
#cgo nocallback curve_base_mul
#cgo noescape curve_mul
#cgo nocallback curve_mul
#cgo noescape curve_add
#cgo nocallback curve_add
#cgo noescape curve_sign
#cgo nocallback curve_sign
#cgo noescape curve_verify
#cgo nocallback curve_verify
#cgo noescape curve_recover
#cgo nocallback curve_recover
*/
import "C"

import (
	"crypto/rand"
	"math/big"

	"github.com/ethereum/go-ethereum/crypto/secp256k1"
)

// Library names the implementation in this build.
const Library = "libsecp256k1"

func init() {
	// The seed blinds the arithmetic on secrets, and changes no result.
	var seed [32]byte
	_, _ = rand.Read(seed[:]) // never fails
	if C.curve_init(raw(seed[:])) == 0 {
		panic("curve: libsecp256k1 did not start")
	}
}

func raw(b []byte) *C.uchar { return (*C.uchar)(&b[0]) }

// Point is a point of the curve, or none.
type Point struct {
	key C.secp256k1_pubkey
	// The library ends the process when it is handed a key that it did not make.
	valid bool
}

// Parse reads a compressed point.
func Parse(key [33]byte) (p Point) {
	p.valid = C.curve_parse(&p.key, raw(key[:])) != 0
	return p
}

// Valid reports whether p is a point.
func (p Point) Valid() bool { return p.valid }

// Bytes is the compressed point, or zeros for none.
func (p Point) Bytes() (key [33]byte) {
	if p.valid {
		C.curve_serialize(raw(key[:]), C.size_t(len(key)), &p.key)
	}
	return key
}

// BaseMul is k·G. k may be secret.
func BaseMul(k *Scalar) (p Point) {
	secret := k.Bytes()
	defer clear(secret[:])
	p.valid = C.curve_base_mul(&p.key, raw(secret[:])) != 0
	return p
}

// Mul is k·p. Its time gives k away.
func (p Point) Mul(k *Scalar) Point {
	factor := k.Bytes()
	p.valid = p.valid && C.curve_mul(&p.key, raw(factor[:])) != 0
	return p
}

// Add is p + q.
func (p Point) Add(q Point) (sum Point) {
	sum.valid = p.valid && q.valid && C.curve_add(&sum.key, &p.key, &q.key) != 0
	return sum
}

// mulSecret takes constant time. The bundle leaves out the library's ECDH module, and offers this.
func (p Point) mulSecret(k *Scalar) (key [33]byte) {
	if !p.valid || k.IsZero() {
		return key
	}
	var full [65]byte
	C.curve_serialize(raw(full[:]), C.size_t(len(full)), &p.key)
	secret := k.Bytes()
	defer clear(secret[:])
	x, y := secp256k1.S256().ScalarMult(new(big.Int).SetBytes(full[1:33]), new(big.Int).SetBytes(full[33:]), secret[:])
	key[0] = 2 | byte(y.Bit(0))
	x.FillBytes(key[1:])
	return key
}

func sign(k *Scalar, digest [32]byte) (sig Sig, recovery byte) {
	secret := k.Bytes()
	defer clear(secret[:])
	id := C.curve_sign(raw(sig[:]), raw(digest[:]), raw(secret[:]))
	if id < 0 {
		panic("curve: libsecp256k1 refused to sign")
	}
	return sig, byte(id)
}

func (p Point) verify(digest [32]byte, sig Sig) bool {
	return C.curve_verify(raw(sig[:]), raw(digest[:]), &p.key) != 0
}

func recoverKey(digest [32]byte, sig Sig, recovery byte) (p Point) {
	p.valid = C.curve_recover(&p.key, raw(sig[:]), C.int(recovery), raw(digest[:])) != 0
	return p
}
