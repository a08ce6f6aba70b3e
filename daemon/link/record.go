package link

import (
	"bytes"
	"errors"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/penalty"
)

// record is all that is stored of a channel that is not yet finished.
type record struct {
	Channel channel.Channel `cbor:"1,keyasint"`
	// Salt gives the channel's keys, together with the node's seed.
	Salt    [32]byte       `cbor:"2,keyasint"`
	Peer    channel.NodeID `cbor:"3,keyasint"`
	Private bool           `cbor:"4,keyasint,omitempty"`
	Policy  routing.Policy `cbor:"5,keyasint"`
	Funding funding        `cbor:"6,keyasint"`
	Closing closing        `cbor:"7,keyasint,omitzero"`
	Rent    tenancies      `cbor:"8,keyasint,omitzero"`
}

type funding struct {
	// Tx holds every witness known so far.
	Tx storedTx `cbor:"1,keyasint"`
	// Ours are the indexes of this node's inputs, and Fee is its share.
	Ours []int       `cbor:"2,keyasint,omitempty"`
	Fee  penalty.Sat `cbor:"3,keyasint,omitempty"`
	// Complete is set once both sides have stored the channel and signed Tx.
	Complete bool           `cbor:"4,keyasint,omitempty"`
	Started  penalty.Height `cbor:"5,keyasint"`
	// ShortID is zero while Tx is not in the chain.
	ShortID channel.ShortID `cbor:"6,keyasint,omitempty"`
	// Opened is set once Tx was deep enough, and stays set through a reorg.
	Opened bool `cbor:"7,keyasint,omitempty"`
	// Abandoned says why Tx is not expected to confirm. The channel is still
	// watched, since the peer can publish Tx until an input is spent elsewhere.
	Abandoned string `cbor:"8,keyasint,omitempty"`
	// Conflict is the height of the block in which that happened.
	Conflict penalty.Height `cbor:"9,keyasint,omitempty"`
}

type closing struct {
	Reason string `cbor:"1,keyasint,omitempty"`

	// Scripts, indexed by Side, receive a cooperative close.
	Scripts [2][]byte `cbor:"2,keyasint,omitzero"`
	// FeeRate is the user's choice for it, if any.
	FeeRate channel.FeeRate `cbor:"12,keyasint,omitempty"`
	// Fee is set once we have signed the closing transaction. The state never
	// changes after that.
	Fee penalty.Sat `cbor:"3,keyasint,omitempty"`
	Tx  *storedTx   `cbor:"4,keyasint,omitempty"`

	// Forced is set once we decided to publish our commitment.
	Forced bool `cbor:"5,keyasint,omitempty"`
	// StateLost is set once the peer proved that our commitment is revoked.
	StateLost bool `cbor:"6,keyasint,omitempty"`

	// Spends are the confirmed transactions that descend from the funding output.
	Spends []spend `cbor:"7,keyasint,omitempty"`
	// EndedLocks and BookedTxs keep each final outcome from counting twice.
	EndedLocks []channel.LockID `cbor:"8,keyasint,omitempty"`
	BookedTxs  []chainhash.Hash `cbor:"9,keyasint,omitempty"`
	// DoneAt is the height since which nothing has been left to claim.
	DoneAt        penalty.Height `cbor:"10,keyasint,omitempty"`
	JusticeBooked penalty.MSat   `cbor:"11,keyasint,omitempty"`
}

type spend struct {
	Tx     storedTx       `cbor:"1,keyasint"`
	Height penalty.Height `cbor:"2,keyasint"`
}

// storedTx is stored in Bitcoin's own encoding.
type storedTx struct{ *wire.MsgTx }

func (t storedTx) MarshalBinary() ([]byte, error) {
	buf := bytes.NewBuffer(make([]byte, 0, t.SerializeSize()))
	err := t.Serialize(buf)
	return buf.Bytes(), err
}

func (t *storedTx) UnmarshalBinary(data []byte) error {
	t.MsgTx = new(wire.MsgTx)
	return t.Deserialize(bytes.NewReader(data))
}

// check refuses a damaged record that would otherwise cause a panic later.
func (r *record) check() error {
	c := &r.Channel
	ok := c.Local <= channel.Acceptor && r.Funding.Tx.MsgTx != nil && (c.Round == nil || c.Round.Next.Number == c.Agreed.Number+1)
	for _, i := range r.Funding.Ours {
		ok = ok && i >= 0 && i < len(r.Funding.Tx.TxIn)
	}
	for _, s := range r.Closing.Spends {
		ok = ok && s.Tx.MsgTx != nil
	}
	for _, state := range c.Live() {
		for _, lock := range state.Locks {
			ok = ok && lock.ID.Payer <= channel.Acceptor
		}
		for _, lease := range state.Leases {
			ok = ok && lease.Asked.ID.Payer <= channel.Acceptor && r.Rent.Meters.of(lease.Asked.ID) != nil
		}
	}
	if c.Round != nil {
		for _, u := range c.Round.Updates {
			shown := u.Secrets
			ok = ok && (u.Kind != channel.UpdateSettle || shown.Preimage != nil) && (shown.Cancel == nil || shown.Refund != nil) && u.Lock.ID.Payer <= channel.Acceptor
			ok = ok && (u.Kind != channel.UpdateLease && u.Kind != channel.UpdateAccept || r.Rent.Meters.of(u.Lock.ID) != nil)
		}
	}
	if !ok {
		return errors.New("the record is damaged")
	}
	return nil
}

func (f *funding) ourInputs() (inputs []wire.OutPoint) {
	for _, i := range f.Ours {
		inputs = append(inputs, f.Tx.TxIn[i].PreviousOutPoint)
	}
	return inputs
}
