package link

import (
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"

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
		l.bookOnce(ledger.ChainFee, report.Txid, fee)
	}
	for _, sweep := range report.Sweeps {
		if !sweep.Final || slices.Contains(l.rec.Closing.BookedTxs, sweep.Txid) {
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

func (l *Link) bookOnce(kind ledger.Kind, txid chainhash.Hash, amount penalty.Sat) {
	if c := &l.rec.Closing; !slices.Contains(c.BookedTxs, txid) {
		c.BookedTxs = append(c.BookedTxs, txid)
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
// ledger has the payments since that commitment already.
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
		if anchor := out.Sat < l.params().DustLimit; anchor && opener || !anchor && out.Claimant == l.local() {
			got += out.Sat
		}
	}
	state := &l.rec.Channel.Agreed
	ours := state.Balances[l.local()]
	for _, lock := range state.Locks {
		if lock.ID.Payer != l.local() {
			ours += lock.Deposit
		} else if lock.Paid {
			ours += lock.Amount
		}
	}
	return got.MSat().Minus(ours)
}
