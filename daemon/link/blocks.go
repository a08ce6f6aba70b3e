package link

import (
	"slices"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/claim"
	"github.com/htlc-gp/gpd/chain/resolve"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/internal/fees"
)

// Connect handles the block at the Env's height.
func (s *Set) Connect(block *wire.MsgBlock) {
	s.purse.known = false
	watchers := map[wire.OutPoint][]*Link{}
	watch := func(l *Link) {
		for _, point := range l.watched() {
			if !slices.Contains(watchers[point], l) {
				watchers[point] = append(watchers[point], l)
			}
		}
	}
	for _, l := range s.links {
		l.refresh()
		watch(l)
	}
	for position, tx := range block.Transactions {
		var told []*Link
		for _, in := range tx.TxIn {
			for _, l := range watchers[in.PreviousOutPoint] {
				if !slices.Contains(told, l) {
					told = append(told, l)
					l.confirmed(tx, position)
					watch(l) // a child may follow in the same block
				}
			}
		}
	}
	for _, l := range s.links {
		l.fundingBlock()
		l.Reconsider()
		l.refresh()
	}
	s.pending = true
}

// OwnWeight is that of the transactions in the newest block that spend from the
// node's channels.
func (s *Set) OwnWeight() (weight int64) {
	for _, l := range s.links {
		for _, spend := range l.rec.Closing.Spends {
			if spend.Height == s.env.Height {
				weight += fees.Weight(spend.Tx.MsgTx)
			}
		}
	}
	return weight
}

// Rewind forgets the blocks above the Env's height.
func (s *Set) Rewind() {
	for _, l := range s.links {
		l.closingRewound()
		l.fundingRewound()
		l.Reconsider()
	}
}

func (l *Link) watched() (points []wire.OutPoint) {
	switch {
	case l.ShortID() == 0:
		for _, in := range l.rec.Funding.Tx.TxIn {
			points = append(points, in.PreviousOutPoint)
		}
	case l.chain.report != nil:
		points = append(slices.Clone(l.chain.report.Watch), l.outpoint())
	default:
		points = append(points, l.outpoint())
	}
	return points
}

func (l *Link) confirmed(tx *wire.MsgTx, position int) {
	if l.ShortID() == 0 {
		l.fundingInputSpent(tx, position)
	} else {
		l.spent(tx)
	}
}

// Republish sends again the funding and closing transactions that have not
// confirmed. A mempool forgets.
func (s *Set) Republish() {
	for _, l := range s.links {
		if f := &l.rec.Funding; f.Complete && f.ShortID == 0 && f.Abandoned == "" {
			s.env.Publish(f.Tx.MsgTx)
		}
		if c := &l.rec.Closing; c.Tx != nil && len(c.Spends) == 0 && !c.Forced {
			s.env.Publish(c.Tx.MsgTx)
		}
	}
}

// Claims are the outputs of one channel that the node can spend, now or after a wait.
type Claims struct {
	Channel channel.ID
	Claims  []claim.Claim
	// Contracts are the unspent outputs whose spends Unconfirmed wants to see.
	Contracts []wire.OutPoint
	// Needs are what the wallet keeps for the channel, also if it is still open.
	Needs []claim.Need
}

// Claims gives every channel's, if anything about them may have changed since
// the last call.
func (s *Set) Claims() (all []Claims, changed bool) {
	closing := s.anyOnChain()
	if !s.claimsChanged && (!closing || !s.needHasMoved()) {
		return nil, false
	}
	s.claimsChanged, s.purse.told = false, 0
	for _, l := range s.links {
		report, claims := l.chain.report, Claims{Channel: l.id}
		if closing {
			claims.Needs = l.openNeeds()
			s.purse.told += total(claims.Needs)
		}
		if report == nil {
			if len(claims.Needs) != 0 {
				all = append(all, claims)
			}
			continue
		}
		if claims.Claims = budgeted(report.Claims); report.Close == resolve.None {
			claims.Contracts = []wire.OutPoint{l.outpoint()}
		}
		for _, out := range report.Outputs {
			if out.Kind != 0 && out.SpentBy == nil && out.Lock.Payer == l.local() {
				claims.Contracts = append(claims.Contracts, out.Outpoint)
			}
		}
		all = append(all, claims)
	}
	return all, true
}

func (s *Set) anyOnChain() bool {
	return slices.ContainsFunc(s.links, func(l *Link) bool { return l.chain.report != nil })
}

// Unconfirmed reads secrets from a transaction in the mempool. A peer can show
// one there and keep replacing the transaction so that it never confirms. It
// can also leave a revoked commitment there, to keep ours out.
func (s *Set) Unconfirmed(tx *wire.MsgTx) {
	for _, l := range s.links {
		if l.chain.report == nil {
			continue
		}
		if old := l.chain.unconfirmed; tx.TxIn[0].PreviousOutPoint == l.outpoint() && (old == nil || old.TxHash() != tx.TxHash()) {
			l.chain.unconfirmed = tx
			l.Reconsider()
		}
		for _, lock := range l.liveLocks() {
			s.traffic.Learned(l, lock.ID, resolve.Secrets(tx, lock.Hashes))
		}
	}
}
