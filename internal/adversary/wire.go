package adversary

import (
	"slices"
	"time"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/world"
	"github.com/htlc-gp/gpd/penalty"
	peerv1 "github.com/htlc-gp/gpd/proto/gpd/peer/v1"
)

// The adversary has a codec of its own, which checks nothing: its peers are honest.

func hash(field []byte) (h [32]byte) {
	copy(h[:], field)
	return h
}

func decodeTerms(t *peerv1.Terms, payer channel.Side) channel.Lock {
	l := channel.Lock{ID: channel.LockID{Payer: payer, N: t.GetId()}, Expiry: penalty.Height(t.GetExpiry())}
	l.Amount, l.Deposit = penalty.MSat(t.GetAmountMsat()), penalty.MSat(t.GetDepositMsat())
	l.Hashes = channel.Hashes{Payment: hash(t.GetPaymentHash()), Cancel: hash(t.GetCancellationHash()), Refund: hash(t.GetRefundHash())}
	return l
}

func encodeTerms(l channel.Lock) *peerv1.Terms {
	h := l.Hashes
	return &peerv1.Terms{
		Id: l.ID.N, Expiry: uint32(l.Expiry), AmountMsat: uint64(l.Amount), DepositMsat: uint64(l.Deposit),
		PaymentHash: h.Payment[:], CancellationHash: h.Cancel[:], RefundHash: h.Refund[:],
	}
}

func decodeLease(m *peerv1.Lease) penalty.Lease {
	l := penalty.Lease{Grace: time.Duration(m.GetGraceMs()) * time.Millisecond}
	l.Total, l.Stake, l.Fee = penalty.MSat(m.GetTotalMsat()), penalty.MSat(m.GetStakeMsat()), penalty.MSat(m.GetAttemptFeeMsat())
	return l
}

func encodeLease(u channel.Update) *peerv1.Lease {
	l := u.Lease
	return &peerv1.Lease{
		TotalMsat: uint64(l.Total), StakeMsat: uint64(l.Stake), AttemptFeeMsat: uint64(l.Fee), GraceMs: uint32(l.Grace / time.Millisecond),
		Terms: encodeTerms(u.Lock), Onion: u.Blob,
	}
}

func decodeCommit(c *peerv1.Commit, from channel.Side) *channel.Commit {
	commit := &channel.Commit{Number: c.GetNumber(), Signatures: decodeSignatures(c.GetSignatures())}
	for _, m := range c.GetUpdates() {
		u := channel.Update{Lock: channel.Lock{ID: channel.LockID{Payer: from.Other()}}, Rent: penalty.MSat(m.GetRentMsat())}
		switch change := m.GetChange().(type) {
		case *peerv1.Update_Deposit:
			u.Kind, u.Lock = channel.UpdateDeposit, decodeTerms(change.Deposit, from.Other())
		case *peerv1.Update_Offer:
			u.Kind, u.Lock = channel.UpdateOffer, decodeTerms(change.Offer.GetTerms(), from)
		case *peerv1.Update_Pay:
			u.Kind, u.Lock.ID = channel.UpdatePay, channel.LockID{Payer: from, N: change.Pay}
		case *peerv1.Update_Settle:
			u.Kind, u.Lock.ID.N = channel.UpdateSettle, change.Settle.GetId()
		case *peerv1.Update_Cancel:
			u.Kind, u.Lock.ID.N = channel.UpdateCancel, change.Cancel.GetId()
		case *peerv1.Update_Forfeit:
			u.Kind, u.Lock.ID.N = channel.UpdateForfeit, change.Forfeit
		case *peerv1.Update_FeeRate:
			u.Kind, u.FeeRate = channel.UpdateFee, channel.FeeRate(change.FeeRate)
		case *peerv1.Update_Lease:
			u.Kind, u.Lock, u.Lease = channel.UpdateLease, decodeTerms(change.Lease.GetTerms(), from), decodeLease(change.Lease)
		case *peerv1.Update_Reject:
			u.Kind, u.Lock.ID.N = channel.UpdateReject, change.Reject.GetId()
		case *peerv1.Update_Accept:
			u.Kind, u.Lock.ID = channel.UpdateAccept, channel.LockID{Payer: from, N: change.Accept.GetId()}
			u.Disputed = penalty.MSat(change.Accept.GetDisputedMsat())
		case *peerv1.Update_Waive:
			u.Kind, u.Disputed = channel.UpdateWaive, penalty.MSat(change.Waive)
		case *peerv1.Update_Concede:
			u.Kind, u.Disputed = channel.UpdateConcede, penalty.MSat(change.Concede)
		}
		u.Secrets = channel.Secrets{
			Preimage: new(channel.Preimage(hash(m.GetSettle().GetPreimage()))),
			Cancel:   new(channel.CancelSecret(hash(m.GetCancel().GetCancellationSecret()))),
			Refund:   new(channel.RefundSecret(hash(m.GetCancel().GetRefundSecret()))),
		}
		commit.Updates = append(commit.Updates, u)
	}
	return commit
}

func commitMessage(c *channel.Commit) *world.Message {
	commit := &peerv1.Commit{Number: c.Number, Signatures: encodeSignatures(c.Signatures)}
	for _, u := range c.Updates {
		m, id, shown := new(peerv1.Update), u.Lock.ID.N, u.Secrets
		switch u.Kind {
		case channel.UpdateDeposit:
			m.Change = &peerv1.Update_Deposit{Deposit: encodeTerms(u.Lock)}
		case channel.UpdateOffer:
			m.Change = &peerv1.Update_Offer{Offer: &peerv1.Propose{Terms: encodeTerms(u.Lock), Onion: u.Blob}}
		case channel.UpdatePay:
			m.Change = &peerv1.Update_Pay{Pay: id}
		case channel.UpdateSettle:
			m.Change = &peerv1.Update_Settle{Settle: &peerv1.Settle{Id: id, Preimage: shown.Preimage[:]}}
		case channel.UpdateCancel:
			cancel := &peerv1.Cancel{Id: id}
			if m.Change = (&peerv1.Update_Cancel{Cancel: cancel}); shown.Cancel != nil {
				cancel.CancellationSecret, cancel.RefundSecret = shown.Cancel[:], shown.Refund[:]
			}
		case channel.UpdateForfeit:
			m.Change = &peerv1.Update_Forfeit{Forfeit: id}
		case channel.UpdateFee:
			m.Change = &peerv1.Update_FeeRate{FeeRate: uint32(u.FeeRate)}
		case channel.UpdateLease:
			m.Change = &peerv1.Update_Lease{Lease: encodeLease(u)}
		case channel.UpdateReject:
			m.Change = &peerv1.Update_Reject{Reject: &peerv1.Reject{Id: id}}
		case channel.UpdateAccept:
			m.Change = &peerv1.Update_Accept{Accept: &peerv1.AcceptBill{Id: id, DisputedMsat: uint64(u.Disputed)}}
		case channel.UpdateWaive:
			m.Change = &peerv1.Update_Waive{Waive: uint64(u.Disputed)}
		case channel.UpdateConcede:
			m.Change = &peerv1.Update_Concede{Concede: uint64(u.Disputed)}
		}
		if u.Kind.Bills() {
			m.RentMsat = uint64(u.Rent)
		}
		commit.Updates = append(commit.Updates, m)
	}
	return &world.Message{Body: &peerv1.ChannelMessage_Commit{Commit: commit}}
}

func decodeSignatures(m *peerv1.Signatures) channel.Signatures {
	sigs := channel.Signatures{Commitment: channel.Sig(m.GetCommitment())}
	for sig := range slices.Chunk(m.GetSecondStage(), len(channel.Sig{})) {
		sigs.SecondStage = append(sigs.SecondStage, channel.Sig(sig))
	}
	return sigs
}

func encodeSignatures(sigs channel.Signatures) *peerv1.Signatures {
	m := &peerv1.Signatures{Commitment: sigs.Commitment[:]}
	for _, sig := range sigs.SecondStage {
		m.SecondStage = append(m.SecondStage, sig[:]...)
	}
	return m
}

func decodeRevoke(m *peerv1.Revoke) *channel.Revoke {
	return &channel.Revoke{Secret: hash(m.GetSecret()), NextPoint: channel.PubKey(m.GetNextPoint())}
}

func revokeMessage(r *channel.Revoke) *world.Message {
	return &world.Message{Body: &peerv1.ChannelMessage_Revoke{Revoke: &peerv1.Revoke{Secret: r.Secret[:], NextPoint: r.NextPoint[:]}}}
}

func decodeCountersign(m *peerv1.Countersign) *channel.Countersign {
	return &channel.Countersign{Signatures: decodeSignatures(m.GetSignatures()), Revoke: *decodeRevoke(m.GetRevoke())}
}

func countersignMessage(c *channel.Countersign) *world.Message {
	m := &peerv1.Countersign{Signatures: encodeSignatures(c.Signatures), Revoke: revokeMessage(&c.Revoke).GetRevoke()}
	return &world.Message{Body: &peerv1.ChannelMessage_Countersign{Countersign: m}}
}

func decodeResume(m *peerv1.Resume) *channel.Resume {
	return &channel.Resume{Number: m.GetNumber(), Revoked: m.GetRevoked(), Leading: m.GetLeading(), LastSecret: hash(m.GetLastSecret())}
}

func resumeMessage(r *channel.Resume) *world.Message {
	m := &peerv1.Resume{Number: r.Number, Revoked: r.Revoked, Leading: r.Leading, LastSecret: r.LastSecret[:]}
	return &world.Message{Body: &peerv1.ChannelMessage_Resume{Resume: m}}
}
