package link

import (
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/htlc-gp/gpd/chain/resolve"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/ledger"
)

// bookRent enters the attempt fees and the rent that a round has moved. txid is
// set if only the chain has made the round final.
func (l *Link) bookRent(round *channel.Round, txid chainhash.Hash) {
	for i := range round.Updates {
		u := &round.Updates[i]
		asPayer, asPayee, moved := ledger.RentReceived, ledger.RentPaid, u.Rent
		switch u.Kind {
		case channel.UpdateAccept:
		case channel.UpdateConcede:
			moved = u.Disputed
		case channel.UpdateLease, channel.UpdateOffer:
			asPayer, asPayee, moved = ledger.AttemptFeePaid, ledger.AttemptFeeReceived, u.Lease.Fee
		default:
			continue
		}
		e := ledger.Entry{Kind: asPayee, Amount: moved, Hash: u.Lock.Hashes.Payment, Txid: txid}
		if u.Lock.ID.Payer == l.local() {
			e.Kind = asPayer
		}
		l.book(e)
	}
}

// confirmedState is that of the commitment in the chain, or nil unless an unrevoked one is.
func (l *Link) confirmedState(report *resolve.Report) *channel.State {
	if report.Close != resolve.Local && report.Close != resolve.Remote || len(l.rec.Closing.Spends) == 0 {
		return nil
	}
	number, _ := l.params().CommitmentNumber(l.rec.Closing.Spends[0].Tx.MsgTx)
	if newest := l.rec.Channel.Newest(); newest.Number == number {
		return newest
	}
	return &l.rec.Channel.Agreed
}

// bookBurn enters what a forced close has destroyed of this node's stakes, and
// the fees of a round that only the close has made final.
func (l *Link) bookBurn(report *resolve.Report) {
	c, state := &l.rec.Closing, l.confirmedState(report)
	mark := anchorMark(ledger.Burned, report)
	if !l.rec.Channel.Rules.Protocol.AttemptFees() || state == nil || !report.Final || slices.Contains(c.BookedTxs, mark) {
		return
	}
	c.BookedTxs = append(c.BookedTxs, mark)
	l.save()
	if round := l.rec.Channel.Round; round != nil && state == &round.Next {
		l.bookRent(round, report.Txid)
	}
	l.book(ledger.Entry{Kind: ledger.Burned, Amount: state.Staked()[l.local()], Txid: report.Txid})
}
