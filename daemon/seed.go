package daemon

import (
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/internal/durable"
)

// seed gives the node key, the wallet and every channel's keys.
type seed [32]byte

// loadSeed reads the seed, or makes one for a node that has nothing yet.
func loadSeed(dataDir string, db store.Backend) (s seed, err error) {
	path := filepath.Join(dataDir, "seed")
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		_, hasRun, err := db.Get(step.Blocks.Key())
		if err != nil {
			return s, err
		}
		if _, err := os.Stat(filepath.Join(dataDir, walletDir)); err == nil || hasRun {
			return s, fmt.Errorf("%s is missing: restore it, since a new seed cannot spend this node's money", path)
		}
		s = randomBytes()
		return s, durable.WriteFile(path, []byte(hex.EncodeToString(s[:])+"\n"))
	}
	if err != nil {
		return s, err
	}
	raw, err := hex.DecodeString(strings.TrimSpace(string(text)))
	if err != nil || len(raw) != len(s) {
		return s, fmt.Errorf("%s is damaged: it should hold 64 hex digits", path)
	}
	return seed(raw), nil
}

func (s seed) derive(purpose string) [32]byte {
	key, _ := hkdf.Expand(sha256.New, s[:], "gpd "+purpose, len(s)) // fails only for another length
	return [32]byte(key)
}

func randomBytes() (b [32]byte) {
	_, _ = rand.Read(b[:]) // never fails
	return b
}
