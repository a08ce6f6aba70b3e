package channel

import (
	"crypto/sha256"
	"fmt"

	"github.com/btcsuite/btcd/address/v2"

	"github.com/htlc-gp/gpd/internal/curve"
)

// signingKey has the secret if it is ours, and the parsed point if it is the peer's.
type signingKey struct {
	public PubKey
	secret curve.Scalar
	point  curve.Point
}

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
func hashPair(a, b *PubKey) curve.Scalar {
	var both [2 * len(a)]byte
	copy(both[copy(both[:], a[:]):], b[:])
	return curve.ScalarOf(sha256.Sum256(both[:]))
}

func (b *Builder) deriveKeys(spec *Spec, contracts bool) (*commitmentKeys, error) {
	if k := b.preparedKeys(spec); k != nil {
		return new(*k), nil // Breach adds a secret to its copy
	}
	point := curve.Parse(spec.Point)
	if !point.Valid() {
		return nil, fmt.Errorf("%w: the per-commitment point is not on the curve", ErrInvalidKey)
	}
	k := &commitmentKeys{point: spec.Point}
	holder, other := spec.Holder, spec.Holder.Other()
	k.revocation.public = b.revocationPoint(spec, point).Bytes()
	k.revocationHash = [20]byte(address.Hash160(k.revocation.public[:]))
	k.delayed = b.tweakKey(holder, delayedBase, &spec.Point)
	if contracts {
		k.local = b.tweakKey(holder, contractBase, &spec.Point)
		k.remote = b.tweakKey(other, contractBase, &spec.Point)
		k.remoteRefund = b.tweakKey(other, refundBase, &spec.Point)
	}
	return k, nil
}

// tweakKey derives basepoint + SHA256(point ‖ basepoint)·G.
func (b *Builder) tweakKey(owner Side, which base, point *PubKey) (key signingKey) {
	tweak := hashPair(point, b.params.Parties[owner].Basepoints.list()[which])
	if owner == b.local {
		key.public = curve.PublicKey(key.secret.Add2(&b.keys.secrets[which], &tweak))
	} else {
		key.point = b.peer[which].Add(curve.BaseMul(&tweak))
		key.public = key.point.Bytes()
	}
	return key
}

// revocationPoint is R·SHA256(R ‖ P) + P·SHA256(P ‖ R), for the per-commitment
// point P and the other side's revocation basepoint R.
func (b *Builder) revocationPoint(spec *Spec, point curve.Point) curve.Point {
	basepoint := &b.params.Parties[spec.Holder.Other()].Basepoints.Revocation
	baseFactor, pointFactor := hashPair(basepoint, &spec.Point), hashPair(&spec.Point, basepoint)
	half := point.Mul(&pointFactor)
	if spec.Holder == b.local {
		return half.Add(b.peer[revocationBase].Mul(&baseFactor))
	}
	// R is ours, and a multiple of G is cheaper.
	return half.Add(curve.BaseMul(baseFactor.Mul(&b.keys.secrets[revocationBase])))
}

// revocationSecret is the private key for revocationPoint on a commitment of the
// peer's, once the peer has shown the secret of its point.
func (k *Keyring) revocationSecret(point PubKey, secret [32]byte) curve.Scalar {
	basepoint, scalar := &k.basepoints.Revocation, curve.ScalarOf(secret)
	ours, theirs := hashPair(basepoint, &point), hashPair(&point, basepoint)
	return *ours.Mul(&k.secrets[revocationBase]).Add(theirs.Mul(&scalar))
}
