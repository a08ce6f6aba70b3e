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

func (l *Link) bookFees(report *resolve.Report) {
	if report.Final && l.local() == channel.Opener {
		fee := report.CommitmentFee
		for _, o := range report.Contracts {
			if o.How == resolve.Trimmed {
				fee -= o.Contract.Amount.Sat()
			}
		}
		if state := l.confirmedState(report); state != nil && l.params().Trimmed(state.Burn()) {
			fee -= state.Burn().Sat()
		}
		l.bookOnce(ledger.ChainFee, report.Txid, fee)
	}
	l.bookBurn(report)
	l.bookAnchors(report)
	for _, sweep := range report.Sweeps {
		if !sweep.Final || slices.Contains(l.rec.Closing.BookedTxs, sweep.Txid) || l.scavenges(report, sweep) {
			continue
		}
		fee := sweep.Inputs
		for _, in := range sweep.Tx.TxIn {
			value, _ := l.set.wallet.InputValue(in.PreviousOutPoint)
			fee += value
		}
		for _, out := range sweep.Tx.TxOut {
			fee -= penalty.Sat(out.Value)
		}
		l.bookOnce(ledger.ChainFee, sweep.Txid, fee)
	}
}

// isAnchor holds since no other output may be below the dust limit.
func (l *Link) isAnchor(out resolve.Output) bool { return out.Sat < l.params().DustLimit }

func (l *Link) bookAnchors(report *resolve.Report) {
	var paid penalty.Sat
	for _, out := range report.Outputs {
		if !l.isAnchor(out) {
			continue
		}
		paid += out.Sat
		for _, sweep := range report.Sweeps {
			if sweep.Final && out.Claimant == l.local() && signs(sweep.Tx, out.Outpoint) {
				l.bookAs(anchorMark(ledger.AnchorSwept, report), ledger.AnchorSwept, sweep.Txid, out.Sat)
			}
		}
	}
	if paid != 0 && report.Final && l.local() == channel.Opener {
		l.bookAs(anchorMark(ledger.AnchorPaid, report), ledger.AnchorPaid, report.Txid, paid)
	}
}

// anchorMark stands in BookedTxs for an entry about a commitment's anchors. A
// txid there says only that the fee is booked: older releases booked no anchors.
func anchorMark(kind ledger.Kind, report *resolve.Report) chainhash.Hash {
	return chainhash.HashH(append([]byte{byte(kind)}, report.Txid[:]...))
}

// signs reports whether tx spends an anchor with its owner's signature. After 16
// blocks anyone can spend it with none.
func signs(tx *wire.MsgTx, anchor wire.OutPoint) bool {
	return slices.ContainsFunc(tx.TxIn, func(in *wire.TxIn) bool {
		return in.PreviousOutPoint == anchor && len(in.Witness) != 0 && len(in.Witness[0]) != 0
	})
}

// scavenges reports whether a sweep is someone else's. A report credits us with
// the peer's anchor whoever took it unsigned, which this node never does.
func (l *Link) scavenges(report *resolve.Report, sweep resolve.Sweep) bool {
	return slices.ContainsFunc(report.Outputs, func(out resolve.Output) bool {
		return l.isAnchor(out) && out.SpentBy != nil && *out.SpentBy == sweep.Txid && !signs(sweep.Tx, out.Outpoint)
	})
}

func (l *Link) bookOnce(kind ledger.Kind, txid chainhash.Hash, amount penalty.Sat) {
	l.bookAs(txid, kind, txid, amount)
}

// bookAs books an entry unless mark is in BookedTxs, and puts it there.
func (l *Link) bookAs(mark chainhash.Hash, kind ledger.Kind, txid chainhash.Hash, amount penalty.Sat) {
	if c := &l.rec.Closing; !slices.Contains(c.BookedTxs, mark) {
		c.BookedTxs = append(c.BookedTxs, mark)
		l.save()
		l.book(ledger.Entry{Kind: kind, Amount: max(amount, 0).MSat(), Txid: txid})
	}
}

func (l *Link) noteDone(report *resolve.Report) {
	c := &l.rec.Closing
	if report.Done == (c.DoneAt != 0) {
		return
	}
	l.save()
	if !report.Done {
		c.DoneAt = 0
		return
	}
	c.DoneAt = l.env.Height
	if gain := l.justiceGain(report); gain > c.JusticeBooked {
		l.book(ledger.Entry{Kind: ledger.Justice, Amount: gain - c.JusticeBooked, Txid: report.Txid})
		c.JusticeBooked = gain
	}
	l.log.Info("channel closed", "how", report.Close.String(), "txid", report.Txid.String())
	l.emit(step.Event{Kind: step.ChannelClosed, Txid: report.Txid, Detail: report.Close.String()})
}

// justiceGain is what a revoked commitment gave us beyond what was ours. The
// ledger has the payments since that commitment already. An opener's balance
// paid for the fee and the anchors, which have entries of their own.
func (l *Link) justiceGain(report *resolve.Report) penalty.MSat {
	if report.Close != resolve.Revoked {
		return 0
	}
	var got penalty.Sat
	opener := l.local() == channel.Opener
	if opener {
		got = report.CommitmentFee
	}
	for _, out := range report.Outputs {
		if anchor := l.isAnchor(out); anchor && opener || !anchor && out.Claimant == l.local() {
			got += out.Sat
		}
	}
	state := &l.rec.Channel.Agreed
	ours := state.Balances[l.local()] + state.Staked()[l.local()]
	for _, lock := range state.Locks {
		if lock.ID.Payer != l.local() {
			ours += lock.Deposit
		} else if lock.Paid {
			ours += lock.Amount
		}
	}
	return got.MSat().Minus(ours)
}
