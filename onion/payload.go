package onion

import (
	"errors"
	"fmt"
	"io"

	"github.com/lightningnetwork/lnd/tlv"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// The first four are BOLT 4's, and the fifth is from lightning/bolts PR 1280.
const (
	typeAmount      tlv.Type = 2
	typeExpiry      tlv.Type = 4
	typeNext        tlv.Type = 6
	typePaymentData tlv.Type = 8
	typeUpgradable  tlv.Type = 19
	typeDeposit     tlv.Type = 100
	typePhi         tlv.Type = 102
	typeTotal       tlv.Type = 104
	typeStake       tlv.Type = 106
	typeAttemptFee  tlv.Type = 108
)

// Payload is what the sender tells one hop. Amount, Deposit, Expiry and Lease are
// the terms of the outgoing channel, or at the final hop of the incoming one.
type Payload struct {
	// Next is the outgoing channel, and zero at the final hop.
	Next    channel.ShortID `cbor:"1,keyasint,omitempty"`
	Amount  penalty.MSat    `cbor:"2,keyasint"`
	Deposit penalty.MSat    `cbor:"3,keyasint,omitempty"`
	Expiry  penalty.Height  `cbor:"4,keyasint"`
	// PaymentSecret and Phi reach the final hop only.
	PaymentSecret [32]byte    `cbor:"5,keyasint,omitzero"`
	Phi           penalty.Phi `cbor:"6,keyasint,omitempty"`
	// Lease has no grace, which each hop hands down from its own. An upfront fee is a Fee alone.
	Lease penalty.Lease `cbor:"7,keyasint,omitzero"`
	// Upgradable says that the invoice is accountable, so that a forwarder may make the HTLC so.
	Upgradable bool `cbor:"8,keyasint,omitempty"`
}

// Final reports whether the payload is the payee's.
func (p *Payload) Final() bool { return p.Next == 0 }

func (p *Payload) encode() []byte {
	records := []tlv.Record{
		truncated64(typeAmount, (*uint64)(&p.Amount)),
		truncated32(typeExpiry, (*uint32)(&p.Expiry)),
	}
	if p.Final() {
		data := paymentData{secret: p.PaymentSecret, total: uint64(p.Amount)}
		records = append(records, data.record())
	} else {
		records = append(records, tlv.MakePrimitiveRecord(typeNext, (*uint64)(&p.Next)))
	}
	if p.Upgradable {
		records = append(records, marker(typeUpgradable))
	}
	if p.Deposit != 0 {
		records = append(records, truncated64(typeDeposit, (*uint64)(&p.Deposit)))
	}
	if p.Final() && p.Phi != 0 {
		records = append(records, truncated64(typePhi, (*uint64)(&p.Phi)))
	}
	if p.leased() {
		records = append(records, p.leaseRecords()...)
	} else if p.Lease.Fee != 0 {
		records = append(records, truncated64(typeAttemptFee, (*uint64)(&p.Lease.Fee)))
	}
	return encodeStream(records)
}

func (p *Payload) leased() bool { return p.Lease.Total != 0 }

// hasLeaseTerms is false of an upfront fee.
func (p *Payload) hasLeaseTerms() bool { return p.Lease != penalty.Lease{Fee: p.Lease.Fee} }

func (p *Payload) leaseRecords() []tlv.Record {
	return []tlv.Record{
		truncated64(typeTotal, (*uint64)(&p.Lease.Total)),
		truncated64(typeStake, (*uint64)(&p.Lease.Stake)),
		truncated64(typeAttemptFee, (*uint64)(&p.Lease.Fee)),
	}
}

// decodePayload reads a hop's terms. final is the packet's own word on whether
// it ends here, which the terms must agree with.
func decodePayload(raw []byte, final bool) (Payload, error) {
	var (
		p    Payload
		data paymentData
	)
	has, err := decodeStream(raw, append([]tlv.Record{
		truncated64(typeAmount, (*uint64)(&p.Amount)),
		truncated32(typeExpiry, (*uint32)(&p.Expiry)),
		tlv.MakePrimitiveRecord(typeNext, (*uint64)(&p.Next)),
		data.record(),
		marker(typeUpgradable),
		truncated64(typeDeposit, (*uint64)(&p.Deposit)),
		truncated64(typePhi, (*uint64)(&p.Phi)),
	}, p.leaseRecords()...)...)
	switch {
	case err != nil:
	case !has(typeAmount) || !has(typeExpiry):
		err = errors.New("no amount or no expiry")
	case final && has(typeNext):
		err = errors.New("the final hop is told to forward")
	case final && !has(typePaymentData):
		err = errors.New("no payment secret")
	case final && data.total != uint64(p.Amount):
		err = errors.New("a payment in several parts")
	case !final && p.Next == 0:
		err = errors.New("no outgoing channel")
	case !final && (has(typePaymentData) || has(typePhi)):
		err = errors.New("a forwarder is given the payee's fields")
	}
	if err != nil {
		return Payload{}, fmt.Errorf("%w: %w", ErrInvalidPayload, err)
	}
	p.PaymentSecret, p.Upgradable = data.secret, has(typeUpgradable)
	return p, nil
}

// paymentData is BOLT 4's payment_data.
type paymentData struct {
	secret [32]byte
	total  uint64
}

func (d *paymentData) record() tlv.Record {
	const secretSize = uint64(len(d.secret))
	size := func() uint64 { return secretSize + tlv.SizeTUint64(d.total) }
	encode := func(w io.Writer, _ any, buf *[8]byte) error {
		if err := tlv.EBytes32(w, &d.secret, buf); err != nil {
			return err
		}
		return tlv.ETUint64T(w, d.total, buf)
	}
	decode := func(r io.Reader, _ any, buf *[8]byte, length uint64) error {
		if err := tlv.DBytes32(r, &d.secret, buf, min(length, secretSize)); err != nil {
			return err
		}
		return tlv.DTUint64(r, &d.total, buf, length-secretSize)
	}
	return tlv.MakeDynamicRecord(typePaymentData, d, size, encode, decode)
}
