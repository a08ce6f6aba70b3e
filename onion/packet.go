// Package onion carries each hop's terms in a fixed-size Sphinx packet, and
// failures back to the sender. It does no I/O and takes randomness as input.
package onion

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/btcec/v2"
	sphinx "github.com/lightningnetwork/lightning-onion"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// routingSize holds 19 forwarders of at most 69 bytes and a payee of 111,
	// with 78 to spare for later fields. BOLT 4's 1300 would not.
	routingSize = 1500

	// leaseRoom is what a lease's three figures can add to a route.
	leaseRoom = penalty.MaxHops * 3 * 10

	// PacketSize is the length of every packet.
	PacketSize = 1 + btcec.PubKeyBytesLenCompressed + routingSize + sphinx.HMACSize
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
	payloads := make([][]byte, len(hops))
	for i := range hops {
		if hops[i].Final() != (i == len(hops)-1) {
			return nil, fmt.Errorf("hop %d of %d: every hop but the last needs an outgoing channel, and the last has none", i+1, len(hops))
		}
		nodes[i], payloads[i] = hops[i].Node, hops[i].encode()
	}
	size := routingSize
	if len(hops) != 0 && hops[0].leased() {
		size += leaseRoom
	}
	return seal(sessionKey, nodes, payloads, associatedData(h, y), size)
}

func associatedData(h channel.PaymentHash, y channel.CancelHash) []byte {
	return append(h[:], y[:]...)
}

func seal(sessionKey [32]byte, nodes []channel.NodeID, payloads [][]byte, associated []byte, size int) ([]byte, error) {
	circuit, err := newCircuit(sessionKey, nodes)
	if err != nil {
		return nil, err
	}
	var path sphinx.PaymentPath
	for i, key := range circuit.PaymentPath {
		path[i].NodePub = *key
		path[i].HopPayload = sphinx.HopPayload{Type: sphinx.PayloadTLV, Payload: payloads[i]}
	}
	packet, err := sphinx.NewOnionPacket(&path, circuit.SessionKey, associated,
		sphinx.DeterministicPacketFiller, sphinx.WithMaxPayloadSize(size))
	if err != nil {
		return nil, err
	}
	return encodePacket(packet)
}

func newCircuit(sessionKey [32]byte, nodes []channel.NodeID) (*sphinx.Circuit, error) {
	if len(nodes) == 0 || len(nodes) > penalty.MaxHops {
		return nil, fmt.Errorf("a route has 1 to %d hops, not %d", penalty.MaxHops, len(nodes))
	}
	// PrivKeyFromBytes would also derive the public key, which is not needed.
	circuit := &sphinx.Circuit{SessionKey: new(btcec.PrivateKey)}
	if circuit.SessionKey.Key.SetBytes(&sessionKey); circuit.SessionKey.Key.IsZero() {
		return nil, errors.New("the session key is zero")
	}
	for i, node := range nodes {
		key, err := btcec.ParsePubKey(node[:])
		if err != nil {
			return nil, fmt.Errorf("hop %d: %w", i+1, err)
		}
		circuit.PaymentPath = append(circuit.PaymentPath, key)
	}
	return circuit, nil
}

func encodePacket(packet *sphinx.OnionPacket) ([]byte, error) {
	buf := bytes.NewBuffer(make([]byte, 0, PacketSize))
	if err := packet.Encode(buf); err != nil {
		return nil, err
	}
	return buf.Bytes(), nil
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
	key sphinx.PrivKeyECDH
}

// NewPeeler makes the Peeler of the node with this key.
func NewPeeler(nodeKey *btcec.PrivateKey) *Peeler {
	return &Peeler{key: sphinx.PrivKeyECDH{PrivKey: nodeKey}}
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
	if err == nil && (peeled.Lease != penalty.Lease{}) != (size == LeasePacketSize) {
		return &Peeled{Secret: peeled.Secret}, fmt.Errorf("%w: they are another protocol's", ErrInvalidPayload)
	}
	return peeled, err
}

func (p *Peeler) peel(raw, associated []byte) (*Peeled, error) {
	var packet sphinx.OnionPacket
	if err := packet.Decode(bytes.NewReader(raw)); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalidOnion, err)
	}
	ecdh := secretKeeper{SingleKeyECDH: &p.key}
	inner, err := sphinx.NewRouter(&ecdh, nil).ReconstructOnionPacket(&packet, associated, sphinx.WithTLVPayloadOnly())
	if errors.Is(err, sphinx.ErrInvalidOnionHMAC) || errors.Is(err, sphinx.ErrInvalidOnionKey) {
		return nil, fmt.Errorf("%w: %w", ErrInvalidOnion, err)
	}
	peeled := &Peeled{Secret: ecdh.secret}
	if err != nil { // the HMAC held, but the payload's length did not
		return peeled, fmt.Errorf("%w: %w", ErrInvalidPayload, err)
	}
	final := inner.Action == sphinx.ExitNode
	if peeled.Payload, err = decodePayload(inner.Payload.Payload, final); err != nil || final {
		return peeled, err
	}
	peeled.Next, err = encodePacket(inner.NextPacket)
	return peeled, err
}

// secretKeeper keeps the result of the library's ECDH, which the library
// offers only by doing the multiplication again.
type secretKeeper struct {
	sphinx.SingleKeyECDH
	secret SharedSecret
}

func (k *secretKeeper) ECDH(ephemeral *btcec.PublicKey) (_ [32]byte, err error) {
	k.secret, err = k.SingleKeyECDH.ECDH(ephemeral)
	return k.secret, err
}
