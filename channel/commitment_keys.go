package channel

import (
	"crypto/sha256"
	"fmt"

	"github.com/btcsuite/btcd/address/v2"
	"github.com/btcsuite/btcd/btcec/v2"
)

// commitmentKeys are the keys that change with each commitment. As in BOLT 3,
// local is the side that holds it.
type commitmentKeys struct {
	point          PubKey
	revocation     signingKey
	revocationHash [20]byte
	delayed        signingKey
	// These three are derived only for a commitment with contract outputs.
	local, remote, remoteRefund signingKey
}

// hashPair is SHA256(a ‖ b) as a scalar.
func hashPair(a, b *PubKey) btcec.ModNScalar {
	var both [2 * len(a)]byte
	copy(both[copy(both[:], a[:]):], b[:])
	return scalarOf(sha256.Sum256(both[:]))
}

func (b *Builder) deriveKeys(spec *Spec, contracts bool) (*commitmentKeys, error) {
	if k := b.preparedKeys(spec); k != nil {
		return new(*k), nil // Breach adds a secret to its copy
	}
	point, ok := spec.Point.parse()
	if !ok {
		return nil, fmt.Errorf("%w: the per-commitment point is not on the curve", ErrInvalidKey)
	}
	k := &commitmentKeys{point: spec.Point}
	holder, other := spec.Holder, spec.Holder.Other()
	keys := [...]*signingKey{&k.revocation, &k.delayed, &k.local, &k.remote, &k.remoteRefund}
	points := append(make([]btcec.JacobianPoint, 0, len(keys)),
		b.revocationPoint(spec, &point),
		b.tweakKey(&k.delayed, holder, delayedBase, &spec.Point))
	if contracts {
		points = append(points,
			b.tweakKey(&k.local, holder, contractBase, &spec.Point),
			b.tweakKey(&k.remote, other, contractBase, &spec.Point),
			b.tweakKey(&k.remoteRefund, other, refundBase, &spec.Point))
	}
	toAffine(points)
	for i := range points {
		keys[i].public = compressPoint(&points[i])
	}
	k.revocationHash = [20]byte(address.Hash160(k.revocation.public[:]))
	return k, nil
}

// tweakKey derives basepoint + SHA256(point ‖ basepoint)·G. It fills in all of
// key but the public half, which it returns for conversion with the others.
func (b *Builder) tweakKey(key *signingKey, owner Side, which base, point *PubKey) (public btcec.JacobianPoint) {
	tweak := hashPair(point, b.params.Parties[owner].Basepoints.list()[which])
	if owner == b.local {
		btcec.ScalarBaseMultNonConst(key.secret.Add2(&b.keys.secrets[which], &tweak), &public)
		return public
	}
	key.base, key.tweak = &b.peer[which], tweak
	btcec.ScalarBaseMultNonConst(&tweak, &public)
	btcec.AddNonConst(&public, &key.base.point, &public)
	return public
}

// revocationPoint is R·SHA256(R ‖ P) + P·SHA256(P ‖ R), for the per-commitment
// point P and the other side's revocation basepoint R. We know the secret of one
// of the two, which turns that half into a cheap multiple of G.
func (b *Builder) revocationPoint(spec *Spec, point *btcec.JacobianPoint) (sum btcec.JacobianPoint) {
	basepoint := &b.params.Parties[spec.Holder.Other()].Basepoints.Revocation
	baseFactor, pointFactor := hashPair(basepoint, &spec.Point), hashPair(&spec.Point, basepoint)

	var half btcec.JacobianPoint
	if spec.Holder == b.local {
		b.peer[revocationBase].multiply(&baseFactor, &sum)
	} else {
		btcec.ScalarBaseMultNonConst(baseFactor.Mul(&b.keys.secrets[revocationBase]), &sum)
	}
	if secret, ok := b.ownSecret(spec, point); ok {
		btcec.ScalarBaseMultNonConst(secret.Mul(&pointFactor), &half)
	} else {
		btcec.ScalarMultNonConst(&pointFactor, point, &half)
	}
	btcec.AddNonConst(&sum, &half, &sum)
	return sum
}

// ownSecret gives the secret of a per-commitment point that our keyring made.
func (b *Builder) ownSecret(spec *Spec, point *btcec.JacobianPoint) (secret btcec.ModNScalar, ok bool) {
	if spec.Holder != b.local {
		return secret, false
	}
	secret = scalarOf(b.keys.Secret(spec.Number))
	var ours btcec.JacobianPoint
	btcec.ScalarBaseMultNonConst(&secret, &ours)
	return secret, ours.EquivalentNonConst(point)
}

// revocationSecret is the private key for revocationPoint on a commitment of the
// peer's, once the peer has shown the secret of its point.
func (k *Keyring) revocationSecret(point PubKey, secret [32]byte) btcec.ModNScalar {
	basepoint, scalar := &k.basepoints.Revocation, scalarOf(secret)
	ours, theirs := hashPair(basepoint, &point), hashPair(&point, basepoint)
	return *ours.Mul(&k.secrets[revocationBase]).Add(theirs.Mul(&scalar))
}
