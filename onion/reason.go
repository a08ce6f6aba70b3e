package onion

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// failureSize is what BOLT 4 pads a failure message to.
	failureSize = 256

	// ReasonSize is the length of every onion error.
	ReasonSize = macSize + 2 + failureSize + 2
)

// ErrUnreadableReason reports an onion error that tells the sender nothing.
var ErrUnreadableReason = errors.New("unreadable onion error")

// SharedSecret is what a hop shares with the sender of one packet.
type SharedSecret [32]byte

// ReplayTag names the packet in a ReplayLog without giving the secret away.
func (s SharedSecret) ReplayTag() [16]byte {
	sum := sha256.Sum256(s[:])
	return [16]byte(sum[:16])
}

// Fail makes an onion error at this hop. An Update that does not fit is left out.
func (s SharedSecret) Fail(f *Failure) []byte {
	message := f.encode()
	if len(message) > failureSize {
		short := *f
		short.Update = nil
		message = short.encode()
	}
	return s.originate(pad(message))
}

// Wrap adds this hop's layer to an onion error from downstream. One of the wrong
// length is replaced by this hop's own: InvalidOnion if it is empty, which is
// how a peer says that it could not read the packet, and otherwise
// TemporaryChannelFailure.
func (s SharedSecret) Wrap(reason []byte) []byte {
	switch len(reason) {
	case ReasonSize:
		return s.layer(bytes.Clone(reason))
	case 0:
		return s.Fail(&Failure{Code: InvalidOnion})
	default:
		return s.Fail(&Failure{Code: TemporaryChannelFailure})
	}
}

func (s SharedSecret) originate(padded []byte) []byte {
	return s.layer(append(mac(s.key("um"), padded), padded...))
}

// layer adds this hop's layer in place, or takes it off.
func (s SharedSecret) layer(reason []byte) []byte {
	s.mask("ammag", 0, reason)
	return reason
}

// Decrypt reads an onion error at the sender. hop is the index in nodes of the
// node that made it. With an error, hop is still that index if the node is
// known and its message is malformed, and -1 otherwise.
func Decrypt(sessionKey [32]byte, nodes []channel.NodeID, reason []byte) (hop int, f *Failure, err error) {
	s, err := NewSession(sessionKey, nodes)
	if err != nil {
		return -1, nil, err
	}
	return s.Decrypt(reason)
}

// Decrypt is the function of that name, for the session's packet.
func (s *Session) Decrypt(reason []byte) (hop int, f *Failure, err error) {
	if len(reason) != ReasonSize {
		return -1, nil, fmt.Errorf("%w: %d bytes instead of %d", ErrUnreadableReason, len(reason), ReasonSize)
	}
	secrets := s.secrets
	// Going on to the longest route keeps the time from telling a node its place.
	var message []byte
	hop, reason = -1, bytes.Clone(reason)
	for i := 0; i < penalty.MaxHops && (!s.mock || i < len(secrets)); i++ {
		secret := secrets[min(i, len(secrets)-1)]
		secret.layer(reason)
		if hmac.Equal(reason[:macSize], mac(secret.key("um"), reason[macSize:])) && hop < 0 && i < len(secrets) {
			hop, message = i, bytes.Clone(reason[macSize:])
		}
	}
	if hop < 0 {
		return -1, nil, fmt.Errorf("%w: no node of the route made it", ErrUnreadableReason)
	}
	if f, err = decodePadded(message); err != nil {
		return hop, nil, fmt.Errorf("%w: %w", ErrUnreadableReason, err)
	}
	return hop, f, nil
}

// pad frames a message as BOLT 4 does: length, message, length, zeros.
func pad(message []byte) []byte {
	padded := make([]byte, 2+failureSize+2)
	binary.BigEndian.PutUint16(padded, uint16(len(message)))
	copy(padded[2:], message)
	binary.BigEndian.PutUint16(padded[2+len(message):], uint16(failureSize-len(message)))
	return padded
}

func decodePadded(padded []byte) (*Failure, error) {
	size := int(binary.BigEndian.Uint16(padded))
	if size > failureSize {
		return nil, fmt.Errorf("a message of %d bytes", size)
	}
	return decodeFailure(padded[2 : 2+size])
}
