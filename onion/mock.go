package onion

import (
	"crypto/sha256"

	"github.com/htlc-gp/gpd/channel"
)

// A long simulation would spend most of its time on key agreement. A mock onion
// has a hash in its place, and is the same in all else. Anyone can read one.

// NewMockSession is NewSession for nodes with a mock Peeler.
func NewMockSession(sessionKey [32]byte, nodes []channel.NodeID) (*Session, error) {
	if err := checkLength(nodes); err != nil {
		return nil, err
	}
	// A first byte of zero is no point, so a real Peeler refuses the packet.
	s := &Session{key: sessionKey, secrets: make([]SharedSecret, len(nodes)), mock: true}
	copy(s.first[1:], sessionKey[:])
	key := s.first
	for i, node := range nodes {
		s.secrets[i] = mockSecret(key, node)
		key = mockNext(s.secrets[i])
	}
	return s, nil
}

// NewMockPeeler opens the packets of mock sessions.
func NewMockPeeler(node channel.NodeID) *Peeler { return &Peeler{mock: &node} }

func mockSecret(key [33]byte, node channel.NodeID) SharedSecret {
	return sha256.Sum256(append(key[:], node[:]...))
}

func mockNext(secret SharedSecret) (key [33]byte) {
	copy(key[1:], secret[:])
	return key
}
