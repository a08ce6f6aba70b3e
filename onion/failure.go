package onion

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/lightningnetwork/lnd/tlv"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// Code says why an attempt failed. Its top four bits are BOLT 4's flags.
type Code uint16

const (
	flagBadOnion Code = 0x8000
	flagPerm     Code = 0x4000
	flagNode     Code = 0x2000
	flagUpdate   Code = 0x1000
)

// BOLT 4's codes. A channel is the erring node's outgoing one.
const (
	TemporaryNodeFailure    = flagNode | 2
	InvalidOnion            = flagBadOnion | flagPerm | 5 // the next hop could not read the packet
	TemporaryChannelFailure = flagUpdate | 7              // the next hop is offline or silent
	UnknownNextPeer         = flagPerm | 10
	AmountBelowMinimum      = flagUpdate | 11
	FeeInsufficient         = flagUpdate | 12
	IncorrectExpiry         = flagUpdate | 13
	ExpiryTooSoon           = flagUpdate | 14
	IncorrectPaymentDetails = flagPerm | 15

	FinalIncorrectExpiry Code = 18
	FinalIncorrectAmount Code = 19
	ChannelDisabled           = flagUpdate | 20
	ExpiryTooFar         Code = 21
	InvalidPayload            = flagPerm | 22
)

// Codes that BOLT 4 lacks. A channel is the erring node's outgoing one unless
// the comment says otherwise.
const (
	Replayed                     = flagPerm | 256
	ChannelBusy             Code = 257 // no free slot, or too many proposals
	PaymentLiquidity        Code = 258 // the erring node lacks Missing to pay
	NextDepositLiquidity    Code = 259 // the next node lacks Missing for its deposit
	DepositLiquidity        Code = 260 // the erring node lacks Missing for its deposit on the incoming channel
	DepositTooLarge         Code = 261 // a cap on deposits
	IncomingDepositTooLarge Code = 262 // the same, on the incoming channel
	DustExposure            Code = 263
	AmountAboveMaximum           = flagUpdate | 264
	DepositInsufficient     Code = 265
	FinalIncorrectDeposit   Code = 266
	CancelHashSpent         Code = 267 // try again with FreshCancel
	AttemptInProgress       Code = 268
	InvoicePaid                  = flagPerm | 269
	InvoiceCancelled             = flagPerm | 270
	DepositTimeout          Code = 271 // no payment came δ after the deposit
	Aborted                 Code = 272
	WalletTooThin                = flagNode | 273   // the erring node could not pay for the claims on chain
	LeaseRefused            Code = 274              // the incoming lease fails the checks that every node makes
	LeaseUnderpriced             = flagUpdate | 275 // the outgoing lease is not what the channel's limits call for
	GraceSpent              Code = 276              // too little of the incoming lease's grace was left
	StakeTooLarge           Code = 277              // the burn cap
	RentLimit                    = flagPerm | 278   // a hold invoice would have paid more rent than its owner allows
	UpfrontFeeInsufficient       = flagUpdate | 279
	DepositOverCap          Code = 280 // the deposit is more than htlc-gp-zeta allows for the amount
	BucketsFull             Code = 281 // the incoming channel has no bucket with room for a forward to this one
	NoReputation            Code = 282 // the HTLC is accountable, and the channel lacks the reputation for it
	Declined                Code = 283 // the node's interceptor rejected the attempt
	UpfrontFeeExcessive     Code = 284 // the upfront fee to pass on is more than its share of the amount
)

var codeTexts = map[Code]string{
	TemporaryNodeFailure:    "the node cannot take payments at the moment",
	InvalidOnion:            "the next node could not read the onion",
	TemporaryChannelFailure: "the next node is offline or does not answer",
	UnknownNextPeer:         "no such channel",
	AmountBelowMinimum:      "the amount is below the channel's minimum",
	FeeInsufficient:         "the fee is too low",
	IncorrectExpiry:         "the expiries of two hops are too close",
	ExpiryTooSoon:           "the expiry is too soon",
	IncorrectPaymentDetails: "the invoice is unknown or expired, or the payment does not match it",
	FinalIncorrectExpiry:    "the payee got the wrong expiry",
	FinalIncorrectAmount:    "the payee got the wrong amount",
	ChannelDisabled:         "the channel is disabled",
	ExpiryTooFar:            "the expiry is too far ahead",
	InvalidPayload:          "the terms in the onion are malformed",
	Replayed:                "the onion was used before",
	ChannelBusy:             "the channel has too many payments in flight",
	PaymentLiquidity:        "too little balance for the payment",
	NextDepositLiquidity:    "the next node has too little balance for the deposit",
	DepositLiquidity:        "too little balance for the deposit",
	DepositTooLarge:         "the deposit exceeds the outgoing channel's cap",
	IncomingDepositTooLarge: "the deposit exceeds the incoming channel's cap",
	DustExposure:            "the channel holds too many contracts below the dust limit",
	AmountAboveMaximum:      "the amount is above the channel's maximum",
	DepositInsufficient:     "the deposit does not cover the node's compensation",
	FinalIncorrectDeposit:   "the payee was asked for the wrong deposit",
	CancelHashSpent:         "the cancellation hash is spent",
	AttemptInProgress:       "another attempt to pay the invoice is in progress",
	InvoicePaid:             "the invoice is already paid",
	InvoiceCancelled:        "the invoice was cancelled",
	DepositTimeout:          "the payment did not follow the deposit in time",
	Aborted:                 "a node on the route called the attempt off",
	WalletTooThin:           "the node's wallet could not pay to claim the contracts on chain",
	LeaseRefused:            "the node refuses the terms of its lease",
	LeaseUnderpriced:        "the weight, the stake or the attempt fee does not fit the outgoing channel",
	GraceSpent:              "the attempt was too slow for its grace",
	StakeTooLarge:           "the stake exceeds what is left of the outgoing channel's burn cap",
	RentLimit:               "the payee cancelled its hold invoice at its limit on rent",
	UpfrontFeeInsufficient:  "the upfront fee is too low",
	DepositOverCap:          "the deposit is over its cap, so the route is too long or locks funds for too long",
	BucketsFull:             "the node has no room left for this channel in the buckets of the one before",
	NoReputation:            "the payment is accountable, and the next node has too little reputation",
	Declined:                "the node declined the payment",
	UpfrontFeeExcessive:     "the upfront fee to pass on is too high for the amount",
}

func (c Code) String() string {
	if text, ok := codeTexts[c]; ok {
		return text
	}
	return fmt.Sprintf("unknown failure %#04x", uint16(c))
}

// Detail tells apart the causes that share a Code. The numbers are sent.
type Detail uint32

// A node may give no detail, or one that is not listed.
const (
	NoChain         Detail = 1 // btcd is away, or the node is behind it
	NotOpen         Detail = 2 // the channel is unconfirmed or closing
	Slots           Detail = 3
	Dust            Detail = 4  // Limit is the channel's cap on dust
	CommitmentFee   Detail = 5  // the opener cannot pay for more outputs
	FeeShare        Detail = 6  // their fee would take too much of the channel
	DepositMultiple Detail = 7  // Limit is the largest deposit for this amount
	DepositShare    Detail = 8  // Limit is the cap on one side's deposits
	Reserve         Detail = 9  // Limit is what the node that is short must keep
	BurnCap         Detail = 10 // Limit is the cap on one side's stakes and disputes
)

// Failure is what an onion error says. On the wire it is the code and then a
// TLV stream of the fields that are set, whatever the code.
type Failure struct {
	Code Code `cbor:"1,keyasint"`
	// Missing is how much more balance the attempt needed.
	Missing penalty.MSat `cbor:"2,keyasint,omitempty"`
	// Height is the erring node's.
	Height      penalty.Height     `cbor:"3,keyasint,omitempty"`
	FreshCancel channel.CancelHash `cbor:"4,keyasint,omitzero"`
	// Update is the channel's signed policy. Up to 200 bytes always fit.
	Update []byte       `cbor:"5,keyasint,omitempty"`
	Detail Detail       `cbor:"6,keyasint,omitempty"`
	Limit  penalty.MSat `cbor:"7,keyasint,omitempty"`
}

func (f *Failure) String() string {
	text := f.Code.String()
	if f.Missing != 0 {
		text += fmt.Sprintf(": %d msat missing", f.Missing)
	}
	if f.Height != 0 {
		text += fmt.Sprintf(" (at height %d)", f.Height)
	}
	return text
}

func (f *Failure) records() []tlv.Record {
	return []tlv.Record{
		truncated64(1, (*uint64)(&f.Missing)),
		truncated32(3, (*uint32)(&f.Height)),
		tlv.MakePrimitiveRecord(5, (*[32]byte)(&f.FreshCancel)),
		boundedBytes(7, &f.Update, failureSize),
		truncated32(9, (*uint32)(&f.Detail)),
		truncated64(11, (*uint64)(&f.Limit)),
	}
}

func (f *Failure) encode() []byte {
	set := []bool{f.Missing != 0, f.Height != 0, f.FreshCancel != channel.CancelHash{}, len(f.Update) != 0, f.Detail != 0, f.Limit != 0}
	var records []tlv.Record
	for i, record := range f.records() {
		if set[i] {
			records = append(records, record)
		}
	}
	return append(binary.BigEndian.AppendUint16(nil, uint16(f.Code)), encodeStream(records)...)
}

func decodeFailure(message []byte) (*Failure, error) {
	if len(message) < 2 {
		return nil, errors.New("no failure code")
	}
	f := &Failure{Code: Code(binary.BigEndian.Uint16(message))}
	if _, err := decodeStream(message[2:], f.records()...); err != nil {
		return nil, err
	}
	return f, nil
}
