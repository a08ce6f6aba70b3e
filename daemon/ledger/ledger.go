// Package ledger records everything that a node gains and loses.
package ledger

import (
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

// Kind says why money moved, and so which way.
type Kind uint8

// The numbers are stored.
const (
	RoutingFee      Kind = 1 // earned by forwarding
	PaymentFee      Kind = 2 // paid to forwarders
	PaymentSent     Kind = 3
	PaymentReceived Kind = 4
	Penalty         Kind = 5 // a deposit lost
	Compensation    Kind = 6 // a deposit taken
	ChainFee        Kind = 7
	Justice         Kind = 8  // taken from a revoked commitment, beyond what was ours
	DustLoss        Kind = 9  // locked in a contract that had no output
	AnchorPaid      Kind = 10 // the anchors of a forced close, which its opener pays for
	AnchorSwept     Kind = 11 // our own anchor, once we have spent it

	AttemptFeePaid     Kind = 12 // gross: a forwarder passes most of what it receives on
	AttemptFeeReceived Kind = 13
	RentPaid           Kind = 14
	RentReceived       Kind = 15
	Burned             Kind = 16 // our stakes and disputes, lost in a forced close
)

// Entry is one gain or loss.
type Entry struct {
	Index  uint64         `cbor:"-"`
	Kind   Kind           `cbor:"1,keyasint"`
	Amount penalty.MSat   `cbor:"2,keyasint"`
	TimeNS int64          `cbor:"3,keyasint"`
	Height penalty.Height `cbor:"4,keyasint"`

	Channel wire.OutPoint       `cbor:"5,keyasint,omitzero"`
	Peer    channel.NodeID      `cbor:"6,keyasint,omitzero"`
	Hash    channel.PaymentHash `cbor:"7,keyasint,omitzero"`
	// Txid is set when the money moved on chain.
	Txid chainhash.Hash `cbor:"8,keyasint,omitzero"`
	// Forward is set on a RoutingFee.
	Forward *Forward `cbor:"9,keyasint,omitempty"`
}

// Forward is a payment that passed through the node.
type Forward struct {
	In  channel.ShortID `cbor:"1,keyasint"`
	Out channel.ShortID `cbor:"2,keyasint"`
	// Amount is what went out.
	Amount penalty.MSat `cbor:"3,keyasint"`
}

// Totals are the gross sums of each kind.
type Totals map[Kind]penalty.MSat

// Ledger is part of the core, and shares its goroutine and its writes.
type Ledger struct {
	env    *step.Env
	last   uint64
	totals Totals
}

// Open reads the ledger's totals.
func Open(env *step.Env) *Ledger {
	l := &Ledger{env: env, last: step.Entries.Last(env.Store), totals: Totals{}}
	env.Store.Get(step.Totals.Key(), &l.totals)
	return l
}

// Book adds an entry. One for nothing is left out, unless it records a forward.
func (l *Ledger) Book(e Entry) {
	if e.Amount == 0 && e.Forward == nil {
		return
	}
	e.TimeNS, e.Height = l.env.Now.UnixNano(), l.env.Height
	l.last++
	l.totals[e.Kind] = l.totals[e.Kind].Plus(e.Amount)
	l.env.Store.Put(step.Entries.At(l.last), &e)
	l.env.Store.Put(step.Totals.Key(), l.totals)
}

// Total is the sum of one kind.
func (l *Ledger) Total(kind Kind) penalty.MSat { return l.totals[kind] }

// List gives a page of the entries that keep accepts. A nil keep accepts all.
func (l *Ledger) List(page step.Page, keep func(*Entry) bool) []Entry {
	return step.List(l.env.Store, step.Entries, page, func(index uint64, e Entry) (Entry, bool) {
		e.Index = index
		return e, keep == nil || keep(&e)
	})
}
