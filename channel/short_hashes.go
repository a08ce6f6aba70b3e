package channel

import (
	"sync"

	"golang.org/x/crypto/ripemd160" //nolint:staticcheck // Bitcoin's scripts use it.
)

// shortHashes are a lock's hashes as its scripts hold them.
type shortHashes struct{ payment, cancel, refund [ripemd160.Size]byte }

func shorten(h *Hashes) *shortHashes {
	s, hasher := new(shortHashes), ripemd160.New()
	for _, pair := range [...][2][]byte{{s.payment[:0], h.Payment[:]}, {s.cancel[:0], h.Cancel[:]}, {s.refund[:0], h.Refund[:]}} {
		hasher.Reset()
		hasher.Write(pair[1])
		hasher.Sum(pair[0])
	}
	return s
}

// shortHashCache spares hashing a lock again for each commitment that holds it.
type shortHashCache struct {
	mu    sync.Mutex
	known map[Hashes]*shortHashes
}

func (c *shortHashCache) of(h *Hashes) *shortHashes {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.known[*h]
	if s == nil {
		if c.known == nil || len(c.known) >= 2*MaxLocks {
			c.known = map[Hashes]*shortHashes{}
		}
		s = shorten(h)
		c.known[*h] = s
	}
	return s
}

// trim forgets all once most is for locks that have gone.
func (c *shortHashCache) trim(contracts int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.known) > 2*contracts {
		c.known = nil
	}
}
