package link

import (
	"encoding/binary"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/ledger"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/daemon/store"
	"github.com/htlc-gp/gpd/penalty"
)

// Ending is what became of a lock, off chain or on.
type Ending struct {
	Lock channel.Lock
	// Kind is Settled, Cancelled, Forfeited or TimedOut, or Rejected if the
	// lock never reached the commitment that confirmed.
	Kind step.EventKind
	// Paid is set if the payment went to the payee.
	Paid bool
	// Compensation is what the payer got of the deposit.
	Compensation penalty.MSat
	// Reason is a cancel's onion error.
	Reason []byte
	Txid   chainhash.Hash
	Detail string
}

// OnChain reports whether a transaction ended the lock.
func (e *Ending) OnChain() bool { return e.Txid != chainhash.Hash{} }

func releasedBy(u *channel.Update) *Ending {
	e := &Ending{Lock: u.Lock, Kind: step.Cancelled, Reason: u.Blob}
	switch u.Kind {
	case channel.UpdateSettle:
		e.Kind, e.Paid = step.Settled, u.Lock.Paid
	case channel.UpdateForfeit:
		e.Kind, e.Compensation = step.Forfeited, u.Lock.Deposit
	}
	return e
}

func (l *Link) locked(u *channel.Update) {
	if u.Lock.Paid {
		l.Emit(step.PaymentLocked, u.Lock)
	} else {
		l.Emit(step.DepositLocked, u.Lock)
	}
	l.set.traffic.Locked(l, u)
}

func (l *Link) end(e *Ending) {
	if e.Compensation != 0 {
		entry := ledger.Entry{Kind: ledger.Penalty, Amount: e.Lock.Deposit, Hash: e.Lock.Hashes.Payment, Txid: e.Txid}
		if e.Lock.ID.Payer == l.local() {
			entry.Kind, entry.Amount = ledger.Compensation, e.Compensation
		}
		l.book(entry)
	}
	l.emit(step.Event{Kind: e.Kind, Lock: e.Lock, Txid: e.Txid, Detail: e.Detail})
	l.set.traffic.Ended(l, e)
}

// pastPrefix is short because every payment stores it. Salts are our own random
// bytes, so a peer cannot make two collide.
func (l *Link) pastPrefix() []byte { return step.PastLocks.Key(l.rec.Salt[:8]...) }

// rememberLock keeps a removed lock, under the last commitment that held it, in
// case the peer publishes one of them. It is stored once however many did.
func (l *Link) rememberLock(lock *channel.Lock, last uint64) {
	if l.params().Trimmed(lock.Amount + lock.Deposit) {
		return // no commitment had an output for it
	}
	key := binary.BigEndian.AppendUint64(l.pastPrefix(), last)
	key = binary.BigEndian.AppendUint64(append(key, byte(lock.ID.Payer)), lock.ID.N)
	l.env.Store.Put(key, lock)
}

// pastContracts includes every contract of the revoked commitment number.
func (l *Link) pastContracts(number uint64) (contracts []channel.Contract, err error) {
	add := func(lock *channel.Lock) {
		if lock.Since <= number {
			contracts = l.rec.Channel.Rules.Protocol.Contracts(contracts, lock)
		}
	}
	for i := range l.rec.Channel.Agreed.Locks {
		add(&l.rec.Channel.Agreed.Locks[i])
	}
	from := binary.BigEndian.AppendUint64(l.pastPrefix(), number)
	l.env.Store.Scan(from, store.PrefixEnd(l.pastPrefix()), false, func(_ []byte, decode func(any)) bool {
		var lock channel.Lock
		decode(&lock)
		add(&lock)
		return true
	})
	return contracts, l.env.Store.Err()
}

func (l *Link) forgetPastLocks() {
	l.env.Store.Scan(l.pastPrefix(), store.PrefixEnd(l.pastPrefix()), false, func(key []byte, _ func(any)) bool {
		l.env.Store.Delete(key)
		return true
	})
}
