package step

import (
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/penalty"
)

// EventKind is a step of a lock or a channel.
type EventKind uint8

// A lock ends with one of Settled, Cancelled, Forfeited and TimedOut, which
// stay in that order.
const (
	Proposed EventKind = iota + 1
	Rejected
	DepositLocked
	PaymentLocked
	Aborted
	Settled
	Cancelled
	Forfeited
	TimedOut
	ChannelOpened
	ChannelClosing
	ChannelClosed
	Leased       // a lease is irrevocable
	RentAccruing // Rent is what one direction's leases have run up, and Lock the dearest
	RentPaid     // the payer took a bill's Rent
	Disputed     // the payer claims Rent more than a bill offered
	DisputeEased // Rent was waived or conceded, as Detail says
)

// Event is one step, for observers.
type Event struct {
	Kind   EventKind
	Time   time.Time
	Height penalty.Height

	Channel wire.OutPoint
	ShortID channel.ShortID
	Peer    channel.NodeID

	// Lock is zero in a channel's own events.
	Lock channel.Lock
	// Outgoing is set when this node is the lock's payer.
	Outgoing bool
	// Lease and Rent are set by the kinds from Leased on.
	Lease penalty.Lease
	Rent  penalty.MSat

	// Txid is set when the step happened on chain.
	Txid   chainhash.Hash
	Detail string
}
