package link

import (
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/resolve"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

const (
	// A channel with nothing left to claim is watched this much longer, for reorgs.
	reorgWatch penalty.Blocks = 12
	// One with only an anchor left is watched longer. Its sweep may wait in the
	// mempool, where it holds a wallet coin and is still to be booked.
	anchorWatch penalty.Blocks = 1008
)

// onChain caches what follows from the record once a channel has left OffChain.
type onChain struct {
	channel *resolve.Channel
	report  *resolve.Report
	stale   bool
	// txid is that of our own commitment.
	txid chainhash.Hash
	// unconfirmed is the spend of the funding output that the mempool held last.
	unconfirmed *wire.MsgTx
}

// Reconsider has a closing channel work out its claims again.
func (l *Link) Reconsider() {
	l.chain.stale = true
	l.set.pending = true
}

// spent records a confirmed transaction that descends from the funding output.
func (l *Link) spent(tx *wire.MsgTx) {
	c := &l.rec.Closing
	wasOffChain := l.OffChain()
	c.Spends = append(c.Spends, spend{Tx: storedTx{tx.Copy()}, Height: l.env.Height})
	l.save()
	l.Reconsider()
	if _, forced := l.params().CommitmentNumber(tx); len(c.Spends) == 1 && !forced {
		c.Tx = new(c.Spends[0].Tx)
		l.announce()
		l.answerClose()
		l.stop()
	} else if wasOffChain {
		l.leaveOffChain("the peer published a commitment")
	}
	l.refresh()
}

func (l *Link) closingRewound() {
	c := &l.rec.Closing
	if len(c.Spends) == 0 {
		return
	}
	c.Spends = slices.DeleteFunc(c.Spends, func(s spend) bool { return s.Height > l.env.Height })
	// Secrets may have been shown since, so the channel never goes back to rounds.
	if len(c.Spends) == 0 && c.Tx == nil && !c.StateLost {
		c.Forced = true
	}
	l.save()
}

// refresh works out where a closing channel stands, and acts on what is final.
func (l *Link) refresh() {
	if !l.chain.stale {
		return
	}
	l.chain.stale = false
	l.set.claimsChanged = l.set.claimsChanged || l.chain.report != nil
	c := &l.rec.Closing
	if !c.Forced && len(c.Spends) == 0 {
		l.chain.report = nil
		return
	}
	in := resolve.Input{Height: l.env.Height, Depth: l.set.cfg.Depth, Broadcast: c.Forced, Secrets: l.secrets}
	in.Upstream = func(id channel.LockID) penalty.Sat { return l.set.traffic.Upstream(l, id).Sat() }
	in.Unconfirmed = l.chain.unconfirmed
	l.describeDuties(&in)
	for _, s := range c.Spends {
		in.Txs = append(in.Txs, resolve.Confirmed{Tx: s.Tx.MsgTx, Height: s.Height})
	}
	report, err := resolve.Evaluate(l.resolvable(), in)
	if err != nil {
		l.log.Error("cannot work out the channel's claims", "error", err)
		return
	}
	if report.Close == resolve.Unknown {
		l.stateLost(channel.ErrStateLost.Error())
	}
	if report.Incomplete != nil {
		l.log.Error("cannot read the contracts of a revoked commitment", "error", report.Incomplete)
	}
	if report.Unanchored != nil {
		l.env.Publish(report.Unanchored)
	}
	l.chain.report, l.set.claimsChanged = report, true
	for _, lock := range l.liveLocks() {
		l.set.traffic.Learned(l, lock.ID, report.Learned[lock.ID])
		l.endOnChain(lock, report)
	}
	l.bookFees(report)
	l.noteDone(report)
}

// resolvable is made once: the state no longer changes.
func (l *Link) resolvable() *resolve.Channel {
	if l.chain.channel == nil {
		if err := l.machine.CatchUp(); err != nil {
			l.log.Error("cannot make the signatures that were put off", "error", err)
		}
		c := &l.rec.Channel
		l.chain.channel = &resolve.Channel{
			Params: l.params(), Local: c.Local, Builder: l.machine.Builder(),
			Ours: l.machine.OurSpec(c.Ours()), OursSigs: c.Signatures, Revoked: &c.Revoked, Past: l.pastContracts,
		}
		for _, state := range c.Live() {
			l.chain.channel.Theirs = append(l.chain.channel.Theirs, l.machine.TheirSpec(state))
		}
	}
	return l.chain.channel
}

// secrets adds the s of a cancel that the peer began and did not finish. Its old
// commitment still holds the payment, which s takes back.
func (l *Link) secrets(id channel.LockID) channel.Secrets {
	shown := l.set.traffic.Secrets(l, id)
	if u := l.pendingRelease(id); u != nil && id.Payer == l.local() && u.Secrets.Refund != nil {
		shown.Refund = u.Secrets.Refund
	}
	return shown
}

// CancelReason is the onion error of a cancel that is not irrevocable yet, or nil.
func (l *Link) CancelReason(id channel.LockID) []byte {
	if u := l.pendingRelease(id); u != nil {
		return u.Blob
	}
	return nil
}

func (l *Link) pendingRelease(id channel.LockID) *channel.Update {
	if round := l.rec.Channel.Round; round != nil {
		for i := range round.Updates {
			if u := &round.Updates[i]; u.Kind.Releases() && u.Lock.ID == id {
				return u
			}
		}
	}
	return nil
}

// liveLocks lists each lock of any unrevoked commitment once, as it is last.
func (l *Link) liveLocks() []channel.Lock {
	c := &l.rec.Channel
	locks := slices.Clone(c.Newest().Locks)
	for _, lock := range c.Agreed.Locks {
		if c.Newest().Lock(lock.ID) == nil {
			locks = append(locks, lock)
		}
	}
	return locks
}

// endOnChain ends a lock once all its contracts have a final outcome.
func (l *Link) endOnChain(lock channel.Lock, report *resolve.Report) {
	c := &l.rec.Closing
	if !report.Final || slices.Contains(c.EndedLocks, lock.ID) {
		return
	}
	var outcomes []resolve.Outcome
	for _, o := range report.Contracts {
		if o.Contract.Lock == lock.ID && o.How != resolve.Absent {
			if !o.Final {
				return
			}
			outcomes = append(outcomes, o)
		}
	}
	e := &Ending{Lock: lock, Kind: step.Rejected, Txid: report.Txid}
	if u := l.pendingRelease(lock.ID); u != nil && len(outcomes) == 0 && report.Close != resolve.Unknown {
		e = releasedBy(u)
	}
	for _, o := range outcomes {
		l.applyOutcome(e, o)
	}
	c.EndedLocks = append(c.EndedLocks, lock.ID)
	l.save()
	l.end(e)
}

// PaymentGone reports whether the chain has made it final that the payee does not
// get a lock's payment. The lock's deposit may still be open.
func (l *Link) PaymentGone(id channel.LockID) bool {
	report := l.chain.report
	if report == nil || !report.Final || report.Close == resolve.Unknown {
		return false
	}
	return !slices.ContainsFunc(report.Contracts, func(o resolve.Outcome) bool {
		return o.Contract.Lock == id && o.Contract.Kind != channel.KindCancellation && (!o.Final || o.How == resolve.Preimage)
	})
}

// applyOutcome folds one contract into its lock's ending.
func (l *Link) applyOutcome(e *Ending, o resolve.Outcome) {
	kind, payment, deposit := step.TimedOut, e.Lock.Amount, e.Lock.Deposit
	switch o.Contract.Kind {
	case channel.KindCancellation:
		payment = 0
	case channel.KindPayment:
		deposit = 0
	}
	switch o.How {
	case resolve.Preimage:
		kind, e.Paid = step.Settled, e.Paid || payment != 0
	case resolve.Cancelled, resolve.Refunded:
		kind = step.Cancelled
	case resolve.TimedOut:
		e.Compensation += deposit.Sat().MSat()
	case resolve.Justice:
		e.Detail = "taken from a revoked commitment"
	case resolve.Trimmed:
		lost := deposit
		if e.Lock.ID.Payer == l.local() {
			lost = payment
		}
		l.book(ledger.Entry{Kind: ledger.DustLoss, Amount: lost, Hash: e.Lock.Hashes.Payment, Txid: o.Txid})
		e.Detail = "a contract was below the dust limit"
	}
	// A secret says more about the lock than a timeout of its other contract,
	// and x more than r.
	if e.Kind == step.Rejected || kind < e.Kind {
		e.Kind, e.Txid = kind, o.Txid
	}
}

// finished reports whether the record can go.
func (l *Link) finished() bool {
	done, watch := l.rec.Closing.DoneAt, reorgWatch
	if report := l.chain.report; report != nil && (len(report.Claims) != 0 || slices.ContainsFunc(report.Sweeps, func(s resolve.Sweep) bool { return !s.Final })) {
		watch = anchorWatch
	}
	return done != 0 && done.Until(l.env.Height) >= watch || l.fundingDead()
}

// closingTxid is zero until a closing transaction is signed.
func (l *Link) closingTxid() (txid chainhash.Hash) {
	switch c := &l.rec.Closing; {
	case len(c.Spends) != 0:
		return c.Spends[0].Tx.TxHash()
	case c.Forced && l.chain.txid == txid:
		r := l.resolvable()
		if tx, err := r.Builder.SignedCommitment(r.Ours, r.OursSigs); err == nil {
			l.chain.txid = tx.TxHash()
		}
	case !c.Forced && c.Tx != nil:
		return c.Tx.TxHash()
	}
	return l.chain.txid
}
