package link

import (
	"fmt"
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/onion"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

const (
	sigSize = len(channel.Sig{})

	// A round can release every lock, pay as many and add as many, or do the like
	// with leases. It can also set the fee, waive and concede.
	maxUpdates = 3*channel.MaxLocks + 3
	// A lock has at most three second-stage transactions on one commitment.
	maxSecondStage = 3 * channel.MaxLocks
)

// decoder turns a peer's messages into the channel's types. Its first error sticks.
type decoder struct {
	from channel.Side
	err  error
}

func (d *decoder) fail(format string, args ...any) {
	if d.err == nil {
		d.err = channel.Violation(fmt.Sprintf(format, args...))
	}
}

func (d *decoder) fixed(into, field []byte, name string) {
	if len(field) != len(into) {
		d.fail("%s has %d bytes instead of %d", name, len(field), len(into))
	}
	copy(into, field)
}

func (d *decoder) hash(field []byte, name string) (h [32]byte) {
	d.fixed(h[:], field, name)
	return h
}

func (d *decoder) optionalHash(field []byte, name string) (h [32]byte) {
	if len(field) != 0 {
		h = d.hash(field, name)
	}
	return h
}

func (d *decoder) key(field []byte, name string) (k channel.PubKey) {
	d.fixed(k[:], field, name)
	return k
}

func (d *decoder) sig(field []byte) (s channel.Sig) {
	d.fixed(s[:], field, "a signature")
	return s
}

func (d *decoder) lock(t *peerv1.Terms, payer channel.Side) channel.Lock {
	return channel.Lock{
		ID:      channel.LockID{Payer: payer, N: t.GetId()},
		Amount:  penalty.MSat(t.GetAmountMsat()),
		Deposit: penalty.MSat(t.GetDepositMsat()),
		Expiry:  penalty.Height(t.GetExpiry()),
		Hashes: channel.Hashes{
			Payment: d.hash(t.GetPaymentHash(), "the payment hash"),
			Cancel:  d.optionalHash(t.GetCancellationHash(), "the cancellation hash"),
			Refund:  d.optionalHash(t.GetRefundHash(), "the refund hash"),
		},
	}
}

// blob bounds what gets stored. One that is too long reads as unreadable, since
// the peer may only be passing it on.
func blob(field []byte, limit int) []byte {
	if len(field) > limit {
		return nil
	}
	return field
}

func (d *decoder) update(u *peerv1.Update) channel.Update {
	released := func(kind channel.UpdateKind, n uint64) channel.Update {
		return channel.Update{Kind: kind, Lock: channel.Lock{ID: channel.LockID{Payer: d.from.Other(), N: n}}}
	}
	switch change := u.GetChange().(type) {
	case *peerv1.Update_Deposit:
		return channel.Update{Kind: channel.UpdateDeposit, Lock: d.lock(change.Deposit, d.from.Other())}
	case *peerv1.Update_Pay:
		return channel.Update{Kind: channel.UpdatePay, Lock: channel.Lock{ID: channel.LockID{Payer: d.from, N: change.Pay}}}
	case *peerv1.Update_Offer:
		return channel.Update{
			Kind: channel.UpdateOffer, Lock: d.lock(change.Offer.GetTerms(), d.from),
			Blob: blob(change.Offer.GetOnion(), onion.PacketSize), Lease: penalty.Lease{Fee: penalty.MSat(change.Offer.GetUpfrontFeeMsat())},
			Accountable: change.Offer.GetAccountable(),
		}
	case *peerv1.Update_Settle:
		settle := released(channel.UpdateSettle, change.Settle.GetId())
		settle.Secrets.Preimage = new(channel.Preimage(d.hash(change.Settle.GetPreimage(), "the preimage")))
		return settle
	case *peerv1.Update_Cancel:
		cancel := released(channel.UpdateCancel, change.Cancel.GetId())
		cancel.Secrets.Cancel = new(channel.CancelSecret(d.optionalHash(change.Cancel.GetCancellationSecret(), "the cancellation secret")))
		cancel.Secrets.Refund = new(channel.RefundSecret(d.optionalHash(change.Cancel.GetRefundSecret(), "the refund secret")))
		cancel.Blob = blob(change.Cancel.GetReason(), onion.ReasonSize)
		return cancel
	case *peerv1.Update_Forfeit:
		return released(channel.UpdateForfeit, change.Forfeit)
	case *peerv1.Update_FeeRate:
		return channel.Update{Kind: channel.UpdateFee, FeeRate: channel.FeeRate(change.FeeRate)}
	case *peerv1.Update_Lease:
		return d.lease(change.Lease)
	case *peerv1.Update_Reject:
		reject := released(channel.UpdateReject, change.Reject.GetId())
		reject.Blob = blob(change.Reject.GetReason(), onion.ReasonSize)
		return reject
	case *peerv1.Update_Accept:
		id := channel.LockID{Payer: d.from, N: change.Accept.GetId()}
		return channel.Update{Kind: channel.UpdateAccept, Lock: channel.Lock{ID: id}, Disputed: penalty.MSat(change.Accept.GetDisputedMsat())}
	case *peerv1.Update_Waive:
		return channel.Update{Kind: channel.UpdateWaive, Disputed: penalty.MSat(change.Waive)}
	case *peerv1.Update_Concede:
		return channel.Update{Kind: channel.UpdateConcede, Disputed: penalty.MSat(change.Concede)}
	}
	d.fail("an update of an unknown kind")
	return channel.Update{}
}

func (d *decoder) lease(m *peerv1.Lease) channel.Update {
	return channel.Update{
		Kind: channel.UpdateLease, Lock: d.lock(m.GetTerms(), d.from), Blob: blob(m.GetOnion(), onion.LeasePacketSize),
		Lease: penalty.Lease{
			Total: penalty.MSat(m.GetTotalMsat()), Stake: penalty.MSat(m.GetStakeMsat()), Fee: penalty.MSat(m.GetAttemptFeeMsat()),
			Grace: time.Duration(m.GetGraceMs()) * time.Millisecond,
		},
	}
}

func (d *decoder) signatures(s *peerv1.Signatures) channel.Signatures {
	sigs := channel.Signatures{Commitment: d.sig(s.GetCommitment())}
	packed := s.GetSecondStage()
	if len(packed)%sigSize != 0 || len(packed) > maxSecondStage*sigSize {
		d.fail("%d bytes of second-stage signatures", len(packed))
		return sigs
	}
	sigs.SecondStage = slices.Grow(sigs.SecondStage, len(packed)/sigSize)
	for ; len(packed) > 0; packed = packed[sigSize:] {
		sigs.SecondStage = append(sigs.SecondStage, channel.Sig(packed))
	}
	return sigs
}

func (d *decoder) commit(c *peerv1.Commit) *channel.Commit {
	commit := &channel.Commit{Number: c.GetNumber(), Signatures: d.signatures(c.GetSignatures())}
	if len(c.GetUpdates()) > maxUpdates {
		d.fail("%d updates in one round", len(c.GetUpdates()))
		return commit
	}
	commit.Updates = slices.Grow(commit.Updates, len(c.GetUpdates()))
	for _, m := range c.GetUpdates() {
		u := d.update(m)
		if u.Kind.Bills() {
			u.Rent = penalty.MSat(m.GetRentMsat())
		}
		commit.Updates = append(commit.Updates, u)
	}
	return commit
}

func (d *decoder) revoke(r *peerv1.Revoke) *channel.Revoke {
	return &channel.Revoke{Secret: d.hash(r.GetSecret(), "the revocation secret"), NextPoint: d.key(r.GetNextPoint(), "the next point")}
}

func (d *decoder) countersign(c *peerv1.Countersign) *channel.Countersign {
	return &channel.Countersign{Signatures: d.signatures(c.GetSignatures()), Revoke: *d.revoke(c.GetRevoke())}
}

func (d *decoder) resume(r *peerv1.Resume) *channel.Resume {
	return &channel.Resume{
		Number: r.GetNumber(), Revoked: r.GetRevoked(), Leading: r.GetLeading(),
		LastSecret: d.optionalHash(r.GetLastSecret(), "the last secret"),
	}
}

func optionalBytes(h [32]byte) []byte {
	if h == [32]byte{} {
		return nil
	}
	return h[:]
}

func encodeTerms(l channel.Lock) *peerv1.Terms {
	return &peerv1.Terms{
		Id: l.ID.N, AmountMsat: uint64(l.Amount), DepositMsat: uint64(l.Deposit), Expiry: uint32(l.Expiry),
		PaymentHash:      l.Hashes.Payment[:],
		CancellationHash: optionalBytes(l.Hashes.Cancel),
		RefundHash:       optionalBytes(l.Hashes.Refund),
	}
}

func encodeUpdate(u *channel.Update) *peerv1.Update {
	n, out := u.Lock.ID.N, new(peerv1.Update)
	switch u.Kind {
	case channel.UpdateDeposit:
		out.Change = &peerv1.Update_Deposit{Deposit: encodeTerms(u.Lock)}
	case channel.UpdatePay:
		out.Change = &peerv1.Update_Pay{Pay: n}
	case channel.UpdateOffer:
		out.Change = &peerv1.Update_Offer{Offer: &peerv1.Propose{
			Terms: encodeTerms(u.Lock), Onion: u.Blob, UpfrontFeeMsat: uint64(u.Lease.Fee), Accountable: u.Accountable,
		}}
	case channel.UpdateSettle:
		out.Change = &peerv1.Update_Settle{Settle: &peerv1.Settle{Id: n, Preimage: u.Secrets.Preimage[:]}}
	case channel.UpdateCancel:
		cancel := &peerv1.Cancel{Id: n, Reason: u.Blob}
		if u.Secrets.Cancel != nil {
			cancel.CancellationSecret, cancel.RefundSecret = u.Secrets.Cancel[:], u.Secrets.Refund[:]
		}
		out.Change = &peerv1.Update_Cancel{Cancel: cancel}
	case channel.UpdateForfeit:
		out.Change = &peerv1.Update_Forfeit{Forfeit: n}
	case channel.UpdateFee:
		out.Change = &peerv1.Update_FeeRate{FeeRate: uint32(u.FeeRate)}
	case channel.UpdateLease:
		out.Change = &peerv1.Update_Lease{Lease: &peerv1.Lease{
			Terms: encodeTerms(u.Lock), Onion: u.Blob, GraceMs: uint32(u.Lease.Grace.Milliseconds()),
			TotalMsat: uint64(u.Lease.Total), StakeMsat: uint64(u.Lease.Stake), AttemptFeeMsat: uint64(u.Lease.Fee),
		}}
	case channel.UpdateReject:
		out.Change = &peerv1.Update_Reject{Reject: &peerv1.Reject{Id: n, Reason: u.Blob}}
	case channel.UpdateAccept:
		out.Change = &peerv1.Update_Accept{Accept: &peerv1.AcceptBill{Id: n, DisputedMsat: uint64(u.Disputed)}}
	case channel.UpdateWaive:
		out.Change = &peerv1.Update_Waive{Waive: uint64(u.Disputed)}
	case channel.UpdateConcede:
		out.Change = &peerv1.Update_Concede{Concede: uint64(u.Disputed)}
	}
	if u.Kind.Bills() {
		out.RentMsat = uint64(u.Rent)
	}
	return out
}

func encodeSignatures(s channel.Signatures) *peerv1.Signatures {
	packed := make([]byte, 0, len(s.SecondStage)*sigSize)
	for i := range s.SecondStage {
		packed = append(packed, s.SecondStage[i][:]...)
	}
	return &peerv1.Signatures{Commitment: s.Commitment[:], SecondStage: packed}
}

func encodeRevoke(r channel.Revoke) *peerv1.Revoke {
	return &peerv1.Revoke{Secret: r.Secret[:], NextPoint: r.NextPoint[:]}
}

func commitMessage(c *channel.Commit) *message {
	commit := &peerv1.Commit{Number: c.Number, Signatures: encodeSignatures(c.Signatures)}
	for i := range c.Updates {
		commit.Updates = append(commit.Updates, encodeUpdate(&c.Updates[i]))
	}
	return &message{Body: &peerv1.ChannelMessage_Commit{Commit: commit}}
}

func countersignMessage(c *channel.Countersign) *message {
	return &message{Body: &peerv1.ChannelMessage_Countersign{Countersign: &peerv1.Countersign{
		Signatures: encodeSignatures(c.Signatures), Revoke: encodeRevoke(c.Revoke),
	}}}
}

func revokeMessage(r *channel.Revoke) *message {
	return &message{Body: &peerv1.ChannelMessage_Revoke{Revoke: encodeRevoke(*r)}}
}

func resumeMessage(r *channel.Resume) *message {
	return &message{Body: &peerv1.ChannelMessage_Resume{Resume: &peerv1.Resume{
		Number: r.Number, Revoked: r.Revoked, LastSecret: optionalBytes(r.LastSecret), Leading: r.Leading,
	}}}
}

func errorMessage(text string, stateLost bool) *message {
	return &message{Body: &peerv1.ChannelMessage_Error{Error: &peerv1.Error{Text: text, StateLost: stateLost}}}
}
