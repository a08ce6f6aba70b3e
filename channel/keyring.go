package channel

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/btcec/v2"

	"github.com/htlc-gp/gpd/internal/curve"
)

// ErrInvalidKey means that a public key cannot be used.
var ErrInvalidKey = errors.New("invalid public key")

// base names one of a side's six basepoints.
type base uint8

const (
	fundingBase base = iota
	revocationBase
	paymentBase
	delayedBase
	contractBase
	refundBase
	numBases
)

// The names also label the derivation from a seed, so they never change.
var baseNames = [numBases]string{"funding", "revocation", "payment", "delayed", "contract", "refund"}

func (b *Basepoints) list() [numBases]*PubKey {
	return [numBases]*PubKey{&b.Funding, &b.Revocation, &b.Payment, &b.Delayed, &b.Contract, &b.Refund}
}

// Valid reports whether k is a point on the curve.
func (k PubKey) Valid() bool { return curve.Parse(k).Valid() }

// Validate checks the basepoints that a peer sent.
func (b Basepoints) Validate() error {
	_, err := b.parse()
	return err
}

func (b *Basepoints) parse() (points [numBases]curve.Point, err error) {
	for i, key := range b.list() {
		if points[i] = curve.Parse(*key); !points[i].Valid() {
			return points, fmt.Errorf("%w: the %s basepoint is not on the curve", ErrInvalidKey, baseNames[i])
		}
	}
	// A signature covers a script, not a branch. With one key, the payee could
	// use the signature on its success transaction to take the payment with s.
	if b.Refund == b.Contract {
		return points, fmt.Errorf("%w: the refund and contract basepoints are the same", ErrInvalidKey)
	}
	return points, nil
}

// Keyring holds one side's private keys for one channel. It never changes, so
// any goroutine may use it.
type Keyring struct {
	secrets    [numBases]curve.Scalar
	basepoints Basepoints
	chainSeed  [32]byte
}

// NewKeyring derives every key of a channel from a seed that no other channel uses.
func NewKeyring(seed [32]byte) *Keyring {
	derive := func(label string) [32]byte {
		mac := hmac.New(sha256.New, seed[:])
		mac.Write([]byte("gpd channel key: " + label))
		return [32]byte(mac.Sum(nil))
	}
	var secrets [numBases]curve.Scalar
	for i, name := range baseNames {
		secrets[i] = curve.ScalarOf(derive(name))
	}
	return keyringOf(secrets, derive("shachain"))
}

func keyringOf(secrets [numBases]curve.Scalar, chainSeed [32]byte) *Keyring {
	k := &Keyring{secrets: secrets, chainSeed: chainSeed}
	for i, key := range k.basepoints.list() {
		*key = curve.PublicKey(&secrets[i])
	}
	return k
}

// Basepoints are the public keys that the peer gets at the opening.
func (k *Keyring) Basepoints() Basepoints { return k.basepoints }

// FundingKey signs for the funding output and the anchor.
func (k *Keyring) FundingKey() *btcec.PrivateKey {
	return btcec.PrivKeyFromScalar(&k.secrets[fundingBase])
}

// Secret revokes our commitment number n, counting up from 0.
func (k *Keyring) Secret(n uint64) [32]byte { return descendChain(k.chainSeed, commitmentBits, n) }

// Point is the per-commitment point of our commitment number n.
func (k *Keyring) Point(n uint64) PubKey { return PointOf(k.Secret(n)) }

// PointOf is the per-commitment point that secret revokes. A secret of zero
// gives a key that is not Valid.
func PointOf(secret [32]byte) PubKey { return curve.PublicKey(new(curve.ScalarOf(secret))) }
