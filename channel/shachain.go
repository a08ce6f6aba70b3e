package channel

import (
	"crypto/sha256"
	"errors"
	"math/bits"
	"slices"
)

// commitmentBits is the width of a commitment number.
const commitmentBits = 48

// ErrSecretChain means that a revocation secret does not give the earlier ones.
var ErrSecretChain = errors.New("revocation secret does not follow from the earlier ones")

// descendChain is BOLT 3's derive_secret for commitment n, from the secret that
// covers its low depth bits. BOLT 3's index counts down, so it is n inverted.
func descendChain(secret [32]byte, depth int, n uint64) [32]byte {
	for bit := depth - 1; bit >= 0; bit-- {
		if n>>bit&1 == 0 {
			secret[bit/8] ^= 1 << (bit % 8)
			secret = sha256.Sum256(secret[:])
		}
	}
	return secret
}

// SecretStore keeps all of a peer's revocation secrets in the space of at most
// 48, as in BOLT 3. The zero value is empty, and a copy is independent. The
// fields are exported only so that they can be stored.
type SecretStore struct {
	Added uint64 `cbor:"1,keyasint,omitempty"`
	// Roots has a secret for each set bit of Added, highest first. The one
	// for bit b gives a run of 2^b commitments, and is the last of them.
	Roots [][32]byte `cbor:"2,keyasint,omitempty"`
}

// Count is the number of secrets added, and so the next commitment to revoke.
func (s SecretStore) Count() uint64 { return s.Added }

func (s SecretStore) intact() bool {
	return s.Added>>commitmentBits == 0 && len(s.Roots) == bits.OnesCount64(s.Added)
}

// Add takes the secret of commitment Count. After an error nothing has changed.
func (s *SecretStore) Add(secret [32]byte) error {
	if !s.intact() {
		return ErrSecretChain
	}
	covered := bits.TrailingZeros64(^s.Added)
	for bit := range covered {
		if descendChain(secret, covered, s.Added&^(1<<bit)) != s.Roots[len(s.Roots)-1-bit] {
			return ErrSecretChain
		}
	}
	// Clipping makes append copy, which leaves copies of the store alone.
	s.Roots = append(slices.Clip(s.Roots[:len(s.Roots)-covered]), secret)
	s.Added++
	return nil
}

// Secret gives the secret of commitment n, if it was revoked.
func (s SecretStore) Secret(n uint64) ([32]byte, bool) {
	if n >= s.Added || !s.intact() {
		return [32]byte{}, false
	}
	bit := bits.Len64(n^s.Added) - 1
	return descendChain(s.Roots[bits.OnesCount64(s.Added>>bit)-1], bit, n), true
}
