package invoices

import (
	"io"
	"slices"

	"github.com/btcsuite/btcd/btcec/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

// MinFinalExpiry leaves a payee time to cancel off chain and, failing that, on chain.
const MinFinalExpiry penalty.Blocks = 18

// Issuer makes invoices for a Registry. It touches no state, so it can sign
// outside the core.
type Issuer struct {
	Key      *btcec.PrivateKey
	Protocol channel.Protocol
	Rand     io.Reader
}

// Issue completes and signs a request. With a Hash set it makes a hold invoice.
// Otherwise x is the preimage, or is drawn if nil.
func (i Issuer) Issue(r Request, x *channel.Preimage) (*Invoice, error) {
	switch {
	case r.Amount > penalty.MaxMSat:
		return nil, step.Refuse(step.Invalid, "the amount is more than 21 million bitcoin")
	case len(r.Description) > MaxDescription:
		return nil, step.Refuse(step.Invalid, "the memo has %d bytes, and an invoice holds %d: shorten it, or give its SHA-256 with --description_hash", len(r.Description), MaxDescription)
	case r.FinalExpiry < MinFinalExpiry || r.FinalExpiry > penalty.MaxExpiry:
		return nil, step.Refuse(step.Invalid, "final expiry %d is outside %d to %d blocks (--cltv_expiry_delta)", r.FinalExpiry, MinFinalExpiry, penalty.MaxExpiry)
	}
	var drawn [3 * 32]byte
	if _, err := io.ReadFull(i.Rand, drawn[:]); err != nil {
		return nil, err
	}
	inv := &Invoice{Hold: r.Hash != channel.PaymentHash{}}
	if !inv.Hold {
		if inv.Preimage = x; x == nil {
			inv.Preimage = (*channel.Preimage)(drawn[:32])
		}
		r.Hash = inv.Preimage.Hash()
	}
	if i.Protocol.TwoRounds() {
		inv.Cancel = (*channel.CancelSecret)(drawn[32:64])
	}
	if i.Protocol.Leases() {
		r.Features = append(slices.Clip(r.Features), FeatureRent)
	}
	r.Accountable = i.Protocol.Accountable() && (r.Accountable || !inv.Hold)
	if r.Expiry == 0 {
		r.Expiry = DefaultExpiry
	}
	r.Network, r.Cancel, r.PaymentSecret = Regtest, inv.CancelHash(), [32]byte(drawn[64:])
	// With a hash in the text, the memo is only the payee's own note.
	if inv.Memo = r.Description; r.DescriptionHash != [32]byte{} {
		r.Description = ""
	}
	text, err := r.Encode(i.Key)
	if err != nil {
		return nil, step.Refuse(step.Invalid, "%v", err)
	}
	inv.Text, inv.Hash, inv.PaymentSecret = text, r.Hash, r.PaymentSecret
	inv.Amount, inv.FinalExpiry, inv.Accountable = r.Amount, r.FinalExpiry, r.Accountable
	inv.Created, inv.Expires = r.Created.Unix(), r.ExpiresAt().Unix()
	return inv, nil
}
