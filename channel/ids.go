// Package channel is one payment channel: its keys, scripts and transactions,
// and the state machine that two peers run. It does no I/O, reads no clock and
// starts no goroutine.
//
// Types that a node stores carry cbor tags. A tag's number is never reused.
package channel

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
)

// Side names one of a channel's two parties, the same way at both ends.
type Side uint8

// The opener pays the commitment fee.
const (
	Opener Side = iota
	Acceptor
)

// Other is the opposite side.
func (s Side) Other() Side { return s ^ 1 }

// PubKey is a compressed secp256k1 point.
type PubKey [33]byte

// NodeID is a node's public key.
type NodeID [33]byte

// ID names a channel: BOLT 2's funding txid XOR output index.
type ID [32]byte

// ShortID is BOLT 7's short channel id: block, transaction and output.
type ShortID uint64

// NewShortID packs the position of a funding output.
func NewShortID(block, tx uint32, output uint16) ShortID {
	return ShortID(uint64(block)<<40 | uint64(tx&0xffffff)<<16 | uint64(output))
}

// Position unpacks what NewShortID packed.
func (s ShortID) Position() (block, tx uint32, output uint16) {
	return uint32(s >> 40), uint32(s>>16) & 0xffffff, uint16(s)
}

func (s ShortID) String() string {
	block, tx, output := s.Position()
	return fmt.Sprintf("%dx%dx%d", block, tx, output)
}

func (n NodeID) String() string { return hex.EncodeToString(n[:]) }
func (i ID) String() string     { return hex.EncodeToString(i[:]) }

type (
	// Preimage (x) shows that a payment succeeded.
	Preimage [32]byte
	// CancelSecret (r) shows that an attempt is called off.
	CancelSecret [32]byte
	// RefundSecret (s) lets one channel's payer take its payment back.
	RefundSecret [32]byte

	// PaymentHash (H) is the SHA-256 of a Preimage.
	PaymentHash [32]byte
	// CancelHash (Y) is the SHA-256 of a CancelSecret.
	CancelHash [32]byte
	// RefundHash (S) is the SHA-256 of a RefundSecret.
	RefundHash [32]byte
)

// Hash gives H.
func (x Preimage) Hash() PaymentHash { return sha256.Sum256(x[:]) }

// Hash gives Y.
func (r CancelSecret) Hash() CancelHash { return sha256.Sum256(r[:]) }

// Hash gives S.
func (s RefundSecret) Hash() RefundHash { return sha256.Sum256(s[:]) }

func (h PaymentHash) String() string { return hex.EncodeToString(h[:]) }
func (y CancelHash) String() string  { return hex.EncodeToString(y[:]) }

// Hashes are the three hashes that guard one attempt on one channel. Cancel and
// Refund are zero in the one-round protocols.
type Hashes struct {
	Payment PaymentHash `cbor:"1,keyasint"`
	Cancel  CancelHash  `cbor:"2,keyasint,omitzero"`
	Refund  RefundHash  `cbor:"3,keyasint,omitzero"`
}

// Secrets are the preimages of Hashes that a node knows. Nil means unknown.
type Secrets struct {
	Preimage *Preimage     `cbor:"1,keyasint,omitempty"`
	Cancel   *CancelSecret `cbor:"2,keyasint,omitempty"`
	Refund   *RefundSecret `cbor:"3,keyasint,omitempty"`
}

// LockID names one attempt on one channel. The payer picks N.
type LockID struct {
	Payer Side   `cbor:"1,keyasint,omitempty"`
	N     uint64 `cbor:"2,keyasint"`
}
