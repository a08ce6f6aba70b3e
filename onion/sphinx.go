package onion

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/lightningnetwork/lnd/tlv"
	"golang.org/x/crypto/chacha20"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/curve"
	"github.com/htlc-gp/gpd/penalty"
)

// This is BOLT 4's construction. lightning-onion has it too, but cannot be given
// another curve library, and so serves the tests as a second opinion.
//
// A packet is a version, a key, the routing information and its MAC. Each hop
// finds a frame at the front of the routing information: the length of its
// payload, the payload, and the MAC for the next hop.
const (
	version    = 0
	headerSize = 1 + len(channel.PubKey{})
	macSize    = sha256.Size
)

func mac(key []byte, parts ...[]byte) []byte {
	h := hmac.New(sha256.New, key)
	for _, part := range parts {
		h.Write(part)
	}
	return h.Sum(nil)
}

// key derives the key for one purpose.
func (s SharedSecret) key(purpose string) []byte { return mac([]byte(purpose), s[:]) }

// mask XORs data with a purpose's stream, from offset on.
func (s SharedSecret) mask(purpose string, offset int, data []byte) {
	var nonce [chacha20.NonceSize]byte
	var skipped [64]byte                                                     // one block
	stream, _ := chacha20.NewUnauthenticatedCipher(s.key(purpose), nonce[:]) // the sizes are right
	stream.SetCounter(uint32(offset / len(skipped)))
	stream.XORKeyStream(skipped[:], skipped[:offset%len(skipped)])
	stream.XORKeyStream(data, data)
}

// blinding is the factor from one hop's key of a packet to the next hop's.
func (s SharedSecret) blinding(key [33]byte) curve.Scalar {
	return curve.ScalarOf(sha256.Sum256(append(key[:], s[:]...)))
}

// Session is what the sender of one packet shares with the nodes of its route.
// Keeping it spares working that out again for an error.
type Session struct {
	key     [32]byte
	first   [33]byte
	secrets []SharedSecret
	mock    bool
}

func checkLength(nodes []channel.NodeID) error {
	if len(nodes) == 0 || len(nodes) > penalty.MaxHops {
		return fmt.Errorf("a route has 1 to %d hops, not %d", penalty.MaxHops, len(nodes))
	}
	return nil
}

// NewSession needs a random key, which serves one attempt only.
func NewSession(sessionKey [32]byte, nodes []channel.NodeID) (*Session, error) {
	if err := checkLength(nodes); err != nil {
		return nil, err
	}
	private := curve.ScalarOf(sessionKey)
	if private.IsZero() {
		return nil, errors.New("the session key is zero")
	}
	first, secrets := curve.PublicKey(&private), make([]SharedSecret, len(nodes))
	for i, node := range nodes {
		point := curve.Parse(node)
		if !point.Valid() {
			return nil, fmt.Errorf("hop %d: %w", i+1, channel.ErrInvalidKey)
		}
		if i > 0 {
			key := first
			if i > 1 {
				key = curve.PublicKey(&private)
			}
			private.Mul(new(secrets[i-1].blinding(key)))
		}
		secrets[i] = curve.SharedSecret(&private, point)
	}
	return &Session{key: sessionKey, first: first, secrets: secrets}, nil
}

// seal makes a packet with size bytes of routing information.
func (s *Session) seal(payloads [][]byte, associated []byte, size int) ([]byte, error) {
	secrets := s.secrets
	// Each hop shifts its frame out, and some of its stream in. The filler is what
	// has come in by the last hop, whose MAC must cover it.
	var filler []byte
	frames := make([][]byte, len(payloads))
	for i, payload := range payloads {
		var length bytes.Buffer
		_ = tlv.WriteVarInt(&length, uint64(len(payload)), new([8]byte)) // A Buffer never fails.
		frames[i] = append(length.Bytes(), payload...)
		before := len(filler)
		if before+len(frames[i])+macSize > size {
			return nil, fmt.Errorf("the terms up to hop %d do not fit in an onion of %d bytes", i+1, size)
		}
		if i < len(payloads)-1 {
			filler = append(filler, make([]byte, len(frames[i])+macSize)...)
			secrets[i].mask("rho", size-before, filler)
		}
	}
	packet := make([]byte, headerSize+size+macSize)
	packet[0] = version
	copy(packet[1:], s.first[:])
	routing, tag := packet[headerSize:][:size], packet[headerSize+size:]
	SharedSecret(new(curve.ScalarOf(s.key)).Bytes()).mask("pad", 0, routing)
	for i, frame := range slices.Backward(frames) {
		copy(routing[len(frame)+macSize:], routing)
		copy(routing[copy(routing, frame):], tag)
		secrets[i].mask("rho", 0, routing)
		if i == len(frames)-1 {
			copy(routing[size-len(filler):], filler)
		}
		copy(tag, mac(secrets[i].key("mu"), routing, associated))
	}
	return packet, nil
}

// unseal takes a layer off a packet of at least a header and a MAC. next is nil
// at the last hop. With ErrInvalidPayload the secret still holds.
func (p *Peeler) unseal(packet, associated []byte) (secret SharedSecret, payload, next []byte, err error) {
	key, size := [33]byte(packet[1:]), len(packet)-headerSize-macSize
	var point curve.Point
	if p.mock != nil {
		secret = mockSecret(key, *p.mock)
	} else if point = curve.Parse(key); packet[0] == version && point.Valid() {
		secret = curve.SharedSecret(&p.key, point)
	} else {
		return secret, nil, nil, fmt.Errorf("%w: its version or its key is invalid", ErrInvalidOnion)
	}
	routing, tag := packet[headerSize:][:size], packet[headerSize+size:]
	if !hmac.Equal(tag, mac(secret.key("mu"), routing, associated)) {
		return secret, nil, nil, fmt.Errorf("%w: its MAC is wrong", ErrInvalidOnion)
	}
	next = make([]byte, len(packet))
	plain := next[headerSize:][:size]
	copy(plain, routing)
	secret.mask("rho", 0, plain)
	reader := bytes.NewReader(plain)
	length, err := tlv.ReadVarInt(reader, new([8]byte))
	if err != nil || length > uint64(reader.Len()-macSize) {
		return secret, nil, nil, fmt.Errorf("%w: its length is invalid", ErrInvalidPayload)
	}
	rest := plain[size-reader.Len():]
	payload, tag, rest = bytes.Clone(rest[:length]), rest[length:][:macSize], rest[length+macSize:]
	if [macSize]byte(tag) == [macSize]byte{} {
		return secret, payload, nil, nil
	}
	copy(next[headerSize+size:], tag)
	tail := plain[copy(plain, rest):]
	clear(tail)
	secret.mask("rho", size, tail)
	next[0] = version
	if p.mock != nil {
		key = mockNext(secret)
	} else {
		key = point.Mul(new(secret.blinding(key))).Bytes()
	}
	copy(next[1:], key[:])
	return secret, payload, next, nil
}
