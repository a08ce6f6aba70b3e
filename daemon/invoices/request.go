// Package invoices reads and writes BOLT 11 payment requests. One for HTLC-GP
// carries its cancellation hash in field "y" and requires FeatureDeposits. Under
// rent it also requires FeatureRent, and has a field "w" for each hinted channel.
package invoices

import (
	"errors"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Network is the currency prefix of a request.
type Network string

// The networks that BOLT 11 names.
const (
	Mainnet Network = "bc"
	Testnet Network = "tb"
	Signet  Network = "tbs"
	Regtest Network = "bcrt"
)

var networkNames = map[Network]string{Mainnet: "mainnet", Testnet: "testnet", Signet: "signet", Regtest: "regtest"}

func (n Network) String() string {
	if name, ok := networkNames[n]; ok {
		return name
	}
	return string(n)
}

const (
	// DefaultExpiry is how long a request that does not say stays valid.
	DefaultExpiry = time.Hour
	// MaxDescription is the most bytes that a tagged field holds.
	MaxDescription = maxFieldWords * 5 / 8
	// MaxLength bounds a request's text. It is what the largest QR code holds.
	MaxLength = 7089

	// impliedFinalExpiry is BOLT 11's, for a request that does not say.
	impliedFinalExpiry penalty.Blocks = 18
)

// ErrInvalid is in every error of Decode.
var ErrInvalid = errors.New("invalid invoice")

// Request asks for one payment.
type Request struct {
	Network Network
	// Amount is zero if the sender chooses.
	Amount penalty.MSat
	// Created and Expiry are in whole seconds. Encode takes a zero Expiry to
	// mean DefaultExpiry.
	Created time.Time
	Expiry  time.Duration
	// Payee is set by Decode. Encode takes it from the signature alone.
	Payee         channel.NodeID
	Hash          channel.PaymentHash
	PaymentSecret [32]byte
	// Cancel is the first attempt's Y, and zero in the one-round protocols.
	Cancel channel.CancelHash
	// A request has a Description or a DescriptionHash, which is zero if absent.
	Description     string
	DescriptionHash [32]byte
	// FinalExpiry is the fewest blocks that the payee accepts on its channel.
	// Encode takes zero to mean BOLT 11's 18.
	FinalExpiry penalty.Blocks
	// Hints are routes to the payee over channels that are not announced.
	Hints [][]HintHop
	// HintLimits are those of the hinted channels, where rent is paid.
	HintLimits map[channel.ShortID]penalty.Scarcity
	// Features lists the bits that are set, in order. Encode adds those that
	// the other fields call for.
	Features []Feature
	// HasMetadata is set by Decode if the payee wants field "m" sent back to it.
	HasMetadata bool
	// Accountable promises to resolve the payment within 90 seconds. Only the protocol
	// reputation keeps it, where Issue sets it in all but hold invoices.
	Accountable bool
}

// HintHop is one channel of a hinted route, with the policy of Node, at which
// it starts.
type HintHop struct {
	Node        channel.NodeID
	Channel     channel.ShortID
	BaseFee     penalty.MSat
	FeePPM      uint32
	ExpiryDelta penalty.Blocks
}

// ExpiresAt is when the payee stops taking the payment.
func (r *Request) ExpiresAt() time.Time { return r.Created.Add(r.Expiry) }

// Expired reports whether it is too late to pay.
func (r *Request) Expired(now time.Time) bool { return now.After(r.ExpiresAt()) }
