package channel

import (
	"math/bits"
	"sync/atomic"

	"github.com/btcsuite/btcd/btcec/v2"
)

// scalarOf reduces 32 big-endian bytes modulo the group order.
func scalarOf(b [32]byte) (s btcec.ModNScalar) {
	s.SetBytes(&b)
	return s
}

func (k *PubKey) parse() (point btcec.JacobianPoint, ok bool) {
	key, err := btcec.ParsePubKey(k[:])
	if err != nil {
		return point, false
	}
	key.AsJacobian(&point)
	return point, true
}

// compressPoint serializes a point that is in affine form.
func compressPoint(p *btcec.JacobianPoint) (key PubKey) {
	key[0] = 2 | byte(p.Y.IsOddBit())
	p.X.PutBytesUnchecked(key[1:])
	return key
}

func atInfinity(p *btcec.JacobianPoint) bool {
	return p.Z.IsZero() || (p.X.IsZero() && p.Y.IsZero())
}

// toAffine converts points with one field inversion for all of them, which is
// Montgomery's trick. None may be at infinity.
func toAffine(points []btcec.JacobianPoint) {
	before := make([]btcec.FieldVal, 0, batchSize)
	var product btcec.FieldVal
	product.SetInt(1)
	for i := range points {
		before = append(before, product)
		product.Mul(&points[i].Z)
	}
	product.Inverse()
	for i := len(points) - 1; i >= 0; i-- {
		p := &points[i]
		var inverse, square btcec.FieldVal
		inverse.Mul2(&product, &before[i])
		product.Mul(&p.Z)
		square.SquareVal(&inverse)
		p.X.Mul(&square).Normalize()
		p.Y.Mul(square.Mul(&inverse)).Normalize()
		p.Z.SetInt(1)
	}
}

// invertScalars is the same trick for scalars. None may be zero.
func invertScalars(scalars []btcec.ModNScalar) {
	before := make([]btcec.ModNScalar, 0, batchSize)
	var product btcec.ModNScalar
	product.SetInt(1)
	for i := range scalars {
		before = append(before, product)
		product.Mul(&scalars[i])
	}
	product.InverseNonConst()
	for i := len(scalars) - 1; i >= 0; i-- {
		scalar := scalars[i]
		scalars[i].Mul2(&product, &before[i])
		product.Mul(&scalar)
	}
}

// combAfter is how often a point is multiplied before it gets a comb. An idle
// channel never pays the 20 kB.
const combAfter = 16

// peerPoint is one of the peer's basepoints. Every key that we verify under is
// one of these plus a known multiple of G, so one table per basepoint serves
// for the channel's whole life. Any goroutine may use it.
type peerPoint struct {
	point btcec.JacobianPoint
	uses  atomic.Uint64
	comb  atomic.Pointer[combTable]
}

// multiply sets result to k times the point. k must be public.
func (p *peerPoint) multiply(k *btcec.ModNScalar, result *btcec.JacobianPoint) {
	if comb := p.comb.Load(); comb != nil {
		comb.multiply(k, result)
		return
	}
	btcec.ScalarMultNonConst(k, &p.point, result)
	if p.uses.Add(1) == combAfter {
		p.comb.Store(newCombTable(&p.point))
	}
}

// combTable is Lim and Lee's comb for a point P. Entry m-1 is the sum of
// 2^(32t)·P over the set bits t of m, so a multiplication takes 32 doublings
// and 32 additions.
type combTable [255]struct{ x, y btcec.FieldVal }

func newCombTable(point *btcec.JacobianPoint) *combTable {
	table := new(combTable)
	sums := make([]btcec.JacobianPoint, len(table))
	sums[0] = *point
	for m := uint(2); m <= uint(len(sums)); m++ {
		if low := uint(1) << bits.TrailingZeros(m); low != m {
			btcec.AddNonConst(&sums[m-low-1], &sums[low-1], &sums[m-1])
			continue
		}
		sums[m-1] = sums[m/2-1]
		for range 32 {
			btcec.DoubleNonConst(&sums[m-1], &sums[m-1])
		}
	}
	toAffine(sums)
	for i := range sums {
		table[i].x, table[i].y = sums[i].X, sums[i].Y
	}
	return table
}

func (c *combTable) multiply(k *btcec.ModNScalar, result *btcec.JacobianPoint) {
	digits := k.Bytes()
	var sum, entry btcec.JacobianPoint
	entry.Z.SetInt(1)
	for column := 31; column >= 0; column-- {
		btcec.DoubleNonConst(&sum, &sum)
		var m byte
		for tooth := range 8 {
			m |= digits[31-4*tooth-column/8] >> (column % 8) & 1 << tooth
		}
		if m != 0 {
			entry.X, entry.Y = c[m-1].x, c[m-1].y
			btcec.AddNonConst(&sum, &entry, &sum)
		}
	}
	*result = sum
}
