package link

import (
	"cmp"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/htlc-gp/gpd/chain/resolve"
	"github.com/htlc-gp/gpd/channel"
	"github.com/htlc-gp/gpd/daemon/routing"
	"github.com/htlc-gp/gpd/daemon/step"
	"github.com/htlc-gp/gpd/penalty"
)

// Phase is a channel's stage of life.
type Phase uint8

// A channel is Closed once nothing is left to claim.
const (
	Opening Phase = iota
	Open
	Closing // cooperatively
	ForceClosing
	Closed
)

// Phase says where the channel stands.
func (l *Link) Phase() Phase {
	f, c := &l.rec.Funding, &l.rec.Closing
	switch {
	case c.DoneAt != 0 || f.Abandoned != "" && !f.Opened:
		return Closed
	case l.chain.report != nil && l.chain.report.Close == resolve.Cooperative:
		return Closing
	case c.Forced || c.StateLost || len(c.Spends) != 0:
		return ForceClosing
	case l.shuttingDown():
		return Closing
	case f.Opened:
		return Open
	}
	return Opening
}

// Summary is what is kept of a channel for good.
type Summary struct {
	Outpoint wire.OutPoint   `cbor:"1,keyasint"`
	ShortID  channel.ShortID `cbor:"2,keyasint,omitempty"`
	Peer     channel.NodeID  `cbor:"3,keyasint"`
	Capacity penalty.Sat     `cbor:"4,keyasint"`
	// Balance is this node's last one off chain.
	Balance penalty.MSat `cbor:"5,keyasint"`
	// Close is None until a closing transaction confirms, at CloseHeight, and
	// stays None if the funding never did.
	Close       resolve.Close  `cbor:"6,keyasint,omitempty"`
	ClosingTxid chainhash.Hash `cbor:"7,keyasint,omitzero"`
	CloseHeight penalty.Height `cbor:"8,keyasint,omitempty"`
	Reason      string         `cbor:"9,keyasint,omitempty"`
	// Burned is both sides' stakes in the commitment that confirmed, unless it was revoked.
	Burned penalty.MSat `cbor:"10,keyasint,omitempty"`
}

func (l *Link) summary() Summary {
	s := Summary{
		Outpoint: l.outpoint(), ShortID: l.ShortID(), Peer: l.rec.Peer, Capacity: l.params().Capacity,
		Balance: l.rec.Channel.Ours().Balances[l.local()], ClosingTxid: l.closingTxid(),
		Reason: cmp.Or(l.rec.Closing.Reason, l.rec.Funding.Abandoned),
	}
	if report := l.chain.report; report != nil {
		s.Close, s.CloseHeight = report.Close, report.Height
		if state := l.confirmedState(report); state != nil {
			s.Burned = state.Burn()
		}
	}
	return s
}

// Status is a copy of what a user may want to know of a channel.
type Status struct {
	Summary
	Phase           Phase
	Usable, Private bool
	Policy          routing.Policy
	Rules           channel.Rules
	Local           channel.Side
	// State is that of our own commitment, and Cost its fee and anchors.
	State channel.State
	Cost  penalty.Sat
	// FundingHeight is zero while the funding transaction is unconfirmed.
	FundingHeight penalty.Height
	// Locks are those of every unrevoked commitment.
	Locks []channel.Lock
	// Outputs are those of a forced close, confirmed or foreseen, and of its second stage.
	Outputs []resolve.Output
	// Stopped says why an open channel carries nothing although its peer is connected.
	Stopped string
	// Leases are those of State, and Allowance is what the node would still let go of.
	Leases    []Tenancy
	Allowance penalty.MSat
	// Disputed is State.Disputes, less what this node has given up and the peer has not signed for.
	Disputed [2]penalty.MSat
	// CloseWaitsFor says what holds up a cooperative close that has begun.
	CloseWaitsFor string
}

// Status describes the channel.
func (l *Link) Status() Status {
	c := &l.rec.Channel
	s := Status{
		Summary: l.summary(), Phase: l.Phase(), Usable: l.Usable(), Private: l.rec.Private, Policy: l.Policy(),
		Rules: c.Rules, Local: c.Local, State: *c.Ours(), FundingHeight: l.fundingHeight(), Locks: l.liveLocks(),
	}
	if l.OffChain() {
		s.Stopped = l.conn.failed
		for i := range s.State.Leases {
			s.Leases = append(s.Leases, l.tenancy(&s.State.Leases[i]))
		}
		if c.Rules.Protocol.Leases() {
			s.Allowance = l.allowanceLeft()
			s.Disputed = [2]penalty.MSat{l.Disputed(channel.Opener), l.Disputed(channel.Acceptor)}
		}
		if l.shuttingDown() {
			s.CloseWaitsFor = l.CloseWaitsFor()
		}
	}
	outputs := 0
	if !l.params().Trimmed(s.State.Burn()) {
		outputs++
	}
	for _, contract := range s.State.Contracts(c.Rules.Protocol) {
		if !l.params().Trimmed(contract.Amount) {
			outputs++
		}
	}
	s.Cost = channel.CommitmentCost(s.State.FeeRate, outputs)
	if l.chain.report != nil {
		s.Outputs = slices.Concat(l.chain.report.Outputs, l.chain.report.Foreseen)
	}
	return s
}

// Unresolved lists the locks that have not ended, off chain or on.
func (l *Link) Unresolved() []channel.Lock {
	return slices.DeleteFunc(l.liveLocks(), func(lock channel.Lock) bool { return slices.Contains(l.rec.Closing.EndedLocks, lock.ID) })
}

// Closed lists the channels that have nothing left to claim.
func (s *Set) Closed() (closed []Summary) {
	for _, summary := range step.All[Summary](s.env.Store, step.ClosedChannels.Key()) {
		closed = append(closed, *summary)
	}
	for _, l := range s.links {
		if l.Phase() == Closed {
			closed = append(closed, l.summary())
		}
	}
	return closed
}
