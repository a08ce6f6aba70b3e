// Package onion carries each hop's terms in a fixed-size Sphinx packet, and
// failures back to the sender. It does no I/O and takes randomness as input.
package onion

import (
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/btcec/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/curve"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// routingSize holds 19 forwarders of at most 69 bytes and a payee of 111,
	// with 78 to spare for later fields. BOLT 4's 1300 would not.
	routingSize = 1500

	// leaseRoom is what a lease's three figures can add to a route.
	leaseRoom = penalty.MaxHops * 3 * 10

	// PacketSize is the length of every packet.
	PacketSize = 1 + btcec.PubKeyBytesLenCompressed + routingSize + macSize
	// LeasePacketSize is the same where rent is paid.
	LeasePacketSize = PacketSize + leaseRoom
)

var (
	// ErrInvalidOnion reports a packet that was damaged, or not made for this
	// node and these hashes. No onion error can answer it.
	ErrInvalidOnion = errors.New("unreadable onion")
	// ErrInvalidPayload reports an authentic packet with malformed terms.
	ErrInvalidPayload = errors.New("invalid onion payload")
)

// Hop is one node of a route, after the sender.
type Hop struct {
	Node channel.NodeID
	Payload
}

// Build makes the packet for the first hop. sessionKey must be random and used
// for one attempt only; the sender keeps it for Decrypt.
func Build(sessionKey [32]byte, hops []Hop, h channel.PaymentHash, y channel.CancelHash) ([]byte, error) {
	nodes := make([]channel.NodeID, len(hops))
	for i := range hops {
		nodes[i] = hops[i].Node
	}
	s, err := NewSession(sessionKey, nodes)
	if err != nil {
		return nil, err
	}
	return s.Build(hops, h, y)
}

// Build makes the packet for the first hop. hops are the session's nodes.
func (s *Session) Build(hops []Hop, h channel.PaymentHash, y channel.CancelHash) ([]byte, error) {
	if len(hops) != len(s.secrets) {
		return nil, fmt.Errorf("terms for %d hops, in a session with %d", len(hops), len(s.secrets))
	}
	payloads := make([][]byte, len(hops))
	for i := range hops {
		if hops[i].Final() != (i == len(hops)-1) {
			return nil, fmt.Errorf("hop %d of %d: every hop but the last needs an outgoing channel, and the last has none", i+1, len(hops))
		}
		payloads[i] = hops[i].encode()
	}
	size := routingSize
	if len(hops) != 0 && hops[0].leased() {
		size += leaseRoom
	}
	return s.seal(payloads, associatedData(h, y), size)
}

func associatedData(h channel.PaymentHash, y channel.CancelHash) []byte {
	return append(h[:], y[:]...)
}

// Peeled is a packet with this node's layer taken off.
type Peeled struct {
	Payload
	// Next is the packet for the next hop, and nil at the final one. It hides
	// the outgoing channel, which is Payload.Next.
	Next   []byte
	Secret SharedSecret
}

// Peeler opens the packets sent to one node. It is safe for concurrent use.
type Peeler struct {
	key curve.Scalar
	// mock is the node's id, in a simulation alone.
	mock *channel.NodeID
}

// NewPeeler makes the Peeler of the node with this key.
func NewPeeler(nodeKey *btcec.PrivateKey) *Peeler {
	return &Peeler{key: nodeKey.Key}
}

// Peel opens a packet. It remembers nothing, so a node may peel its own again;
// replays are for a ReplayLog to catch. With ErrInvalidPayload the result still
// holds the Secret, to fail with. With ErrInvalidOnion it is nil.
func (p *Peeler) Peel(packet []byte, h channel.PaymentHash, y channel.CancelHash) (*Peeled, error) {
	return p.open(packet, PacketSize, associatedData(h, y))
}

// PeelLease is Peel for the packet of a lease.
func (p *Peeler) PeelLease(packet []byte, h channel.PaymentHash, y channel.CancelHash) (*Peeled, error) {
	return p.open(packet, LeasePacketSize, associatedData(h, y))
}

func (p *Peeler) open(packet []byte, size int, associated []byte) (*Peeled, error) {
	if len(packet) != size {
		return nil, fmt.Errorf("%w: %d bytes instead of %d", ErrInvalidOnion, len(packet), size)
	}
	peeled, err := p.peel(packet, associated)
	if err == nil && peeled.hasLeaseTerms() != (size == LeasePacketSize) {
		return &Peeled{Secret: peeled.Secret}, fmt.Errorf("%w: they are another protocol's", ErrInvalidPayload)
	}
	return peeled, err
}

func (p *Peeler) peel(packet, associated []byte) (*Peeled, error) {
	secret, payload, next, err := p.unseal(packet, associated)
	if errors.Is(err, ErrInvalidOnion) {
		return nil, err
	}
	peeled := &Peeled{Secret: secret}
	if err != nil {
		return peeled, err
	}
	if peeled.Payload, err = decodePayload(payload, next == nil); err == nil {
		peeled.Next = next
	}
	return peeled, err
}
